"""Reads a share of the input topic, and keeps the arrival clock that becomes Beam's event time.

A message arrives at its Kafka timestamp, plus the lag of its partition's timestamps, held to three rules: never before
the message ahead of it in its partition, never behind the watermark, and never in the future. A partition that has
been read to its end follows the wall clock. All that the wall clock decides goes into the journal first.
"""

import logging
import secrets
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from kafka.errors import KafkaError

from ...formats.messages.runs import Run
from ...locator.data.records import logical_offset
from ...schemas.errors import RacklocError
from .beat import next_beat
from .folder import Job, JobFolder, Position
from .gaps import NO_LIMIT, Gap, Gaps, replaced_topic, source_of
from .input_topic import End, Fetched, InputTopic, Misplaced
from .journal import Cut, Journal, Stretch, Trail
from .watch import Watch

_log = logging.getLogger(__name__)

_SECOND = 1_000_000
_LEAD = 60 * _SECOND  # how far one partition may be read ahead of the others
_FIRST_WATCH, _SAMPLE = _SECOND, 200  # at a start, a backlog's end is watched so long, and so many messages are sampled
_OUTAGE, _GRACE = 3 * _SECOND, 10 * _SECOND  # after an outage, producers get time to send what they had to hold
_LONG_TRANSACTION = 30 * _SECOND
# Each rack in a poll costs a write of state, however few its messages, so a backlog is read in large polls.
_MOST_MESSAGES, _MOST_BYTES, _LONGEST_POLL = 400_000, 32 << 20, 5 * _SECOND
_FETCH = 25_000  # messages, between two looks at which partitions are behind


@dataclass
class Progress:
    """Where one reader stands. It is in every checkpoint and savepoint."""

    positions: dict[int, Position] = field(default_factory=dict)
    watermark: int = 0
    run: str = field(default_factory=lambda: secrets.token_hex(6))  # with `polls`, names each poll
    polls: int = 0


class Messages(NamedTuple):
    """Consecutive messages of one partition."""

    source: str
    run: Run
    arrivals: np.ndarray  # microseconds
    cuts: int = 0  # the times that the partition had lost its tail before them


class Poll(NamedTuple):
    ticket: str
    messages: list[Messages]
    gaps: list[Gap]
    positions: dict[int, Position]  # after this poll


def _now() -> int:
    return time.time_ns() // 1000


