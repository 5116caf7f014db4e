"""The kernels that take a timeline through its records and deadlines. They stop wherever a reader's trial is due."""

from typing import NamedTuple

import numpy as np

from ...schemas.compiling import kernel
from .rules import (
    FAR,
    FOREVER,
    NEVER,
    OPTIONS,
    STALL,
    Line,
    Record,
    close,
    close_at,
    hear,
    is_ahead,
    next_closing,
    next_deadline,
    rack_time,
    shared,
    slowest_steady,
)

HELD, LATE, AHEAD = -1, -2, -3  # the fates of records that are not on time
NOBODY = -1


class Batch(NamedTuple):
    """n records, sorted by arrival and time. Each array is (n,)."""

    arrival: np.ndarray
    time: np.ndarray
    reader: np.ndarray  # into the line's readers
    is_read: np.ndarray
    answered: np.ndarray  # late, even though it is at the first open instant
    fate: np.ndarray  # written: for a record that is on time, its era, which is the count of clock resets before it
    corrected: np.ndarray  # written: its time, with its reader's correction


@kernel(**OPTIONS)
def deadline(line: Line) -> int:
    return next_deadline(line)


@kernel(**OPTIONS)
def advance(line: Line, arrival: int) -> int:
    """Move the arrival clock there, unless a reader's trial falls due on the way. Returns that reader, or NOBODY."""
    return _advance(line, arrival)


@kernel(**OPTIONS)
def admit(line: Line, batch: Batch, start: int, era: int, capacity: int, is_cut: bool) -> int:
    """Take the rows from `start` on. Returns the first that has to wait for a trial, or n.

    A burst that is plainly on time is taken in one stride, so it counts once against its reader's being steady.
    """
    marks, n = line.marks, len(batch.time)
    while start < n:
        if batch.arrival[start] > marks.now and _advance(line, batch.arrival[start]) != NOBODY:
            break
        stop = start + 1
        while stop < n and _runs_on(batch, stop, marks.pause):
            stop += 1
        _admit(line, batch, start, era, NEVER, NEVER, False)
        if stop - start > 2 and not is_cut and _is_plain(line, batch.time[start]):
            for row in range(start + 1, stop):
                batch.fate[row] = batch.fate[start]
            _admit(line, batch, stop - 1, era, NEVER, FOREVER, True)
        else:
            for row in range(start + 1, stop):
                _admit(line, batch, row, era, NEVER, NEVER, False)
        marks.crowd += stop - start
        if marks.crowd > capacity:  # a clock is stuck
            close_at(line, marks.now + marks.delay, marks.newest + 1)
            marks.crowd = 0
        start = stop
    return start


@kernel(**OPTIONS)
def admit_again(line: Line, batch: Batch, rows: np.ndarray, era: int, earliest: int, trusted: int) -> None:
    """Take rows that were held. No corrected time is before `earliest`, and none up to `trusted` counts as ahead."""
    for row in rows:
        _admit(line, batch, row, era, earliest, trusted, False)


@shared
def _runs_on(batch: Batch, row: int, pause: int) -> bool:
    """Whether the row has the reader and the arrival of the one before, and no break in time."""
    is_alike = batch.arrival[row] == batch.arrival[row - 1] and batch.reader[row] == batch.reader[row - 1]
    return is_alike and batch.time[row] - batch.time[row - 1] <= pause


@shared
def _is_plain(line: Line, time: int) -> bool:
    """Whether a run that began at that time is on time, in a rack whose clocks are not in question."""
    for reader in line.readers:
        if reader.is_doubted or reader.is_corrected:
            return False
    return time - time % line.marks.window >= line.marks.closed


@shared
def _advance(line: Line, arrival: int) -> int:
    marks = line.marks
    due = next_deadline(line)
    while due <= arrival and due != FOREVER:
        marks.now = max(marks.now, due)
        if next_closing(line) == due:
            close(line, line.closings[marks.closings_start, 1])
            marks.closings_start += 1
        else:
            for slot in range(len(line.readers)):
                if line.readers[slot].is_doubted and line.readers[slot].due == due:
                    return slot
            close(line, marks.newest + 1)  # the rack has gone quiet
        due = next_deadline(line)
    marks.now = max(marks.now, arrival)
    return NOBODY


@shared
def _admit(line: Line, batch: Batch, row: int, era: int, earliest: int, trusted: int, unbroken: bool) -> None:
    marks, reader = line.marks, line.readers[batch.reader[row]]
    arrival, time = batch.arrival[row], batch.time[row]
    if reader.is_corrected:
        time = max(_corrected(reader, arrival, time), earliest)
    start = time - time % marks.window
    slot = start if batch.is_read[row] else time
    if slot - batch.answered[row] < marks.closed or (time > trusted and is_ahead(line, time)):
        _doubt(line, reader, arrival, time)
        return
    if marks.latest_arrival == NEVER and marks.first == NEVER:
        marks.first = slot
    opens = start > marks.newest
    marks.newest, marks.latest_arrival, marks.latest_time = max(marks.newest, slot), marks.now, time
    hear(line, reader, arrival, time, unbroken)
    if marks.newest >= marks.passed + marks.window:
        _schedule_closings(line, start if opens else NEVER)
    batch.fate[row], batch.corrected[row] = era, time
    if reader.due == FOREVER:
        reader.is_doubted = 0


@shared
def _corrected(reader: Record, arrival: int, time: int) -> int:
    """A correction ends once the reader's own time is the nearer to what its clock used to say."""
    error = time - arrival - (reader.lead if reader.is_heard else 0)
    if abs(error) < abs(error + reader.correction):
        reader.is_corrected = reader.correction = 0
    return time + reader.correction


@shared
def _schedule_closings(line: Line, opened: int) -> None:
    """Windows close one reorder delay after every steady reader has left them, or a stall later if one has not."""
    marks = line.marks
    slowest = min(marks.newest, slowest_steady(line, marks.now))
    reached = slowest - slowest % marks.window
    if reached > marks.passed:
        marks.passed = reached
        close_at(line, marks.now + marks.delay, reached)
    if opened != NEVER:
        marks.crowd = 0
        if opened > marks.passed:  # a clock that runs fast does not shorten the wait for one that is right
            begun = opened if marks.now < opened < marks.now + FAR else marks.now
            close_at(line, begun + marks.delay + STALL, opened)


@shared
def _doubt(line: Line, reader: Record, arrival: int, time: int) -> None:
    """Note a record that is held. It begins a new doubt, unless it follows on from the reader's last."""
    marks = line.marks
    if not reader.is_doubted or reader.due == FOREVER:
        reader.due = marks.now + marks.trial
    if not (reader.is_doubted and -marks.leap <= time - reader.last_time <= arrival - reader.last_arrival + marks.leap):
        reader.first_arrival, reader.first_time = arrival, time
        reader.rack_time = rack_time(line) - marks.now + arrival
        reader.left = reader.time if reader.is_heard and reader.time - time > arrival - reader.arrival else NEVER
    reader.is_doubted, reader.last_arrival, reader.last_time = 1, arrival, time
