"""The output layers: from firing strengths to a lower and an upper probability of each location, and novelty."""

import numpy as np

from .arithmetic import HALF, ONE, TWO, ZERO, compiled, exp, f32, log
from .state import Record, Rules, Shapes, Signal, Site, Votes

ZONE, OUTPUT = 0, 1  # the two sharpnesses

_NOTHING = f32(-1e30)
_NEGLIGIBLE = f32(-20)  # a rule whose log firing is this far below the best cannot change the output
_LEAST_PROBABILITY = f32(1e-12)

_NOVEL_WIDTH = f32(3)  # dB; fading alone moves a signal this much between two places in one location
_NOVEL_DEVIATIONS = f32(3.5)
_NOVEL_MISFIT = f32(2)  # the least that novelty 0.9 can mean
_FURTHEST = f32(10)  # widths


@compiled
def _zone_vote(site: Site, firing: np.ndarray, votes: Votes, settings: Record, side: int) -> float:
    """Set `zone[side]` (M,) to a softmax of log firing plus consequent. Returns the log of the total firing."""
    best_firing = best_score = _NOTHING
    for m in range(len(site.locations)):
        votes.zone_score[side, m] = firing[side, m] + settings.linear_weight * votes.linear[m]
        if site.locations[m].references:
            best_firing = max(best_firing, firing[side, m])
            best_score = max(best_score, votes.zone_score[side, m])
    total_firing = total = ZERO
    for m in range(len(site.locations)):
        votes.zone[side, m] = ZERO
        if site.locations[m].references:
            votes.zone[side, m] = exp(site.sharpness[ZONE].value * (votes.zone_score[side, m] - best_score))
            total += votes.zone[side, m]
            total_firing += exp(firing[side, m] - best_firing)
    for m in range(len(site.locations)):
        votes.zone[side, m] /= total
    return best_firing + log(total_firing)


@compiled
def _spot_vote(rules: Rules, site: Site, firing: np.ndarray, spot: np.ndarray, side: int) -> float:
    """Set `spot[side]` (M,) to each location's share of the spot rules' firing. Returns the log of the total.

    A spot rule counts by its support as a share of its zone rule's, so a busy location weighs as much as a silent one.
    """
    locations, best, total = len(site.locations), _NOTHING, ZERO
    used = locations + site.totals[0].spots
    for m in range(locations):
        spot[side, m] = ZERO
    if used == locations:
        return _NOTHING
    for j in range(locations, used):
        best = max(best, firing[side, j])
    for j in range(locations, used):
        if firing[side, j] - best > _NEGLIGIBLE:
            spot[side, rules.location[j]] += rules.support[j] * exp(firing[side, j] - best)
    for m in range(locations):
        spot[side, m] /= rules.support[m] + ONE
        total += spot[side, m]
    for m in range(locations):
        spot[side, m] /= total
    return best + log(total)


@compiled
def _blend(site: Site, votes: Votes, familiar: float, side: int) -> None:
    """Set `output[side]` (M,) to both votes, mixed by `familiar` and sharpened as far as the spot rules decide."""
    power, total = ONE + familiar * (site.sharpness[OUTPUT].value - ONE), ZERO
    for m in range(len(site.locations)):
        votes.score[side, m] = votes.output[side, m] = ZERO
        if site.locations[m].references:
            mixed = familiar * votes.spot[side, m] + (ONE - familiar) * votes.zone[side, m]
            log_mixed = log(mixed + _LEAST_PROBABILITY)
            votes.score[side, m] = familiar * log_mixed
            votes.output[side, m] = exp(power * log_mixed)
            total += votes.output[side, m]
    for m in range(len(site.locations)):
        votes.output[side, m] /= total


@compiled
def vote(rules: Rules, site: Site, firing: np.ndarray, votes: Votes, settings: Record) -> None:
    """Set `output` (2, M) from `firing` (2, C) and the consequents in `votes.linear`."""
    for side in range(2):
        zones = _zone_vote(site, firing, votes, settings, side)
        spots = _spot_vote(rules, site, firing, votes.spot, side)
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
        if signal.live[i]:
            chance = shapes.chance[i, j]
            if signal.rss[i] == signal.rss[i]:
                distance = abs(signal.rss[i] - signal.offset[j] - rules.centre[i, j])
                widths = min(distance / max(rules.width[i, j], _NOVEL_WIDTH), _FURTHEST)
                squares += widths * widths
                antennas += ONE
            else:
                chance = ONE - chance
            if chance < HALF:
                squares += TWO * log((ONE - chance) / chance)
    return np.sqrt(squares / max(antennas, ONE))


@compiled
def novelty(totals: Record, distance: float) -> float:
    """From 0 to 1, and 0.9 at a misfit that the references very seldom reach."""
    limit = max(totals.misfit + _NOVEL_DEVIATIONS * np.sqrt(totals.misfit_variance), _NOVEL_MISFIT)
    square = (distance / limit) * (distance / limit)
    odds = f32(9) * square * square
    return odds / (ONE + odds)
