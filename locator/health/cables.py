"""The compiled test for swapped cables: most reference tags now sound on one antenna as they used to on another."""

from typing import Any

import numpy as np
from numba.extending import register_jitable

from .baseline import GAINED_DB, WARM_UP

_LEAST_VOTES = 2  # the fewest tags that must speak for a swap
_MAJORITY = 4  # and how many for each that speaks against it
_FAINT = 0.1  # the share of observations below which a level means little


@register_jitable
def _distance(rule: Any, baseline: Any) -> int:
    """In tenths of a dB: whole numbers, so that sums do not depend on the order of the tags."""
    level = abs(rule.centre - baseline.level) if min(rule.hearing, baseline.share) >= _FAINT else 0.0
    return int(10 * max(level, GAINED_DB * abs(rule.hearing - baseline.share)))


@register_jitable
def _gain(tags: Any, links: Any, antenna: int, other: int, least_db: float, suspected: bool) -> int:
    """How much better the other antenna's baselines fit what this one hears than its own do.

    It is 0 unless that is clear, or the two are `suspected` already. It is -1 if its own clearly fits better.
    """
    own_total = other_total = in_favour = against = 0
    for slot in range(len(tags)):
        link, other_link = links[slot, antenna], links[slot, other]
        if tags[slot].present and not tags[slot].quiet and min(link.copies, other_link.copies) >= WARM_UP:
            own, others = _distance(link, link), _distance(link, other_link)
            own_total, other_total = own_total + own, other_total + others
            in_favour += own - others > 10 * least_db
            against += others - own > 10 * least_db
    if against >= max(_LEAST_VOTES, in_favour + 1):
        return -1
    is_clear = in_favour >= max(_LEAST_VOTES, _MAJORITY * against) and own_total > 2 * other_total
    return max(own_total - other_total, 0) if is_clear or suspected else 0


@register_jitable
def find_sources(tags: Any, antennas: Any, links: Any, least_db: float, sources: np.ndarray) -> bool:
    """Fill `sources` (A,) with the antenna whose baseline each one now hears. False if the rules cannot say.

    Only whole rings count: an antenna that sounds like another, while none sounds like it, has just been turned.
    """
    likest = np.arange(len(antennas))
    for antenna in range(len(antennas)):
        best, is_settled = 0, antennas[antenna].crossed_since == 0
        for other in range(len(antennas)):
            suspected = antennas[antenna].crossed_since != 0 and antennas[other].crossed_since != 0
            gain = _gain(tags, links, antenna, other, least_db, suspected)
            is_settled |= suspected and gain < 0
            if gain >= best:
                likest[antenna], best = other if gain > best else antenna, gain
        if likest[antenna] == antenna and not is_settled:
            return False
    for antenna in range(len(antennas)):
        other = antenna
        for _ in range(len(antennas)):
            other = likest[other]
            if other == antenna:
                sources[antenna] = likest[antenna]
                break
        if antennas[antenna].crossed_since and sources[antenna] != likest[antenna]:
            return False
    return True
