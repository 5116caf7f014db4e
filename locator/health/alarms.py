"""The health monitor's compiled kernel. All waiting is on the rack's listening clock, which skips its silences."""

from typing import Any, cast

import numpy as np
from numba.extending import register_jitable

from ...schemas.compiling import kernel
from .cables import find_sources
from .signature import BLOCK, absorb, changes, forget_past, open_block, stands_out

# NumPy scalars, because numba compiles a function again for each Python literal that it is called with.
STATUS, SILENT, MISSING, MOVED, SWAPPED = cast(list[int], list(np.arange(5)))
RAISED, CLEARED = np.True_, np.False_
CHECK_EVERY = 15_000_000  # microseconds; also the most that one silence of the whole rack counts for
REGULAR_AFTER = 10  # windows in which something must be heard before it is missed
GAP_FACTOR = 10.0  # a silence must be this many times the usual gap
GAP_MEMORY = 3_600e6
GIVE_UP_AFTER = 86_400_000_000  # then a changed signal is the new normal, and an unlisted missing tag is forgotten
MAX_REFERENCES = 4096

RACK = np.dtype(
    [
        ("started", "<i8"),
        ("time", "<i8"),
        ("listened", "<i8"),
        ("checked", "<i8"),
        ("scored", "<i8"),  # reference observations that got an answer
        ("accuracy", "<f8"),
        ("rules", "<i8"),
        ("alarms", "<i8"),
        ("turn", "<i8"),  # two a row, one for what precedes it; rows of one turn come in no fixed order
    ]
)
_PULSE = [  # how regularly something is heard
    ("present", "<i4"),
    ("quiet", "<i4"),  # its silent or missing alarm is open
    ("quiet_since", "<i8"),
    ("heard", "<i8"),
    ("listened", "<i8"),
    ("beat", "<i8"),  # the listening clock at its last reference observation
    ("beats", "<i8"),
    ("span", "<f8"),
    ("usual_gap", "<f8"),  # the length of the gap that a moment picked at random falls in
]
ANTENNA = np.dtype(
    [
        *_PULSE,
        ("references", "<i8"),
        ("level", "<f8"),
        ("share", "<f8"),
        ("odd_since", "<i8"),  # the listening clock when it began to hear what another used to; 0 if it does not
        ("swapped", "<i8"),  # it is named in the open alarm
        ("swapped_since", "<i8"),
    ]
)
REFERENCE = np.dtype(
    [
        *_PULSE,
        ("label", "<i4"),
        ("listed", "<i4"),  # named by the site, and not just labelled in the input
        ("moved", "<i4"),  # its alarm is open
        ("observations", "<i4"),  # in the open block
        ("blocks", "<i8"),
        ("moved_since", "<i8"),
        ("odd_since", "<i8"),  # the listening clock when its signal began to stand out; 0 if it does not
        ("usual_change", "<f8"),
    ]
)


@register_jitable
def _patience(pulse: Any, least_seconds: float) -> float:
    return max(least_seconds * 1e6, GAP_FACTOR * pulse.usual_gap)


@register_jitable
def _beat(pulse: Any, listened: int, least_seconds: float) -> None:
    """Learn the gap since the last beat. An outage counts only up to the alarm, so the next one is seen as soon."""
    if pulse.beats and listened == pulse.beat:
        return
    if pulse.beats:
        gap = min(listened - pulse.beat, _patience(pulse, least_seconds))
        pulse.span = min(pulse.span + gap, max(GAP_MEMORY, gap))
        pulse.usual_gap += (gap - pulse.usual_gap) * gap / pulse.span
    pulse.beat = listened
    pulse.beats += 1


@register_jitable
def _emit(rack: Any, time: int, kind: int, slot: Any, raised: Any, rows: list[Any]) -> None:
    if kind != STATUS:
        rack.alarms += 1 if raised else -1
    accuracy = rack.accuracy if kind == STATUS and rack.scored else np.nan
    rows.append((time, kind, slot, raised, accuracy, rack.rules, rack.alarms, rack.turn))


@register_jitable
def _check_silence(rack: Any, pulses: Any, kind: int, least_seconds: float, rows: list[Any]) -> None:
    for slot in range(len(pulses)):
        pulse = pulses[slot]
        if pulse.present and pulse.beats >= REGULAR_AFTER:
            quiet = rack.listened - pulse.listened > _patience(pulse, least_seconds)
            if quiet != bool(pulse.quiet):
                pulse.quiet, pulse.quiet_since = quiet, rack.time if quiet else 0
                _emit(rack, rack.time, kind, slot, quiet, rows)


