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
def _zone_vote(site: Site, firing: np.ndarray, votes: Votes, settings: Record, side: int) -> float:
    """Set `zone[side]` (M,) to a softmax of log firing plus consequent. Returns the log of the total firing."""
    zone, score = votes.zone[side], votes.zone_score[side]
    for m in range(len(zone)):
        score[m] = firing[m] if site.locations[m].references else _NOTHING
    total_firing = _powers(score, ONE, zone) + log(_normalise(zone))
    for m in range(len(zone)):
        score[m] += settings.linear_weight * votes.linear[m]
    _powers(score, site.sharpness[ZONE].value, zone)
    _normalise(zone)
    return total_firing


@compiled
def _spot_vote(rules: Rules, firing: np.ndarray, strength: np.ndarray, spot: np.ndarray) -> float:
    """Set `spot` (M,) to each location's share of the S spot rules' log `firing` (S,). Returns the log of the total.

    A spot rule counts by its support as a share of its zone rule's, so a busy location weighs as much as a silent one.
    """
    first = len(spot)
    for m in range(first):
        spot[m] = ZERO
    if not len(firing):
        return _NOTHING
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
    first = len(site.locations)
    for side in range(2):
        firing = signal.firing[side]
        zones = _zone_vote(site, firing, votes, settings, side)
        spots = _spot_vote(rules, firing[first : first + site.totals[0].spots], signal.product[side], votes.spot[side])
        _blend(site, votes, settings.spot_odds / (settings.spot_odds + exp(zones - spots)), side)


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
