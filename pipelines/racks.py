"""The stateful step: it buffers each rack's records, sets a timer, and keeps the rack's locator."""

import time
from collections.abc import Iterator
from typing import Any

import apache_beam as beam
import objsize
from apache_beam.coders import BytesCoder, VarIntCoder
from apache_beam.io.filesystems import FileSystems
from apache_beam.metrics import Metrics
from apache_beam.transforms.userstate import BagStateSpec, ReadModifyWriteStateSpec, TimerSpec, on_timer
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp

from ..model.locator import Locator, Output, Records, open_snapshot, snapshot_name
from ..model.locator.columns import microseconds
from ..schemas.site import Site
from . import stores
from .elements import NO_RACK, Notice, Parcel, Result

NAMESPACE = "rackloc"
_COUNTERS = ("rejected", "late", "duplicates", "learned", "right", "observations", "clock_steps")
_MILLISECOND = 1000  # the precision of timers
_SHORTEST_STEP, _LONGEST_STEP = microseconds(0.25), microseconds(60)
_BEHIND = microseconds(5)
_SNAPSHOT_INTERVAL = 10.0

# Savepoints hold state under these names: never change them.
INBOX = BagStateSpec("inbox", BytesCoder())  # parcels; one with no body lists the tickets that await a snapshot
LOCATOR = ReadModifyWriteStateSpec("locator", BytesCoder())
DUE = ReadModifyWriteStateSpec("due", VarIntCoder())  # when the timer will fire, in microseconds; 0 if it is not set
WAKE = TimerSpec("wake", beam.TimeDomain.WATERMARK)


