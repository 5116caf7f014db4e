"""The stage that is keyed by shard of tags: when each shard follows its evidence, and when it is saved."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ...locator.fusion.reports import Report
from ...locator.fusion.shard import Followed, Shard
from ...locator.rack.output import Output
from ...locator.storage.snapshots import Models
from ...schemas.clock import microseconds
from ...schemas.settings.site import Site
from ..elements import Result
from .dispatches import Dispatch, widest
from .pace import SHORTEST_STEP, TICK, save_point, step_for, wall_clock
from .stage import AT_THE_END, Stage, Waking

_IN_TRANSIT = SHORTEST_STEP + 2 * TICK  # a rack sends what it releases within this, unless it has told of a delay
_AFTER_RACKS = microseconds(2)  # shards that keep up are still this much further behind the wall clock than racks


@dataclass
class TagReplay(Stage):
    site: Site
    models: Models | None = None

    def due(self, data: bytes) -> int:
        return AT_THE_END

    def wake(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> Waking:
        shard = _starting(key, self.site, self.models)
        followed = shard.replay(
            Report.from_bytes(data) for each in inbox for _, data in Dispatch.from_bytes(each).reports
        )
        return Waking([_result(key, followed, shard.to_bytes())])


@dataclass
class TagStream(Stage):
    """A shard saves at each `save_point` that follows a change, and when it has nothing left to wait for.

    It takes only reports from before the time of its wake, so the copy that has reached the later time holds all that
    the other does.
    """

    site: Site
    models: Models | None = None
    snapshot_interval: float = 10.0
    clock: Callable[[], int] = wall_clock
    stride: int = 1  # the watermark moves in multiples of this
    _opened: dict[str, tuple[bytes, Shard]] = field(default_factory=dict)  # saves decoding unchanged state

    def due(self, data: bytes) -> int:
        first = Dispatch.from_bytes(data).first
        return min(
            self._put_off(first + max(self._step(first), self._hold())), save_point(first, self.snapshot_interval)
        )

    def wake(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> Waking:
        dispatches, shard = list(map(Dispatch.from_bytes, inbox)), self._open(key, state)
        reports = sorted((report for each in dispatches for report in each.reports), key=lambda report: report[0])
        for _, data in (report for report in reports if report[0] < fired):
            shard.receive(Report.from_bytes(data))
        later = [report for report in reports if report[0] >= fired]
        delays = widest([delay for each in dispatches for delay in each.delays if delay[1] + TICK >= fired])
        followed = shard.release(min([fired - _IN_TRANSIT, *(soonest - 1 for soonest, _ in delays)]))
        shard.reached = max(shard.reached, fired)
        self._opened[key] = (state := shard.to_bytes()), shard

        point = save_point(min(each.first for each in dispatches) if dispatches else fired, self.snapshot_interval)
        due = self._next_wake(shard, later, delays, fired)
        save = point <= fired or not due
        first = fired if save else min([fired, *(each.first for each in dispatches)])
        kept = [Dispatch(first, later, delays).to_bytes()] if due or delays else []
        if later or not save:
            due = min(due, save_point(later[0][0], self.snapshot_interval) if save else point)
        return Waking([_result(key, followed, state if save else None)], state, kept, due)

    def _next_wake(
        self, shard: Shard, later: list[tuple[int, bytes]], delays: list[tuple[int, int]], fired: int
    ) -> int:
        times = [at + self._hold() for at, _ in later[:1]]
        if (deadline := shard.deadline) is not None:
            times.append(max([deadline + _IN_TRANSIT, *(end + 2 * TICK for start, end in delays if start <= deadline)]))
        return self._put_off(max(min(times), fired + self._step(fired))) if times else 0

    def _put_off(self, due: int) -> int:
        """To just before the watermark that will pass it anyway, so that one wake does all that this allows."""
        return due + (-due - 2 * TICK) % self.stride

    def _hold(self) -> int:
        return microseconds(self.site.window + self.site.reorder_delay)

    def _open(self, key: str, state: bytes | None) -> Shard:
        data, shard = self._opened.pop(key, (None, None))
        if shard and data == state:
            return shard
        return Shard.from_bytes(state, self.site) if state else _starting(key, self.site, self.models)

    def _step(self, arrival: int) -> int:
        return SHORTEST_STEP


class JobTags(TagStream):
    """The Kafka job's shards. Its folder has all of them from the start, with their locations corrected."""

    def _open(self, key: str, state: bytes | None) -> Shard:
        """The folder's snapshot wins if it is ahead of Beam's state, as it can be after a return to a checkpoint."""
        if state and key in self._opened:
            return super()._open(key, state)
        assert self.models
        saved = self.models.shards([key])[key]
        if not state or (shard := Shard.from_bytes(state, self.site)).reached <= saved.reached:
            return saved
        for renames in saved.renames[len(shard.renames) :]:
            shard.rename(renames)
        return shard

    def _step(self, arrival: int) -> int:
        return step_for(self.clock() - arrival - _AFTER_RACKS)


def _starting(key: str, site: Site, models: Models | None) -> Shard:
    shard = models.shards([key])[key] if models else Shard(site)
    shard.detach()
    return shard


def _result(key: str, followed: Followed, snapshot: bytes | None) -> Result:
    return Result(key, Output(**followed._asdict()), snapshot=snapshot, of_shard=True)
