"""The rack's compiled kernel: from observations to evidence. Each row is taken by itself, in view of the past."""

import math
from typing import Any, NamedTuple

import numpy as np

from ...schemas.compiling import kernel
from .compiled import OPTIONS, compiled
from .evidence import FORGOTTEN, HEARD, LOST, MISSED, UNLEARNED
from .fingerprints import MEMORY, fade, learn, summarise
from .motion import measure_drift
from .presence import advance, is_lost, missed_chances, note_hearing, note_told, postpone
from .weighing import expect, weigh

FAINT_DB = 8.0  # a read is faint this far, and two standard deviations, under what references are heard with at best
FIRM = 3  # hearings after which faint ones count in full,
SELDOM = 10  # or this many, if more chances than that pass between them
LEVEL_MEMORY = 2000.0  # reference observations

ASSETS, REFERENCES, WAITED_FOR = range(3)  # each kind of tag has `max_tags` places


class Rows(NamedTuple):
    """A step's n observations."""

    time: np.ndarray
    slot: np.ndarray  # in the rack's tags, or -1
    label: np.ndarray
    rss: np.ndarray  # (n, the step's antennas)
    column: np.ndarray  # (A,) each antenna's column in `rss`, or -1
    location: np.ndarray  # the rack's number for each of the step's locations
    predicted: np.ndarray
    probabilities: np.ndarray
    novelty: np.ndarray


class Sheet(NamedTuple):
    """Blank evidence, and how much of it is written."""

    rows: Any
    misfits: np.ndarray
    expected: np.ndarray
    written: np.ndarray  # (1,)


@compiled
def _kind(tag: Any) -> int:
    return WAITED_FOR if tag.lost else REFERENCES if tag.label >= 0 else ASSETS


@compiled
def _write(sheet: Any, time: int, slot: int, kind: int) -> int:
    at = sheet.written[0]
    sheet.written[0] += 1
    sheet.rows[at].time, sheet.rows[at].tag, sheet.rows[at].kind = time, slot, kind
    return at


@compiled
def _summarise(rack: Any) -> None:
    for antenna in range(len(rack.antennas)):
        summarise(rack.locations, rack.fingerprints, antenna, rack.summaries[antenna])


@compiled
def _report_silence(rack: Any, slot: int, sheet: Any) -> None:
    tag, clock = rack.tags[slot], rack.clock[0]
    if tag.overdue < clock.listened and missed_chances(rack.traces[slot], rack.antennas):
        note_told(tag, clock)
        if tag.label < 0:
            expect(rack, slot, sheet.expected[_write(sheet, clock.time, slot, np.int64(MISSED))])


@compiled
def _look_at_silent(rack: Any, sheet: Any, counts: np.ndarray, depart_after: int, max_tags: int) -> int:
    """Miss, lose or forget each tag that is due. Returns when the next one will be."""
    clock, soonest = rack.clock[0], np.iinfo(np.int64).max
    _summarise(rack)
    has_room = counts[WAITED_FOR] < max_tags
    for slot in range(len(rack.tags)):
        tag = rack.tags[slot]
        if tag.present and tag.due < clock.listened:
            counts[_kind(tag)] -= 1
            if tag.lost:
                kind = FORGOTTEN
            elif is_lost(tag, rack.traces[slot], rack.antennas, clock, depart_after):
                kind = LOST if has_room and tag.label < 0 else FORGOTTEN
            else:
                kind = MISSED
            if kind == MISSED:
                _report_silence(rack, slot, sheet)
            elif tag.label < 0:
                _write(sheet, clock.time, slot, kind)
            else:
                rack.locations[tag.label].members -= 1
            tag.present, tag.lost = kind != FORGOTTEN, kind == LOST
            counts[_kind(tag)] += tag.present
            postpone(tag, clock, depart_after)
        if tag.present:
            soonest = min(soonest, tag.due)
    return soonest


@compiled
def _listen(rack: Any, rows: Any, row: int) -> float:
    """Take up a row's signal, and count a chance at each antenna first heard from in this instant. Returns the best."""
    instant, strongest = rack.clock[0].instant, -200.0
    for at in range(len(rack.antennas)):
        rss = rows.rss[row, rows.column[at]] if rows.column[at] >= 0 else np.nan
        rack.signal[at] = rss = rss if abs(rss) < 1000 else np.nan
        if np.isnan(rss):
            continue
        antenna, strongest = rack.antennas[at], max(strongest, rss)
        if antenna.instant != instant:
            antenna.instant = instant
            antenna.chances += 1
            for location in range(len(rack.locations)):
                rack.fingerprints[location, at].chances += rack.locations[location].members
    return strongest


@compiled
def _count_chance(rack: Any, label: int) -> None:
    """For a reference tag that was no member of its location when this instant's chances were counted."""
    for at in range(len(rack.antennas)):
        if rack.antennas[at].instant == rack.clock[0].instant:
            rack.fingerprints[label, at].chances += 1


