"""The kernel of `Presence`: what a rack heard of each tag, what it missed, and when the tag is lost.

An antenna is listening in an instant if it hears any tag in it. Each such instant is a chance for every other tag.
Silences are measured on the rack's listening clock, which stands still during an outage of the whole rack.
"""

from typing import Any, NamedTuple

import numpy as np

from ...schemas.compiling import LEAN, kernel, lean
from . import parameters as p
from .rows import FORGOTTEN, HEARD, LOST, MISSED

SECOND = 1_000_000
ASSETS, REFERENCES, AWAITED = range(3)  # each kind has room for `max_tags`; a lost asset is awaited for a while

CLOCK = np.dtype(
    [
        ("started", "<i8"),
        ("time", "<i8"),  # of the last row
        ("instant", "<i8"),  # how many different times there have been
        ("listened", "<i8"),  # the listening clock, in microseconds
        ("pause", "<i8"),  # the last long silence of the whole rack: another like it is a habit, and no outage
        ("untracked", "<i8"),  # observations of assets for which there was no room
    ]
)
ANTENNA = np.dtype([("chances", "<i8"), ("instant", "<i8")])  # how often it has listened, and when last
TAG = np.dtype(
    [
        ("present", "<i4"),  # in the table
        ("lost", "<i4"),
        ("is_reference", "<i8"),
        ("hearings", "<i8"),  # since it was last lost
        ("listened", "<i8"),  # the listening clock when it was last heard
        ("overdue", "<i8"),  # when its silence is next worth a row
        ("due", "<i8"),  # when it is next looked at
        ("pace", "<f8"),  # the mean microseconds between hearings
        ("longest", "<f8"),  # the longest silence lately
        ("most_missed", "<f8"),  # the most chances lately between two hearings
    ]
)
LINK = np.dtype(  # one tag at one antenna
    [
        ("told", "<i8"),  # the antenna's count of chances at the tag's last row
        ("heard_at", "<i8"),  # its count at the tag's last hearing, if this antenna took part in that; otherwise 0
        ("reads", "<f4"),  # since the tag was last lost, up to `LEVEL_MEMORY`
        ("level", "<f4"),  # dBm, their running mean
        ("fast", "<f4"),  # dBm, the mean of the last two or three
        ("missed", "<f4"),  # chances since the last of them, as of the tag's last row
    ]
)


class Rack(NamedTuple):
    """The state, with T tags and A antennas."""

    clock: Any  # (1,) CLOCK
    antennas: Any  # (A,) ANTENNA
    tags: Any  # (T,) TAG
    links: Any  # (T, A) LINK
    order: np.ndarray  # (T,) the tags by name, so that the order of silences does not depend on how steps were split
    counts: np.ndarray  # (3,) the tags of each kind
    depart_after: int  # microseconds, or 0 to go by each tag's pace
    max_tags: int


class Output(NamedTuple):
    """Room for n measurements."""

    rows: Any  # (n,) ROW, with `tag` as a slot in the table, or -1 for a tag that is not followed
    observation: np.ndarray  # (n,) the row in the step, or -1 for a silence
    chances: np.ndarray  # (n, A) at each antenna since the tag's previous row
    written: np.ndarray  # (1,)


@lean
def _kind(tag: Any) -> int:
    return AWAITED if tag.lost else REFERENCES if tag.is_reference else ASSETS


@lean
def _advance(clock: Any, time: int, depart_after: int) -> None:
    """Begin a new instant."""
    silence = time - clock.time if clock.started else 0
    usual = int(p.OUTAGE_SHARE * (depart_after or p.LEAST_SILENCE * SECOND))
    clock.listened += min(silence, usual if depart_after else max(usual, 2 * clock.pause))
    if silence > usual:
        clock.pause = silence
    clock.started, clock.time = 1, time
    clock.instant += 1


