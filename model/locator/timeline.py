"""Decides, for a live rack, which windows are closed, which records are late, and when a reader's clock has stepped.

There are two clocks. A record's *time* is its reader's, and may be anything. Its *arrival* is the stream's event time,
which only moves forward. Every decision follows from those two, record by record, so it is the same however the
records were batched, and the same again after a crash.
"""

from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

from .columns import MICROSECONDS

NEVER = -(2**62)
FAR = 600 * MICROSECONDS  # further out than any delay in transit
AGE = 365 * 86_400 * MICROSECONDS  # further behind than any log that is sent again


class Fate(IntEnum):
    """A record that is not on time. One that is gets its era instead: the count of clock resets before it."""

    HELD = -1
    LATE = -2
    AHEAD = -3


class Arrived(NamedTuple):
    arrival: int
    reader: str
    time: int
    is_read: bool


class Verdicts(NamedTuple):
    fates: list[int]  # for each record
    times: list[int]  # for each record, with its reader's correction
    resets: list[int]  # for each reset of the rack's clock, how far it moved


@dataclass
class Doubt:
    """A reader has sent records that do not fit the timeline: stragglers, or a clock that stepped?"""

    due: int | None  # when the held records are judged; None between trials
    first_arrival: int
    first_time: int
    rack_time: int  # the rack's time when the first came
    last_arrival: int = 0
    last_time: int = 0
    odd: int = 0
    on_time: int = 0


@dataclass
class Timeline:
    """All times are microseconds. `window` and `delay` are settings, and the rest is state."""

    window: int
    delay: int
    closed: int = NEVER  # observations before this time are finished
    first: int = NEVER  # the oldest and the newest observation since the last reset
    newest: int = NEVER
    now: int = NEVER  # the arrival clock
    latest: tuple[int, int] | None = None  # arrival and time of the last on-time record
    closings: list[tuple[int, int]] = field(default_factory=list)  # (arrival, the value `closed` takes then)
    heard: dict[str, int] = field(default_factory=dict)  # each reader's last on-time arrival
    corrections: dict[str, int] = field(default_factory=dict)  # for readers that disagree with their rack
    doubts: dict[str, Doubt] = field(default_factory=dict)

    @property
    def deadline(self) -> int | None:
        """The next arrival time at which something happens without any new record."""
        times = [doubt.due for doubt in self.doubts.values() if doubt.due is not None]
        if self.closings:
            times.append(self.closings[0][0])
        if self.latest and self.closed <= self.newest:
            arrival, time = self.latest  # if nothing more comes, the newest window runs out by the arrival clock
            remaining = self.newest - self.newest % self.window + self.window - time
            times.append(arrival + min(remaining, self.window) + self.delay)
        return min(times, default=None)

    @property
    def rack_time(self) -> int:
        """What the rack's readers' clocks should say now."""
        return self.latest[1] + self.now - self.latest[0] if self.latest else self.newest

    def close(self, bound: int) -> None:
        self.closed = max(self.closed, bound)

    def restart(self) -> None:
        """Begin a new era, in which any time is acceptable."""
        self.closed = self.first = self.newest = NEVER
        self.latest, self.closings, self.heard, self.corrections, self.doubts = None, [], {}, {}, {}

    def forget_arrivals(self) -> None:
        """Another job takes over, whose arrival clock has nothing to do with this one."""
        self.now, self.latest, self.closings, self.heard = NEVER, None, [], {}
        self.doubts = {reader: replace(doubt, due=NEVER) for reader, doubt in self.doubts.items() if doubt.due}

    def state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("window", "delay")}

    @classmethod
    def from_state(cls, window: int, delay: int, state: dict[str, Any]) -> "Timeline":
        timeline = cls(window, delay, **state)
        timeline.doubts = {reader: Doubt(**doubt) for reader, doubt in state["doubts"].items()}
        return timeline


