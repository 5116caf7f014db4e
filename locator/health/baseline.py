"""Compares each reference tag's anchored rule with a slow copy of itself. Compiled.

The rule alone cannot show a fault, since it soon follows the new signal. The copy, its baseline, takes in the rule only
while all is well. One tag that differs on several antennas has moved; most tags differing on one is that antenna.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

FRESH = 8  # observations of a tag between two comparisons, so that its rule has had time to change
WARM_UP = 3  # copies, before a baseline counts as known
MEMORY = 20  # copies that a baseline is the mean of: five minutes or more
NOISE_FACTOR = 3.0  # a change must be this many times the usual one
SHARE_CHANGE = 0.75  # an antenna has gained or lost a tag when the share that it hears changes by this much
GAINED_DB = 10.0  # what that counts for
PEERS = 3  # the tags needed to tell what they have in common

LINK = np.dtype(  # one tag at one antenna
    [
        ("centre", "<f4"),  # dBm, and
        ("hearing", "<f4"),  # the share heard: the rule as of the tag's last observation
        ("level", "<f4"),  # the baseline of the centre
        ("share", "<f4"),  # and of the share heard
        ("copies", "<f4"),  # in the baseline, which begins anew when the antenna has been silent
        ("usual", "<f4"),  # dB, the mean size of a shift while all is well
    ]
)


@register_jitable
def _shift(tag: Any, rule: Any, baseline: Any) -> float:
    """A rule against a baseline, in dB; NaN where the two cannot be compared."""
    if not tag.present or tag.quiet or not baseline.copies:
        return np.nan
    if abs(rule.hearing - baseline.share) >= SHARE_CHANGE:
        return GAINED_DB if rule.hearing > baseline.share else -GAINED_DB
    return rule.centre - baseline.level if min(rule.hearing, baseline.share) >= 1.0 - SHARE_CHANGE else np.nan


@register_jitable
def _common(shifts: np.ndarray, count: Any) -> float:
    """The largest shift that most of the `count` known ones reach. NumPy's median is slow to compile."""
    common, step = 0.0, 32.0
    while step > 0.01:
        above = below = 0
        for shift in shifts:
            above += shift >= common + step
            below += shift <= common - step
        if 2 * above > count and common >= 0:
            common += step
        elif 2 * below > count and common <= 0:
            common -= step
        step /= 2
    return common


@register_jitable
def is_changed(tags: Any, links: Any, antenna: int, source: int, least_db: float, was: bool, votes: np.ndarray) -> bool:
    """Whether most tags, and two, have left their baselines at an antenna. If not, it adds to the `votes` (T,) against
    each tag that has done so by itself.

    The baselines are those of `source`, which is the antenna itself unless cables were swapped. Once an alarm is under
    way, half the shift is enough to keep it.
    """
    shifts, limits, compared, shifted = np.zeros(len(tags)), np.zeros(len(tags)), np.int64(0), 0
    for slot in range(len(tags)):
        baseline = links[slot, source]
        shifts[slot] = _shift(tags[slot], links[slot, antenna], baseline) if baseline.copies >= WARM_UP else np.nan
        limits[slot] = max(least_db, NOISE_FACTOR * baseline.usual)
        compared += not math.isnan(shifts[slot])
        shifted += abs(shifts[slot]) > limits[slot] / (1 + was)
    if shifted >= 2 and 2 * shifted > compared:
        return True
    common = _common(shifts, compared) if compared >= PEERS else 0.0
    for slot in range(len(tags)):
        votes[slot] += min(abs(shifts[slot]), abs(shifts[slot] - common)) > limits[slot] / (1 + tags[slot].raised)
    return False


@register_jitable
def copy_rule(tag: Any, link: Any) -> None:
    """Take a tag's rule at one antenna into its baseline."""
    shift = _shift(tag, link, link)
    if not math.isnan(shift):
        link.usual += (abs(shift) - link.usual) / link.copies
    link.copies = min(link.copies + 1, MEMORY)
    link.share += (link.hearing - link.share) / link.copies
    if link.hearing:
        link.level += (link.centre - link.level) * min(1.0, link.hearing / (link.share * link.copies))


@register_jitable
def forget(links: Any) -> None:
    """Begin the baselines of these links anew."""
    for link in links:
        link.level = link.share = link.copies = link.usual = 0.0