class ShareConsumer:
    """Reads the partitions whose number leaves the remainder `share` when divided by `shares`, later ones too."""

    def __init__(
        self,
        folder: JobFolder,
        job: Job,
        share: int,
        shares: int,
        topic: InputTopic | None = None,
        clock: Callable[[], int] = _now,
    ) -> None:
        self.folder, self.job, self.share, self.shares, self.clock = folder, job, share, shares, clock
        self.topic = topic or InputTopic(job.cluster, job.topics.input)
        self.journal = Journal(folder, share, shares)
        self.lock = threading.Lock()
        self._watches: dict[int, Watch] = {}
        self._gaps = Gaps(job.topics.input, self.topic, self.journal, lambda n: self._watches[n].forget_ends())
        self._first_ends: dict[int, End] | None = None  # while a backlog is first watched
        self._next_look = self._trust_clock_from = self._warned = 0
        self._failing = self._misplaced = False

    def poll(self, progress: Progress) -> Poll | None:
        """The next messages, if there are any. Moves `progress` past them. A run's first poll is never None."""
        messages, gaps, moved = list[Messages](), list[Gap](), dict[int, Position]()
        if (started := self.clock()) >= self._next_look:
            self.journal.refresh()
            try:
                messages, gaps, moved = self._read(progress, started)
            except KafkaError as error:
                self._failed(error)
        if progress.polls and not moved:
            return None
        progress.polls += 1
        return Poll(f"{progress.run}/{progress.polls}", messages, gaps, moved)

    def close(self) -> None:
        self.topic.close()

    def _failed(self, error: KafkaError) -> None:
        if isinstance(error, Misplaced) and not self._misplaced:  # the next look finds out why
            self._misplaced = True
            return
        if not self._failing:
            _log.warning("Cannot read %s, and will keep trying: %s", self.job.topics.input, error)
        self._failing, self._next_look = True, self.clock() + _SECOND

    def _read(self, progress: Progress, started: int) -> tuple[list[Messages], list[Gap], dict[int, Position]]:
        """Everything that can fail comes before the first change to `progress`."""
        positions, looked = self._positions(progress), self.clock()
        ends = self.topic.ends({number: at.offset for number, at in positions.items()})
        if self.clock() - started > _OUTAGE or self._failing:
            self._trust_clock_from = self.clock() + _GRACE
        if self._begins_to_watch(positions, ends, looked):
            return [], [], {}
        gaps = self._gaps.pass_over(positions, ends, misplaced=self._misplaced)
        fetched = self._fetch(positions, ends)
        if any(self._gaps.find_cut(number, part.epoch, ends[number]) for number, part in fetched.items()):
            return [], [], {}
        if self._failing:
            _log.warning("Reading %s again.", self.job.topics.input)
        self._failing = self._misplaced = False

        messages, changed, now, is_calm = [], {}, self.clock(), looked >= self._trust_clock_from
        for number, part in fetched.items():
            self._watches[number].see(part.messages.offsets, part.messages.timestamps, now, is_calm=is_calm)
            if self._extend_trail(number, part, positions[number], progress.watermark, now):
                changed[number] = 1
            if part.messages.values:
                messages.append(self._stamp(number, part.messages, positions[number], progress.watermark))
                positions[number] = positions[number]._replace(arrival=int(messages[-1].arrivals[-1]))
            positions[number] = positions[number]._replace(offset=part.next_offset)
        watermark = max(progress.watermark, self._watermark(positions, ends, looked, is_calm))
        self.journal.record(watermark, changed)

        moved = {number: at for number, at in positions.items() if at != progress.positions.get(number)}
        progress.positions, progress.watermark = positions, watermark
        is_behind = any(at.offset < ends[number].readable for number, at in positions.items())
        self._next_look = 0 if is_behind else next_beat(started, _keys_in(messages), on_flink=self.job.on_flink)
        for gap in gaps:
            _log.warning("%s: %s.", gap.source, gap.reason)
        return messages, gaps, moved

    def _positions(self, progress: Progress) -> dict[int, Position]:
        """Of this share's partitions, among them any that are new to `progress`."""
        topic, positions = self.topic.describe(), dict(progress.positions)
        if topic.id != self.job.topic_id:
            raise RacklocError(replaced_topic(self.job.topics.input, self.folder))
        for number in topic.partitions:
            if number % self.shares == self.share and number not in positions:
                positions[number] = self.folder.position(number) or Position(self.topic.oldest(number), 0)
        for number, at in positions.items():
            trail = self.journal.trails.setdefault(number, Trail())
            trail.cuts += [Cut(at.offset, at.offset)] * (at.cuts - len(trail.cuts))  # if the journal was deleted
        return positions

    def _begins_to_watch(self, positions: dict[int, Position], ends: dict[int, End], now: int) -> bool:
        """A backlog's timestamps can be trusted only once a new message has shown how far they lag."""
        is_first = not self._watches
        for number in positions:
            self._watches.setdefault(number, Watch(now, ends[number], self.journal.trails[number].lag))
        if is_first and any(at.offset < ends[number].readable for number, at in positions.items()):
            self._first_ends, self._next_look = ends, self.clock() + _FIRST_WATCH
            return True
        before, self._first_ends = self._first_ends, None
        if before:
            grown = {number: ends[number] for number, end in before.items() if end.readable < ends[number].readable}
            samples = {n: Position(max(positions[n].offset, end.readable - _SAMPLE), 0) for n, end in grown.items()}
            for number, part in self._fetch(samples, grown, whole=True).items():
                self._watches[number].see(part.messages.offsets, part.messages.timestamps, self.clock(), is_calm=True)
        return False

    def _fetch(
        self, positions: dict[int, Position], ends: dict[int, End], *, whole: bool = False
    ) -> dict[int, Fetched]:
        """Reads up to the ends, or a poll's fill, evenly in time. A `whole` one takes no heed of cuts."""
        limits = {n: NO_LIMIT if whole else self._gaps.intact_until(n, at) for n, at in positions.items()}
        offsets = {number: at.offset for number, at in positions.items()}
        reached = {number: at.arrival for number, at in positions.items()}
        received: dict[int, list[Run]] = {}
        epochs: dict[int, int] = {}
        count = size = 0
        started = answered = self.clock()
        while count < _MOST_MESSAGES and size < _MOST_BYTES and self.clock() < started + _LONGEST_POLL:
            if not (behind := [n for n, end in ends.items() if offsets[n] < min(end.readable, limits[n])]):
                break
            horizon = min(reached[number] for number in behind) + _LEAD
            wanted = [number for number in behind if reached[number] <= horizon]
            for number, (messages, offset, epoch) in self.topic.fetch(offsets, wanted, _FETCH).items():
                if offset > offsets[number]:
                    offsets[number], epochs[number], answered = min(offset, limits[number]), epoch, self.clock()
                    received.setdefault(number, []).append(messages.between(0, offsets[number]))
                if values := messages.values:
                    count, size = count + len(values), size + sum(map(len, filter(None, values)))
                    last = messages.timestamps.item(-1) * 1000
                    reached[number] = max(reached[number], last + self._watches[number].lag)
            if self.clock() - answered > _OUTAGE:
                self._trust_clock_from = self.clock() + _GRACE
                break
        return {n: Fetched(Run.joined(runs), offsets[n], epochs[n]) for n, runs in received.items()}

    def _extend_trail(self, number: int, part: Fetched, at: Position, watermark: int, now: int) -> bool:
        """Decides on the arrivals of the messages that no run has read before, if there are any."""
        trail, end = self.journal.trails[number], logical_offset(part.next_offset, at.cuts)
        if trail.stretches and end <= trail.stretches[-1].end:
            return False
        floor = max(self.journal.promised(number), watermark, at.arrival)
        trail.stretches.append(Stretch(end, floor, now, self._watches[number].lag))
        trail.epoch = part.epoch
        if part.messages.values:
            trail.taken = part.messages.offsets.item(-1) + 1
        return True

    def _stamp(self, number: int, messages: Run, at: Position, watermark: int) -> Messages:
        trail, source = self.journal.trails[number], source_of(self.job.topics.input, number)
        offsets = logical_offset(messages.offsets, at.cuts)
        arrivals = trail.arrivals(offsets, messages.timestamps, max(at.arrival, watermark))
        return Messages(source, messages, arrivals, at.cuts)

    def _watermark(self, positions: dict[int, Position], ends: dict[int, End], looked: int, is_calm: bool) -> int:
        """No message that is still unread will arrive before it."""
        reached = []
        for number, at in positions.items():
            watch, end, trail = self._watches[number], ends[number], self.journal.trails[number]
            is_new = at.position >= trail.end  # or else the journal has arrivals to come
            watch.look(looked, end, at.offset if is_new else -1, is_calm=is_calm)
            reached.append(max(at.arrival, watch.read_until(at.offset) if is_new else 0))
            if end.readable < end.written and looked - max(reached[-1], watch.began, self._warned) > _LONG_TRANSACTION:
                self._warned = looked
                source = source_of(self.job.topics.input, number)
                _log.warning("%s: the job is waiting for a transaction open at offset %d.", source, end.readable)
        return min(reached, default=Watch.idle_until(looked) if is_calm else 0)


def _keys_in(polled: list[Messages]) -> int:
    return sum(len(set(messages.run.keys)) for messages in polled)
