"""Reads one split's partitions of the input topic, and keeps the arrival clock that becomes Beam's event time.

A message arrives at its Kafka timestamp, plus the lag of its partition's timestamps, held to three rules: never before
the message ahead of it in its partition, never behind the watermark, and never in the future. A partition that has
been read to its end follows the wall clock. All that the wall clock decides goes into the journal first.
"""

import logging
import secrets
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from kafka.errors import KafkaError

from ...formats.messages.runs import Run
from ...locator.data.records import logical_offset
from ...schemas.clock import microseconds, wall_clock
from ...schemas.errors import RacklocError
from .folder import Cursor, Job, JobFolder
from .gaps import NO_LIMIT, Gap, Gaps, replaced_topic, source_of
from .input_topic import End, Fetched, InputTopic, Misplaced
from .journal import Journal, PartitionJournal, Stretch, Truncation
from .partition_clock import IN_TRANSIT, PartitionClock

_log = logging.getLogger(__name__)

# Beam's Flink runner rounds a source's watermark down to a whole second.
FLINK_WATERMARK_STEP = microseconds(1)
# Windows close just after a whole second of arrival time, so their timers would wait for the next second's watermark.
# Beam's event time runs this far behind arrival time, which puts those timers just before a whole second instead.
BEAM_LAG = microseconds(0.25)

_PAUSES = [microseconds(pause) for pause in (0.25, 0.5, 1)]  # between polls of a topic that has been read to its end
_PAUSE_FOR_EACH_KEY = 6000  # microseconds: every rack in a poll costs a write of state, so many are polled less often
_RETRY_PAUSE = microseconds(1)
_MAX_SKEW = microseconds(60)  # how far one partition may be read ahead of the others
# At a start with a backlog, the lag is measured on up to so many of the messages that come within this time.
_SAMPLE_SIZE, _SAMPLE_TIME = 200, microseconds(1)
_OUTAGE_AFTER = microseconds(3)  # a broker that takes longer to answer counts as having been away
_OUTAGE_GRACE = microseconds(10)  # after an outage, producers get this long to send what they had to hold
_LONG_TRANSACTION = microseconds(30)  # a transaction that holds the watermark back for longer is warned of
# Each rack in a poll costs a write of state, however few its messages, so a backlog is read in large polls.
_MOST_MESSAGES, _MOST_BYTES, _LONGEST_POLL = 400_000, 32 << 20, microseconds(5)
_FETCH = 25_000  # messages, between two checks of which partitions are behind


@dataclass
class Progress:
    """Where one reader stands. It is in every checkpoint and savepoint."""

    cursors: dict[int, Cursor] = field(default_factory=dict)
    watermark: int = 0
    run: str = field(default_factory=lambda: secrets.token_hex(6))  # with `polls`, names each poll
    polls: int = 0


class Messages(NamedTuple):
    """Consecutive messages of one partition."""

    source: str
    run: Run
    arrivals: np.ndarray  # microseconds
    truncations: int = 0  # of the partition, before they were written


class Poll(NamedTuple):
    ticket: str  # the poll's id, by which the ledger follows its messages
    messages: list[Messages]
    gaps: list[Gap]
    cursors: dict[int, Cursor]  # after this poll


def next_poll(now: int, keys: int, *, on_flink: bool) -> int:
    """When to poll an idle topic again. All readers poll together, since the least recent one sets the watermark.

    One poll in each second is at the first moment when Beam's watermark can pass a whole second. On Flink it is the
    only one: its runner sends a watermark on only between bundles, and in practice only after a bundle with no output.
    """
    wanted = FLINK_WATERMARK_STEP if on_flink else keys * _PAUSE_FOR_EACH_KEY
    pause = next((pause for pause in _PAUSES if pause >= wanted), _PAUSES[-1])
    return now - (now - BEAM_LAG - IN_TRANSIT) % pause + pause


