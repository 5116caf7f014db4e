"""How well each location's rules explain what each antenna heard of an asset, at each gain of its tag.

Antennas are taken one at a time and nothing is normalised, so the log likelihoods of several racks add up. Densities
come from the lower memberships, which hold only what a rule is sure of: on real logs those rank locations best.
"""

from typing import Any

import numpy as np
from numba import uintp

from .arithmetic import HALF, ONE, ZERO, compiled, exp, f32, log, stage
from .firing import membership
from .state import LANES, LOWER, UNKNOWN, UNKNOWN_WIDTH, Densities, Record, Rules, Shapes, Site, State
from .tagged import ELSEWHERE, GAIN_STEP, GAINS, MISFIT_UNIT

FAINT_DB = f32(8)  # a read is faint this far under what is usual, which is more than fading explains
LEAK = f32(0.01)  # an antenna hears a tag from anywhere at this share of its overall rate, by reflections
PRIOR_READS = f32(1)  # that the antenna's own rate counts for at each location
_FAINT_READS = f32(0.3)  # that the density of faint reads counts for at each location
_FAINT_EDGE = f32(5)  # dB, the width over which the density of faint reads falls away on its loud side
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
def _set_densities(rules: Rules, shapes: Shapes, site: Site, rss: float, i: int, work: Densities, out: Any) -> None:
    """Set `out` (1 + M,) to the density per dB of `rss` at antenna i, elsewhere and at each location.

    Elsewhere any faint signal will do, and no loud one.
    """
    used = len(site.locations) + site.totals[0].spots
    for k in range((used + LANES - 1) // LANES * LANES):
        j = uintp(k)
        growth = exp(shapes.slope[j] * abs(rss - rules.centre[i, j]))
        work.rules[j] = work.share[j] * shapes.height[LOWER, i, j] * membership(growth, shapes.jump[LOWER, i, j])
    excess = max(rss - site.antennas[i].mean + FAINT_DB, ZERO) / _FAINT_EDGE
    out[ELSEWHERE] = exp(-HALF * excess * excess) / (_ROOT_TWO_PI * UNKNOWN_WIDTH)
    for m in range(len(site.locations)):
        out[1 + m] = work.faint[m] * out[ELSEWHERE]
    for k in range(used):
        out[uintp(1 + rules.location[uintp(k)])] += work.rules[uintp(k)]


@compiled
def _add_signal(state: State, settings: Record, i: int) -> None:
    """Add antenna i's misfits to `misfits` (GAINS, 1 + M): 0 at the peak of a bell of the antenna's mean width."""
    work = state.densities
    scale = _ROOT_TWO_PI * _share_out(state.rules, state.site, settings.spot_odds, i, work)
    for gain in range(GAINS):
        rss = state.signal.rss[i] - f32(GAIN_STEP * (gain - GAINS // 2))
        _set_densities(state.rules, state.shapes, state.site, rss, i, work, work.locations[gain])
    for gain in range(GAINS):
        for column in range(work.misfits.shape[1]):
            work.misfits[gain, column] -= log(scale * (work.locations[gain, column] + settings.membership_floor))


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
        if site.antennas[i].readings and not site.changing[i] and (chances[i] > 0 or rss == rss):
            _add_hearing(site, i, f32(chances[i]), rss == rss, fits)
            if rss == rss:
                _add_signal(state, settings, i)
                verdict.weighed += 1
                strongest = max(strongest, rss)
    verdict.faint = verdict.weighed and _is_faint(state.rules, site, strongest)
    least = f32(np.inf)
    for column in range(misfits.shape[1]):
        fits[column].known = column == ELSEWHERE or site.locations[column - 1].references > 0
        for gain in range(GAINS):
            least = min(least, misfits[gain, column])
    verdict.misfit = least
    for column in range(misfits.shape[1]):
        for gain in range(GAINS):
            fits[column].misfits[gain] = min((misfits[gain, column] - least) / f32(MISFIT_UNIT) + HALF, f32(255))
