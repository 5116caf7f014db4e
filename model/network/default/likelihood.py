"""How well each location's rules explain what each antenna heard of an asset, at each gain of its tag.

Antennas are taken one at a time and nothing is normalised, so the log likelihoods of several racks add up. Densities
come from the lower memberships, which hold only what a rule is sure of: on real logs those rank locations best.
"""

from typing import Any

import numpy as np
from numba import uintp

from .arithmetic import HALF, ONE, ZERO, clip, compiled, exp, f32, log, stack_space, stage
from .firing import membership
from .state import LANES, LOWER, UNKNOWN, UNKNOWN_WIDTH, Densities, Record, Rules, Shapes, Site, State
from .tagged import ELSEWHERE, GAIN_STEP, GAINS, MISFIT_UNIT

FAINT_DB = f32(8)  # a read is faint this far under what is usual, which is more than fading explains
LEAK = f32(0.01)  # an antenna hears a tag from anywhere at this share of its overall rate, by reflections
PRIOR_READS = f32(1)  # that the antenna's own rate counts for at each location
_FAINT_READS = f32(0.3)  # that the density of faint reads counts for at each location
_FAINT_EDGE = f32(5)  # dB, the width over which the density of faint reads falls away on its loud side
_BLOCK = 256  # spot rules at a time
_NEAR = 6  # gains at which a spot rule is worked out; at further ones it adds next to nothing
_PARTS = _BLOCK * _NEAR
_ROOT_TWO_PI = f32(np.sqrt(2 * np.pi))


@compiled
def _add_hearing(site: Site, i: int, chances: float, is_heard: bool, fits: Any) -> None:
    """Add antenna i's part to `expected` and `hearing` in `fits` (1 + M,).

    A location's rate is the share of its chances in which the antenna heard a reference tag there. It begins at the
    antenna's rate over all locations. Elsewhere is a location that has had as many chances as any, and no read.
    """
    heard = listened = most = f32(1e-9)
    for m in range(len(site.locations)):
        heard, listened, most = heard + site.heard[i, m], listened + site.chances[i, m], max(most, site.chances[i, m])
    overall = heard / listened
    for column in range(1 + len(site.locations)):
        m = column - 1
        reads, tries = (ZERO, most) if column == ELSEWHERE else (site.heard[i, m], site.chances[i, m])
        rate = LEAK * overall + (reads + PRIOR_READS) / (tries + PRIOR_READS / overall)
        fits[column].expected += chances * rate
        fits[column].hearing += log(rate) if is_heard else ZERO


@compiled
def _share_out(rules: Rules, site: Site, spot_odds: float, i: int, work: Densities) -> float:
    """Set each rule's `share` of its location's density at antenna i. Returns the antenna's mean width in dB.

    What is left over, for a location that the antenna has hardly heard, goes to the density of faint reads.
    """
    zones, used = len(site.locations), len(site.locations) + site.totals[0].spots
    work.spots[:] = ZERO
    for j in range(zones, used):
        work.share[j] = rules.support[j] * rules.hearing[i, j] if rules.centre_variance[i, j] != UNKNOWN else ZERO
        work.spots[rules.location[j]] += work.share[j]
    widths = reads = f32(1e-9)
    for m in range(zones):
        heard = site.heard[i, m]
        work.faint[m] = _FAINT_READS / (heard + _FAINT_READS)
        work.share[m] = (ONE - work.faint[m]) / (ONE + spot_odds if work.spots[m] else ONE)
        widths, reads = widths + heard * rules.width[i, m], reads + heard
    for j in range(zones, used):
        m = rules.location[j]
        work.share[j] *= spot_odds * work.share[m] / work.spots[m] if work.spots[m] else ZERO
    return widths / reads