class Racks(beam.DoFn):
    """The wall clock decides only how much is done at once and when to save, never what the answers are.

    A `snapshot_interval` marks the Kafka job, whose `models` folder is written while it runs.
    """

    def __init__(self, site: Site, models: str | None, live: bool, snapshot_interval: float | None) -> None:
        self.site, self.models, self.live = site, models, live
        self.from_kafka = snapshot_interval is not None
        self.snapshot_interval = microseconds(_SNAPSHOT_INTERVAL if snapshot_interval is None else snapshot_interval)
        self.counters = {name: Metrics.counter(NAMESPACE, name) for name in _COUNTERS}

    def setup(self) -> None:
        # Beam weighs each value that it caches, and by default that walks the globals of every module, every time.
        objsize.default_settings.exclude_modules_globals = False
        self.opened: dict[str, tuple[bytes, Locator]] = {}  # saves decoding state that has not changed under us

    def process(
        self,
        element: tuple[str, bytes],
        inbox: Any = beam.DoFn.StateParam(INBOX),
        due: Any = beam.DoFn.StateParam(DUE),
        wake: Any = beam.DoFn.TimerParam(WAKE),
    ) -> Iterator[Result]:
        rack, data = element
        if rack == NO_RACK:
            notice, output = Notice.from_bytes(data), Output()
            output.reject([] if notice.rejected is None else [notice.rejected])
            yield self._counted(Result(rack, output, notice=notice))
            return
        inbox.add(data)
        if not self.live:
            wake.set(GlobalWindow().max_timestamp())
            return
        parcel = Parcel.from_bytes(data)
        wait = max(microseconds(self.site.reorder_delay), self._step(parcel.first))
        at = max(parcel.first + wait, parcel.last + 1)
        if not 0 < (due.read() or 0) <= at:
            _set(wake, due, at)

    @on_timer(WAKE)
    def wake(
        self,
        rack: str = beam.DoFn.KeyParam,
        fired: Timestamp = beam.DoFn.TimestampParam,
        inbox: Any = beam.DoFn.StateParam(INBOX),
        stored: Any = beam.DoFn.StateParam(LOCATOR),
        due: Any = beam.DoFn.StateParam(DUE),
        wake: Any = beam.DoFn.TimerParam(WAKE),
    ) -> Iterator[Result]:
        parcels = [Parcel.from_bytes(data) for data in inbox.read()]
        inbox.clear()
        locator = self._open(rack, stored.read())
        if not self.live:
            yield from map(self._counted, _replay(locator, parcels))
            return
        records, tickets, later = _arrived(parcels, fired.micros)
        result = Result(rack, locator.receive(locator.unread(records) if self.from_kafka else records, fired.micros))
        stored.write(data := locator.to_bytes())
        self.opened[rack] = data, locator
        at, now = self._next_wake(locator, later, fired.micros), time.time_ns() // 1000
        _set(wake, due, at)
        unsaved_since = min((parcel.first for parcel in parcels if not parcel.body), default=now)
        if not at or now - unsaved_since >= self.snapshot_interval:
            result.snapshot, result.tickets = data, tickets
        else:
            later.append(Parcel(unsaved_since, unsaved_since, " ".join(tickets), b""))
        for parcel in later:
            inbox.add(parcel.to_bytes())
        yield self._counted(result)

    def _open(self, rack: str, stored: bytes | None) -> Locator:
        """The folder's snapshot wins if it is ahead of Beam's state, as it can be after a return to a checkpoint."""
        data, locator = self.opened.pop(rack, (None, None))
        if locator and data == stored:
            return locator
        seen_before, locator = locator is not None, Locator.from_bytes(stored, self.site) if stored else None
        if locator and (seen_before or not self.from_kafka):
            return locator
        saved = self._load(rack)
        if saved and (locator is None or saved.revision > locator.revision):
            return saved
        return locator or Locator(rack, self.site)

    def _load(self, rack: str) -> Locator | None:
        if not self.models or not FileSystems.exists(path := FileSystems.join(self.models, snapshot_name(rack))):
            return None
        locator = open_snapshot(stores.read(path), path, self.site)
        if not self.from_kafka:
            locator.detach()
        return locator

    def _step(self, arrival: int) -> int:
        """How much arrival time to take in one go: little when the job is up to date, more in a backlog."""
        lag = time.time_ns() // 1000 - arrival if self.from_kafka else 0
        return min(max(lag - _BEHIND, _SHORTEST_STEP), _LONGEST_STEP)

    def _next_wake(self, locator: Locator, later: list[Parcel], fired: int) -> int:
        times = [parcel.first + microseconds(self.site.reorder_delay) for parcel in later]
        if locator.deadline is not None:
            times.append(locator.deadline)
        if not times:
            return 0
        step = self._step(fired)
        # In a backlog, one partition may be far ahead. Waiting for all of its parcels avoids rewriting them often.
        ahead = [parcel.last + 1 for parcel in later if step > _SHORTEST_STEP]
        return max(min(times), fired + step, *ahead)

    def _counted(self, result: Result) -> Result:
        for name, count in result.output.counts.items():
            if count and name in self.counters:
                self.counters[name].inc(count)
        return result


def _set(timer: Any, due: Any, at: int) -> None:
    at = -(-at // _MILLISECOND) * _MILLISECOND
    due.write(at)
    if at:
        timer.set(Timestamp(micros=at))


def _arrived(parcels: list[Parcel], until: int) -> tuple[Records, list[str], list[Parcel]]:
    """The records that arrived before `until`, the tickets of the parcels that this empties, and the rest."""
    records, tickets, later = [], [], []
    for parcel in parcels:
        if not parcel.body or parcel.last < until:
            tickets += parcel.ticket.split()
            records += [parcel.records()] if parcel.body else []
        elif parcel.first >= until:
            later.append(parcel)
        else:
            both = parcel.records()
            records.append(both.take(both.arrival < until))
            later.append(Parcel.of(both.take(both.arrival >= until), parcel.ticket, live=True))
    return Records.concat(records), tickets, later


def _replay(locator: Locator, parcels: list[Parcel]) -> Iterator[Result]:
    before, carried_over = locator.counts.copy(), locator.waiting
    for part, output in enumerate(locator.replay((parcel.first, parcel.records) for parcel in parcels)):
        yield Result(locator.rack, output, part)
    summary = locator.summary(locator.counts - before) | {"carried_over": carried_over}
    yield Result(locator.rack, snapshot=locator.to_bytes(), summary=summary)