@lean
def _missed_chances(rack: Any, slot: int) -> int:
    """The chances that have passed since a tag was heard, at the antennas that heard it then. -1 if there are none."""
    most = -1
    for at in range(len(rack.antennas)):
        if rack.links[slot, at].heard_at:
            most = max(most, rack.antennas[at].chances - rack.links[slot, at].heard_at)
    return most


@lean
def _patience(tag: Any, depart_after: int) -> int:
    """The least silence, in microseconds, after which the tag is lost."""
    least = p.LEAST_SILENCE * SECOND * (1 + p.NEWCOMER / max(tag.hearings, 1))
    return depart_after or int(max(least, p.MISSED_TIME * tag.longest))


@lean
def _is_lost(rack: Any, slot: int) -> bool:
    tag, missed = rack.tags[slot], _missed_chances(rack, slot)
    if rack.clock[0].listened - tag.listened <= _patience(tag, rack.depart_after):
        return False
    return rack.depart_after > 0 or not 0 <= missed < p.MISSED_CHANCES * tag.most_missed


@lean
def _schedule(tag: Any, now: int, depart_after: int) -> None:
    """Set when to look at a tag again: when it could next be missed, lost or forgotten, or in half a second."""
    if tag.lost:
        tag.due = now + max(p.AWAITED_FOR * SECOND, 2 * _patience(tag, depart_after))
        return
    deadline, soon = tag.listened + _patience(tag, depart_after), now + SECOND // 2
    tag.due = min(max(tag.overdue, soon), deadline if deadline >= now else soon)


@lean
def _write(rack: Any, output: Any, observation: int, slot: int, kind: int) -> None:
    """Add a measurement. A tag that is not followed has had one chance at each antenna that is listening now."""
    clock, at = rack.clock[0], output.written[0]
    output.written[0] += 1
    row = output.rows[at]
    row.time, row.tag, row.kind, output.observation[at] = clock.time, slot, kind, observation
    for number in range(len(rack.antennas)):
        antenna = rack.antennas[number]
        if slot < 0:
            output.chances[at, number] = antenna.instant == clock.instant
        elif kind <= MISSED:
            link = rack.links[slot, number]
            output.chances[at, number] = antenna.chances - link.told
            link.missed = 0 if kind == HEARD and link.heard_at else link.missed + antenna.chances - link.told
            link.told = antenna.chances
            row.breadth += link.reads > 0
    if slot >= 0 and kind <= MISSED:
        tag = rack.tags[slot]
        row.faint = tag.hearings < (p.CONFIRMING if tag.most_missed <= p.CONFIRMING_SELDOM else p.CONFIRMING_SELDOM)
        wait = max(p.OVERDUE * tag.pace, p.BACKOFF * (clock.listened - tag.listened), SECOND)
        tag.overdue = clock.listened + int(wait)


@lean
def _look_at_silent(rack: Any, output: Any) -> int:
    """Miss, lose or forget each tag that is due. Returns when the next one will be."""
    now, soonest = rack.clock[0].listened, np.iinfo(np.int64).max
    has_room = rack.counts[AWAITED] < rack.max_tags
    for slot in rack.order:
        tag = rack.tags[slot]
        if tag.present and tag.due < now:
            kind = MISSED
            if tag.lost or _is_lost(rack, slot):
                kind = LOST if has_room and not tag.lost and not tag.is_reference else FORGOTTEN
            if kind != MISSED or (tag.overdue < now and _missed_chances(rack, slot) > 0):
                _write(rack, output, np.int64(-1), slot, kind)
            rack.counts[_kind(tag)] -= 1
            tag.present, tag.lost = kind != FORGOTTEN, kind == LOST
            rack.counts[_kind(tag)] += tag.present
            _schedule(tag, now, rack.depart_after)
        if tag.present:
            soonest = min(soonest, tag.due)
    return soonest


