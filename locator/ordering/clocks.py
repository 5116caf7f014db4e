"""Tells a wrong clock from a slow link, once a reader's records have been held for a trial.

A delay can make a time old. It cannot put a time in the future, or take a reader back behind its own earlier times.
So only those count against a clock, and being behind the rest of the rack does not.
"""

import numpy as np

from ...schemas.clock import MICROSECONDS
from .rules import AGE, FAR, FOREVER, NEVER, is_ahead, rack_time
from .timeline import Timeline

_WATCH = 60 * MICROSECONDS  # long enough to see a reader that is far behind gain on its rack
_DRIFT = 0.03  # a reader that gains less than this is not catching up


class Trial:
    """The evidence on one reader, at the moment that its doubt is due."""

    def __init__(self, timeline: Timeline, slot: int) -> None:
        self.timeline, self.slot, self.reader = timeline, slot, timeline.line.readers[slot]
        self.span = self.reader.last_time - self.reader.first_time
        self.settled = timeline.now - timeline.trial + max(timeline.window, timeline.delay)  # stragglers are in by then

    @property
    def is_vouched(self) -> bool:
        """Whether another reader still stands for the rack's time, though its link may be down."""
        others = (Trial(self.timeline, slot) for slot in self._others_since(self.timeline.now - FAR))
        return any(not (each.reader.is_corrected or (each.reader.is_doubted and each.has_jumped)) for each in others)

    @property
    def has_jumped(self) -> bool:
        """Whether the reader is far ahead of its rack, or behind its own earlier times."""
        return is_ahead(self.timeline.line, self.reader.last_time) or self.reader.last_time < self.reader.left

    @property
    def is_nearer(self) -> bool:
        """Whether the arrival clock sides with the reader against its rack."""
        error = abs(self.reader.last_time - self.reader.last_arrival)
        return error < min(FAR, abs(rack_time(self.timeline.line) - self.timeline.now))

    def after_gap(self, arrivals: np.ndarray, times: np.ndarray) -> int | None:
        """If the held records only skip ahead, as over a night, the time up to which they are believed."""
        timeline, reader = self.timeline, self.reader
        if timeline.newest == NEVER:
            return None
        expected = rack_time(timeline.line)
        if self.is_vouched:
            lead = max(reader.lead if reader.is_heard else 0, 0) + timeline.leap
        else:
            lead = FOREVER if expected > timeline.now + FAR else FAR
        ahead = (times - arrivals <= lead) & (times > max(timeline.newest, expected) + timeline.leap)
        arrivals, times = arrivals[ahead], times[ahead]
        if not len(times) or self.went_on(max(arrivals[-1], self.settled)):
            return None
        if self._others_since(self.settled) and self.span < timeline.window and not self.is_nearer:
            return None
        still_coming = arrivals[-1] > self.settled
        return int(times[-1] + timeline.leap if still_coming else times.max())

    def has_stepped(self) -> bool:
        """A stepped clock has left its old time, keeps ticking, and is where no delay could have put it."""
        timeline, reader = self.timeline, self.reader
        elapsed, behind = reader.last_arrival - reader.first_arrival, timeline.newest - reader.last_time
        if self.span < timeline.window or self.went_on(self.settled):
            return False
        if behind > AGE or is_ahead(timeline.line, reader.last_time):
            return True
        if not timeline.is_live:  # a new job may be reading what its snapshot has already learned
            return timeline.was_misled(int(reader.first_time))
        rack_is_wrong = timeline.newest > timeline.now + timeline.leap and self.is_nearer
        if 2 * elapsed >= self.span and (self.has_jumped or rack_is_wrong):  # any faster, and it is a repeat
            return True
        stays_behind = elapsed >= _WATCH and abs(self.span - elapsed) < _DRIFT * elapsed
        return behind > FAR and (stays_behind or (reader.last_time < timeline.first and not self.is_vouched))

    def went_on(self, after: int) -> bool:
        """Whether the reader has sent a newer record at its old time since that arrival."""
        return bool(self.reader.is_heard and self.reader.arrival > after)

    def _others_since(self, arrival: int) -> list[int]:
        """The other readers that have been on time since then."""
        readers = self.timeline.line.readers
        slots = np.flatnonzero((readers["is_heard"] > 0) & (readers["arrival"] > arrival))
        return slots[slots != self.slot].tolist()
