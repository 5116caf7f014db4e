"""The compiled kernel against the oracle, and both against finite differences."""

import numpy as np
import pytest

from rackloc.model.network.paper import PaperNetwork
from rackloc.schemas.settings.paper import PaperSettings
from tests.model.network.paper import oracle
from tests.model.signals import clusters

SCENARIOS = {
    "as published": ({"antennas": 3}, {}),
    "one antenna": ({"antennas": 1}, {}),
    "one grade": ({"antennas": 2}, {"grades": 1}),
    "three grades from five antennas": ({"antennas": 5}, {}),
    "covariance in blocks": ({"antennas": 4}, {"full_covariance": 0}),
    "process noise": ({"antennas": 3}, {"process_noise": 1e-4}),
    "at the cap on rules": ({"antennas": 3}, {"max_rules": 2}),
    "other constants": (
        {"antennas": 3},
        {"slope": 4, "footprint": 0.5, "vigilance": 0.3, "learning_rate": 0.1, "initial_covariance": 3, "q_left": 0.1},
    ),
}


def scaled(rss, settings):
    return (rss - settings.rss_origin) / settings.rss_unit


def warmed_up(rss, labels, settings):
    network = PaperNetwork(settings)
    network.grow(rss.shape[1], labels.max() + 1)
    network.run(rss[: settings.history], labels[: settings.history])
    return network


def paper_order(layout):
    """The kernel's index of each parameter, in the paper's order."""
    head = 2 * layout.antennas + 4
    memberships = np.arange(head, layout.size).reshape(layout.antennas, -1)
    return np.concatenate([np.arange(head), memberships.T.ravel()])


def as_oracle(network, o):
    """A copy of one of the kernel's sub-models."""
    base, layout, order = network.base, network.layout, paper_order(network.layout)
    model = oracle.SubModel(network.settings, layout.grades, network.mixture)
    model.q_l, model.q_r = base.design[o]
    for j in range(network.counts[o]):
        P = np.zeros((layout.size, layout.size))
        P[layout.rows, layout.columns] = base.covariance[o, j]
        parts = *base.consequents[o, j], base.centres[o, j], *base.jumps[o, j].transpose(0, 2, 1), P[order][:, order]
        model.rules.append(oracle.Rule(*(part.copy() for part in parts)))
    return model


def assert_same(actual, expected, tolerance):
    assert len(actual.rules) == len(expected.rules)
    for j, rule in enumerate(expected.rules):
        assert np.abs(actual.parameters(j) - expected.parameters(j)).max() < tolerance
        assert np.abs(actual.rules[j].P - rule.P).max() < tolerance


def finite_differences(model, j, x, h=1e-6):
    start, slopes = model.parameters(j), []
    for step in np.eye(len(start)) * h:
        model.set_parameters(j, start + step)
        above = model.output(x)
        model.set_parameters(j, start - step)
        slopes.append((above - model.output(x)) / (2 * h))
    model.set_parameters(j, start)
    return np.array(slopes)


@pytest.mark.parametrize(("shape", "overrides"), SCENARIOS.values(), ids=SCENARIOS)
def test_each_step_is_the_oracles(shape, overrides):
    settings = PaperSettings(history=6, **overrides)
    rss, labels = clusters(90, locations=2, noise=4, **shape)
    network = warmed_up(rss, labels, settings)
    rules_before = network.counts.sum()
    for n in range(settings.history, len(rss)):
        x, models = scaled(rss[n], settings), [as_oracle(network, o) for o in range(2)]
        endpoints = np.array([model.endpoints(x) for model in models])
        best = endpoints.sum(axis=1).argmax()

        scores = network.run(rss[n : n + 1], labels[n : n + 1])

        assert scores.predicted[0] == best
        assert scores.rules[0] == sum(len(model.rules) for model in models)
        assert [scores.lower[0], scores.upper[0]] == pytest.approx(sorted(2 * endpoints[best]), rel=1e-5, abs=1e-7)
        for o, model in enumerate(models):
            model.learn(x, float(labels[n] == o))
            assert_same(as_oracle(network, o), model, 1e-8)
    assert network.counts.sum() > rules_before or (network.counts == settings.max_rules).all()


def test_a_whole_run_from_no_rules_is_the_oracles():
    # The published learning rate amplifies rounding too fast for two implementations to stay together for long.
    settings = PaperSettings(learning_rate=0.5)
    rss, labels = clusters(200)
    network = warmed_up(rss, labels, settings)
    network.run(rss[settings.history :], labels[settings.history :])
    for o in range(4):
        model = oracle.SubModel(settings, 2, network.mixture)
        for x, label in zip(scaled(rss, settings), labels, strict=True):
            model.learn(x, float(label == o))
        assert len(model.rules) > 1
        assert_same(as_oracle(network, o), model, 1e-6)


@pytest.mark.parametrize("antennas", [1, 3, 6])
def test_jacobians_match_finite_differences(antennas):
    settings = PaperSettings(slope=4, vigilance=0.3)
    rss, labels = clusters(62, antennas, locations=2, noise=4)
    network = warmed_up(rss, labels, settings)
    steepest = np.zeros(network.layout.size)
    for n in range(settings.history, len(rss)):
        x, model = scaled(rss[n] + 0.01, settings), as_oracle(network, 1)  # off the kink at x = m
        winner = model.winner(x)
        network.run(rss[n : n + 1] + 0.01, labels[n : n + 1])
        if network.counts[1] > len(model.rules):
            continue
        expected = finite_differences(model, winner, x)
        # The workspace still holds the Jacobian of the last sub-model.
        assert network._work.gradient[paper_order(network.layout)] == pytest.approx(expected, abs=1e-7)
        assert model.jacobian(winner, x) == pytest.approx(expected, abs=1e-7)
        steepest = np.maximum(steepest, np.abs(expected))
    assert steepest.min() > 1e-5, "some parameter's slope was never far enough from 0 to be checked"
