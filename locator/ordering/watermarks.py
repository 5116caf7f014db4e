"""A rack's watermark, and what is known of each reader's clock. Kernels and plain Python call the same functions.

A record's *time* is its reader's, and may be anything. Its *arrival* is the stream's event time, which only moves
forward. Both are microseconds. The rack's *watermark* is the record time before which all its windows are closed.
Timers on the arrival clock raise it.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...schemas.clock import MICROSECONDS
from ...schemas.compiling import kernel

Record = Any  # one element of a structured array, whose fields are read as attributes

NEVER, FOREVER = -(2**62), 2**63 - 1
MAX_TRANSIT = 600 * MICROSECONDS  # the longest ordinary delay in transit
STALL = 8 * MICROSECONDS  # how much longer than the reorder delay a window waits for a steady reader
_BURST = 60 * MICROSECONDS  # a reader that breaks off sooner than this is taken to read in bursts
_MOST_READERS = 1024  # that a rack remembers

OPTIONS = {"_nrt": False}  # nothing here allocates, so arrays need no reference counts
jitable = register_jitable(**OPTIONS)


def _integers(*names: str) -> np.dtype:
    return np.dtype((np.record, [(name, "i8") for name in names]))


HEADER = _integers(
    "window",
    "delay",  # the reorder delay
    "pause",  # the longest break in a steady reader's times
    "hold",  # how long records that do not fit are held before their reader's clock is checked
    "max_jump",  # how far ahead of its rack a record may be without being held
    "watermark",
    "first",  # the oldest and the newest observation since the rack's clock was last reset
    "newest",
    "now",  # the arrival clock
    "latest_arrival",  # of the last on-time record, or NEVER
    "latest_time",
    "passed",  # the start of the newest window that every steady reader has reached
    "buffered",  # the number of records since the rack entered its newest window
    "timers_start",  # the rows in use in `Arrays.timers` and `Arrays.advances`
    "timers_end",
    "advances_end",
    "is_door",  # it is quiet for long, so a gap up to the arrival clock is no cause to hold a record
)
# Snapshots store the next two sets of fields under these names.
ON_TIME = (  # a reader's newest record that was on time
    "arrival",
    "time",
    "since",  # the arrival from which its times have run in real time, without a break
    "lead",  # the most that its time has been ahead of its arrival; a delay only ever makes that less
    "burst",  # how long its times ran before their last break, if that was under `_BURST`
    "gained",  # by how much `lead` has risen of late
)
SUSPECT = (  # a reader's run of held records: either they are delayed, or its clock has stepped
    "due",  # the arrival at which its clock is checked; FOREVER while nothing is held
    "first_arrival",
    "first_time",
    "rack_time",  # the rack's time when the first came
    "last_arrival",
    "last_time",
    "left",  # the reader's own time before, if the first went back on it by more than it had been silent
)
# The flags say which fields are in use. `correction` is added to the times of a reader whose clock has stepped.
READER = _integers("is_heard", *ON_TIME, "is_suspect", *SUSPECT, "is_corrected", "correction")


class Arrays(NamedTuple):
    """A timeline in the form that kernels take."""

    rack: Record  # HEADER
    readers: np.ndarray  # (R,) READER, in order of name
    timers: np.ndarray  # (k, 2): an arrival, and the value that the watermark will take then; sorted
    advances: np.ndarray  # the same, for each rise of the watermark since records were last released


@kernel(**OPTIONS)
def next_deadline(arrays: Arrays) -> int:
    """The next arrival time at which something happens without any new record, or FOREVER."""
    rack = arrays.rack
    soonest = next_timer(arrays)
    for reader in arrays.readers:
        if reader.is_suspect:
            soonest = min(soonest, reader.due)
    if rack.latest_arrival != NEVER and rack.watermark <= rack.newest:
        # If nothing more comes, the newest window runs out by the arrival clock.
        remaining = rack.newest - rack.newest % rack.window + rack.window - rack.latest_time
        stall = STALL if slowest_steady(arrays, rack.latest_arrival) != FOREVER else 0
        soonest = min(soonest, rack.latest_arrival + min(remaining, rack.window) + rack.delay + stall)
    return soonest


@jitable
def next_timer(arrays: Arrays) -> int:
    rack = arrays.rack
    return arrays.timers[rack.timers_start, 0] if rack.timers_start < rack.timers_end else FOREVER


@jitable
def slowest_steady(arrays: Arrays, at: int) -> int:
    """The least time among readers that have been sending without a break, and may only have stalled; or FOREVER."""
    pause, slowest = arrays.rack.pause, FOREVER
    for reader in arrays.readers:
        is_unbroken = reader.is_heard and reader.arrival - reader.since >= max(pause, 2 * reader.burst)
        if is_unbroken and at - reader.arrival <= pause + STALL:
            slowest = min(slowest, reader.time)
    return slowest


@jitable
def rack_time(arrays: Arrays) -> int:
    """What the clock of the rack's least delayed reader should say now."""
    rack = arrays.rack
    if rack.latest_arrival == NEVER:
        return rack.newest
    lead = rack.latest_time - rack.latest_arrival
    for reader in arrays.readers:
        if reader.is_heard and reader.arrival > rack.now - MAX_TRANSIT:
            lead = max(lead, reader.time - reader.arrival)
    return rack.now + lead


