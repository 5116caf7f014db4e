"""Relates a partition's Kafka timestamps to the wall clock, by noting where the partition ends at each poll.

That gives two things: how far its producers' timestamps lag, and the time up to which it has been read whole, which is
its watermark. Times are microseconds. A poll is not `trusted` just after an outage, when producers may still hold
messages that they could not send.
"""

from typing import NamedTuple

from ...formats.messages.runs import Run
from .input_topic import End
from .journal import is_credible

IN_TRANSIT = 250_000  # a message may reach the broker this long after its timestamp and keep it
_SHORT_POLL_GAP = 3_000_000  # polls that are further apart say little about when the messages between them came


class _EndAt(NamedTuple):
    time: int  # of a poll; 0 for none
    end: int  # the partition's end offset then


class PartitionClock:
    def __init__(self, now: int, end: End, lag: int) -> None:
        self.began = now
        self.lag = lag  # how far the partition's timestamps run behind the wall clock
        self._newest = 0  # the greatest credible timestamp
        self._last = _EndAt(now, end.written)
        self._reached = _EndAt(0, 0)  # the last poll whose end has been read up to
        self._awaited: _EndAt | None = None  # in a backlog, a poll whose end has yet to be read up to

    def watermark(self, offset: int) -> int:
        """A time by which all that had been sent lies before this offset, or 0 if none is known."""
        return self._reached.time - IN_TRANSIT if self._reached.time and offset >= self._reached.end else 0

    def measure_lag(self, messages: Run, now: int, *, trusted: bool) -> None:
        """If one of these messages has come since the last poll, the newest timestamp bounds the lag."""
        offsets, timestamps = messages.offsets, messages.timestamps
        self._newest = max(self._newest, int(timestamps[is_credible(timestamps, now)].max(initial=0)) * 1000)
        if trusted and self._newest and self._last.time and offsets.max(initial=-1) >= self._last.end:
            least, most = self._last.time - IN_TRANSIT - self._newest, now - self._newest
            expected = 0 if now - self._last.time < _SHORT_POLL_GAP else self.lag
            self.lag = expected if least <= expected <= most else most

    def note_end(self, time: int, end: End, offset: int, *, trusted: bool) -> None:
        """A poll at `time` found this end, and reading has got to `offset`."""
        self._last = _EndAt(time, end.written)
        if not trusted:
            self._awaited = None
        elif offset >= end.written:
            self._reached, self._awaited = self._last, None
        elif self._awaited is None or offset >= self._awaited.end:
            self._reached, self._awaited = self._awaited or self._reached, self._last

    def forget_ends(self) -> None:
        """The partition was truncated, so its offsets will be given out again."""
        self._last, self._reached, self._awaited = _EndAt(0, 0), _EndAt(0, 0), None