@compiled
def _admit(rack: Any, slot: int, label: int) -> None:
    """Begin a tag's visit, or a reference tag's stay in a location. A tag that was only lost keeps its pace."""
    tag, clock = rack.tags[slot], rack.clock[0]
    if not tag.present:
        tag.listened, tag.pace, tag.longest, tag.most_missed = clock.listened, 0.0, 0.0, 0.0
    for at in range(len(rack.antennas)):
        antenna, trace = rack.antennas[at], rack.traces[slot, at]
        trace.told = antenna.chances - (antenna.instant == clock.instant)
        trace.heard_at *= tag.present
        trace.reads = trace.fast = trace.slow = 0.0
    tag.present, tag.lost, tag.label, tag.firm, tag.hearings = 1, 0, label, 0, 0
    if label >= 0:
        rack.locations[label].members += 1
        _count_chance(rack, label)


@compiled
def _hold(rack: Any, slot: int, label: int, counts: np.ndarray, max_tags: int) -> bool:
    """Whether the tag is held after this, which it is if there is room."""
    tag = rack.tags[slot]
    if tag.present and not tag.lost and tag.label == label:
        return True
    kind = REFERENCES if label >= 0 else ASSETS
    if tag.present and not tag.lost:
        rack.locations[tag.label].members -= 1
    elif counts[kind] < max_tags:
        counts[kind] += 1
        counts[WAITED_FOR] -= tag.present
    else:
        rack.clock[0].untracked += kind == ASSETS
        return False
    _admit(rack, slot, label)
    return True


@compiled
def _learn(rack: Any, slot: int, label: int, strongest: float) -> None:
    """Take in a reference observation. `slot` is -1 if its tag is not held."""
    clock, location = rack.clock[0], rack.locations[label]
    if slot < 0:
        _count_chance(rack, label)
    for at in range(len(rack.antennas)):
        rss, passing = rack.signal[at], np.nan
        if np.isnan(rss):
            continue
        if slot >= 0:
            trace = rack.traces[slot, at]
            trace.reads = min(trace.reads + 1, MEMORY)
            deviation = rss - trace.slow
            trace.slow += deviation / trace.reads
            passing = deviation * (rss - trace.slow)
        learn(rack.fingerprints[label, at], rss, passing)
    location.known = 1
    location.learned += 1
    fade(location, rack.fingerprints[label])
    clock.references = min(clock.references + 1, LEVEL_MEMORY)
    deviation = strongest - clock.strongest
    clock.strongest += deviation / clock.references
    clock.variance += (deviation * (strongest - clock.strongest) - clock.variance) / clock.references


@compiled
def _testify(rack: Any, rows: Any, row: int, strongest: float, sheet: Any) -> None:
    """Write the row for an asset that was heard."""
    clock, slot = rack.clock[0], np.int64(rows.slot[row])
    at = _write(sheet, clock.time, slot, np.int64(HEARD))
    tag, written = rack.tags[slot], sheet.rows[at]
    is_faint = clock.references > 0 and strongest < clock.strongest - 2 * math.sqrt(abs(clock.variance)) - FAINT_DB
    tag.firm |= not is_faint or tag.hearings >= (FIRM if tag.most_missed <= SELDOM else SELDOM)
    written.signal, written.stray, written.novelty = strongest, not tag.firm, np.nan
    measure_drift(rack.traces[slot], rack.signal, rack.order, written)
    predicted = rows.predicted[row]
    if predicted >= 0:
        rack.shares.fill(0.0)
        for column in range(len(rows.location)):
            rack.shares[rows.location[column]] = rows.probabilities[row, column]
            rack.locations[rows.location[column]].known |= rows.probabilities[row, column] > 0
    _summarise(rack)
    expect(rack, slot, sheet.expected[at])
    if predicted >= 0:
        written.breadth = max(written.breadth, 1)
        weigh(rack, rows.location[predicted], rows.novelty[row], written, sheet.misfits[at], sheet.expected[at])
    else:
        sheet.expected[at, 0] = 0.0
        sheet.expected[at, 1:].fill(UNLEARNED)


@kernel(**OPTIONS)
def listen(rack: Any, rows: Any, first: int, sheet: Any, depart_after: int, max_tags: int) -> int:
    """Take in the rows from `first` on, until the sheet may be too full for the next. Returns that row."""
    clock, counts, soonest = rack.clock[0], rack.counts, 0
    counts.fill(0)
    for tag in rack.tags:
        counts[_kind(tag)] += tag.present
    for row in range(first, len(rows.time)):
        if sheet.written[0] + len(rack.tags) >= len(sheet.rows):
            return row
        if rows.time[row] > clock.time or not clock.started:
            advance(clock, rows.time[row], depart_after)
            if soonest < clock.listened:
                soonest = _look_at_silent(rack, sheet, counts, depart_after, max_tags)
        strongest = _listen(rack, rows, row)
        slot = np.int64(rows.slot[row])
        label = np.int64(rows.location[rows.label[row]]) if rows.label[row] >= 0 else -1
        is_held = slot >= 0 and _hold(rack, slot, label, counts, max_tags)
        if is_held:
            note_hearing(rack.tags[slot], rack.traces[slot], rack.antennas, rack.signal, clock, depart_after)
            soonest = min(soonest, rack.tags[slot].due)
        if label >= 0:
            _learn(rack, slot if is_held else -1, label, strongest)
        elif is_held:
            _testify(rack, rows, row, strongest, sheet)
    return len(rows.time)
