"""Tags that stop answering or answer slowly, and clocks that only a view of all the files shows to be wrong."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from ...formats.files.clock_faults import JITTER, LEAP, STEADY, UNSET
from ...model.observations import Observations
from ...schemas.clock import MICROSECONDS, to_the_second
from ...schemas.tables import UNTIMED
from ...schemas.wording import duration
from ..data.columns import starts_of_runs
from .areas import Area
from .findings import Finding, finding
from .sample import Sample

_BURST, _BURST_SECONDS = 10 * MICROSECONDS, 3  # a tag heard in so few seconds of so short a span answered once
_LONG_ENOUGH = 60 * MICROSECONDS  # for a rack to have heard a tag again
_SLOW = 30 * MICROSECONDS  # between two observations of a reference tag


def answering_once(racks: dict[str, Observations], sample: Sample) -> Iterator[Finding]:
    """Reference tags stand still, so they should be heard again and again. Assets may really have just passed."""
    seconds, cut_short = defaultdict[str, set[int]](set), sample.cut_short(references=True)
    cut_short |= sample.cut_short(references=False)
    tags: dict[str, tuple[set[str], set[str]]] = {}
    for rack, seen in racks.items():
        references, assets = tags[rack] = set(), set()
        order = np.flatnonzero(seen.time < UNTIMED)
        order = order[np.argsort(seen.tag[order], kind="stable")]
        bounds = [*np.flatnonzero(starts_of_runs(seen.tag[order])).tolist(), len(order)]
        codes, times = seen.tag[order].tolist(), (seen.time[order] // MICROSECONDS).tolist()
        labelled = set(seen.tag[order[seen.location[order] >= 0]].tolist())
        for start, stop in pairwise(bounds):
            if tag := seen.words[codes[start]]:
                (references if codes[start] in labelled else assets).add(tag)
                seconds[tag].update(times[start : min(start + _BURST_SECONDS + 1, stop)], times[stop - 1 : stop])
    once = {
        tag
        for tag, heard in seconds.items()
        if tag not in cut_short and len(heard) <= _BURST_SECONDS and (max(heard) - min(heard)) * MICROSECONDS <= _BURST
    }
    stuck, passing = [], set()  # racks in which most tags answered once, and assets that did in the other racks
    for rack, (references, assets) in tags.items():
        spans = sample.spans.get(rack, {}).values()
        if max((last - first for first, last in spans), default=0) >= _LONG_ENOUGH:
            if (judged := references or assets) and 2 * len(judged & once) >= len(judged):
                stuck.append(rack)
            elif 2 * len(assets & once) > len(assets):
                passing |= assets & once
    yield from finding("answers_once", stuck)
    yield from finding("assets_answer_once", sorted(passing))


def slow_tags(areas: list[Area]) -> Iterator[Finding]:
    slow: dict[str, float] = {}
    for area in areas:
        gaps = np.diff(area.time)[(np.diff(area.spot) == 0) & (area.time[1:] < UNTIMED)]
        if len(gaps) >= len(area.location_of) and (usual := float(np.median(gaps))) > _SLOW:
            slow |= dict.fromkeys(area.racks, usual)
    yield from finding("slow_tags", slow, interval=duration(min(slow.values(), default=0)))


def clocks(racks: dict[str, Observations], areas: list[Area], sample: Sample) -> Iterator[Finding]:
    leaps = {}
    for rack, seen in racks.items():
        for reader, (first, last) in sample.spans.get(rack, {}).items():
            is_early = seen.time < first + LEAP
            if last - first > LEAP and first < UNSET and np.count_nonzero(is_early) >= STEADY:
                leaps[reader] = f"{reader}, from {to_the_second(first)} to {to_the_second(last)} UTC"
    yield from finding("clock_jump", leaps, leaps.values())
    shifted = dict(pair for area in areas for pair in _shifted(area, sample))
    yield from finding("clocks_disagree", shifted, shifted.values())


def _shifted(area: Area, sample: Sample) -> Iterator[tuple[str, str]]:
    """The readers whose log both starts and ends later than the middle one's, or earlier, and by about as much."""
    spans = {reader: span for rack in area.racks for reader, span in sample.spans.get(rack, {}).items()}
    base = sorted(spans, key=lambda reader: (*spans[reader], reader))[len(spans) // 2] if spans else ""
    for reader, (first, last) in spans.items():
        start, end = first - spans[base][0], last - spans[base][1]
        if min(abs(start), abs(end)) > 2 * max(area.round, JITTER, abs(start - end)):
            way = "after" if start > 0 else "before"
            yield reader, f"{reader}'s log starts and ends {duration(abs(start + end) / 2)} {way} {base}'s"
