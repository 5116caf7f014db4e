"""The stage that holds a rack's snapshot back until the shards have saved all the evidence that led to it.

A rack that is restored does not tell again what it told before its snapshot. The shards save at a `save_point`, and
the watermark passes that point here only once they have.
"""

from dataclasses import dataclass

from ..elements import Result
from .pace import TICK, save_point
from .stage import Stage, Waking


@dataclass
class Saves(Stage):
    snapshot_interval: float

    def due(self, data: bytes) -> int:
        return self._safe_from(Result.from_bytes(data))

    def wake(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> Waking:
        results = sorted(map(Result.from_bytes, inbox), key=lambda result: result.fired)
        safe = [result for result in results if self._safe_from(result) <= fired]
        later = results[len(safe) :]
        if safe:
            safe[-1].tickets = [ticket for result in safe for ticket in result.tickets]
        return Waking(safe[-1:], None, [each.remainder() for each in later], self._safe_from(later[0]) if later else 0)

    def _safe_from(self, result: Result) -> int:
        return save_point(result.fired, self.snapshot_interval) + 2 * TICK