@compiled
def _add_spots(rules: Rules, shapes: Shapes, work: Densities, loudest: float, i: int, first: int, end: int) -> None:
    """Add these spot rules to `locations`. Each is narrow, so only the gains nearest to its centre are worked out."""
    gains, parts = stack_space(_BLOCK), stack_space(_PARTS)
    for k in range(end - first):
        j = uintp(first + k)
        apart, slope, jump = loudest - rules.centre[i, j], shapes.slope[j], shapes.jump[LOWER, i, j]
        gains[k] = clip(np.floor(apart / f32(GAIN_STEP)) - f32(_NEAR // 2 - 1), ZERO, f32(GAINS - _NEAR))
        apart, height = apart - f32(GAIN_STEP) * gains[k], work.share[j] * shapes.height[LOWER, i, j]
        for near in range(_NEAR):
            parts[near * _BLOCK + k] = height * membership(exp(slope * abs(apart - f32(GAIN_STEP * near))), jump)
    for k in range(end - first):
        column, gain = uintp(1 + rules.location[uintp(first + k)]), uintp(np.int32(gains[k]))
        for near in range(_NEAR):
            work.locations[column, gain + uintp(near)] += parts[near * _BLOCK + k]


@compiled
def _set_densities(rules: Rules, shapes: Shapes, site: Site, rss: float, i: int, work: Densities) -> None:
    """Set `locations` (1 + M, LANES) to the density per dB of `rss` at antenna i, elsewhere and at each location.

    Elsewhere any faint signal will do, and no loud one. Gains are padded to `LANES`, so that loops are vectorised.
    """
    out, loudest, zones = work.locations, rss + f32(GAIN_STEP * (GAINS // 2)), len(site.locations)
    for gain in range(out.shape[1]):
        excess = max(loudest - f32(GAIN_STEP * np.int32(gain)) - site.antennas[i].mean + FAINT_DB, ZERO) / _FAINT_EDGE
        out[ELSEWHERE, uintp(gain)] = exp(-HALF * excess * excess) / (_ROOT_TWO_PI * UNKNOWN_WIDTH)
    for m in range(zones):
        apart, slope, jump = loudest - rules.centre[i, m], shapes.slope[m], shapes.jump[LOWER, i, m]
        height, faint, own = work.share[m] * shapes.height[LOWER, i, m], work.faint[m], stack_space(LANES)
        for gain in range(out.shape[1]):
            own[gain] = height * membership(exp(slope * abs(apart - f32(GAIN_STEP * np.int32(gain)))), jump)
        for gain in range(GAINS):
            out[1 + m, gain] = own[gain] + faint * out[ELSEWHERE, gain]
    for first in range(zones, zones + site.totals[0].spots, _BLOCK):
        _add_spots(rules, shapes, work, loudest, i, first, min(first + _BLOCK, zones + site.totals[0].spots))


@compiled
def _add_signal(state: State, settings: Record, i: int) -> None:
    """Add antenna i's misfits to `misfits` (1 + M, LANES): 0 at the peak of a bell of the antenna's mean width."""
    work, floor = state.densities, settings.membership_floor
    scale = _ROOT_TWO_PI * _share_out(state.rules, state.site, settings.spot_odds, i, work)
    _set_densities(state.rules, state.shapes, state.site, state.signal.rss[i], i, work)
    for column in range(len(work.misfits)):
        densities, misfits = work.locations[column], work.misfits[column]
        for gain in range(len(misfits)):
            misfits[gain] -= log(scale * (densities[gain] + floor))


@compiled
def _is_faint(rules: Rules, site: Site, strongest: float) -> bool:
    """Whether a signal is weaker by far than every location is at its best antenna."""
    is_faint = True
    for m in range(len(site.locations)):
        is_weaker = site.locations[m].references == 0
        for i in range(len(site.antennas)):
            is_weaker |= site.heard[i, m] > HALF and strongest < rules.centre[i, m] - rules.width[i, m] - FAINT_DB
        is_faint &= is_weaker
    return is_faint


@stage
def weigh(state: State, settings: Record, chances: np.ndarray, fits: Any, verdict: Record) -> None:
    """Fill `fits` (1 + M,) and `verdict` for the signal in hand, after `chances` (I,) at each antenna."""
    site, misfits, strongest = state.site, state.densities.misfits, f32(-np.inf)
    misfits.fill(ZERO)
    for i in range(len(site.antennas)):
        rss = state.signal.rss[i]
        has_say = site.antennas[i].readings and not site.changing[i] and chances[i] >= 0
        if has_say and (chances[i] > 0 or rss == rss):
            _add_hearing(site, i, f32(chances[i]), rss == rss, fits)
            if rss == rss:
                _add_signal(state, settings, i)
                verdict.weighed += 1
                strongest = max(strongest, rss)
    verdict.faint = verdict.weighed and _is_faint(state.rules, site, strongest)
    least = f32(np.inf)
    for column in range(len(misfits)):
        fits[column].known = column == ELSEWHERE or site.locations[column - 1].references > 0
        for gain in range(GAINS):
            least = min(least, misfits[column, gain])
    verdict.misfit = least
    for column in range(len(misfits)):
        for gain in range(GAINS):
            fits[column].misfits[gain] = min((misfits[column, gain] - least) / f32(MISFIT_UNIT) + HALF, f32(255))
