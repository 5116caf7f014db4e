"""The stage that holds a rack's snapshot back until the shards have saved all the evidence that led to it.

A restored rack does not give again the evidence from before its snapshot. If the snapshot were saved first, a crash
would lose that evidence. The shards are upstream, so the watermark passes their time of saving here only once they
have saved.
"""

from dataclasses import dataclass

from ..elements import Result
from .stage import TICK, Stage, TimerResult, shards_saved_at


@dataclass
class Saves(Stage):
    snapshot_interval: float

    def timer_for(self, data: bytes) -> int:
        return self._safe_from(Result.from_bytes(data))

    def on_timer(self, key: str, inbox: list[bytes], state: bytes | None, fired: int) -> TimerResult:
        """Of the snapshots that are now safe, only the newest goes on, with the tickets of them all."""
        results = sorted(map(Result.from_bytes, inbox), key=lambda result: result.fired)
        safe = [result for result in results if self._safe_from(result) <= fired]
        later = results[len(safe) :]
        if safe:
            safe[-1].tickets = [ticket for result in safe for ticket in result.tickets]
        next_timer = self._safe_from(later[0]) if later else 0
        return TimerResult(safe[-1:], None, [result.to_bytes() for result in later], next_timer)

    def _safe_from(self, result: Result) -> int:
        """Strictly after the shards' own timer, however a runner rounds the two."""
        return shards_saved_at(result.fired, self.snapshot_interval) + 2 * TICK
