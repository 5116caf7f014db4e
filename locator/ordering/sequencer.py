"""Holds a rack's records until their windows close, and turns away those that come too late."""

from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...schemas.clock import MICROSECONDS, iso, microseconds
from ...schemas.settings.site import Site
from ...schemas.tables import UNTIMED
from ..data.records import Records
from .admission import Admission
from .admitting import AHEAD, HELD, LATE
from .positions import offset_of
from .rules import NEVER
from .strays import strays, undecided_from
from .timeline import Timeline
from .untimed import stamped

_TAIL = 64  # so many stray times at the end of a log cannot keep out the next log
_LONGEST_DELAY = 86_400  # that a site file may set, in seconds
_LATE = "arrived after its window had closed"
_AHEAD = "its time is far ahead of the rest of its rack"


class Release(NamedTuple):
    """Whole windows, ready to be observed. Live, each record's `arrival` is now that at which its window closed."""

    records: Records
    step: int = 0  # how far the rack's clock moves after them


class Sequencer:
    def __init__(self, site: Site) -> None:
        self.timeline = Timeline(microseconds(site.window), microseconds(site.reorder_delay))
        self.capacity = site.limits.buffered_records
        self.pending = Records.empty()
        self.held = Records.empty()  # awaiting a verdict on their reader's clock
        self.cut: tuple[int, str] | None = None  # the time and tag of the observation on which a replay ended
        self.shifts = 0  # how many readers the last `receive` began to shift
        self._passed = 0  # the records of the log being replayed that its snapshot had passed

    def receive(self, records: Records, until: int) -> tuple[list[Release], list[pa.Table]]:
        """Live: take every record that arrived before `until`."""
        line = self.timeline
        records = records.with_numbers(position=offset_of(records.position))
        if len(records) and len(self.held) and not line.has_doubts:  # an earlier job held them, so they arrive anew
            records = Records.concat([self.held.with_numbers(arrival=int(records.arrival.min())), records])
            self.held = Records.empty()
        records = records.take(np.lexsort((records.reader, records.time, records.arrival)))
        held, records = len(self.held), Records.concat([self.held, records])
        verdicts = Admission(line, records, held, self._reopen_cut(records), self.capacity).run(until)
        fates, corrected = verdicts.fates, records.with_numbers(time=verdicts.times)
        self.held, self.shifts = records.take(fates == HELD), verdicts.shifts
        if self.cut and (verdicts.resets or line.closed > self.cut[0]):
            self.cut = None
        releases = []
        for era, (step, closures) in enumerate(verdicts.resets):
            ended = Records.concat([self.pending, corrected.take(fates == era)])
            releases.append(Release(self._as_closed(ended, closures), step))
            self.pending = Records.empty()
        self.pending = Records.concat([self.pending, corrected.take(fates == len(verdicts.resets))])
        return [*releases, self._release()], _refused(records, fates, verdicts.needed)

    def replay(self, records: Records, before: int | None) -> tuple[list[Release], list[pa.Table]]:
        """Replay: take records, on the promise that all later ones have a time from `before` on. None ends the log."""
        line, releases, rejected = self.timeline, [], []
        records, self.held = Records.concat([self.held, records]), Records.empty()
        line.drop_doubts()
        if len(records) and line.was_misled(int(records.time.min())):
            releases.append(Release(self.pending, int(records.time.min()) - line.newest))
            self.pending, self.cut = Records.empty(), None
            line.restart()
        late = self._reopen_cut(records) | (records.slots(line.window) < line.closed)
        if late.any():
            reason = f"the rack's snapshot has already passed this time (it reaches {iso(line.newest)})"
            rejected.append(records.take(late).rejected("late", reason))
            records, self._passed = records.take(~late), self._passed + int(late.sum())
        self.pending = Records.concat([self.pending, records])
        if before is not None and before < UNTIMED:
            before = min(before, undecided_from(self.pending.time))
        elif (stray := strays(self.pending.time, line.first, line.newest, self._passed)).any():
            rejected.append(self.pending.take(stray).rejected("clock", _AHEAD))
            self.pending = self.pending.take(~stray)
        self.pending = self.pending.with_numbers(time=stamped(self.pending.time, line.window, line.newest, before))
        bound = UNTIMED if before is None else min(before - before % line.window, UNTIMED)
        slots = self.pending.slots(line.window)
        if len(slots := slots[slots < bound]):
            line.first = int(slots.min()) if line.first == NEVER else line.first
            line.newest = max(line.newest, int(slots.max()))
        if line.newest != NEVER:
            line.close(min(line.newest + 1, bound))
        releases.append(self._release())
        if len(last := releases[-1].records):
            line.tail = sorted({*line.tail, *np.unique(last.slots(line.window))[-_TAIL:].tolist()})[-_TAIL:]
            final = last.tag[(last.time == line.newest) & ~last.is_read]
            self.cut = (line.newest, last.words[final.max()]) if final.size else None
        self._passed *= before is not None
        return releases, rejected

    def _reopen_cut(self, records: Records) -> np.ndarray:
        """A log may be cut between two observations of one instant. Opens it, and marks the records before the cut."""
        if self.cut is None:
            return np.zeros(len(records), bool)
        time, tag = self.cut
        self.timeline.closed = time
        earlier_tag = records.tag < bisect_right(records.words, tag)
        return (records.slots(self.timeline.window) == time) & (earlier_tag | records.is_read)

    def _release(self) -> Release:
        ready = self.pending.slots(self.timeline.window) < self.timeline.closed
        records, self.pending = self.pending.take(ready), self.pending.take(~ready)
        closures = self.timeline.take_closures()
        self.timeline.shrink()
        return Release(self._as_closed(records, closures))

    def _as_closed(self, records: Records, closures: np.ndarray) -> Records:
        if not len(closures):
            return records
        arrivals, bounds = closures.T
        closure = bounds[:-1].searchsorted(records.slots(self.timeline.window), "right")
        return records.with_numbers(arrival=np.maximum(records.arrival, arrivals[closure]))

    def state(self) -> tuple[dict[str, Any], dict[str, bytes]]:
        buffers = {name: part.to_bytes() for name, part in (("pending", self.pending), ("held", self.held)) if part}
        return {"timeline": self.timeline.state(), "cut": self.cut}, buffers

    def restore(self, meta: dict[str, Any], buffers: dict[str, bytes]) -> None:
        self.timeline = Timeline.from_state(self.timeline.window, self.timeline.delay, meta["timeline"])
        cut = (self.timeline.closed - 1, meta["last_tag"]) if meta.get("last_tag") is not None else meta.get("cut")
        self.cut = (cut[0], cut[1]) if cut else None
        self.pending, self.held = (
            Records.from_bytes(buffers[name]) if name in buffers else Records.empty() for name in ("pending", "held")
        )


def _refused(records: Records, fates: np.ndarray, needed: dict[int, int]) -> list[pa.Table]:
    """The latest records come first, since a warning quotes the first."""
    if fates.min(initial=0) >= HELD:
        return []
    late: dict[int, list[int]] = {}
    for row in np.flatnonzero(fates == LATE).tolist():
        seconds = needed[row] // MICROSECONDS + 1 if row in needed else 0
        late.setdefault(seconds if seconds <= _LONGEST_DELAY else 0, []).append(row)
    tables = []
    for seconds, rows in sorted(late.items(), reverse=True):
        advice = f"reorder_delay = {seconds} would have kept it" if seconds else "its time is far behind its rack"
        tables.append(records.take(np.array(rows)).rejected("late", f"{_LATE}; {advice}"))
    if (ahead := fates == AHEAD).any():
        tables.append(records.take(ahead).rejected("clock", _AHEAD))
    return tables
