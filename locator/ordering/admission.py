"""Decides, for a live rack, which windows are closed, which records are late, and what becomes of a wrong clock.

Every decision follows from the records' times and arrivals, record by record. So it is the same however the records
were batched, and the same again after a crash. The kernels take the records, and the trials of clocks are held here.
"""

from dataclasses import dataclass, field

import numpy as np

from ..data.columns import distinct
from ..data.records import NONE, Records
from .admitting import AHEAD, HELD, LATE, NOBODY, Batch, admit, admit_again, advance
from .clocks import Trial
from .rules import FOREVER, NEVER, hear
from .timeline import Timeline


@dataclass
class Verdicts:
    fates: np.ndarray  # for each record
    times: np.ndarray  # for each record, with its reader's correction
    resets: list[tuple[int, np.ndarray]] = field(default_factory=list)  # how far, and the era's closures
    needed: dict[int, int] = field(default_factory=dict)  # by row: any longer reorder delay would have kept it
    shifts: int = 0  # the corrections that began


class Admission:
    """Takes a timeline through one batch of records, sorted by arrival and time. The first `held` are from earlier.

    `answered` marks the records that are late even though they are at the first open instant.
    """

    def __init__(self, timeline: Timeline, records: Records, held: int, answered: np.ndarray, capacity: int) -> None:
        self.timeline, self.capacity, self.reached = timeline, capacity, held
        codes, which = distinct(records.reader)
        readers = timeline.slots(["" if code == NONE else records.words[code] for code in codes.tolist()])[which]
        timeline.reserve(len(records))
        self.verdicts = verdicts = Verdicts(np.full(len(records), HELD, np.int32), records.time.copy())
        arrivals, times = np.ascontiguousarray(records.arrival), np.ascontiguousarray(records.time)
        self.batch = Batch(arrivals, times, readers, records.is_read, answered, verdicts.fates, verdicts.times)

    @property
    def era(self) -> int:
        return len(self.verdicts.resets)

    def run(self, until: int) -> Verdicts:
        rows, is_cut = len(self.batch.time), bool(self.batch.answered.any())
        while True:
            self.reached = admit(self.timeline.line, self.batch, self.reached, self.era, self.capacity, is_cut)
            arrival = until if self.reached == rows else int(self.batch.arrival[self.reached])
            while (slot := advance(self.timeline.line, arrival)) != NOBODY:
                self._decide(Trial(self.timeline, slot))
            if self.reached == rows:
                break
        if self.timeline.is_live:
            self.timeline.tail = []
        return self.verdicts

    def _held(self) -> np.ndarray:
        return np.flatnonzero(self.batch.fate[: self.reached] == HELD)

    def _decide(self, trial: Trial) -> None:
        reader, held = trial.reader, self._held()
        rows = held[self.batch.reader[held] == trial.slot]
        times = self.batch.time[rows] + reader.correction
        trusted = trial.after_gap(self.batch.arrival[rows], times)
        if trusted is not None:
            self.timeline.drop_doubts()
            self._admit(held, trusted=trusted)
        elif trial.has_stepped():
            leap = self.timeline.leap
            is_stray = (times < reader.first_time - leap) | (times > reader.last_time + leap)
            self._reject(rows[is_stray], times[is_stray])
            if trial.is_vouched and not trial.is_nearer:
                self._correct(trial, rows[~is_stray])
            else:
                self._follow(trial, rows[~is_stray], np.setdiff1d(held, rows))
        else:
            self._reject(rows, times)
            reader.due = FOREVER  # a reader that reports rarely shows its step only over several trials
            reader.is_doubted = not trial.went_on(reader.first_arrival)

    def _admit(self, rows: np.ndarray, earliest: int = NEVER, trusted: int = NEVER) -> None:
        admit_again(self.timeline.line, self.batch, rows, self.era, earliest, trusted)

    def _reject(self, rows: np.ndarray, times: np.ndarray) -> None:
        timeline, readers = self.timeline, self.timeline.line.readers
        self.verdicts.fates[rows] = np.where(times < timeline.closed + timeline.window, LATE, AHEAD)
        if len(leads := readers["lead"][readers["is_heard"] > 0]):
            rows, times = rows[times >= timeline.first], times[times >= timeline.first]
            left = times - times % timeline.window + timeline.window - leads.max()  # no reader left its window sooner
            needed = np.maximum(self.batch.arrival[rows] - left, timeline.delay)
            self.verdicts.needed.update(zip(rows.tolist(), needed.tolist(), strict=True))

    def _follow(self, trial: Trial, rows: np.ndarray, others: np.ndarray) -> None:
        """The rack takes up this reader's new clock, and its rows set the time by which the others are judged."""
        timeline, reader = self.timeline, trial.reader
        timeline.close(timeline.newest + 1)
        step = int(reader.first_time - reader.correction) - timeline.newest
        self.verdicts.resets.append((step, timeline.take_closures()))
        timeline.restart()
        self._admit(np.concatenate([rows, others]))

    def _correct(self, trial: Trial, rows: np.ndarray) -> None:
        """Move this reader's records onto the time of the rest of its rack."""
        timeline, reader = self.timeline, trial.reader
        reader.is_doubted, reader.is_corrected = 0, 1
        reader.correction += reader.rack_time - reader.first_time
        if reader.is_heard:
            reader.lead = reader.rack_time - reader.first_arrival
        else:
            hear(timeline.line, reader, reader.first_arrival, reader.rack_time, False)
        self.verdicts.shifts += 1
        self._admit(rows, earliest=-(-timeline.closed // timeline.window) * timeline.window)