@register_jitable
def _set_moved(rack: Any, tag: Any, slot: int, moved: Any, rows: list[Any]) -> None:
    if moved != bool(tag.moved):
        tag.moved, tag.moved_since = moved, rack.time if moved else 0
        _emit(rack, rack.time, MOVED, slot, moved, rows)


@register_jitable
def _set_swapped(rack: Any, antennas: Any, swapped: Any, rows: list[Any]) -> None:
    """One alarm for all the odd antennas. It has a row for each, which the monitor joins."""
    before = len(rows)
    for slot in range(len(antennas)):
        antenna = antennas[slot]
        if antenna.odd_since and swapped != bool(antenna.swapped):
            antenna.swapped, antenna.swapped_since = swapped, rack.time if swapped else 0
            rows.append((rack.time, SWAPPED, slot, swapped, np.nan, rack.rules, rack.alarms, rack.turn))
    if len(rows) > before:
        rack.alarms += 1 if swapped else -1


@register_jitable
def _check_cables(rack: Any, antennas: Any, sources: np.ndarray, limits: Any, rows: list[Any]) -> int:
    """Raise or clear the alarm. Returns when these antennas were first seen to be swapped, or 0 if none is."""
    since, same = 0, True
    for slot in range(len(antennas)):
        same &= (sources[slot] != slot) == (antennas[slot].odd_since != 0)
    if not same:
        _set_swapped(rack, antennas, CLEARED, rows)
    for slot in range(len(antennas)):
        if not same:
            antennas[slot].odd_since = rack.listened if sources[slot] != slot else 0
        since = max(since, antennas[slot].odd_since)
    if since and rack.listened - since >= limits.moved_after * 1e6:
        _set_swapped(rack, antennas, RAISED, rows)
    return since


@register_jitable
def _check_signatures(rack: Any, antennas: Any, tags: Any, cells: Any, limits: Any, rows: list[Any]) -> None:
    """Tags are judged as if the cables were where they used to be. Until they are, the tags' past is left as it is."""
    heard_since, sources, swapped_since = rack.listened - CHECK_EVERY, np.arange(len(antennas)), 0
    change = changes(tags, antennas, cells, heard_since, sources)
    for antenna in antennas:
        swapped_since = max(swapped_since, antenna.odd_since)
    suspect = swapped_since != 0
    for slot in range(len(tags)):
        suspect |= stands_out(tags[slot], change[slot], limits.moved_db)
    if suspect and find_sources(tags, antennas, cells, limits.moved_db, sources):
        swapped_since = _check_cables(rack, antennas, sources, limits, rows)
        change = changes(tags, antennas, cells, heard_since, sources)
    elif swapped_since and rack.listened - swapped_since <= GIVE_UP_AFTER:
        return  # wait for the open blocks to say more
    if swapped_since and rack.listened - swapped_since > GIVE_UP_AFTER:
        swapped_since = _check_cables(rack, antennas, np.arange(len(antennas)), limits, rows)
        for slot in range(len(tags)):
            forget_past(tags[slot], cells[slot])
    for slot in range(len(tags)):
        tag = tags[slot]
        if not tag.present or tag.observations < BLOCK:
            continue
        if stands_out(tag, change[slot], limits.moved_db):
            tag.odd_since = tag.odd_since or rack.listened
            if rack.listened - tag.odd_since > GIVE_UP_AFTER:
                forget_past(tag, cells[slot])
                _set_moved(rack, tag, slot, CLEARED, rows)
            elif rack.listened - tag.odd_since >= limits.moved_after * 1e6:
                _set_moved(rack, tag, slot, RAISED, rows)
        elif not (tag.moved and stands_out(tag, 2.0 * change[slot], limits.moved_db)):
            tag.odd_since = 0
            _set_moved(rack, tag, slot, CLEARED, rows)
            if not swapped_since:
                absorb(tag, antennas, cells[slot], change[slot])
        open_block(tag, cells[slot])


@register_jitable
def _drop(rack: Any, tags: Any, cells: Any, slot: int, rows: list[Any]) -> None:
    """Stop watching a reference tag, and clear its alarms."""
    tag = tags[slot]
    if tag.quiet:
        _emit(rack, rack.time, MISSING, slot, CLEARED, rows)
    _set_moved(rack, tag, slot, CLEARED, rows)
    forget_past(tag, cells[slot])
    tag.present = tag.quiet = tag.quiet_since = tag.beats = 0
    tag.span = tag.usual_gap = 0.0


