"""The default network's rule base, outputs and stored state."""

import numpy as np
import pytest
from pydantic import ValidationError

from rackloc.model.network.default import DefaultNetwork
from rackloc.schemas.settings.default import DefaultSettings
from tests.model.network.default.racks import CORNERS, around, ask, network_for, trained


def chequerboard(rows=4000):
    """Two locations of eight interleaved spots each, which no single rule a location can tell apart."""
    cells = np.indices((4, 4)).reshape(2, -1).T
    rss, index = around(np.column_stack([-70 + 7 * cells, np.full(16, -50)]), rows, noise=1)
    return rss, cells.sum(axis=1)[index] % 2


@pytest.mark.parametrize(
    ("overrides", "least", "most"),
    [({}, 0.97, 1), ({"grow_distance": 0}, 0.95, 1), ({"grow_distance": 0, "grow_mistakes": 0}, 0, 0.7)],
    ids=["by error and density", "by error alone", "no growth"],
)
def test_growth_finds_the_spots_of_interleaved_locations(overrides, least, most):
    rss, labels = chequerboard()
    _, scores = trained(rss, labels, **overrides)
    assert least <= (scores.predicted == labels)[-1000:].mean() <= most


def test_a_far_signal_gets_a_rule_though_it_was_predicted_right():
    network, before = trained(*around([[-50, -70], [-70, -50]], 40, noise=0.5))
    scores = network.run(np.array([[-35.0, -85]] * 2), np.array([0, 0]))
    assert scores.predicted.tolist() == [0, 0]
    assert (scores.rules - before.rules[-1]).tolist() == [0, 1]


@pytest.mark.parametrize(("prune_support", "kept"), [(0.8, False), (0, True)])
def test_a_rule_made_by_an_outlier_is_pruned(prune_support, kept):
    rss, labels = around(CORNERS, 2000)
    rss[100] = [-20, -90, -30]
    network, _ = trained(rss, labels, prune_support=prune_support)
    assert any(rule.centre[0] > -25 for rule in network.rules()) == kept


@pytest.mark.parametrize(("merge_distance", "spots"), [(1, 1), (0, 2)])
def test_rules_that_drift_together_are_merged(merge_distance, spots):
    rss, index = around([[-60, -60], [-60, -60]], 3000, noise=0.1)
    rss += np.outer((2 * index - 1) * np.linspace(8, -2, 3000).clip(0), [1, -1])
    network, _ = trained(rss, 0 * index, merge_distance=merge_distance, prune_support=0)
    zone, *rest = network.rules()
    assert len(rest) == spots
    assert sum(rule.support for rule in rest) == pytest.approx(zone.support, rel=1e-3)


@pytest.mark.parametrize(("cap", "rules"), [(20, 20), (2, 4)], ids=["spot rules give way", "zone rules never do"])
def test_noise_cannot_push_the_rules_past_their_cap(cap, rules):
    rss, labels = around(CORNERS, 3000, noise=25)
    labels[:2000] %= 3
    network, scores = trained(rss, labels, max_rules=cap)
    assert scores.rules.max() == rules
    assert {rule.location for rule in network.rules() if rule.strength == 1} == {0, 1, 2, 3}


def test_an_easy_rack_learns_every_reference_whatever_settle_below_says():
    rss, labels = around(CORNERS, 4000, noise=1)
    network, _ = trained(rss, labels, settle_below=0.25)
    assert network.state.site.totals["references"][0] == 4000
    assert network.to_bytes() == trained(rss, labels)[0].to_bytes()


def test_a_hard_rack_keeps_its_spot_rules_when_only_an_easy_location_still_reports():
    rss, labels = chequerboard()
    network = network_for(3, 3)
    network.run(rss, labels)
    network.run(around([[-30, -30, -90]], 5000)[0], np.full(5000, 2))
    assert (ask(network, rss).predicted == labels).mean() > 0.97


def test_the_consequents_use_how_antennas_vary_together():
    rng = np.random.default_rng(0)
    labels = np.arange(4000) % 2
    rss = -60 + np.outer(rng.normal(0, 6, 4000), [1, -1]) + np.outer(labels, [5, 0]) + rng.normal(0, 0.7, (4000, 2))
    with_them, without = (
        (trained(rss, labels, max_rules=1, linear_weight=weight)[1].predicted == labels).mean() for weight in (1, 0)
    )
    assert with_them > 0.95 > 0.9 > without


