"""The health monitor's compiled kernel. All waiting is on the rack's listening clock, which skips its silences."""

from typing import Any, cast

import numpy as np
from numba.extending import register_jitable

from ...schemas.compiling import kernel
from .baseline import FRESH, copy_rule, forget, is_changed
from .cables import find_sources

# NumPy scalars, because numba compiles a function again for each Python literal that it is called with.
STATUS, SILENT, MISSING, MOVED, SWAPPED, CHANGED = cast(list[int], list(np.arange(6)))
RAISED, CLEARED = np.True_, np.False_
CHECK_EVERY = 15_000_000  # microseconds; also the most that one silence of the whole rack counts for
REGULAR_AFTER = 10  # windows in which something must be heard before it is missed
GAP_FACTOR = 10.0  # a silence must be this many times the usual gap
GAP_MEMORY = 3_600e6  # microseconds
GIVE_UP_AFTER = 86_400_000_000  # then a changed signal is the new normal, and an unlisted missing tag is forgotten
MAX_REFERENCES = 4096

Row = tuple[int, int, int, bool, float, int, int, int]  # time, kind, slot, raised, accuracy, rules, alarms, sequence


@register_jitable
def _patience(subject: Any, least_seconds: float) -> float:
    return max(least_seconds * 1e6, GAP_FACTOR * subject.usual_gap)


@register_jitable
def _learn_gap(subject: Any, listened: int, least_seconds: float) -> None:
    """An outage counts only up to the alarm, so that the next one is seen as soon."""
    if subject.windows and listened == subject.last_reference:
        return
    if subject.windows:
        gap = min(listened - subject.last_reference, _patience(subject, least_seconds))
        subject.span = min(subject.span + gap, max(GAP_MEMORY, gap))
        subject.usual_gap += (gap - subject.usual_gap) * gap / subject.span
    subject.last_reference = listened
    subject.windows += 1


@register_jitable
def _emit(rack: Any, time: int, kind: int, slot: Any, raised: Any, rows: list[Row]) -> None:
    if kind != STATUS:
        rack.alarms += 1 if raised else -1
    accuracy = rack.accuracy if kind == STATUS and rack.scored else np.nan
    rows.append((time, kind, slot, raised, accuracy, rack.rules, rack.alarms, rack.sequence))


@register_jitable
def _check_silence(watched: Any, subjects: Any, kind: int, least_seconds: float, rows: list[Row]) -> None:
    rack = watched.rack[0]
    for slot in range(len(subjects)):
        subject = subjects[slot]
        if subject.present and subject.windows >= REGULAR_AFTER:
            quiet = rack.listened - subject.listened > _patience(subject, least_seconds)
            quiet &= not (kind == SILENT and watched.may_be_quiet[slot])
            if quiet != bool(subject.quiet):
                subject.quiet, subject.quiet_since = quiet, rack.time if quiet else 0
                _emit(rack, rack.time, kind, slot, quiet, rows)


@register_jitable
def _check_shift(watched: Any, subjects: Any, slot: int, kind: int, is_shifted: Any, rows: list[Row]) -> bool:
    """Raise or clear the alarm about a tag or an antenna. Returns whether its shift is so old as to be normal."""
    rack, subject = watched.rack[0], subjects[slot]
    is_normal = subject.shifted_since > 0 and rack.listened - subject.shifted_since > GIVE_UP_AFTER
    subject.shifted_since = (subject.shifted_since or rack.listened) if is_shifted and not is_normal else 0
    raised = (
        subject.shifted_since > 0 and rack.listened - subject.shifted_since >= watched.settings[0].moved_after * 1e6
    )
    if raised != bool(subject.raised):
        subject.raised, subject.raised_since = raised, rack.time if raised else 0
        _emit(rack, rack.time, kind, slot, raised, rows)
    return is_normal


@register_jitable
def _set_swapped(rack: Any, antennas: Any, swapped: Any, rows: list[Row]) -> None:
    """One alarm for all the crossed antennas. It has a row for each, which the monitor joins."""
    before = len(rows)
    for slot in range(len(antennas)):
        antenna = antennas[slot]
        if antenna.crossed_since and swapped != bool(antenna.swapped):
            antenna.swapped, antenna.swapped_since = swapped, rack.time if swapped else 0
            rows.append((rack.time, SWAPPED, slot, swapped, np.nan, rack.rules, rack.alarms, rack.sequence))
    if len(rows) > before:
        rack.alarms += 1 if swapped else -1


