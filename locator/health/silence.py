"""The alarm for a rack that hears nothing at all."""

from collections.abc import Collection
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
import pyarrow as pa

from ...schemas.clock import microseconds
from ...schemas.settings.site import Site
from ...schemas.tables import HEALTH
from .checks import GAP_FACTOR, GAP_MEMORY, REGULAR_AFTER

KIND = "silent_rack"


@dataclass
class Silence:
    """A gap in the rack's own times shows a silence once it is over. Live, the arrival clock shows it sooner.

    Either way, the alarm is dated when the rack's patience ran out, so both give the same row.
    """

    rack: str
    least: int  # microseconds of patience
    slack: int  # live: how unevenly windows that are on time may close
    first: int = 0  # the times of its first and last observations
    last: int = 0
    windows: int = 0
    span: float = 0.0
    usual_gap: float = 0.0  # the length of the gap that a moment picked at random falls in
    released: int | None = None  # live: when its last window closed
    raised: bool = False
    is_excused: bool = False  # all its antennas watch doors or are retired, so its silence is no fault

    @classmethod
    def of(cls, rack: str, site: Site, state: dict[str, Any] | None = None) -> "Silence":
        return cls(
            rack, microseconds(site.health.silent_after), microseconds(site.window + site.reorder_delay), **state or {}
        )

    @property
    def patience(self) -> int:
        return max(self.least, int(GAP_FACTOR * self.usual_gap))

    @property
    def since(self) -> int:
        """When the alarm was raised, or will be if nothing more is heard."""
        return self.last + self.patience

    @property
    def deadline(self) -> int | None:
        """Live: the arrival time at which the alarm is raised."""
        if self.raised or self.is_excused or self.released is None or self.windows < REGULAR_AFTER:
            return None
        return self.released + self.patience + self.slack

    def hear(self, times: np.ndarray, released: np.ndarray | None, excused_to: int | None = None) -> list[pa.Table]:
        """Take the times of the next windows and, live, when each closed. Silences after `excused_to` are faults."""
        rows = []
        for time, closed in zip(times.tolist(), repeat(None) if released is None else released.tolist(), strict=False):
            gap = time - self.last
            if closed is not None:
                rows += self.wait_until(closed)
                self.released = closed
            if not self.windows:
                self.first = time
            elif gap <= 0:
                continue
            else:
                if gap > self.least and gap > (patience := self.patience):
                    rows += self.raise_alarm()
                    gap = patience  # an outage counts only up to the alarm, so the next is seen as soon
                if self.raised:
                    self.raised = False
                    rows.append(self._row(max(time, self.since), "cleared"))
                span = self.span + gap
                self.span = span if span < GAP_MEMORY else gap if gap > GAP_MEMORY else GAP_MEMORY
                self.usual_gap += (gap - self.usual_gap) * gap / self.span
            self.last, self.windows = time, self.windows + 1
            self.is_excused &= excused_to is None or time < excused_to
        return rows

    def wait_until(self, arrival: int) -> list[pa.Table]:
        return self.raise_alarm() if (deadline := self.deadline) is not None and deadline <= arrival else []

    def raise_alarm(self) -> list[pa.Table]:
        if self.raised or self.is_excused or self.windows < REGULAR_AFTER:
            return []
        self.raised = True
        return [self._row(self.since, "raised")]

    def shift(self, delta: int) -> None:
        self.first, self.last = self.first + delta, self.last + delta

    def state(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in ("rack", "least", "slack")}

    def _row(self, time: int, state: str) -> pa.Table:
        row = {"time": time, "rack": self.rack, "kind": KIND, "subject": self.rack, "state": state}
        return pa.Table.from_pylist([row], HEALTH)


def outlived(racks: Collection[Silence]) -> list[Silence]:
    """At the end of a log, the racks whose patience ran out while another went on.

    That other must have been running already, so a rack whose clock is in another year puts no one in doubt.
    """
    spans = sorted((rack.first, rack.last) for rack in racks if rack.windows)
    firsts, lasts = np.array(spans, np.int64).reshape(-1, 2).T
    reach = np.maximum.accumulate(lasts)
    watched = (rack for rack in racks if rack.windows >= REGULAR_AFTER and not (rack.raised or rack.is_excused))
    return [rack for rack in watched if reach[np.searchsorted(firsts, rack.since, "right") - 1] > rack.since]
