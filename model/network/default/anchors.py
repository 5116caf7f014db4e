"""The rules that are anchored to single reference tags, and what they show at once: a changed antenna.

A reference tag stands still, so its rule is narrow, and a few reads tell when it no longer holds. If most of the rules
at an antenna fail together, the antenna has changed: it has no say until they settle, and then all rules follow them.
"""

from typing import Any

import numpy as np

from .arithmetic import ONE, ZERO, clip, compiled, f32
from .state import UNKNOWN, Record, Rules, Site

MAX_ANCHORS = 4096
MEMORY = f32(20)  # reads in a centre
HEARING_MEMORY = 8  # rows in a share heard
ESTABLISHED = f32(8)  # reads, after which a rule can be said to fail
SETTLED = 6  # rows, after which the trend has covered nine tenths of a step
_TREND_GAIN = f32(1 / 3)
_DEVIATIONS = f32(1.75)  # of one read, which is 4 of the trend's own: noise alone hardly gets there
_LEAST_STEP = f32(3)  # dB
_MISSED = f32(3)  # expected reads
_FIRST_VARIANCE = f32(6)  # dB squared
_LARGEST_DEVIATION = f32(30)  # dB
_HEARING_KEPT = f32(0.02)  # of the counts behind the hearing rates, once an antenna has changed
_RECENT, _FORGOTTEN = 8, 300  # rounds of the reference tags, after which a silent one has no vote, and no rule


@compiled
def _learn_link(link: Record, rss: float) -> None:
    """Take in one read, or one miss if `rss` is NaN. A rule that has begun to fail stays as it was."""
    link.rows = min(link.rows + 1, HEARING_MEMORY)
    link.hearing += ((ONE if rss == rss else f32(1e-9)) - link.hearing) / f32(link.rows)
    link.missed = ZERO if rss == rss else link.missed + link.hearing
    deviation = rss - link.centre if link.reads else ZERO
    if rss == rss:
        link.trend += _TREND_GAIN * (deviation - link.trend)
    is_far = abs(link.trend) > max(_LEAST_STEP, _DEVIATIONS * np.sqrt(link.variance))
    link.departures = link.departures + 1 if link.reads >= ESTABLISHED and (is_far or link.missed > _MISSED) else 0
    if rss == rss and not link.reads:
        link.centre, link.variance, link.reads = rss, _FIRST_VARIANCE, ONE
    elif rss == rss and not link.departures:
        deviation = clip(deviation, -_LARGEST_DEVIATION, _LARGEST_DEVIATION)
        link.reads = min(link.reads + ONE, MEMORY)
        link.centre += deviation / link.reads
        link.variance += (deviation * deviation + f32(1e-9) - link.variance) / (link.reads + ESTABLISHED)


@compiled
def _settle(link: Record) -> None:
    """Accept the present signal, or its absence, as the tag's own."""
    link.centre += link.trend
    link.reads = min(link.reads, ONE if link.missed > _MISSED else f32(SETTLED))
    link.trend = link.missed = ZERO
    link.departures = 0


@compiled
def _is_changing(site: Site, anchors: Any, links: Any, count: int, i: int) -> bool:
    """Whether most of the established rules at antenna i are failing, and two at least.

    It must also hear something new: tags that have merely fallen silent may have been taken down.
    """
    voters, failing, hears_anew = 0, 0, False
    for k in range(len(anchors)):
        link = links[k, i]
        if anchors[k].present and site.totals[0].references - anchors[k].last <= _RECENT * count:
            voters += link.reads >= ESTABLISHED
            failing += link.departures > 0
            hears_anew |= link.missed == 0 and (link.departures > 0 or ONE < link.reads < MEMORY)
    return hears_anew and failing >= 2 and 2 * failing > voters


@compiled
def _follow_change(rules: Rules, site: Site, anchors: Any, links: Any, i: int) -> None:
    """Move each location's rules at antenna i onto its anchored rules, and let them learn afresh from there."""
    for m in range(len(site.locations)):
        total = weight = 0.0  # of whole sixteenths of a dB, so that the order of the rules does not show
        for k in range(len(anchors)):
            link = links[k, i]
            if anchors[k].present and anchors[k].location == m and link.reads and link.missed <= _MISSED:
                total, weight = total + np.rint(16 * (link.centre + link.trend)), weight + 16
        step = f32(total / weight) - rules.centre[i, m] if weight else ZERO
        for j in range(len(site.locations) + site.totals[0].spots):
            if rules.location[j] == m and rules.centre_variance[i, j] != UNKNOWN:
                rules.centre[i, j] += step
                rules.centre_variance[i, j] = max(rules.centre_variance[i, j], ONE / ESTABLISHED)
        site.trend[i, m] = ZERO
        site.heard[i, m] *= _HEARING_KEPT
        site.chances[i, m] *= _HEARING_KEPT
    site.antennas[i].readings = 1  # so that its mean begins again
    for k in range(len(anchors)):
        links[k, i].reads *= links[k, i].missed <= _MISSED
        _settle(links[k, i])


@compiled
def admit(anchors: Any, links: Any, k: int, count: int) -> int:
    """Begin rule k if it is new and there is room. Returns the number of rules, which was `count`."""
    if anchors[k].present or count >= MAX_ANCHORS:
        return count
    anchors[k].present = 1
    for link in links[k]:
        link.centre = link.variance = link.hearing = link.reads = link.trend = link.missed = ZERO
        link.rows = link.departures = link.readings = 0
    return count + 1


@compiled
def forget_silent(site: Site, anchors: Any, count: int) -> int:
    """Drop the rules of tags that have gone. Returns the number of rules, which was `count`."""
    left = 0
    for anchor in anchors:
        anchor.present &= site.totals[0].references - anchor.last <= _FORGOTTEN * count
        left += anchor.present
    return left


@compiled
def learn_anchor(
    rules: Rules, site: Site, rss: np.ndarray, chances: np.ndarray, anchors: Any, links: Any, k: int, count: int
) -> bool:
    """Take a row of `rss` and `chances` (I,) into rule k of `count`. Returns whether other rules were moved."""
    anchors[k].last, is_moved = site.totals[0].references, False
    for i in range(len(rss)):
        link = links[k, i]
        # A miss counts if the antenna was listening, and still hears reference tags: they may all have been taken down.
        readings, link.readings = link.readings, np.int32(site.antennas[i].readings)
        if not (rss[i] == rss[i] or (chances[i] > 0 and readings != link.readings)):
            continue
        _learn_link(link, rss[i])
        if link.departures or site.changing[i]:
            site.changing[i] = _is_changing(site, anchors, links, count, i)
        if link.departures >= SETTLED and site.changing[i]:
            _follow_change(rules, site, anchors, links, i)
            site.changing[i], is_moved = False, True
        elif link.departures >= SETTLED:
            _settle(link)
    return is_moved
