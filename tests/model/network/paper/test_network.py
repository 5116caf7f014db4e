"""The paper profile's warm-up, growth and guards."""

import numpy as np
import pytest

from rackloc.model.network.paper import PaperNetwork
from rackloc.model.network.paper.mixture import fit_mixture
from rackloc.model.network.paper.state import Layout
from rackloc.schemas.settings.paper import PaperSettings
from tests.model.signals import clusters


def trained(rss, labels, **overrides):
    network = PaperNetwork(PaperSettings(**overrides))
    network.grow(rss.shape[1], labels.max() + 1)
    return network, network.run(rss, labels)


def covariance(network, o, j):
    P = np.zeros((network.layout.size,) * 2)
    P[network.layout.rows, network.layout.columns] = network.base.covariance[o, j]
    return P


def predict(network, rss):
    return network.run(rss, np.full(len(rss), -1, np.int32))


def test_it_answers_after_fifty_references_however_many_assets_come_between():
    rss, labels = clusters(120, locations=3)
    labels[1::2] = -1
    _, scores = trained(rss, labels)
    assert np.flatnonzero(scores.predicted >= 0).tolist() == list(range(99, 120))


def test_the_mixture_finds_two_unequal_clusters():
    rng = np.random.default_rng(0)
    near, far = rng.normal([1, 2], [0.2, 0.4], (150, 2)), rng.normal([-3, 0], [0.5, 0.3], (50, 2))
    mixture = fit_mixture(np.vstack([near, far]), components=2, iterations=50, min_variance=1e-4)
    assert mixture.weights == pytest.approx([0.25, 0.75])
    assert mixture.means == pytest.approx(np.array([far.mean(axis=0), near.mean(axis=0)]))
    assert mixture.variances == pytest.approx(np.array([far.var(axis=0), near.var(axis=0)]))


@pytest.mark.parametrize("rows", [1, 50])
def test_the_mixture_of_equal_samples_has_the_least_variance(rows):
    mixture = fit_mixture(np.full((rows, 3), 0.5), components=2, iterations=50, min_variance=0.01)
    assert mixture.means == pytest.approx(0.5)
    assert (mixture.variances == 0.01).all()


@pytest.mark.parametrize(("antennas", "grades"), [(1, 2), (4, 2), (5, 3), (7, 4), (32, 4)])
def test_grades_follow_the_antennas(antennas, grades):
    assert trained(*clusters(50, antennas))[0].layout.grades == grades


def test_the_parameter_count_is_the_papers():
    outputs, inputs, grades = 1, 3, 2
    assert Layout(inputs, grades, 128).size == 2 * outputs * (2 + inputs) + inputs * (2 * grades + 1)


def test_orderings_and_covariances_hold_under_random_labels():
    rss, labels = clusters(20_000, noise=8)
    network, _ = trained(rss, np.random.default_rng(0).permutation(labels))
    for o, (q_left, q_right) in enumerate(network.base.design):
        assert 0 <= q_left < q_right <= 1
        for j in range(network.counts[o]):
            lower, upper = network.base.jumps[o, j]
            assert ((lower > 0) & (upper > lower)).all()
            P = covariance(network, o, j)
            assert (P == P.T).all()
            assert np.linalg.eigvalsh(P).min() > 0


def test_an_indefinite_covariance_is_started_again():
    rss, labels = clusters(400)
    network, _ = trained(rss, labels, max_rules=1)
    network.base.covariance[:] *= -1
    scores = network.run(rss, labels)
    assert np.linalg.eigvalsh(covariance(network, 0, 0)).min() > 0
    assert (scores.predicted == labels)[200:].mean() > 0.9


def test_ever_stranger_signals_stop_adding_rules_at_the_cap():
    rss, labels = clusters(400)
    rss[50:] += np.geomspace(1, 900, 350)[:, None]
    assert trained(rss, labels, max_rules=6)[0].counts.tolist() == [6] * 4


def test_the_nearest_rule_answers_where_every_firing_strength_underflows():
    network, _ = trained(*clusters(300))
    scores = predict(network, np.array([[900.0, 900.0, 900.0], [-900.0, 900.0, -900.0]]))
    assert (scores.predicted >= 0).all()
    assert scores.probabilities.sum(axis=1) == pytest.approx(1)
    assert scores.novelty.tolist() == [1, 1]


def test_process_noise_keeps_an_old_model_adapting():
    rss, labels = clusters(21_000, antennas=4)
    labels[20_000:] = (labels[20_000:] + 1) % 4
    as_published, with_noise = (
        (trained(rss, labels, process_noise=noise)[1].predicted == labels)[-300:].mean() for noise in (0, 1e-5)
    )
    assert as_published < 0.75 < 0.9 < with_noise


@pytest.mark.parametrize(
    ("full_covariance", "blocks"), [(128, 1), (30, 6), (0, 6)], ids=["full", "full, then blocks", "blocks"]
)
def test_new_antennas_keep_what_was_learned(full_covariance, blocks):
    rss, labels = clusters(1000)
    network, _ = trained(rss, labels, full_covariance=full_covariance)
    before, answers = covariance(network, 1, 0), predict(network, rss).predicted

    network.grow(5, 4)

    after, old = covariance(network, 1, 0), [0, 1, 2, 3, 6, 7, 8, 9, *range(12, 29)]
    new = np.setdiff1d(np.arange(len(after)), old)
    kept = np.zeros(after.shape, bool)
    kept[network.layout.rows, network.layout.columns] = True
    assert len(network.layout.edges) - 1 == blocks
    assert (after[old][:, old] == before * kept[old][:, old]).all()
    assert (after[new] == np.eye(len(after))[new]).all()
    unheard = np.pad(rss, ((0, 0), (0, 2)), constant_values=np.nan)
    assert (predict(network, unheard).predicted == answers).mean() > 0.98


def test_thirty_locations_and_thirty_two_antennas_are_learned_within_a_stated_size():
    rss, labels = clusters(900, antennas=32, locations=30)
    network, scores = trained(rss, labels, learning_rate=1)
    bytes_a_rule = len(network.to_bytes()) / network.counts.sum()
    assert bytes_a_rule * 30 * network.settings.max_rules < 16 * 2**20
    assert (scores.predicted == labels)[-150:].mean() > 0.9


def test_a_first_rule_reads_in_dbm():
    network, _ = trained(np.array([[-52.0, np.nan]]), np.array([0], np.int32), history=1, min_width=0.3)
    (rule,) = network.rules()
    assert rule.centre == pytest.approx([-52, np.nan], nan_ok=True)
    assert rule.upper_jumps == pytest.approx(np.array([[2, 4], [2, 4]]))
    assert rule.lower_jumps == pytest.approx(0.7 * rule.upper_jumps)
    assert (rule.location, rule.support, rule.slope) == (0, 1, 1)
    scores = predict(network, np.array([[-52.0, np.nan]]))
    assert rule.strength == pytest.approx((scores.lower[0] + scores.upper[0]) / 2)