def test_a_tag_that_is_louder_on_every_antenna_keeps_its_location():
    points = np.full((2, 12), -70.0)
    points[1] += np.tile([7, 1], 6)
    rss, labels = around(points, 600)
    louder = rss[labels == 0] + 4
    forgiving, strict = (ask(trained(rss, labels, tag_spread=db, linear_weight=0)[0], louder) for db in (3, 0))
    assert (forgiving.predicted == 0).mean() > 0.95 > 0.7 > (strict.predicted == 0).mean()


def test_silence_alone_tells_locations_apart():
    network, _ = trained(*around([[-60, -60], [-60, np.nan]], 200))
    assert ask(network, [[-60, -60], [-60, np.nan]]).predicted.tolist() == [0, 1]
    assert [np.isnan(rule.centre[1]) for rule in network.rules() if rule.strength == 1] == [False, True]


@pytest.mark.parametrize("noise", [2, 4, 8])
def test_confidence_is_the_chance_of_being_right(noise):
    rss, labels = around(CORNERS, 20_000, noise)
    _, scores = trained(rss, labels)
    confidence, right = scores.confidence[1:], (scores.predicted == labels)[1:]
    assert np.abs(np.bincount((10 * confidence).astype(int), confidence - right)).sum() / len(right) < 0.03
    assert ((scores.lower <= scores.confidence) & (scores.confidence <= scores.upper))[1:].all()


@pytest.mark.parametrize(("footprint", "is_interval"), [(0.5, True), (1, False)])
def test_the_footprint_makes_the_output_an_interval(footprint, is_interval):
    _, scores = trained(*around(CORNERS, 500, noise=3), footprint=footprint)
    assert (np.nanmax(scores.upper - scores.lower) > 0) == is_interval


@pytest.mark.parametrize(("antennas", "noise"), [(3, 0.5), (3, 6), (24, 0.5), (24, 6)])
def test_novelty_means_the_same_on_any_site(antennas, noise):
    rng = np.random.default_rng(0)
    points = rng.uniform(-65, -55, (4, antennas))
    rss, labels = around(points, 4000, noise)
    network, _ = trained(rss, labels)
    beside_the_references = rss + rng.normal(0, 2.5, rss.shape)
    assert (ask(network, beside_the_references).novelty > 0.9).mean() < 0.03
    assert (ask(network, rss + np.resize([30, -30], antennas)).novelty > 0.9).mean() > 0.9


def test_one_missed_read_is_not_novel_and_total_silence_is():
    network, _ = trained(*around(CORNERS, 1000))
    one, everything = ask(network, [[-50, -60, np.nan], [np.nan] * 3]).novelty
    assert one < 0.8 < 0.9 < everything


def test_growing_late_keeps_what_was_learned():
    rss, labels = chequerboard(1000)
    network, _ = trained(rss, labels)
    before = ask(network, rss)
    network.grow(5, 4)
    after = ask(network, np.pad(rss, ((0, 0), (0, 2)), constant_values=-40))
    assert after.probabilities == pytest.approx(np.pad(before.probabilities, ((0, 0), (0, 2))), abs=1e-6)


def test_settings_travel_with_the_state():
    network, _ = trained(*around(CORNERS, 100), max_rules=7, footprint=0.9)
    assert DefaultNetwork.from_bytes(network.to_bytes()).settings == network.settings


@pytest.mark.parametrize(("shape", "labels"), [((1, 2), [0]), ((2, 3), [0]), ((1, 3), [4])])
def test_rows_that_do_not_fit_never_reach_the_kernel(shape, labels):
    with pytest.raises(ValueError, match="rows of 3 antennas"):
        network_for(3, 4).run(np.zeros(shape), np.array(labels))


@pytest.mark.parametrize("setting", [{"max_rules": 0}, {"footprint": 1.1}, {"spot_width": 0}, {"membership_floor": 0}])
def test_settings_that_would_break_the_kernel_are_refused(setting):
    with pytest.raises(ValidationError):
        DefaultSettings(**setting)