class Judge:
    """Takes a timeline through one batch of records in arrival order. The first `held` were held from earlier."""

    def __init__(self, timeline: Timeline, records: list[Arrived], held: int) -> None:
        self.timeline, self.records, self.held_before = timeline, records, held
        self.verdicts = Verdicts([Fate.HELD] * len(records), [record[2] for record in records], [])
        self.held: dict[str, list[int]] = {}
        for row in range(held):
            self.held.setdefault(records[row][1], []).append(row)

    def run(self, until: int) -> Verdicts:
        line, previous = self.timeline, None
        for row in range(self.held_before, len(self.records)):
            arrival = self.records[row][0]
            if arrival != previous:
                self._advance(arrival)
                previous = arrival
            self._admit(row)
        self._advance(until)
        line.heard = {reader: arrival for reader, arrival in line.heard.items() if arrival > line.now - FAR}
        return self.verdicts

    def _advance(self, arrival: int) -> None:
        line = self.timeline
        while (deadline := line.deadline) is not None and deadline <= arrival:
            line.now = max(line.now, deadline)
            if line.closings and line.closings[0][0] == deadline:
                line.close(line.closings.pop(0)[1])
            elif due := [reader for reader, doubt in line.doubts.items() if doubt.due == deadline]:
                self._settle(min(due))
            else:  # the rack has gone quiet
                line.close(line.newest + 1)
        line.now = max(line.now, arrival)

    def _admit(self, row: int, earliest: int = NEVER) -> None:
        line = self.timeline
        _, reader, time, is_read = self.records[row]
        if reader in line.corrections:
            time = max(self._corrected(reader, time), earliest)
        start = time - time % line.window
        slot = start if is_read else time
        if slot < line.closed or (time > line.now + FAR and self._is_ahead(time)):
            self._hold(row)
            return
        if slot > line.newest:
            if start > line.newest:
                self._schedule_closing(start)
            line.newest = slot
        if line.first == NEVER:
            line.first = slot
        line.latest, line.heard[reader] = (line.now, time), line.now
        self.verdicts.fates[row], self.verdicts.times[row] = len(self.verdicts.resets), time
        if line.doubts and (doubt := line.doubts.get(reader)):
            doubt.on_time += 1
            if doubt.due is None:
                del line.doubts[reader]

    def _corrected(self, reader: str, time: int) -> int:
        """A correction ends when the reader's own clock fits the rack again, and fits it better."""
        line = self.timeline
        error, correction = time - line.rack_time, line.corrections[reader]
        if abs(error) < min(abs(error + correction), line.window + line.delay):
            del line.corrections[reader]
            return time
        return time + correction

    def _schedule_closing(self, start: int) -> None:
        """A record in a new window closes all earlier windows, one reorder delay later."""
        closings, due = self.timeline.closings, self.timeline.now + self.timeline.delay
        if closings and closings[-1][0] == due:
            closings.pop()
        closings.append((due, start))

    def _is_ahead(self, time: int) -> bool:
        """For a time in the future: is it also far beyond the rest of the rack?"""
        return self.timeline.newest != NEVER and time > self.timeline.newest + FAR

    def _hold(self, row: int) -> None:
        line = self.timeline
        _, reader, time, _ = self.records[row]
        doubt = line.doubts.get(reader)
        if doubt is None:
            doubt = line.doubts[reader] = Doubt(None, line.now, time, line.rack_time)
        if doubt.due is None:
            doubt.due = line.now + 2 * line.window + line.delay
        doubt.last_arrival, doubt.last_time, doubt.odd = line.now, time, doubt.odd + 1
        self.held.setdefault(reader, []).append(row)

    def _settle(self, reader: str) -> None:
        line, doubt = self.timeline, self.timeline.doubts[reader]
        if self._has_stepped(doubt):
            others = (arrival for name, arrival in line.heard.items() if name != reader)
            if max(others, default=NEVER) >= doubt.first_arrival + line.window:
                self._correct(reader)
            else:
                self._reset(doubt.first_time - line.newest)
            return
        for row in self.held.pop(reader, []):
            time = self.records[row][2] + line.corrections.get(reader, 0)
            self.verdicts.fates[row] = Fate.AHEAD if self._is_ahead(time) else Fate.LATE
        doubt.due = None  # a reader that reports rarely shows its step only over several trials
        if doubt.on_time:
            del line.doubts[reader]

    def _has_stepped(self, doubt: Doubt) -> bool:
        """A stepped clock keeps ticking, and is where no delayed or repeated record could be, or ticks in real time."""
        line = self.timeline
        span, behind = doubt.last_time - doubt.first_time, line.newest - doubt.last_time
        if doubt.odd <= doubt.on_time or span < line.window:
            return False
        if behind > AGE or self._is_ahead(doubt.last_time):
            return True
        if line.latest is None:  # a new job may be reading what its snapshot has already learned
            return False
        in_real_time = 2 * (doubt.last_arrival - doubt.first_arrival) >= span
        return in_real_time or (behind > FAR and doubt.last_time < line.first)

    def _correct(self, reader: str) -> None:
        """The rest of the rack kept its time, so move this reader's records onto it."""
        line = self.timeline
        doubt = line.doubts.pop(reader)
        line.corrections[reader] = doubt.rack_time - doubt.first_time
        first_open_window = -(-line.closed // line.window) * line.window
        for row in self.held.pop(reader, []):
            self._admit(row, earliest=first_open_window)

    def _reset(self, step: int) -> None:
        """The whole rack has stepped, so follow it."""
        self.verdicts.resets.append(step)
        self.timeline.restart()
        held, self.held = self.held, {}
        for row in sorted(row for rows in held.values() for row in rows):
            self._admit(row)
