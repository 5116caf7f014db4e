"""The stage that is keyed by shard of tags: when each shard fuses its evidence, and when it is saved."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ...locator.fusion.shard import Followed, Shard
from ...locator.rack.output import Output
from ...locator.storage.snapshots import Models
from ...schemas.clock import microseconds, wall_clock
from ...schemas.settings.site import Site
from ..elements import Delay, Result
from .dispatches import Dispatch, opened, widest
from .stage import SHORTEST_STEP, TICK, Stage, TimerResult, shards_saved_at, step_for

_IN_TRANSIT = SHORTEST_STEP + 2 * TICK  # a rack sends what it releases within this, unless it has announced a delay
_AFTER_RACKS = microseconds(2)  # shards that keep up are still this much further behind the wall clock than racks


@dataclass
class TagReplay(Stage):
    """Bounded input: a shard does all its work at the end."""

    site: Site
    models: Models | None = None

    def on_timer(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> TimerResult:
        shard = _starting(key, self.site, self.models)
        followed = shard.replay(opened(data) for each in inbox for _, data in Dispatch.from_bytes(each).reports)
        return TimerResult([_result(key, followed, shard.to_bytes())])


@dataclass
class TagStream(Stage):
    """Unbounded input. After a change, a shard saves by `shards_saved_at`, or sooner if it has nothing to wait for.

    It takes only the reports from before its timer's time. So of two copies of a shard, the one that has reached the
    later time holds all that the other does.
    """

    site: Site
    models: Models | None = None
    snapshot_interval: float = 10.0
    clock: Callable[[], int] = wall_clock
    watermark_step: int = 1  # the runner's watermark moves in multiples of this
    _cache: dict[str, tuple[bytes, Shard]] = field(default_factory=dict)  # saves decoding unchanged state

    @property
    def _hold(self) -> int:
        """How long a report waits for other racks' reports of the same window."""
        return microseconds(self.site.window + self.site.reorder_delay)

    def timer_for(self, data: bytes) -> int:
        first = Dispatch.from_bytes(data).first
        fuse_at = self._round_up(first + max(self._step(first), self._hold))
        return min(fuse_at, shards_saved_at(first, self.snapshot_interval))

    def on_timer(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> TimerResult:
        dispatches, shard = list(map(Dispatch.from_bytes, inbox)), self._open(key, state)
        reports = sorted((report for each in dispatches for report in each.reports), key=lambda report: report[0])
        for _, data in (report for report in reports if report[0] < fired):
            shard.receive(opened(data))
        later = [report for report in reports if report[0] >= fired]
        delays = widest([delay for each in dispatches for delay in each.delays if delay.end + TICK >= fired])
        followed = shard.release(min([fired - _IN_TRANSIT, *(delay.start - 1 for delay in delays)]))
        shard.reached = max(shard.reached, fired)
        self._cache[key] = (state := shard.to_bytes()), shard

        # The dispatch that is kept carries, as its `first`, the time of the oldest change that is not yet saved.
        unsaved_since = min([fired, *(each.first for each in dispatches)])
        save_at = shards_saved_at(min((each.first for each in dispatches), default=fired), self.snapshot_interval)
        timer = self._next_timer(shard, later, delays, fired)
        saves = save_at <= fired or not timer
        kept = [Dispatch(fired if saves else unsaved_since, later, delays).to_bytes()] if timer or delays else []
        if not saves:
            timer = min(timer, save_at)
        elif later:
            timer = min(timer, shards_saved_at(later[0][0], self.snapshot_interval))
        return TimerResult([_result(key, followed, state if saves else None)], state, kept, timer)

    def _next_timer(self, shard: Shard, later: list[tuple[int, bytes]], delays: list[Delay], fired: int) -> int:
        times = [at + self._hold for at, _ in later[:1]]
        if (deadline := shard.deadline) is not None:
            delayed = [delay.end + 2 * TICK for delay in delays if delay.start <= deadline]
            times.append(max([deadline + _IN_TRANSIT, *delayed]))
        return self._round_up(max(min(times), fired + self._step(fired))) if times else 0

    def _round_up(self, timer: int) -> int:
        """To just before the watermark that will fire it anyway, so that one timer does all that this one allows."""
        return timer + (-timer - 2 * TICK) % self.watermark_step

    def _open(self, key: str, state: bytes | None) -> Shard:
        data, shard = self._cache.pop(key, (None, None))
        if shard and data == state:
            return shard
        return Shard.from_bytes(state, self.site, key) if state else _starting(key, self.site, self.models)

    def _step(self, arrival: int) -> int:
        return SHORTEST_STEP


class JobTags(TagStream):
    """The Kafka job's shards. Its folder has all of them from the start, with their locations corrected."""

    def _open(self, key: str, state: bytes | None) -> Shard:
        """The folder's snapshot wins if it is ahead of Beam's state, as it can be after a return to a checkpoint."""
        if state and key in self._cache:
            return super()._open(key, state)
        assert self.models
        saved = self.models.shards([key])[key]
        if not state or (shard := Shard.from_bytes(state, self.site, key)).reached <= saved.reached:
            return saved
        for renames in saved.renames[len(shard.renames) :]:  # those made since the savepoint was taken
            shard.rename(renames)
        return shard

    def _step(self, arrival: int) -> int:
        return step_for(self.clock() - arrival - _AFTER_RACKS)


def _starting(key: str, site: Site, models: Models | None) -> Shard:
    shard = models.shards([key])[key] if models else Shard(site, key)
    shard.detach()
    return shard


def _result(key: str, followed: Followed, snapshot: bytes | None) -> Result:
    return Result(key, Output(**followed._asdict()), snapshot=snapshot, of_shard=True)