@lean
def _admit(rack: Any, slot: int, is_reference: bool) -> bool:
    """Whether the tag is followed after this, which it is if there is room. One that was only lost keeps its pace."""
    tag, clock, kind = rack.tags[slot], rack.clock[0], REFERENCES if is_reference else ASSETS
    if tag.present and not tag.lost:
        return True
    if rack.counts[kind] >= rack.max_tags:
        clock.untracked += kind == ASSETS
        return False
    rack.counts[kind] += 1
    rack.counts[AWAITED] -= tag.present
    if not tag.present:
        tag.listened, tag.pace, tag.longest, tag.most_missed = clock.listened, 0.0, 0.0, 0.0
    for at in range(len(rack.antennas)):
        antenna, link = rack.antennas[at], rack.links[slot, at]
        link.told = antenna.chances - (antenna.instant == clock.instant)
        link.heard_at *= tag.present
        link.reads = link.level = link.fast = link.missed = 0.0
    tag.present, tag.lost, tag.is_reference, tag.hearings = 1, 0, is_reference, 0
    return True


@lean
def _note_hearing(rack: Any, slot: int, rss: np.ndarray) -> None:
    """Learn a tag's pace from its being heard now, with `rss` (A,)."""
    tag, now = rack.tags[slot], rack.clock[0].listened
    silence = now - tag.listened
    tag.hearings += 1
    tag.longest = max(silence, p.GAP_FADING * tag.longest)
    tag.most_missed = max(_missed_chances(rack, slot), p.GAP_FADING * tag.most_missed, 1.0)
    tag.pace += (silence - tag.pace) / min(max(tag.hearings - 1, 1), p.LEVEL_MEMORY)
    tag.listened = now
    for at in range(len(rack.antennas)):
        rack.links[slot, at].heard_at = 0 if np.isnan(rss[at]) else rack.antennas[at].chances


@lean
def _note_signal(links: Any, rss: np.ndarray, row: Any) -> None:
    """Take `rss` (A,) into a tag's running means, and say in its `row` how far those have drifted apart."""
    drift, noise, row.signal = 0.0, 0.0, -200.0
    for at in range(len(links)):
        link = links[at]
        if not np.isnan(rss[at]):
            row.heard, row.signal = row.heard + 1, max(row.signal, rss[at])
            if link.reads:
                row.repeats += 1
                noise += (rss[at] - link.fast) ** 2
            link.reads = min(link.reads + 1, p.LEVEL_MEMORY)
            link.fast += (rss[at] - link.fast) / min(link.reads, p.FAST_MEMORY)
            link.level += (rss[at] - link.level) / link.reads
            drift += (link.fast - link.level) ** 2
    row.drift, row.noise = drift / max(row.repeats, 1), noise / max(row.repeats, 1)


@kernel(**LEAN)
def measure(
    rack: Any, times: np.ndarray, slots: np.ndarray, labels: np.ndarray, rss: np.ndarray, first: int, output: Any
) -> int:
    """Take in the observations (n, A) from `first` on, until the output may be too full. Returns the next one."""
    clock, soonest = rack.clock[0], 0
    rack.counts.fill(0)
    for tag in rack.tags:
        rack.counts[_kind(tag)] += tag.present
    for row in range(first, len(times)):
        if output.written[0] + len(rack.tags) >= len(output.rows):
            return row
        if times[row] > clock.time or not clock.started:
            _advance(clock, times[row], rack.depart_after)
            if soonest < clock.listened:
                soonest = _look_at_silent(rack, output)
        for at in range(len(rack.antennas)):
            antenna = rack.antennas[at]
            if not np.isnan(rss[row, at]) and antenna.instant != clock.instant:
                antenna.instant = clock.instant
                antenna.chances += 1
        slot: Any = np.int64(slots[row])
        slot = slot if slot >= 0 and _admit(rack, slot, labels[row] >= 0) else -1
        if slot >= 0:
            _note_hearing(rack, slot, rss[row])
            _note_signal(rack.links[slot], rss[row], output.rows[output.written[0]])
        _write(rack, output, row, slot, np.int64(HEARD))
        if slot >= 0:
            _schedule(rack.tags[slot], clock.listened, rack.depart_after)
            soonest = min(soonest, rack.tags[slot].due)
    return len(times)
