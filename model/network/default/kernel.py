"""The test-then-train loop, and the kernel's one entry point."""

import numpy as np
from numba import intp

from ....schemas.compiling import kernel
from ..interface import RSS_LIMIT, Scores
from .antennas import follow_steps, is_live, watch
from .arithmetic import OPTIONS, clip, f32, stage
from .consequents import evaluate, set_features, solve, update_covariance
from .filters import update_misfit, update_rule, update_sharpness
from .firing import fire, shape_rule
from .output import OUTPUT, ZONE, misfit, novelty, reduce_type, vote
from .state import LOWER, UPPER, Record, State
from .structure import add_zone, evolve

_REVIEW = 32  # references between two looks for steps, and between two solutions for the consequents
_YOUNG = 16  # up to this many references of its own, each one of a location's has the consequents solved again


@stage
def _predict(state: State, settings: Record, scores: Scores, row: int) -> float:
    """Fill in one row of `scores`. Returns the misfit to the predicted location."""
    rules, shapes, linear, site, signal, votes, _ = state
    totals = site.totals[0]
    fire(rules, shapes, signal, settings, len(site.locations) + totals.spots)
    set_features(site, signal)
    evaluate(linear.weights, signal.features, votes.linear)
    vote(rules, site, signal, votes, settings)
    best = reduce_type(votes.output, scores.probabilities[row])
    distance = misfit(rules, shapes, signal, best)
    scores.predicted[row] = best
    scores.confidence[row] = scores.probabilities[row, best]
    scores.lower[row] = min(votes.output[LOWER, best], votes.output[UPPER, best])
    scores.upper[row] = max(votes.output[LOWER, best], votes.output[UPPER, best])
    scores.novelty[row] = novelty(totals, distance)
    scores.rules[row] = totals.zones + totals.spots
    return distance


@stage
def _learn(state: State, settings: Record, label: int, predicted: int, distance: float) -> None:
    """Learn the observation that has just been predicted."""
    rules, shapes, linear, site, signal, votes, system = state
    totals, location = site.totals[0], site.locations[label]
    totals.references += 1
    if location.references == 0:
        add_zone(rules, shapes, site, settings, label)
    else:
        update_misfit(totals, distance)
        if settings.calibrate:
            update_sharpness(site.sharpness[ZONE], votes.zone_score, votes.zone, label, f32(0.1), f32(1))
        if settings.calibrate and totals.spots:
            update_sharpness(site.sharpness[OUTPUT], votes.score, votes.output, label, f32(0.5), f32(2))
    location.references += 1
    location.last = totals.references

    antennas_changed = watch(rules, site, signal, settings, label)
    update_rule(rules, signal, label, settings.zone_width, settings.zone_memory)
    shape_rule(rules, shapes, settings, label)
    update_covariance(rules, linear, site, signal, label)
    evolve(rules, shapes, site, signal, settings, label, predicted != label)

    review = totals.references % _REVIEW == 0
    if review and settings.step_threshold:
        follow_steps(rules, site, signal, settings)
    if review or antennas_changed or location.references <= _YOUNG:
        solve(rules, linear, site, signal, system)


@stage
def _prepare(state: State, settings: Record) -> None:
    """Work out what is not stored."""
    for i in range(len(state.site.antennas)):
        state.signal.live[i] = is_live(state.site.antennas[i], settings)
    for j in range(len(state.site.locations) + state.site.totals[0].spots):
        shape_rule(state.rules, state.shapes, settings, j)


@kernel(**OPTIONS)
def run(state: State, records: np.ndarray, fresh: bool, rss: np.ndarray, labels: np.ndarray, scores: Scores) -> None:
    """Predict each row of `rss` (n, I) into `scores`, and learn it if it has a label and a signal."""
    settings = records[0]
    if fresh:
        _prepare(state, settings)
    for row in range(len(rss)):
        heard = False
        for i in range(rss.shape[1]):
            is_heard = abs(rss[row, i]) < np.inf
            state.signal.rss[i] = clip(rss[row, i], -RSS_LIMIT, RSS_LIMIT) if is_heard else np.nan
            heard |= is_heard
        distance = _predict(state, settings, scores, row) if state.site.totals[0].zones else f32(0)
        if labels[row] >= 0 and heard:
            _learn(state, settings, intp(labels[row]), scores.predicted[row], distance)
