"""Tells a wrong clock from a slow link, once a reader's records have been held for a while.

A delay can make a time old. It cannot put a time in the future, or take a reader back behind its own earlier times.
So only those count against a clock, and being behind the rest of the rack does not.
"""

import numpy as np

from ...schemas.clock import MICROSECONDS, YEAR
from .timeline import Timeline
from .watermarks import FOREVER, MAX_TRANSIT, latest_credible, rack_time

_LAG_TEST = 60 * MICROSECONDS  # long enough to see a reader that is far behind gain on its rack
_DRIFT = 0.03  # seconds a second: a reader that gains less than this is not catching up


class ClockCheck:
    """The evidence on one reader, at the moment that its held records are due a decision."""

    def __init__(self, timeline: Timeline, index: int) -> None:
        self.timeline, self.index, self.reader = timeline, index, timeline.arrays.readers[index]
        self.span = self.reader.last_time - self.reader.first_time
        # Records that were already in transit when the hold began have arrived by then.
        self.quiet_from = timeline.now - timeline.hold + max(timeline.window, timeline.delay)
        self.is_ahead = self.reader.last_time > latest_credible(timeline.arrays)

    @property
    def has_trusted_peer(self) -> bool:
        """Whether another reader still keeps the rack's time, though its link may be down."""
        others = (ClockCheck(self.timeline, index) for index in self._others_since(self.timeline.now - MAX_TRANSIT))
        return any(not (each.reader.is_corrected or (each.reader.is_suspect and each.has_jumped)) for each in others)

    @property
    def has_jumped(self) -> bool:
        """Whether the reader is far ahead of its rack, or behind its own earlier times."""
        return self.is_ahead or self.reader.last_time < self.reader.left

    @property
    def is_nearer(self) -> bool:
        """Whether the reader's time is near the arrival clock, and nearer than the rack's time is."""
        error = abs(self.reader.last_time - self.reader.last_arrival)
        return error < min(MAX_TRANSIT, abs(rack_time(self.timeline.arrays) - self.timeline.now))

    def after_gap(self, arrivals: np.ndarray, times: np.ndarray) -> int | None:
        """If the held records only skip ahead, as over a night, the time up to which they are believed."""
        timeline, reader = self.timeline, self.reader
        if self.has_trusted_peer:
            lead = max(reader.lead if reader.is_heard else 0, 0) + timeline.max_jump
        else:
            lead = FOREVER if rack_time(timeline.arrays) > timeline.now + MAX_TRANSIT else MAX_TRANSIT
        # `lead` is how far a time may be ahead of its arrival before it counts as being in the future.
        ahead = (times - arrivals <= lead) & (times > latest_credible(timeline.arrays))
        arrivals, times = arrivals[ahead], times[ahead]
        if not len(times) or self.kept_old_time(max(arrivals[-1], self.quiet_from)):
            return None
        if self._others_since(self.quiet_from) and self.span < timeline.window and not self.is_nearer:
            return None
        still_coming = arrivals[-1] > self.quiet_from
        return int(times[-1] + timeline.max_jump if still_coming else times.max())

    def has_stepped(self) -> bool:
        """A stepped clock has left its old time, keeps ticking, and is where no delay could have put it."""
        timeline, reader = self.timeline, self.reader
        elapsed, behind = reader.last_arrival - reader.first_arrival, timeline.newest - reader.last_time
        if self.span < timeline.window or self.kept_old_time(self.quiet_from):
            return False
        if behind > YEAR or self.is_ahead:
            return True
        if not timeline.is_live:  # a new job may be reading what its snapshot has already learned
            return timeline.ended_on_wrong_times(int(reader.first_time))
        rack_is_wrong = timeline.newest > timeline.now + timeline.max_jump and self.is_nearer
        is_real_time = 2 * elapsed >= self.span  # any faster, and it is a log that is being sent again
        if is_real_time and (self.has_jumped or rack_is_wrong):
            return True
        stays_behind = elapsed >= _LAG_TEST and abs(self.span - elapsed) < _DRIFT * elapsed
        is_before_all = reader.last_time < timeline.first and not self.has_trusted_peer
        return behind > MAX_TRANSIT and (stays_behind or is_before_all)

    def kept_old_time(self, after: int) -> bool:
        """Whether the reader has sent a newer record at its old time since that arrival."""
        return bool(self.reader.is_heard and self.reader.arrival > after)

    def _others_since(self, arrival: int) -> list[int]:
        """The other readers that have been on time since then."""
        readers = self.timeline.arrays.readers
        indices = np.flatnonzero((readers["is_heard"] > 0) & (readers["arrival"] > arrival))
        return indices[indices != self.index].tolist()
