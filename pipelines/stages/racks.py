"""The stage that is keyed by rack: when each rack's locator works, and when it is saved."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...locator.data.records import Records
from ...locator.rack.locator import Locator
from ...locator.storage.snapshots import Models
from ...schemas.clock import microseconds
from ...schemas.settings.site import Site
from ..elements import Parcel, Result
from .pace import SHORTEST_STEP, step_for, wall_clock
from .stage import AT_THE_END, Stage, Waking

_LONGEST_LOG = 256 << 10  # bytes in an inbox, beyond which the state is written at every wake


class _Opened(NamedTuple):
    """A locator in memory. It is good for as long as Beam gives the same state, and the same bookmark."""

    state: bytes
    reached: int
    locator: Locator


@dataclass
class RackReplay(Stage):
    """Bounded input: a rack does all its work at the end."""

    site: Site
    models: Models | None = None

    def due(self, data: bytes) -> int:
        return AT_THE_END

    def wake(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> Waking:
        return Waking(_replay(_starting(key, self.site, self.models), list(map(Parcel.from_bytes, inbox))))


@dataclass
class RackStream(Stage):
    """Unbounded input. The wall clock decides only how much is done at once and when to save, never an answer.

    In the inbox, a parcel with no body says since when a snapshot has been owed, and lists the tickets that await it.
    """

    site: Site
    models: Models | None = None
    snapshot_interval: float = 10.0
    clock: Callable[[], int] = wall_clock
    _opened: dict[str, _Opened] = field(default_factory=dict)

    def due(self, data: bytes) -> int:
        parcel = Parcel.from_bytes(data)
        wait = max(microseconds(self.site.reorder_delay), self._step(parcel.first))
        return max(parcel.first + wait, parcel.last + 1)

    def meanwhile(self, key: str, data: bytes, due: int) -> Result | None:
        first = Parcel.from_bytes(data).first
        delay = _delay(first + microseconds(self.site.reorder_delay), due)
        return delay and Result(key, fired=first, delay=delay)

    def wake(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> Waking:
        parcels = list(map(Parcel.from_bytes, inbox))
        reached = max((parcel.reached for parcel in parcels), default=0)
        seen = max((number for number, parcel in enumerate(parcels) if parcel.reached), default=0)
        locator = self._resume(key, state, parcels[:seen], reached)
        records = _arrived([*(parcel for parcel in parcels[:seen] if parcel.last >= reached), *parcels[seen:]], fired)
        result = Result(key, locator.receive(self._unread(locator, records), fired), fired=fired)
        later = [parcel for parcel in parcels if parcel.body and parcel.last >= fired]
        due, now = self._next_wake(locator, later, fired), self.clock()
        for_newcomers = fired + microseconds(self.site.reorder_delay)  # no parcel still to come is due before this
        result.delay = _delay(min(for_newcomers, locator.deadline or due), due)
        soon = 0 < due <= for_newcomers
        unsaved_since = min((parcel.first for parcel in parcels if not parcel.body), default=now)
        saves = not due or now - unsaved_since >= microseconds(self.snapshot_interval)
        if state and not saves and self._may_defer(inbox):
            self._opened[key] = _Opened(state, max(reached, fired), locator)
            return Waking([result], None, [Parcel.bookmark(now, fired).to_bytes()], due, appends=True, soon=soon)

        self._opened[key] = _Opened(state := locator.to_bytes(), 0, locator)
        emptied = (parcel for parcel in parcels if not parcel.body or parcel.last < fired)
        tickets = [ticket for parcel in emptied for ticket in parcel.ticket.split()]
        inbox = [_from(parcel, fired).to_bytes() for parcel in later]
        if saves:
            result.snapshot, result.tickets = state, tickets
        else:
            inbox.append(Parcel(unsaved_since, unsaved_since, " ".join(tickets), b"").to_bytes())
        if due:
            return Waking([result], state, inbox, due, soon=soon)
        if locator.expired:
            del self._opened[key]
            result.expired = True
            return Waking([result], b"")
        alarms = filter(None, (locator.silence.deadline, locator.expires))
        return Waking([result], state, inbox, min(alarms, default=0), idle=True)

    def _resume(self, rack: str, state: bytes | None, parcels: list[Parcel], reached: int) -> Locator:
        opened = self._opened.pop(rack, None)
        if opened and (opened.state, opened.reached) == (state, reached):
            return opened.locator
        locator = self._open(rack, state)
        if reached:  # the answers to these went out before the checkpoint that the state comes from
            locator.receive(self._unread(locator, _arrived(parcels, reached)), reached)
        return locator

    def _open(self, rack: str, state: bytes | None) -> Locator:
        return Locator.from_bytes(state, self.site) if state else _starting(rack, self.site, self.models)

    def _may_defer(self, inbox: list[bytes]) -> bool:
        """Whether the state may stay as it is, with the inbox as the log of what it lacks. That needs `_unread`."""
        return False

    def _unread(self, locator: Locator, records: Records) -> Records:
        return records

    def _step(self, arrival: int) -> int:
        """How much arrival time to take in one go."""
        return SHORTEST_STEP

    def _next_wake(self, locator: Locator, later: list[Parcel], fired: int) -> int:
        times = [max(parcel.first, fired) + microseconds(self.site.reorder_delay) for parcel in later]
        if locator.deadline is not None:
            times.append(locator.deadline)
        if not times:
            return 0
        step = self._step(fired)
        # In a backlog, one partition may be far ahead. Waiting for all of its parcels avoids rewriting them often.
        ahead = [parcel.last + 1 for parcel in later if step > SHORTEST_STEP]
        return max(min(times), fired + step, *ahead)


class JobRacks(RackStream):
    """The Kafka job's racks. It writes to `models` as it runs, and reads messages again after a crash."""

    def _open(self, rack: str, state: bytes | None) -> Locator:
        """The folder's snapshot wins if it is ahead of Beam's state, as it can be after a return to a checkpoint."""
        copies = (
            Locator.from_bytes(state, self.site) if state else None,
            self.models.rack(rack) if self.models else None,
        )
        return max(filter(None, copies), key=lambda copy: copy.revision, default=None) or Locator(rack, self.site)

    def _unread(self, locator: Locator, records: Records) -> Records:
        return locator.unread(records)

    def _may_defer(self, inbox: list[bytes]) -> bool:
        return sum(map(len, inbox)) < _LONGEST_LOG

    def _step(self, arrival: int) -> int:
        return step_for(self.clock() - arrival)


def _delay(soonest: int, due: int) -> tuple[int, int] | None:
    """Shards wait a short step unasked for what a rack releases."""
    return (soonest, due) if due > soonest + SHORTEST_STEP else None


def _starting(rack: str, site: Site, models: Models | None) -> Locator:
    locator = (models and models.rack(rack)) or Locator(rack, site)
    locator.detach()
    return locator


def _arrived(parcels: list[Parcel], until: int) -> Records:
    records = Records.concat([parcel.records() for parcel in parcels if parcel.body and parcel.first < until])
    return records.take(records.arrival < until)


def _from(parcel: Parcel, start: int) -> Parcel:
    if parcel.first >= start:
        return parcel
    records = parcel.records()
    return Parcel.of(records.take(records.arrival >= start), parcel.ticket, live=True)


def _replay(locator: Locator, parcels: list[Parcel]) -> Iterator[Result]:
    before, carried_over = locator.counts.copy(), locator.waiting
    for output in locator.replay((parcel.first, parcel.records) for parcel in parcels):
        yield Result(locator.rack, output)
    summary = locator.summary(locator.counts - before) | {"carried_over": carried_over}
    yield Result(locator.rack, snapshot=locator.to_bytes(), summary=summary, silence=locator.silence)
