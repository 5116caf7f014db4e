"""The stage that is keyed by rack: when each rack's locator works, and when it is saved."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from ...locator.data.records import Records
from ...locator.rack.locator import Locator
from ...locator.storage.snapshots import Models
from ...schemas.clock import microseconds, wall_clock
from ...schemas.settings.site import Site
from ..elements import Delay, Parcel, Result
from .stage import SHORTEST_STEP, Stage, TimerResult, step_for

_LONGEST_LOG = 256 << 10  # bytes in an inbox, beyond which reading it costs more than writing the state


class _Cached(NamedTuple):
    """A locator in memory. It is valid for as long as Beam gives the same state, and the same last bookmark."""

    state: bytes
    reached: int
    locator: Locator


@dataclass
class RackReplay(Stage):
    """Bounded input: a rack does all its work at the end."""

    site: Site
    models: Models | None = None

    def on_timer(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> TimerResult:
        return TimerResult(_replay(_starting(key, self.site, self.models), list(map(Parcel.from_bytes, inbox))))


@dataclass
class RackStream(Stage):
    """Unbounded input. The wall clock decides only how much is done at once and when to save, never an answer.

    Beside parcels of records, the inbox holds markers, which are parcels with no body. A marker's `first` is the wall
    clock's time of a change that no snapshot has yet, and its `ticket` lists the tickets that wait for that snapshot.
    """

    site: Site
    models: Models | None = None
    snapshot_interval: float = 10.0
    clock: Callable[[], int] = wall_clock
    _cache: dict[str, _Cached] = field(default_factory=dict)

    @property
    def _reorder_delay(self) -> int:
        return microseconds(self.site.reorder_delay)

    def timer_for(self, data: bytes) -> int:
        parcel = Parcel.from_bytes(data)
        return max(parcel.first + max(self._reorder_delay, self._step(parcel.first)), parcel.last + 1)

    def on_buffered(self, key: str, data: bytes, timer: int) -> Result | None:
        first = Parcel.from_bytes(data).first
        delay = _delay(first + self._reorder_delay, timer)
        return delay and Result(key, fired=first, delay=delay)

    def on_timer(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> TimerResult:
        parcels = list(map(Parcel.from_bytes, inbox))
        reached = max((parcel.reached for parcel in parcels), default=0)
        bookmark = max((number for number, parcel in enumerate(parcels) if parcel.reached), default=0)
        locator = self._resume(key, state, parcels[:bookmark], reached)
        unanswered = [parcel for parcel in parcels[:bookmark] if parcel.last >= reached] + parcels[bookmark:]
        result = Result(key, locator.receive(self._unread(locator, _arrived(unanswered, fired)), fired), fired=fired)
        result.may_be_quiet = locator.silence.is_excused

        later = [parcel for parcel in parcels if parcel.body and parcel.last >= fired]
        timer, now = self._next_timer(locator, later, fired), self.clock()
        earliest_for_new = fired + self._reorder_delay  # no parcel still to come needs a timer before this
        result.delay = _delay(min(earliest_for_new, locator.deadline or timer), timer)
        is_earliest = 0 < timer <= earliest_for_new
        unsaved_since = min((parcel.first for parcel in parcels if not parcel.body), default=now)
        saves = not timer or now - unsaved_since >= microseconds(self.snapshot_interval)
        if state and not saves and self._may_defer_state(inbox):
            self._cache[key] = _Cached(state, max(reached, fired), locator)
            added = [Parcel.bookmark(now, fired).to_bytes()]
            return TimerResult([result], None, added, timer, appends=True, is_earliest=is_earliest)

        self._cache[key] = _Cached(state := locator.to_bytes(), 0, locator)
        used_up = (parcel for parcel in parcels if not parcel.body or parcel.last < fired)
        tickets = [ticket for parcel in used_up for ticket in parcel.ticket.split()]
        inbox = [_from(parcel, fired).to_bytes() for parcel in later]
        if saves:
            result.snapshot, result.tickets = state, tickets
        else:
            inbox.append(Parcel(unsaved_since, unsaved_since, " ".join(tickets), b"").to_bytes())
        if timer:
            return TimerResult([result], state, inbox, timer, is_earliest=is_earliest)
        if locator.expired:
            del self._cache[key]
            result.expired = True
            return TimerResult([result], b"")
        alarms = filter(None, (locator.silence.deadline, locator.expires))
        return TimerResult([result], state, inbox, min(alarms, default=0), is_alarm=True)

    def _resume(self, rack: str, state: bytes | None, answered: list[Parcel], reached: int) -> Locator:
        """The locator as the last timer left it: from memory, or from the state and the parcels answered since."""
        cached = self._cache.pop(rack, None)
        if cached and (cached.state, cached.reached) == (state, reached):
            return cached.locator
        locator = self._open(rack, state)
        if reached:  # the output is dropped, since it was sent before the checkpoint that the bookmark comes from
            locator.receive(self._unread(locator, _arrived(answered, reached)), reached)
        return locator

    def _next_timer(self, locator: Locator, later: list[Parcel], fired: int) -> int:
        times = [max(parcel.first, fired) + self._reorder_delay for parcel in later]
        if locator.deadline is not None:
            times.append(locator.deadline)
        if not times:
            return 0
        step = self._step(fired)
        # In a backlog, one partition may be far ahead. Waiting for all of its parcels avoids rewriting them often.
        ahead = [parcel.last + 1 for parcel in later if step > SHORTEST_STEP]
        return max(min(times), fired + step, *ahead)

    def _open(self, rack: str, state: bytes | None) -> Locator:
        return Locator.from_bytes(state, self.site) if state else _starting(rack, self.site, self.models)

    def _unread(self, locator: Locator, records: Records) -> Records:
        """Without those that the locator has taken before. Only records from Kafka have offsets to tell that by."""
        return records

    def _may_defer_state(self, inbox: list[bytes]) -> bool:
        """Whether the state may be left unwritten, with the inbox as the log of what it lacks. That needs `_unread`."""
        return False

    def _step(self, arrival: int) -> int:
        return SHORTEST_STEP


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

    def _may_defer_state(self, inbox: list[bytes]) -> bool:
        return sum(map(len, inbox)) < _LONGEST_LOG

    def _step(self, arrival: int) -> int:
        return step_for(self.clock() - arrival)


def _delay(start: int, end: int) -> Delay | None:
    """None if it is within the short step that shards always wait for."""
    return Delay(start, end) if end > start + SHORTEST_STEP else None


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
