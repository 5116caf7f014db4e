"""A timeline's numbers, and what follows from them. Kernels and plain Python call the same functions.

A record's *time* is its reader's, and may be anything. Its *arrival* is the stream's event time, which only moves
forward. Both are microseconds.
"""

from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from ...schemas.clock import MICROSECONDS

Record = Any  # one element of a structured array, whose fields are read as attributes

NEVER, FOREVER = -(2**62), 2**63 - 1
FAR = 600 * MICROSECONDS  # further out than an ordinary delay in transit
AGE = 365 * 86_400 * MICROSECONDS  # further behind than any log that is sent again
STALL = 8 * MICROSECONDS  # how much longer than the reorder delay a window waits for a steady reader
_BURST = 60 * MICROSECONDS  # a reader that breaks off sooner than this is taken to read in bursts
_MOST_READERS = 1024  # that a rack remembers

OPTIONS = {"_nrt": False}  # nothing here allocates, so arrays need no reference counts
shared = register_jitable(**OPTIONS)


def _integers(*names: str) -> np.dtype:
    return np.dtype((np.record, [(name, "i8") for name in names]))


MARKS = _integers(
    "window",
    "delay",
    "pause",  # the longest break in a steady reader's times
    "trial",  # how long records that do not fit are held
    "leap",  # how far one record may move a rack unquestioned
    "closed",  # observations before this time are finished
    "first",  # the oldest and the newest observation since the last reset
    "newest",
    "now",  # the arrival clock
    "latest_arrival",  # of the last on-time record, or NEVER
    "latest_time",
    "passed",  # the start of the newest window that every steady reader has reached
    "crowd",  # the records that have come since the rack entered its newest window
    "closings_start",  # the rows in use in the line's `closings` and `closures`
    "closings_end",
    "closures_end",
)
HEARD = (  # a reader's newest record that was on time
    "arrival",
    "time",
    "since",  # the arrival from which its times have run in real time, without a break
    "lead",  # the most that its time has been ahead of its arrival; a delay only ever makes that less
    "burst",  # how long its times ran before their last break, if that was not long
    "gained",  # by how much `lead` has risen of late
)
DOUBT = (  # a run of records that do not fit the timeline: are they delayed, or has their clock stepped?
    "due",  # when the held records are decided on; FOREVER between trials
    "first_arrival",
    "first_time",
    "rack_time",  # the rack's time when the first came
    "last_arrival",
    "last_time",
    "left",  # the reader's own time before, if the first went back on it by more than it had been silent
)
READER = _integers("is_heard", *HEARD, "is_doubted", *DOUBT, "is_corrected", "correction")


class Line(NamedTuple):
    marks: Record  # MARKS
    readers: np.ndarray  # (R,) READER, in order of name
    closings: np.ndarray  # (k, 2): an arrival and the value that `closed` takes then, sorted
    closures: np.ndarray  # the same, for those that have happened since the last release


@shared
def next_deadline(line: Line) -> int:
    """The next arrival time at which something happens without any new record, or FOREVER."""
    marks = line.marks
    soonest = next_closing(line)
    for reader in line.readers:
        if reader.is_doubted:
            soonest = min(soonest, reader.due)
    if marks.latest_arrival != NEVER and marks.closed <= marks.newest:
        # If nothing more comes, the newest window runs out by the arrival clock.
        remaining = marks.newest - marks.newest % marks.window + marks.window - marks.latest_time
        stall = STALL if slowest_steady(line, marks.latest_arrival) != FOREVER else 0
        soonest = min(soonest, marks.latest_arrival + min(remaining, marks.window) + marks.delay + stall)
    return soonest


@shared
def next_closing(line: Line) -> int:
    marks = line.marks
    return line.closings[marks.closings_start, 0] if marks.closings_start < marks.closings_end else FOREVER


@shared
def slowest_steady(line: Line, at: int) -> int:
    """The least time among readers that have been sending without a break, and may only have stalled; or FOREVER."""
    pause, slowest = line.marks.pause, FOREVER
    for reader in line.readers:
        is_unbroken = reader.is_heard and reader.arrival - reader.since >= max(pause, 2 * reader.burst)
        if is_unbroken and at - reader.arrival <= pause + STALL:
            slowest = min(slowest, reader.time)
    return slowest


@shared
def rack_time(line: Line) -> int:
    """What the clock of the rack's least delayed reader should say now."""
    marks = line.marks
    if marks.latest_arrival == NEVER:
        return marks.newest
    lead = marks.latest_time - marks.latest_arrival
    for reader in line.readers:
        if reader.is_heard and reader.arrival > marks.now - FAR:
            lead = max(lead, reader.time - reader.arrival)
    return marks.now + lead


@shared
def is_ahead(line: Line, time: int) -> bool:
    marks = line.marks
    return marks.newest != NEVER and time > marks.newest + marks.leap and time > rack_time(line) + marks.leap


@shared
def hear(line: Line, reader: Record, arrival: int, time: int, unbroken: bool) -> None:
    """Note a record that is on time. With `unbroken`, the reader's times are known to lead up to it."""
    if not reader.is_heard:
        _make_room(line.readers)
        reader.is_heard, reader.arrival, reader.time, reader.since = 1, arrival, time, arrival
        reader.lead, reader.burst, reader.gained = time - arrival, 0, 0
    elif time > reader.time:
        if time - reader.time > line.marks.pause and not unbroken:
            run = reader.arrival - reader.since
            reader.since, reader.burst = arrival, max(run, reader.burst) if run < _BURST else 0
        elif arrival - reader.arrival > line.marks.pause + STALL:
            reader.since = arrival
        reader.arrival, reader.time = max(reader.arrival, arrival), time
        gain = time - arrival - reader.lead
        if gain > 0 and not reader.is_corrected:
            reader.lead, reader.gained = reader.lead + gain, reader.gained + gain
            if reader.gained > STALL:  # a log that is sent at speed is not steady
                reader.since, reader.gained = reader.arrival, 0


@shared
def _make_room(readers: np.ndarray) -> None:
    count, stalest = 0, 0
    for slot in range(len(readers)):
        if readers[slot].is_heard:
            if not count or readers[slot].arrival < readers[stalest].arrival:
                stalest = slot
            count += 1
    if count >= _MOST_READERS:
        readers[stalest].is_heard = 0


@shared
def close_at(line: Line, arrival: int, bound: int) -> None:
    """Have `closed` take that value then, in place of the closings that come no sooner and close no more."""
    marks, closings = line.marks, line.closings
    place = marks.closings_end
    while place > marks.closings_start and closings[place - 1, 0] >= arrival:
        place -= 1
    kept = place
    for row in range(place, marks.closings_end):
        if closings[row, 1] > bound:
            closings[kept, 0], closings[kept, 1] = closings[row, 0], closings[row, 1]
            kept += 1
    for row in range(kept, place, -1):
        closings[row, 0], closings[row, 1] = closings[row - 1, 0], closings[row - 1, 1]
    closings[place, 0], closings[place, 1], marks.closings_end = arrival, bound, kept + 1


@shared
def close(line: Line, bound: int) -> None:
    marks = line.marks
    if bound > marks.closed:
        marks.closed = bound
        line.closures[marks.closures_end, 0], line.closures[marks.closures_end, 1] = marks.now, bound
        marks.closures_end += 1
