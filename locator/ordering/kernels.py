"""The kernels that take a timeline through its records and deadlines. They stop when a clock is due a check."""

from typing import NamedTuple

import numpy as np

from ...schemas.compiling import kernel
from .watermarks import (
    FOREVER,
    MAX_TRANSIT,
    NEVER,
    OPTIONS,
    STALL,
    Arrays,
    Record,
    jitable,
    latest_credible,
    next_deadline,
    next_timer,
    note_on_time,
    rack_time,
    raise_watermark,
    set_timer,
    slowest_steady,
)

HELD, LATE, AHEAD = -1, -2, -3  # the status of a record that is not on time
NO_READER = -1


class Batch(NamedTuple):
    """n records, sorted by arrival and time. Each array is (n,)."""

    arrival: np.ndarray
    time: np.ndarray
    reader: np.ndarray  # into `Arrays.readers`
    is_read: np.ndarray
    answered: np.ndarray  # an earlier run has answered it, so it is late even though it is at the watermark
    status: np.ndarray  # output: for a record that is on time, its epoch, the count of clock resets before it
    corrected: np.ndarray  # output: its time, with its reader's correction


@kernel(**OPTIONS)
def advance(arrays: Arrays, arrival: int) -> int:
    """Move the arrival clock there, unless a reader's check falls due on the way. Returns that reader, or NO_READER."""
    rack = arrays.rack
    due = next_deadline(arrays)
    while due <= arrival and due != FOREVER:
        rack.now = max(rack.now, due)
        if next_timer(arrays) == due:
            raise_watermark(arrays, arrays.timers[rack.timers_start, 1])
            rack.timers_start += 1
        else:
            for index in range(len(arrays.readers)):
                if arrays.readers[index].is_suspect and arrays.readers[index].due == due:
                    return index
            raise_watermark(arrays, rack.newest + 1)  # the rack has gone quiet
        due = next_deadline(arrays)
    rack.now = max(rack.now, arrival)
    return NO_READER


@kernel(**OPTIONS)
def admit(arrays: Arrays, batch: Batch, start: int, epoch: int, capacity: int, any_answered: bool) -> int:
    """Take the rows from `start` on. Returns the first that has to wait for a reader's check, or n.

    A burst is a run of one reader's records with one arrival. If all of it is on time, only its two ends update the
    reader, so that a batch counts as one jump in its times and not as many.
    """
    rack, n = arrays.rack, len(batch.time)
    while start < n:
        if batch.arrival[start] > rack.now and advance(arrays, batch.arrival[start]) != NO_READER:
            break
        stop = start + 1
        while stop < n and _continues_burst(batch, stop, rack.pause):
            stop += 1
        _admit(arrays, batch, start, epoch, NEVER, NEVER, False)
        if stop - start > 2 and not any_answered and _is_all_on_time(arrays, batch.time[start]):
            for row in range(start + 1, stop):
                batch.status[row] = batch.status[start]
            _admit(arrays, batch, stop - 1, epoch, NEVER, FOREVER, True)
        else:
            for row in range(start + 1, stop):
                _admit(arrays, batch, row, epoch, NEVER, NEVER, False)
        rack.buffered += stop - start
        if rack.buffered > capacity:  # a clock is stuck, so its window would never close
            set_timer(arrays, rack.now + rack.delay, rack.newest + 1)
            rack.buffered = 0
        start = stop
    return start


@kernel(**OPTIONS)
def admit_again(arrays: Arrays, batch: Batch, rows: np.ndarray, epoch: int, earliest: int, trusted: int) -> None:
    """Take rows that were held. No corrected time is before `earliest`, and none up to `trusted` counts as ahead."""
    for row in rows:
        _admit(arrays, batch, row, epoch, earliest, trusted, False)


@jitable
def _continues_burst(batch: Batch, row: int, pause: int) -> bool:
    """Whether the row has the reader and the arrival of the one before, and no break in time."""
    is_alike = batch.arrival[row] == batch.arrival[row - 1] and batch.reader[row] == batch.reader[row - 1]
    return is_alike and batch.time[row] - batch.time[row - 1] <= pause


@jitable
def _is_all_on_time(arrays: Arrays, time: int) -> bool:
    """Whether a run that began at that time is on time, in a rack whose clocks are not in question."""
    for reader in arrays.readers:
        if reader.is_suspect or reader.is_corrected:
            return False
    return time - time % arrays.rack.window >= arrays.rack.watermark


@jitable
def _admit(arrays: Arrays, batch: Batch, row: int, epoch: int, earliest: int, trusted: int, unbroken: bool) -> None:
    rack, reader = arrays.rack, arrays.readers[batch.reader[row]]
    arrival, time = batch.arrival[row], batch.time[row]
    if reader.is_corrected:
        time = max(_corrected(reader, arrival, time), earliest)
    start = time - time % rack.window
    observed = start if batch.is_read[row] else time  # the time of the observation that it belongs to
    # The first test only spares most records the second, which loops over the readers.
    is_ahead = time > max(trusted, rack.newest + rack.max_jump) and time > latest_credible(arrays)
    if observed - batch.answered[row] < rack.watermark or is_ahead:
        _hold(arrays, reader, arrival, time)
        return
    if rack.latest_arrival == NEVER and rack.first == NEVER:
        rack.first = observed
    opens = start > rack.newest
    rack.newest, rack.latest_arrival, rack.latest_time = max(rack.newest, observed), rack.now, time
    note_on_time(arrays, reader, arrival, time, unbroken)
    if rack.newest >= rack.passed + rack.window:
        _set_timers(arrays, start if opens else NEVER)
    batch.status[row], batch.corrected[row] = epoch, time
    if reader.due == FOREVER:
        reader.is_suspect = 0


@jitable
def _corrected(reader: Record, arrival: int, time: int) -> int:
    """The time with its reader's correction, which ends once the uncorrected time fits the old clock better."""
    error = time - arrival - (reader.lead if reader.is_heard else 0)
    if abs(error) < abs(error + reader.correction):
        reader.is_corrected = reader.correction = 0
    return time + reader.correction


@jitable
def _set_timers(arrays: Arrays, opened: int) -> None:
    """Windows close one reorder delay after every steady reader has left them, or a stall later if one has not."""
    rack = arrays.rack
    slowest = min(rack.newest, slowest_steady(arrays, rack.now))
    reached = slowest - slowest % rack.window
    if reached > rack.passed:
        rack.passed = reached
        set_timer(arrays, rack.now + rack.delay, reached)
    if opened != NEVER:
        rack.buffered = 0
        if opened > rack.passed:  # a clock that runs fast does not shorten the wait for one that is right
            begun = opened if rack.now < opened < rack.now + MAX_TRANSIT else rack.now
            set_timer(arrays, begun + rack.delay + STALL, opened)


@jitable
def _hold(arrays: Arrays, reader: Record, arrival: int, time: int) -> None:
    """Note a record that is held. It starts a new run of held records, unless it follows on from the last."""
    rack = arrays.rack
    if not reader.is_suspect or reader.due == FOREVER:
        reader.due = rack.now + rack.hold
    step, waited = time - reader.last_time, arrival - reader.last_arrival
    if not (reader.is_suspect and -rack.max_jump <= step <= waited + rack.max_jump):
        reader.first_arrival, reader.first_time = arrival, time
        reader.rack_time = rack_time(arrays) - rack.now + arrival
        reader.left = reader.time if reader.is_heard and reader.time - time > arrival - reader.arrival else NEVER
    reader.is_suspect, reader.last_arrival, reader.last_time = 1, arrival, time
