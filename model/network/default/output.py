"""The output layers: from firing strengths to a lower and an upper probability of each location, and novelty."""

import numpy as np

from .arithmetic import HALF, ONE, TWO, ZERO, compiled, exp, f32, log, stage
from .state import Record, Rules, Shapes, Signal, Site, Votes

ZONE, OUTPUT = 0, 1  # the two sharpnesses

_NOTHING = f32(-1e6)  # the log firing of a rule that does not exist
_LEAST_PROBABILITY = f32(1e-12)

_NOVEL_WIDTH = f32(3)  # dB; fading alone moves a signal this much between two places in one location
_NOVEL_DEVIATIONS = f32(3.5)
_NOVEL_MISFIT = f32(2)  # the least that novelty 0.9 can mean
_FURTHEST = f32(10)  # widths
_MISSED_READ = f32(7)  # squared widths: one silent antenna of three is ordinary, and all three are not


@compiled
def _powers(logs: np.ndarray, sharpness: float, out: np.ndarray) -> float:
    """Set `out` to exp(sharpness * (logs - top)). Returns top, a whole number near the largest of `logs`."""
    whole = np.int32(_NOTHING)
    for k in range(len(logs)):
        whole = max(whole, np.int32(logs[k]))  # a maximum over integers is vectorised, and one over floats is not
    top = f32(whole)
    for k in range(len(logs)):
        out[k] = exp(sharpness * (logs[k] - top))
    return top


@compiled
def _normalise(values: np.ndarray) -> float:
    """Scale to a sum of 1. Returns the sum that there was."""
    total = ZERO
    for k in range(len(values)):
        total += values[k]
    for k in range(len(values)):
        values[k] /= total
    return total


@compiled
def _zone_vote(site: Site, firing: np.ndarray, votes: Votes, settings: Record) -> None:
    """Set `zone` (2, M) to a softmax of each zone rule's log `firing` (2, C) plus its consequent."""
    for side in range(2):
        score = votes.zone_score[side]
        for m in range(len(score)):
            known = site.locations[m].references > 0
            score[m] = firing[side, m] + settings.linear_weight * votes.linear[m] if known else _NOTHING
        _powers(score, site.sharpness[ZONE].value, votes.zone[side])
    for side in range(2):
        _normalise(votes.zone[side])


@compiled
def _zone_total(site: Site, firing: np.ndarray, work: np.ndarray) -> float:
    """The log of the zone rules' total firing, from its logs `firing` (C,). `work` is (M,)."""
    for m in range(len(work)):
        work[m] = firing[m] if site.locations[m].references else _NOTHING
    return _powers(work, ONE, work) + log(_normalise(work))


@compiled
def _spot_vote(rules: Rules, firing: np.ndarray, strength: np.ndarray, spot: np.ndarray) -> float:
    """Set `spot` (M,) to each location's share of the S spot rules' log `firing` (S,). Returns the log of the total.

    A spot rule counts by its support as a share of its zone rule's, so a busy location weighs as much as a silent one.
    """
    first = len(spot)
    for m in range(first):
        spot[m] = ZERO
    top = _powers(firing, ONE, strength)
    for k in range(len(firing)):
        spot[np.uint32(rules.location[first + k])] += rules.support[first + k] * strength[k]
    for m in range(first):
        spot[m] /= rules.support[m] + ONE
    return top + log(_normalise(spot))


@compiled
def _blend(site: Site, votes: Votes, familiar: float, side: int) -> None:
    """Set `output[side]` (M,) to both votes, mixed by `familiar` and sharpened as far as the spot rules decide."""
    power, output = ONE + familiar * (site.sharpness[OUTPUT].value - ONE), votes.output[side]
    for m in range(len(output)):
        mixed = log(familiar * votes.spot[side, m] + (ONE - familiar) * votes.zone[side, m] + _LEAST_PROBABILITY)
        votes.score[side, m] = familiar * mixed
        output[m] = exp(power * mixed)
    for m in range(len(output)):
        if not site.locations[m].references:
            output[m] = ZERO
    _normalise(output)


@stage
def vote(rules: Rules, site: Site, signal: Signal, votes: Votes, settings: Record) -> None:
    """Set `output` (2, M) from the firing strengths and the consequents in `votes.linear`."""
    first, count = len(site.locations), site.totals[0].spots
    _zone_vote(site, signal.firing, votes, settings)
    for side in range(2):
        if count:
            firing = signal.firing[side]
            zones = _zone_total(site, firing, votes.spot[side])
            spots = _spot_vote(rules, firing[first : first + count], signal.strength, votes.spot[side])
            _blend(site, votes, settings.spot_odds / (settings.spot_odds + exp(zones - spots)), side)
        else:
            for m in range(first):
                votes.output[side, m] = votes.zone[side, m] if site.locations[m].references else ZERO


@compiled
def reduce_type(output: np.ndarray, probabilities: np.ndarray) -> int:
    """Set `probabilities` (M,) midway between the two outputs (2, M). Returns the likeliest location."""
    best = 0
    for m in range(len(probabilities)):
        probabilities[m] = HALF * (output[0, m] + output[1, m])
        if probabilities[m] > probabilities[best]:
            best = m
    return best


@compiled
def misfit(rules: Rules, shapes: Shapes, signal: Signal, j: int) -> float:
    """The root mean square distance from rule j, in widths. Hearing or silence against the odds adds to it."""
    squares = antennas = ZERO
    for i in range(len(signal.rss)):
        chance = shapes.chance[i, j]
        if signal.live[i] and signal.rss[i] == signal.rss[i]:
            distance = abs(signal.rss[i] - signal.offset[j] - rules.centre[i, j])
            widths = min(distance / max(rules.width[i, j], _NOVEL_WIDTH), _FURTHEST)
            squares += widths * widths + (TWO * log((ONE - chance) / chance) if chance < HALF else ZERO)
            antennas += ONE
        elif signal.live[i] and chance > HALF:
            squares += min(TWO * log(chance / (ONE - chance)), _MISSED_READ)
            antennas += ONE
    return np.sqrt(squares / max(antennas, ONE))


@compiled
def novelty(totals: Record, distance: float) -> float:
    """From 0 to 1, and 0.9 at a misfit that the references very seldom reach."""
    limit = max(totals.misfit + _NOVEL_DEVIATIONS * np.sqrt(totals.misfit_variance), _NOVEL_MISFIT)
    square = (distance / limit) * (distance / limit)
    odds = f32(9) * square * square
    return odds / (ONE + odds)
