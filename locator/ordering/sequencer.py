"""Holds a rack's records until their windows close, and rejects those that come too late."""

from bisect import bisect_right
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ...schemas.clock import MICROSECONDS, iso, microseconds
from ...schemas.settings.site import Site
from ...schemas.tables import UNTIMED
from ..data.records import Records, kafka_offset
from .admission import Admission
from .bounded import MOST_OUTLIERS, assign_times, future_outliers, undecided_from
from .kernels import AHEAD, HELD, LATE
from .timeline import Timeline
from .watermarks import NEVER

_LONGEST_DELAY = 86_400  # that a site file may set, in seconds
_LATE = "arrived after its window had closed"
_AHEAD = "its time is far ahead of the rest of its rack"


class Release(NamedTuple):
    """Whole windows, ready to be observed. Live, each record's `arrival` is now that at which its window closed."""

    records: Records
    step: int = 0  # how far the rack's clock moves after them


class Sequencer:
    def __init__(self, site: Site, *, is_door: bool = False) -> None:
        self.timeline = Timeline(microseconds(site.window), microseconds(site.reorder_delay))
        self.timeline.is_door = self._is_door = is_door
        self.capacity = site.limits.buffered_records
        self.pending = Records.empty()
        self.held = Records.empty()  # until their reader's clock has been checked
        self.cut: tuple[int, str] | None = None  # the time and tag of the observation on which a replay ended
        self.shifts = 0  # how many readers the last `receive` began to shift
        self._late = 0  # the records of the log being replayed that came before its snapshot's watermark

    def receive(self, records: Records, until: int) -> tuple[list[Release], list[pa.Table]]:
        """Live: take every record that arrived before `until`."""
        timeline = self.timeline
        records = records.with_numbers(position=kafka_offset(records.position))
        if len(records) and len(self.held) and not timeline.has_suspects:
            # An earlier job held them, on an arrival clock of its own, so they arrive anew.
            records = Records.concat([self.held.with_numbers(arrival=int(records.arrival.min())), records])
            self.held = Records.empty()
        records = records.take(np.lexsort((records.reader, records.time, records.arrival)))
        held, records = len(self.held), Records.concat([self.held, records])
        admitted = Admission(timeline, records, held, self._reopen_cut(records), self.capacity).run(until)
        status, corrected = admitted.status, records.with_numbers(time=admitted.times)
        self.held, self.shifts = records.take(status == HELD), admitted.shifts
        if self.cut and (admitted.resets or timeline.watermark > self.cut[0]):
            self.cut = None
        releases = []
        for epoch, (step, advances) in enumerate(admitted.resets):
            ended = Records.concat([self.pending, corrected.take(status == epoch)])
            releases.append(Release(self._as_closed(ended, advances), step))
            self.pending = Records.empty()
        self.pending = Records.concat([self.pending, corrected.take(status == len(admitted.resets))])
        return [*releases, self._release()], _refused(records, status, admitted.needed)

    def replay(self, records: Records, before: int | None) -> tuple[list[Release], list[pa.Table]]:
        """Replay: take records, on the promise that all later ones have a time from `before` on. None ends the log."""
        timeline, releases, rejected = self.timeline, [], []
        records, self.held = Records.concat([self.held, records]), Records.empty()
        timeline.clear_suspects()
        if len(records) and timeline.ended_on_wrong_times(int(records.time.min())):
            releases.append(Release(self.pending, int(records.time.min()) - timeline.newest))
            self.pending, self.cut = Records.empty(), None
            timeline.restart()
        late = self._reopen_cut(records) | (records.slots(timeline.window) < timeline.watermark)
        if late.any():
            reason = f"the rack's snapshot has already passed this time (it reaches {iso(timeline.newest)})"
            rejected.append(records.take(late).rejected("late", reason))
            records, self._late = records.take(~late), self._late + int(late.sum())
        self.pending = Records.concat([self.pending, records])
        if before is not None and before < UNTIMED:
            before = min(before, undecided_from(self.pending.time))
        elif (outliers := future_outliers(self.pending.time, timeline.first, timeline.newest, self._late)).any():
            rejected.append(self.pending.take(outliers).rejected("clock", _AHEAD))
            self.pending = self.pending.take(~outliers)
        times = assign_times(self.pending.time, timeline.window, timeline.newest, before)
        self.pending = self.pending.with_numbers(time=times)
        bound = UNTIMED if before is None else min(before - before % timeline.window, UNTIMED)
        slots = self.pending.slots(timeline.window)
        if len(slots := slots[slots < bound]):
            timeline.first = int(slots.min()) if timeline.first == NEVER else timeline.first
            timeline.newest = max(timeline.newest, int(slots.max()))
        if timeline.newest != NEVER:  # a log has no arrivals, so there is no advance to record
            timeline.watermark = max(timeline.watermark, min(timeline.newest + 1, bound))
        releases.append(self._release())
        if len(last := releases[-1].records):
            latest = np.unique(last.slots(timeline.window))[-MOST_OUTLIERS:].tolist()
            timeline.tail = sorted({*timeline.tail, *latest})[-MOST_OUTLIERS:]
            final = last.tag[(last.time == timeline.newest) & ~last.is_read]
            self.cut = (timeline.newest, last.words[final.max()]) if final.size else None
        self._late = 0 if before is None else self._late
        return releases, rejected

    def _reopen_cut(self, records: Records) -> np.ndarray:
        """A log may be cut between two observations of one instant. Reopens that instant, and marks those done."""
        if self.cut is None:
            return np.zeros(len(records), bool)
        time, tag = self.cut
        self.timeline.watermark = time
        earlier_tag = records.tag < bisect_right(records.words, tag)
        return (records.slots(self.timeline.window) == time) & (earlier_tag | records.is_read)

    def _release(self) -> Release:
        ready = self.pending.slots(self.timeline.window) < self.timeline.watermark
        records, self.pending = self.pending.take(ready), self.pending.take(~ready)
        advances = self.timeline.take_advances()
        self.timeline.shrink()
        return Release(self._as_closed(records, advances))

    def _as_closed(self, records: Records, advances: np.ndarray) -> Records:
        """Sets each record's arrival to that at which the watermark passed its window."""
        if not len(advances):
            return records
        arrivals, bounds = advances.T
        advance = bounds[:-1].searchsorted(records.slots(self.timeline.window), "right")
        return records.with_numbers(arrival=np.maximum(records.arrival, arrivals[advance]))

    def state(self) -> tuple[dict[str, Any], dict[str, bytes]]:
        buffers = {name: part.to_bytes() for name, part in (("pending", self.pending), ("held", self.held)) if part}
        return {"timeline": self.timeline.state(), "cut": self.cut}, buffers

    def restore(self, meta: dict[str, Any], buffers: dict[str, bytes]) -> None:
        self.timeline = Timeline.from_state(self.timeline.window, self.timeline.delay, meta["timeline"])
        self.timeline.is_door = self._is_door
        cut = (self.timeline.watermark - 1, meta["last_tag"]) if meta.get("last_tag") is not None else meta.get("cut")
        self.cut = (cut[0], cut[1]) if cut else None
        self.pending, self.held = (
            Records.from_bytes(buffers[name]) if name in buffers else Records.empty() for name in ("pending", "held")
        )


def _refused(records: Records, status: np.ndarray, needed: dict[int, int]) -> list[pa.Table]:
    """The rows for the rejected output. Those that were latest come first, since a warning quotes the first."""
    if status.min(initial=0) >= HELD:
        return []
    late: dict[int, list[int]] = {}
    for row in np.flatnonzero(status == LATE).tolist():
        seconds = needed[row] // MICROSECONDS + 1 if row in needed else 0
        late.setdefault(seconds if seconds <= _LONGEST_DELAY else 0, []).append(row)
    tables = []
    for seconds, rows in sorted(late.items(), reverse=True):
        advice = f"reorder_delay = {seconds} would have kept it" if seconds else "its time is far behind its rack"
        tables.append(records.take(np.array(rows)).rejected("late", f"{_LATE}; {advice}"))
    if (ahead := status == AHEAD).any():
        tables.append(records.take(ahead).rejected("clock", _AHEAD))
    return tables