@jitable
def latest_credible(arrays: Arrays) -> int:
    """A record with a later time is far ahead of its rack. Before the first record, any time is credible."""
    rack = arrays.rack
    if rack.newest == NEVER:
        return FOREVER
    return max(rack.newest, rack_time(arrays), rack.now if rack.is_door else NEVER) + rack.max_jump


@jitable
def note_on_time(arrays: Arrays, reader: Record, arrival: int, time: int, unbroken: bool) -> None:
    """With `unbroken`, the record ends a burst whose times are known to lead up to it without a pause."""
    if not reader.is_heard:
        _make_room(arrays.readers)
        reader.is_heard, reader.arrival, reader.time, reader.since = 1, arrival, time, arrival
        reader.lead, reader.burst, reader.gained = time - arrival, 0, 0
    elif time > reader.time:
        if time - reader.time > arrays.rack.pause and not unbroken:
            run = reader.arrival - reader.since
            reader.since, reader.burst = arrival, max(run, reader.burst) if run < _BURST else 0
        elif arrival - reader.arrival > arrays.rack.pause + STALL:
            reader.since = arrival
        reader.arrival, reader.time = max(reader.arrival, arrival), time
        gain = time - arrival - reader.lead
        if gain > 0 and not reader.is_corrected:
            reader.lead, reader.gained = reader.lead + gain, reader.gained + gain
            if reader.gained > STALL:  # a log that is sent at speed is not steady
                reader.since, reader.gained = reader.arrival, 0


@jitable
def _make_room(readers: np.ndarray) -> None:
    """Forget the reader that has been silent longest, if the rack remembers as many as it may."""
    count, stalest = 0, 0
    for index in range(len(readers)):
        if readers[index].is_heard:
            if not count or readers[index].arrival < readers[stalest].arrival:
                stalest = index
            count += 1
    if count >= _MOST_READERS:
        readers[stalest].is_heard = 0


@jitable
def set_timer(arrays: Arrays, arrival: int, bound: int) -> None:
    """Raise the watermark to `bound` at that arrival. Drops the timers that fire no sooner and close no more."""
    rack, timers = arrays.rack, arrays.timers
    place = rack.timers_end
    while place > rack.timers_start and timers[place - 1, 0] >= arrival:
        place -= 1
    kept = place
    for row in range(place, rack.timers_end):
        if timers[row, 1] > bound:
            timers[kept, 0], timers[kept, 1] = timers[row, 0], timers[row, 1]
            kept += 1
    for row in range(kept, place, -1):
        timers[row, 0], timers[row, 1] = timers[row - 1, 0], timers[row - 1, 1]
    timers[place, 0], timers[place, 1], rack.timers_end = arrival, bound, kept + 1


@jitable
def raise_watermark(arrays: Arrays, bound: int) -> None:
    rack = arrays.rack
    if bound > rack.watermark:
        rack.watermark = bound
        arrays.advances[rack.advances_end, 0], arrays.advances[rack.advances_end, 1] = rack.now, bound
        rack.advances_end += 1