class ShareConsumer:
    """Reads the partitions whose number leaves the remainder `share` when divided by `shares`, later ones too."""

    def __init__(
        self,
        folder: JobFolder,
        job: Job,
        share: int,
        shares: int,
        topic: InputTopic | None = None,
        clock: Callable[[], int] = wall_clock,
    ) -> None:
        self.folder, self.job, self.share, self.shares, self.clock = folder, job, share, shares, clock
        self.topic = topic or InputTopic(job.cluster, job.topics.input)
        self.journal = Journal(folder, share, shares)
        self.lock = threading.Lock()
        self._clocks: dict[int, PartitionClock] = {}
        self._gaps = Gaps(job.topics.input, self.topic, self.journal, lambda n: self._clocks[n].forget_ends())
        self._first_ends: dict[int, End] | None = None  # while a backlog's lag is first measured
        self._next_poll = self._trust_clock_from = self._warned = 0
        self._failing = self._misplaced = False

    def poll(self, progress: Progress) -> Poll | None:
        """The next messages, if there are any. Moves `progress` past them. A run's first poll is never None."""
        messages, gaps, moved = list[Messages](), list[Gap](), dict[int, Cursor]()
        if (started := self.clock()) >= self._next_poll:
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
        if isinstance(error, Misplaced) and not self._misplaced:  # the next poll finds out why
            self._misplaced = True
            return
        if not self._failing:
            _log.warning("Cannot read %s, and will keep trying: %s", self.job.topics.input, error)
        self._failing, self._next_poll = True, self.clock() + _RETRY_PAUSE

    def _read(self, progress: Progress, started: int) -> tuple[list[Messages], list[Gap], dict[int, Cursor]]:
        """Everything that can fail comes before the first change to `progress`."""
        cursors, polled_at = self._cursors(progress), self.clock()
        ends = self.topic.ends({number: at.offset for number, at in cursors.items()})
        if self.clock() - started > _OUTAGE_AFTER or self._failing:
            self._trust_clock_from = self.clock() + _OUTAGE_GRACE
        if self._waits_to_measure_lag(cursors, ends, polled_at):
            return [], [], {}
        gaps = self._gaps.skip_missing(cursors, ends, misplaced=self._misplaced)
        fetched = self._fetch(cursors, ends)
        if any(self._gaps.find_truncation(number, part.epoch, ends[number]) for number, part in fetched.items()):
            return [], [], {}
        if self._failing:
            _log.warning("Reading %s again.", self.job.topics.input)
        self._failing = self._misplaced = False

        messages, changed, now, trusted = [], {}, self.clock(), polled_at >= self._trust_clock_from
        for number, part in fetched.items():
            self._clocks[number].measure_lag(part.messages, now, trusted=trusted)
            if self._decide_arrivals(number, part, cursors[number], progress.watermark, now):
                changed[number] = 1  # one new stretch
            if part.messages.values:
                messages.append(self._with_arrivals(number, part.messages, cursors[number], progress.watermark))
                cursors[number] = cursors[number]._replace(arrival=int(messages[-1].arrivals[-1]))
            cursors[number] = cursors[number]._replace(offset=part.next_offset)
        watermark = max(progress.watermark, self._watermark(cursors, ends, polled_at, trusted))
        self.journal.record(watermark, changed)

        moved = {number: at for number, at in cursors.items() if at != progress.cursors.get(number)}
        progress.cursors, progress.watermark = cursors, watermark
        keys = sum(len(set(part.run.keys)) for part in messages)
        is_behind = any(at.offset < ends[number].readable for number, at in cursors.items())
        self._next_poll = 0 if is_behind else next_poll(started, keys, on_flink=self.job.on_flink)
        for gap in gaps:
            _log.warning("%s: %s.", gap.source, gap.reason)
        return messages, gaps, moved

    def _cursors(self, progress: Progress) -> dict[int, Cursor]:
        """Of this share's partitions, among them any that are new to `progress`."""
        topic, cursors = self.topic.describe(), dict(progress.cursors)
        if topic.id != self.job.topic_id:
            raise RacklocError(replaced_topic(self.job.topics.input, self.folder))
        for number in topic.partitions:
            if number % self.shares == self.share and number not in cursors:
                cursors[number] = self.folder.cursor(number) or Cursor(self.topic.oldest(number), 0)
        for number, at in cursors.items():
            read = self.journal.partitions.setdefault(number, PartitionJournal())
            missing = at.truncations - len(read.truncations)  # only if the journal was deleted
            read.truncations += [Truncation(at.offset, at.offset)] * missing
        return cursors

    def _waits_to_measure_lag(self, cursors: dict[int, Cursor], ends: dict[int, End], now: int) -> bool:
        """A backlog's timestamps can be trusted only once a new message has shown how far they lag."""
        is_first = not self._clocks
        for number in cursors:
            self._clocks.setdefault(number, PartitionClock(now, ends[number], self.journal.partitions[number].lag))
        if is_first and any(at.offset < ends[number].readable for number, at in cursors.items()):
            self._first_ends, self._next_poll = ends, self.clock() + _SAMPLE_TIME
            return True
        before, self._first_ends = self._first_ends, None
        if before:
            grown = {number: ends[number] for number, end in before.items() if end.readable < ends[number].readable}
            samples = {n: Cursor(max(cursors[n].offset, end.readable - _SAMPLE_SIZE), 0) for n, end in grown.items()}
            for number, part in self._fetch(samples, grown, whole=True).items():
                self._clocks[number].measure_lag(part.messages, self.clock(), trusted=True)
        return False

    def _fetch(self, cursors: dict[int, Cursor], ends: dict[int, End], *, whole: bool = False) -> dict[int, Fetched]:
        """Reads to the ends or to a poll's limits, keeping partitions in step. `whole` ignores truncations."""
        limits = {n: NO_LIMIT if whole else self._gaps.intact_until(n, at) for n, at in cursors.items()}
        offsets = {number: at.offset for number, at in cursors.items()}
        reached = {number: at.arrival for number, at in cursors.items()}
        received: dict[int, list[Run]] = {}
        epochs: dict[int, int] = {}
        count = size = 0
        started = answered = self.clock()
        while count < _MOST_MESSAGES and size < _MOST_BYTES and self.clock() < started + _LONGEST_POLL:
            if not (behind := [n for n, end in ends.items() if offsets[n] < min(end.readable, limits[n])]):
                break
            horizon = min(reached[number] for number in behind) + _MAX_SKEW
            wanted = [number for number in behind if reached[number] <= horizon]
            for number, (messages, offset, epoch) in self.topic.fetch(offsets, wanted, _FETCH).items():
                if offset > offsets[number]:
                    offsets[number], epochs[number], answered = min(offset, limits[number]), epoch, self.clock()
                    received.setdefault(number, []).append(messages.between(0, offsets[number]))
                if values := messages.values:
                    count, size = count + len(values), size + sum(map(len, filter(None, values)))
                    last = messages.timestamps.item(-1) * 1000
                    reached[number] = max(reached[number], last + self._clocks[number].lag)
            if self.clock() - answered > _OUTAGE_AFTER:
                self._trust_clock_from = self.clock() + _OUTAGE_GRACE
                break
        return {n: Fetched(Run.joined(runs), offsets[n], epochs[n]) for n, runs in received.items()}

    def _decide_arrivals(self, number: int, part: Fetched, at: Cursor, watermark: int, now: int) -> bool:
        """Adds to the journal the messages that no run has read before. Returns whether there were any."""
        read, end = self.journal.partitions[number], logical_offset(part.next_offset, at.truncations)
        if read.stretches and end <= read.stretches[-1].end:
            return False
        floor = max(self.journal.promised(number), watermark, at.arrival)
        read.stretches.append(Stretch(end, floor, now, self._clocks[number].lag))
        read.epoch = part.epoch
        if part.messages.values:
            read.taken = part.messages.offsets.item(-1) + 1
        return True

    def _with_arrivals(self, number: int, messages: Run, at: Cursor, watermark: int) -> Messages:
        read, source = self.journal.partitions[number], source_of(self.job.topics.input, number)
        offsets = logical_offset(messages.offsets, at.truncations)
        arrivals = read.arrivals(offsets, messages.timestamps, max(at.arrival, watermark))
        return Messages(source, messages, arrivals, at.truncations)

    def _watermark(self, cursors: dict[int, Cursor], ends: dict[int, End], polled_at: int, trusted: bool) -> int:
        """No message that is still unread will arrive before it."""
        reached = []
        for number, at in cursors.items():
            clock, end, read = self._clocks[number], ends[number], self.journal.partitions[number]
            is_new = at.logical_offset >= read.end  # otherwise messages are being read again, with earlier arrivals
            clock.note_end(polled_at, end, at.offset if is_new else -1, trusted=trusted)
            reached.append(max(at.arrival, clock.watermark(at.offset) if is_new else 0))
            waited = polled_at - max(reached[-1], clock.began, self._warned)
            if end.readable < end.written and waited > _LONG_TRANSACTION:
                self._warned = polled_at
                source = source_of(self.job.topics.input, number)
                _log.warning("%s: the job is waiting for a transaction open at offset %d.", source, end.readable)
        return min(reached, default=polled_at - IN_TRANSIT if trusted else 0)
