"""The kernel of `Presence`: what a rack heard of each tag, what it missed, and when the tag is lost.

An antenna is listening in an instant if it hears any tag in it. Each such instant is a chance for every other tag.
Silences are measured on the rack's listening clock, which stands still during an outage of the whole rack.
"""

from typing import Any, NamedTuple

import numpy as np

from ...schemas.compiling import LEAN, kernel, lean
from . import parameters as p
from .rows import CACHED, FORGOTTEN, HEARD, LOST, MISSED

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
ANTENNA = np.dtype(
    [
        ("chances", "<i8"),  # how often it has listened
        ("instant", "<i8"),  # and when last
        ("references", "<f4"),  # its reads of reference tags, up to `REPEAT_MEMORY`
        ("repeats", "<f4"),  # the share of those that equalled the read before
    ]
)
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
        ("gap", "<f8"),  # the last silence, or a longer one of a few hearings ago
        ("sleep", "<f8"),  # a long silence that it has kept three times running, as a beacon at rest does
        ("since_gap", "<i2"),  # hearings
        ("alike", "<i2"),  # the gaps in a row before that one that were about as long
        ("at_door", "<i4"),  # only antennas that may be quiet heard it last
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
        ("last", "<f4"),  # dBm, the last of them
        ("run", "<f4"),  # the reads in a row that have repeated it
        ("usual_run", "<f4"),  # the mean of the runs before
        ("changes", "<f4"),  # those runs, up to `LEVEL_MEMORY`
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
    may_be_quiet: np.ndarray  # (A,) the antennas of doors and retired readers


class Output(NamedTuple):
    """Room for n measurements."""

    rows: Any  # (n,) ROW, with `tag` as a slot in the table, or -1 for a tag that is not followed
    observation: np.ndarray  # (n,) the row in the step, or -1 for a silence
    chances: np.ndarray  # (n, A) at each antenna since the tag's previous row; -1 for a cached read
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
    if depart_after or (tag.at_door and tag.hearings <= p.NEWCOMER):
        return depart_after or p.LEAST_SILENCE * SECOND
    least = p.LEAST_SILENCE * SECOND * (1 + p.NEWCOMER / max(tag.hearings, 1))
    return int(max(least, p.MISSED_TIME * max(tag.longest, tag.gap, tag.sleep)))


@lean
def _is_lost(rack: Any, slot: int) -> bool:
    """It must also have missed enough chances, unless the antennas that heard it are quiet whenever no tag is near."""
    tag, missed, is_watched = rack.tags[slot], _missed_chances(rack, slot), False
    if rack.clock[0].listened - tag.listened <= _patience(tag, rack.depart_after):
        return False
    has_references = False
    for antenna in rack.antennas:
        has_references |= antenna.references > 0
    for at in range(len(rack.antennas)):
        if rack.links[slot, at].heard_at and not rack.may_be_quiet[at]:
            is_watched |= rack.antennas[at].references > 0 or not has_references
    return rack.depart_after > 0 or not is_watched or missed >= p.MISSED_CHANCES * tag.most_missed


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
        row.patience = np.ceil(_patience(tag, rack.depart_after) / SECOND)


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
        tag.gap = tag.sleep = 0.0
        tag.since_gap = tag.alike = 0
    for at in range(len(rack.antennas)):
        antenna, link = rack.antennas[at], rack.links[slot, at]
        link.told = antenna.chances - (antenna.instant == clock.instant)
        link.heard_at *= tag.present
        link.reads = link.level = link.fast = link.missed = link.last = link.run = link.usual_run = link.changes = 0.0
    tag.present, tag.lost, tag.is_reference, tag.hearings = 1, 0, is_reference, 0
    return True


@lean
def _note_gap(tag: Any, silence: int) -> None:
    """A beacon speaks seldom at rest, and often when handled. Its interval at rest must outlast the handling."""
    tag.sleep *= p.SLEEP_MEMORY * SECOND / (p.SLEEP_MEMORY * SECOND + silence)
    tag.since_gap += 1
    if silence > p.ALIKE * tag.gap or tag.since_gap >= p.CONFIRMING:
        tag.alike = min(tag.alike + 1, 2) if p.ALIKE * tag.gap < silence < tag.gap / p.ALIKE else 0
        tag.gap, tag.since_gap = silence, 0
        tag.sleep = max(tag.sleep, silence if tag.alike == 2 else 0)


@lean
def _note_hearing(rack: Any, slot: int, rss: np.ndarray) -> None:
    """Learn a tag's pace from its being heard now, with `rss` (A,)."""
    tag, now = rack.tags[slot], rack.clock[0].listened
    silence = now - tag.listened
    counted = tag.hearings > 0 or silence <= p.LONGEST_SHADING * SECOND
    tag.hearings += 1
    tag.longest = max(counted * silence, p.GAP_FADING * tag.longest)
    tag.most_missed = max(counted * _missed_chances(rack, slot), p.GAP_FADING * tag.most_missed, 1.0)
    _note_gap(tag, silence)
    tag.pace += (silence - tag.pace) / min(max(tag.hearings - 1, 1), p.LEVEL_MEMORY)
    tag.listened, tag.at_door = now, 1
    for at in range(len(rack.antennas)):
        rack.links[slot, at].heard_at = 0 if np.isnan(rss[at]) else rack.antennas[at].chances
        tag.at_door &= np.isnan(rss[at]) or rack.may_be_quiet[at]


@lean
def _is_cached(tag: Any, link: Any, antenna: Any) -> bool:
    """Whether a link's run of equal reads is too long for chance."""
    is_long = link.run > p.RUN_FACTOR * (1 + link.usual_run) and link.run * tag.pace >= p.LEAST_RUN * SECOND
    others_vary = antenna.references > 0 and antenna.repeats < p.MOST_REPEATS
    return is_long and others_vary and link.changes >= p.CHANGES and not tag.is_reference


@lean
def _note_repeats(rack: Any, slot: int, rss: np.ndarray, output: Any) -> None:
    """Follow the runs of equal reads, and mark the cached ones in the row just written."""
    tag, row, cached = rack.tags[slot], output.written[0] - 1, 0
    for at in range(len(rack.antennas)):
        link, antenna = rack.links[slot, at], rack.antennas[at]
        if np.isnan(rss[at]):
            continue
        if rss[at] != link.last and link.reads > 1 and not _is_cached(tag, link, antenna):
            link.changes = min(link.changes + 1, p.LEVEL_MEMORY)
            link.usual_run += (link.run - link.usual_run) / link.changes
        link.run, link.last = link.run + 1 if rss[at] == link.last else 0, rss[at]
        if tag.is_reference:
            antenna.references = min(antenna.references + 1, p.REPEAT_MEMORY)
            antenna.repeats += ((link.run > 0) - antenna.repeats) / antenna.references
        if _is_cached(tag, link, antenna):
            output.chances[row, at], cached = -1, cached + 1
    if cached and cached == output.rows[row].heard:
        output.rows[row].kind = CACHED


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
            _note_repeats(rack, slot, rss[row], output)
            _schedule(rack.tags[slot], clock.listened, rack.depart_after)
            soonest = min(soonest, rack.tags[slot].due)
    return len(times)