@register_jitable
def _check(rack: Any, antennas: Any, tags: Any, cells: Any, limits: Any, rows: list[Any]) -> int:
    """Raise and clear alarms, and forget tags that are long gone. Returns the number still watched."""
    _check_silence(rack, antennas, SILENT, limits.silent_after, rows)
    _check_silence(rack, tags, MISSING, limits.missing_after, rows)
    _check_signatures(rack, antennas, tags, cells, limits, rows)
    watched = 0
    for slot in range(len(tags)):
        tag = tags[slot]
        if tag.present and not tag.listed and rack.listened - tag.listened > GIVE_UP_AFTER:
            _drop(rack, tags, cells, slot, rows)
        watched += tag.present
    return watched


@register_jitable
def _hear_reference(antenna: Any, rss: float, listened: int, limits: Any) -> None:
    """One antenna's part in a reference observation, counted from the first that it heard."""
    heard = not np.isnan(rss)
    if heard or antenna.references:
        antenna.references += 1
        rate = 1.0 / min(antenna.references, limits.accuracy_window)
        antenna.share += (heard - antenna.share) * rate
        if heard:
            antenna.level += (rss - antenna.level) * min(1.0, rate / antenna.share)
            _beat(antenna, listened, limits.silent_after)


@kernel()
def advance(
    racks: Any,
    antennas: Any,
    tags: Any,
    cells: Any,
    settings: Any,
    listed: np.ndarray,
    ends: np.ndarray,
    times: np.ndarray,
    slots: np.ndarray,
    labels: np.ndarray,
    columns: np.ndarray,
    rss: np.ndarray,
    predicted: np.ndarray,
    rules: np.ndarray,
) -> list[tuple[int, int, int, bool, float, int, int, int]]:
    """Advance over n rows, and return rows of (time, kind, slot, raised, accuracy, rules, alarms, turn).

    `columns` (antennas,) gives each antenna's column in `rss`, or -1. `listed` (tags,) marks those the site names, and
    `ends` (k, 2) holds the sorted (time, slot) at which their listed places end.
    """
    rack, limits = racks[0], settings[0]
    rows = [(0, 0, 0, False, 0.0, 0, 0, 0) for _ in range(0)]
    period = int(limits.period * 1e6)
    watched, ended = 0, 0
    for tag in tags:
        watched += tag.present
    for row in range(len(times)):
        time = times[row]
        rack.turn += 1
        if not rack.started:
            rack.started, rack.time = 1, time
        if time > rack.time:
            if time // period > rack.time // period:
                _emit(rack, (rack.time // period + 1) * period, STATUS, np.int64(-1), CLEARED, rows)
            rack.listened += min(time - rack.time, CHECK_EVERY)
            rack.time = time
            while ended < len(ends) and ends[ended, 0] <= time:
                watched -= tags[ends[ended, 1]].present
                _drop(rack, tags, cells, ends[ended, 1], rows)
                ended += 1
            if rack.listened - rack.checked >= CHECK_EVERY:
                rack.checked = rack.listened
                watched = _check(rack, antennas, tags, cells, limits, rows)
        rack.turn += 1
        rack.rules = rules[row]
        slot: Any = np.int64(slots[row])
        label = labels[row]
        if slot >= 0:
            tag = tags[slot]
            if tag.present and tag.label != label:
                watched -= 1
                _drop(rack, tags, cells, slot, rows)
            if label >= 0 and not tag.present and watched < MAX_REFERENCES:
                watched += 1
                tag.present, tag.label = 1, label
            if tag.present:
                tag.heard, tag.listened, tag.listed = rack.time, rack.listened, listed[slot]
                tag.observations += 1
                _beat(tag, rack.listened, limits.missing_after)
            else:
                slot = -1
        if label >= 0 and predicted[row] >= 0:
            rack.scored += 1
            rack.accuracy += ((predicted[row] == label) - rack.accuracy) / min(rack.scored, limits.accuracy_window)
        for number in range(len(antennas)):
            antenna = antennas[number]
            value = np.float64(rss[row, columns[number]]) if columns[number] >= 0 else np.nan
            if label >= 0:
                _hear_reference(antenna, value, rack.listened, limits)
            if not np.isnan(value):
                antenna.present, antenna.heard, antenna.listened = 1, rack.time, rack.listened
                if slot >= 0:
                    cells[slot, number].total += value
                    cells[slot, number].count += 1
    return rows