@register_jitable
def _check_cables(watched: Any, sources: np.ndarray, rows: list[Row]) -> bool:
    """Fill `sources` (A,) as `find_sources` does, and raise or clear the alarm. False if the rules cannot yet say."""
    rack, antennas, settings, since, same = watched.rack[0], watched.antennas, watched.settings[0], 0, True
    for antenna in antennas:
        since = max(since, antenna.crossed_since)
    if since and rack.listened - since > GIVE_UP_AFTER:
        forget(watched.links.reshape(-1))
    elif not find_sources(watched.tags, antennas, watched.links, settings.moved_db, sources):
        return not since
    for slot in range(len(antennas)):
        same &= (sources[slot] != slot) == (antennas[slot].crossed_since != 0)
    if not same:
        _set_swapped(rack, antennas, CLEARED, rows)
        for slot in range(len(antennas)):
            antennas[slot].crossed_since = rack.listened if sources[slot] != slot else 0
    elif since and rack.listened - since >= settings.moved_after * 1e6:
        _set_swapped(rack, antennas, RAISED, rows)
    return True


@register_jitable
def _judge_antennas(watched: Any, sources: np.ndarray, changed: np.ndarray) -> np.ndarray:
    """Fill `changed` (A,). Returns, for each tag, the other antennas at which it has left its baseline."""
    votes, listened = np.zeros(len(watched.tags), np.int64), watched.rack[0].listened
    for at in range(len(watched.antennas)):
        antenna, least_db = watched.antennas[at], watched.settings[0].moved_db
        changed[at] = antenna.shifted_since > 0 and not antenna.crossed_since  # which holds while it hears nothing
        if antenna.present and listened - antenna.listened <= CHECK_EVERY:
            changed[at] = is_changed(watched.tags, watched.links, at, sources[at], least_db, changed[at], votes)
    return votes


@register_jitable
def _check_baselines(watched: Any, rows: list[Row]) -> None:
    """While cables are swapped, tags are judged as if they were not. A baseline stands still while it is in doubt."""
    antennas, tags, links = watched.antennas, watched.tags, watched.links
    sources, changed = np.arange(len(antennas)), np.zeros(len(antennas), np.bool_)
    votes, is_suspect = _judge_antennas(watched, sources, changed), False
    for at in range(len(antennas)):
        is_suspect |= changed[at] or antennas[at].crossed_since > 0
    for vote in votes:
        is_suspect |= vote >= 2
    if is_suspect:
        if not _check_cables(watched, sources, rows):
            return
        votes = _judge_antennas(watched, sources, changed)
    for at in range(len(antennas)):
        is_normal = _check_shift(watched, antennas, at, CHANGED, changed[at], rows)
        for slot in range(len(tags) if is_normal or antennas[at].quiet or not antennas[at].present else 0):
            forget(links[slot, at : at + 1])
    for slot in range(len(tags)):
        if not tags[slot].present or tags[slot].observations < FRESH:
            continue
        tags[slot].observations = 0
        if _check_shift(watched, tags, slot, MOVED, votes[slot] >= 2, rows):
            forget(links[slot])
        for at in range(0 if tags[slot].shifted_since else len(antennas)):
            if antennas[at].present and not (antennas[at].quiet or changed[at] or antennas[at].crossed_since):
                copy_rule(tags[slot], links[slot, at])


@register_jitable
def _drop(watched: Any, slot: int, rows: list[Row]) -> None:
    """Stop watching a reference tag, and clear its alarms."""
    rack, tag = watched.rack[0], watched.tags[slot]
    if tag.quiet:
        _emit(rack, rack.time, MISSING, slot, CLEARED, rows)
    _check_shift(watched, watched.tags, slot, MOVED, CLEARED, rows)
    forget(watched.links[slot])
    for link in watched.links[slot]:
        link.centre = link.hearing = 0.0
    tag.present = tag.quiet = tag.quiet_since = tag.windows = tag.observations = 0
    tag.span = tag.usual_gap = 0.0


