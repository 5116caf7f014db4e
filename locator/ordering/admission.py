"""Decides, for a live rack, which windows are closed, which records are late, and what becomes of a wrong clock.

Every decision follows from the records' times and arrivals, record by record. So it is the same however the records
were batched, and the same again after a crash. The kernels take the records, and stop when a clock needs checking.
"""

from typing import Self

import numpy as np

from ..data.columns import distinct
from ..data.records import NONE, Records
from .clocks import ClockCheck
from .kernels import AHEAD, HELD, LATE, NO_READER, Batch, admit, admit_again, advance
from .timeline import Timeline
from .watermarks import FOREVER, NEVER, note_on_time, raise_watermark


class Admission:
    """Takes a timeline through one batch of records, sorted by arrival and time. The first `held` are from earlier.

    `answered` marks the records that an earlier run has answered, which are late even though at the watermark.
    """

    def __init__(self, timeline: Timeline, records: Records, held: int, answered: np.ndarray, capacity: int) -> None:
        self.timeline, self.capacity, self.reached = timeline, capacity, held
        codes, which = distinct(records.reader)
        readers = timeline.reader_indices(["" if code == NONE else records.words[code] for code in codes.tolist()])
        timeline.reserve(len(records))
        self.status = np.full(len(records), HELD, np.int32)  # HELD, LATE, AHEAD, or the record's epoch
        self.times = records.time.copy()  # with each reader's correction
        self.resets: list[tuple[int, np.ndarray]] = []  # each ended epoch's step and `advances`
        self.needed: dict[int, int] = {}  # by row: any longer reorder delay would have kept it
        self.shifts = 0  # how many readers' clocks began to be corrected
        arrivals, times = np.ascontiguousarray(records.arrival), np.ascontiguousarray(records.time)
        self.batch = Batch(arrivals, times, readers[which], records.is_read, answered, self.status, self.times)

    def run(self, until: int) -> Self:
        arrays, rows, any_answered = self.timeline.arrays, len(self.status), bool(self.batch.answered.any())
        while True:
            self.reached = admit(arrays, self.batch, self.reached, len(self.resets), self.capacity, any_answered)
            arrival = until if self.reached == rows else int(self.batch.arrival[self.reached])
            while (reader := advance(arrays, arrival)) != NO_READER:
                self._decide(ClockCheck(self.timeline, reader))
            if self.reached == rows:
                break
        if self.timeline.is_live:
            self.timeline.tail = []
        return self

    def _decide(self, check: ClockCheck) -> None:
        reader, held = check.reader, np.flatnonzero(self.status[: self.reached] == HELD)
        rows = held[self.batch.reader[held] == check.index]
        times = self.batch.time[rows] + reader.correction
        trusted = check.after_gap(self.batch.arrival[rows], times)
        if trusted is not None:
            self.timeline.clear_suspects()
            self._admit(held, trusted=trusted)
        elif check.has_stepped():
            max_jump = self.timeline.max_jump
            is_outlier = (times < reader.first_time - max_jump) | (times > reader.last_time + max_jump)
            self._reject(rows[is_outlier], times[is_outlier])
            if check.has_trusted_peer and not check.is_nearer:
                self._correct(check, rows[~is_outlier])
            else:
                self._follow(check, rows[~is_outlier], np.setdiff1d(held, rows))
        else:
            self._reject(rows, times)
            reader.due = FOREVER  # a reader that reports rarely shows its step only over several checks
            reader.is_suspect = not check.kept_old_time(reader.first_arrival)

    def _admit(self, rows: np.ndarray, earliest: int = NEVER, trusted: int = NEVER) -> None:
        admit_again(self.timeline.arrays, self.batch, rows, len(self.resets), earliest, trusted)

    def _reject(self, rows: np.ndarray, times: np.ndarray) -> None:
        """Also works out, for the warning, the reorder delay that would have kept each row."""
        timeline, readers = self.timeline, self.timeline.arrays.readers
        self.status[rows] = np.where(times < timeline.watermark + timeline.window, LATE, AHEAD)
        if len(leads := readers["lead"][readers["is_heard"] > 0]):
            rows, times = rows[times >= timeline.first], times[times >= timeline.first]
            left = times - times % timeline.window + timeline.window - leads.max()  # no reader left its window sooner
            needed = np.maximum(self.batch.arrival[rows] - left, timeline.delay)
            self.needed.update(zip(rows.tolist(), needed.tolist(), strict=True))

    def _follow(self, check: ClockCheck, rows: np.ndarray, others: np.ndarray) -> None:
        """The rack switches to this reader's new clock. Its `rows` go first, so that the others are judged by it."""
        timeline, reader = self.timeline, check.reader
        raise_watermark(timeline.arrays, timeline.newest + 1)
        step = int(reader.first_time - reader.correction) - timeline.newest
        self.resets.append((step, timeline.take_advances()))
        timeline.restart()
        self._admit(np.concatenate([rows, others]))

    def _correct(self, check: ClockCheck, rows: np.ndarray) -> None:
        """Move this reader's records onto the time of the rest of its rack."""
        timeline, reader = self.timeline, check.reader
        reader.is_suspect, reader.is_corrected = 0, 1
        reader.correction += reader.rack_time - reader.first_time
        if reader.is_heard:
            reader.lead = reader.rack_time - reader.first_arrival
        else:
            note_on_time(timeline.arrays, reader, reader.first_arrival, reader.rack_time, False)
        self.shifts += 1
        self._admit(rows, earliest=-(-timeline.watermark // timeline.window) * timeline.window)
