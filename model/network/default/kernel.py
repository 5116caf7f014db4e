"""The test-then-train loop, and the kernel's one entry point."""

import numpy as np
from numba import intp

from ....schemas.compiling import kernel
from ..interface import RSS_LIMIT, Scores
from .anchors import admit, forget_silent, learn_anchor
from .antennas import follow_steps, is_live, watch
from .arithmetic import OPTIONS, clip, f32, stage
from .consequents import evaluate, set_features, solve, update_covariance
from .filters import count_hearings, update_misfit, update_rule, update_sharpness
from .firing import fire, shape_rule
from .likelihood import weigh
from .output import OUTPUT, ZONE, misfit, novelty, reduce_type, vote
from .state import LOWER, UPPER, Record, State
from .structure import add_zone, evolve, fading
from .tagged import Tagged

_REVIEW = 32  # references between two looks for steps, and between two solutions for the consequents
_YOUNG = 16  # up to this many references of its own, each one of a location's has the consequents solved again
_SWEEP = 1024  # references between two looks for anchored rules whose tags have gone


@stage
def _predict(state: State, settings: Record, scores: Scores, row: int) -> float:
    """Fill in one row of `scores`. Returns the misfit to the predicted location."""
    rules, shapes, linear, site, signal, votes, _, _ = state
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
    rules, shapes, linear, site, signal, votes, _, system = state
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


@stage
def _learn_tag(state: State, settings: Record, tagged: Tagged, row: int, label: int, anchors: int) -> bool:
    """Learn what only a rack knows of a reference tag's row. Returns whether that moved the zone and spot rules."""
    site, anchor, is_moved = state.site, tagged.anchor[row], False
    if anchor >= 0 and tagged.anchors[anchor].present:
        label = tagged.anchors[anchor].location = label if label >= 0 else tagged.anchors[anchor].location
        chances = tagged.chances[row]
        is_moved = learn_anchor(
            state.rules, site, state.signal.rss, chances, tagged.anchors, tagged.links, intp(anchor), anchors
        )
        for i in range(len(site.antennas)):
            link = tagged.links[anchor, i]
            tagged.anchored[row, i, 0] = link.centre + link.trend if link.reads else np.nan
            tagged.anchored[row, i, 1] = link.hearing
    kept = f32(1) if tagged.is_silence[row] else fading(settings)
    for i in range(len(site.antennas) if label >= 0 else 0):
        count_hearings(site, state.signal, i, label, f32(tagged.chances[row, i]), kept)
    return is_moved


@kernel(**OPTIONS)
def run(
    state: State, records: np.ndarray, fresh: bool, rss: np.ndarray, labels: np.ndarray, tagged: Tagged, scores: Scores
) -> None:
    """Predict each row of `rss` (n, I) into `scores`, and learn it if it has a label and a signal.

    `tagged` has n rows too, or none. With none, each observation is one chance for every antenna.
    """
    settings, totals, is_tagged, anchors = records[0], state.site.totals[0], len(tagged.anchor) > 0, 0
    if fresh:
        _prepare(state, settings)
    for anchor in tagged.anchors:
        anchors += anchor.present
    for row in range(len(rss)):
        heard, label, is_silence = False, intp(labels[row]), is_tagged and tagged.is_silence[row]
        for i in range(rss.shape[1]):
            is_heard = abs(rss[row, i]) < np.inf
            state.signal.rss[i] = clip(rss[row, i], -RSS_LIMIT, RSS_LIMIT) if is_heard else np.nan
            heard |= is_heard
        distance = _predict(state, settings, scores, row) if totals.zones and not is_silence else f32(0)
        if is_tagged and tagged.asset[row] >= 0 and totals.zones:
            asset = tagged.asset[row]
            weigh(state, settings, tagged.chances[row], tagged.fits[asset], tagged.verdicts[asset])
        is_taught, is_moved = label >= 0 and heard, False
        if is_tagged and is_taught and tagged.anchor[row] >= 0:
            anchors = admit(tagged.anchors, tagged.links, intp(tagged.anchor[row]), anchors)
        if is_taught:
            _learn(state, settings, label, scores.predicted[row], distance)
        if is_tagged and (is_taught or is_silence):
            is_moved = _learn_tag(state, settings, tagged, row, label, anchors)
        for i in range(rss.shape[1] if is_taught and not is_tagged else 0):
            count_hearings(state.site, state.signal, i, label, f32(1), fading(settings))
        if is_taught and totals.references % _SWEEP == 0:
            anchors = forget_silent(state.site, tagged.anchors, anchors)
        if is_moved:
            solve(state.rules, state.linear, state.site, state.signal, state.system)