@register_jitable
def _check(watched: Any, rows: list[Row]) -> int:
    """Raise and clear alarms, and forget tags that are long gone. Returns the number still watched."""
    rack, settings, count = watched.rack[0], watched.settings[0], 0
    _check_silence(watched, watched.antennas, SILENT, settings.silent_after, rows)
    _check_silence(watched, watched.tags, MISSING, settings.missing_after, rows)
    _check_baselines(watched, rows)
    for slot in range(len(watched.tags)):
        tag = watched.tags[slot]
        if tag.present and not tag.listed and rack.listened - tag.listened > GIVE_UP_AFTER:
            _drop(watched, slot, rows)
        count += tag.present
    return count


@register_jitable
def _hear(watched: Any, seen: Any, row: int, slot: int) -> None:
    """Take in each antenna's part in one observation. `slot` is -1 unless its tag is watched."""
    rack, settings = watched.rack[0], watched.settings[0]
    for at in range(len(watched.antennas)):
        antenna, rss = watched.antennas[at], np.float64(seen.rss[row, at])
        heard = not np.isnan(rss)
        if heard:
            antenna.present, antenna.heard, antenna.listened = 1, rack.time, rack.listened
        if seen.label[row] >= 0 and (heard or antenna.references):  # counted from the first that it heard
            antenna.references += 1
            rate = 1.0 / min(antenna.references, settings.accuracy_window)
            antenna.share += (heard - antenna.share) * rate
            if heard:
                antenna.level += (rss - antenna.level) * min(1.0, rate / antenna.share)
                _learn_gap(antenna, rack.listened, settings.silent_after)
        if slot >= 0 and seen.column[at] >= 0 and not np.isnan(seen.anchored[row, seen.column[at], 1]):
            link, rule = watched.links[slot, at], seen.anchored[row, seen.column[at]]
            link.centre, link.hearing = (0.0, 0.0) if np.isnan(rule[0]) else (float(rule[0]), float(rule[1]))


@kernel()
def advance(watched: Any, seen: Any, listed: np.ndarray, ends: np.ndarray) -> list[Row]:
    """Advance over the observations, and return the rows that fall due.

    `listed` (T,) marks the tags that the site names, and `ends` (k, 2) holds the sorted (time, slot) at which their
    listed places end.
    """
    rack, settings, tags = watched.rack[0], watched.settings[0], watched.tags
    rows = [(0, 0, 0, False, 0.0, 0, 0, 0) for _ in range(0)]
    period, count, ended = int(settings.period * 1e6), 0, 0
    for tag in tags:
        count += tag.present
    for row in range(len(seen.time)):
        time, label = seen.time[row], seen.label[row]
        rack.sequence += 1
        if not rack.started:
            rack.started, rack.time = 1, time
        if time > rack.time:
            if time // period > rack.time // period:
                _emit(rack, (rack.time // period + 1) * period, STATUS, np.int64(-1), CLEARED, rows)
            rack.listened += min(time - rack.time, CHECK_EVERY)
            rack.time = time
            while ended < len(ends) and ends[ended, 0] <= time:
                count -= tags[ends[ended, 1]].present
                _drop(watched, ends[ended, 1], rows)
                ended += 1
            if rack.listened - rack.checked >= CHECK_EVERY:
                rack.checked = rack.listened
                count = _check(watched, rows)
        rack.sequence += 1
        rack.rules = seen.rules[row]
        slot: Any = np.int64(seen.slot[row])
        if slot >= 0:
            tag = tags[slot]
            if tag.present and tag.label != label:
                count -= 1
                _drop(watched, slot, rows)
            if label >= 0 and not tag.present and count < MAX_REFERENCES:
                count += 1
                tag.present, tag.label = 1, label
            if tag.present:
                tag.heard, tag.listened, tag.listed = rack.time, rack.listened, listed[slot]
                tag.observations += 1
                _learn_gap(tag, rack.listened, settings.missing_after)
            else:
                slot = -1
        if label >= 0 and seen.predicted[row] >= 0:
            rack.scored += 1
            is_right = seen.predicted[row] == label
            rack.accuracy += (is_right - rack.accuracy) / min(rack.scored, settings.accuracy_window)
        _hear(watched, seen, row, slot)
    return rows
