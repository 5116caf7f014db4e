"""The site's clock: how far the records of all racks have got. It tells a shard that time passes while a tag is silent.

Each rack reports the periods in which it heard anything. The clock never decides what happens or when it is dated,
only how soon that is found out.
"""

from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

from ...model.observations import Observations
from ...schemas.clock import YEAR, microseconds
from ...schemas.packing import pack, unpack
from ..data.columns import starts_of_runs
from ..tracking.places import NO_STEPS, NO_TIME

PERIOD = microseconds(10)
ANYWHERE = ""  # in place of a location: any observation counts
_SETTLED = 3 * PERIOD  # after which every rack that is on time has reported a period, and a tag there has its place
_WATCHED = 9 * PERIOD  # for which a location counts as watched after a period in which its reference tags were heard
_KEPT = 90 * PERIOD
_REGULAR = 3  # periods within that time, which show that a location is usually watched
_FRINGE_DB = (
    12  # under the loudest reference tag of a window: a rack that hears a location so faintly does not watch it
)
_EARLIER_RUN = -1  # in place of a release
_NOTHING = np.zeros((2, 0), np.int64)


class Activity(NamedTuple):
    """By location, (2, n): the start of each period in which its reference tags were heard, and its earliest release.

    Telling of a period again changes nothing.
    """

    periods: dict[str, np.ndarray]

    @classmethod
    def joined(cls, parts: Iterable["Activity"]) -> Self:
        gathered: dict[str, list[np.ndarray]] = {}
        for location, periods in (item for part in parts for item in part.periods.items()):
            gathered.setdefault(location, []).append(periods)
        return cls({location: _earliest(np.hstack(gathered[location])) for location in sorted(gathered)})

    def to_bytes(self) -> bytes:
        return pack("activity", 1, {}, self.periods)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        return cls(unpack(data, "activity", 1).arrays)


def _earliest(periods: np.ndarray) -> np.ndarray:
    periods = periods[:, np.lexsort(periods[::-1])]
    return np.ascontiguousarray(periods[:, starts_of_runs(periods[0])])


class ActivityReporter:
    """A rack's side. It remembers only what spares it repeating itself, so it need not be stored."""

    def __init__(self, locations: Iterable[str]) -> None:
        self._last = dict.fromkeys([ANYWHERE, *locations], NO_TIME)

    def report(self, seen: Observations, windows: np.ndarray, released: np.ndarray | None) -> list[Activity]:
        """`released` has the arrival time at which each of the `windows` closed. No time counts as later than that."""
        found, heard = {}, [location for location in self._last if location and location in seen.words]
        labels = _heard_well(seen) if heard else seen.location
        for location in [ANYWHERE, *heard]:
            times, last = (
                seen.time[labels == seen.words.index(location)] if location else seen.time,
                self._last[location],
            )
            at = np.zeros_like(times) if released is None else released[np.searchsorted(windows, times, "right") - 1]
            starts = (times if released is None else np.minimum(times, at)) // PERIOD * PERIOD
            if (is_new := starts_of_runs(starts) & (starts != last)).any():
                found[location], self._last[location] = np.stack([starts[is_new], at[is_new]]), starts[-1]
        return [Activity(found)] if found else []


def _heard_well(seen: Observations) -> np.ndarray:
    """Each observation's location, or -1 if it has none or is at the rack's fringe."""
    signal = np.where(seen.location >= 0, np.fmax.reduce(seen.rss, axis=1, initial=-np.inf), -np.inf)
    is_first = starts_of_runs(seen.time)
    loudest = np.maximum.reduceat(signal, is_first.nonzero()[0])[is_first.cumsum() - 1]
    return np.where(signal >= loudest - _FRINGE_DB, seen.location, -1)


class SiteClock:
    """A shard's side. Live, it steps to a period's start `delay` after its release, when all earlier rows are fused."""

    def __init__(self, delay: int) -> None:
        self.delay, self.now, self.activity = delay, NO_TIME, Activity({})

    def add(self, parts: Iterable[Activity]) -> None:
        self.activity = Activity.joined([self.activity, *parts])

    def _coming(self) -> np.ndarray:
        periods = self.activity.periods.get(ANYWHERE, _NOTHING)
        return periods[:, (periods[0] > self.now) & (periods[1] != _EARLIER_RUN)]

    @property
    def deadline(self) -> int | None:
        return int(coming[1].min()) + self.delay if (coming := self._coming()).size else None

    def steps(self, until: int) -> np.ndarray:
        """Live: (k, 2), the arrival time and the new time of each step up to then."""
        starts, released = self._coming()
        steps = np.column_stack([released + self.delay, starts])[np.argsort(released, kind="stable")]
        return steps[(steps[:, 0] <= until) & (steps[:, 1] == np.maximum.accumulate(steps[:, 1]))]

    def last_step(self) -> np.ndarray:
        """Replay: one step, after all rows, to the end of the log. Periods in a far year come from a wrong clock."""
        if not (coming := self._coming()).size:
            return NO_STEPS
        eras = np.split(coming, np.flatnonzero(np.diff(coming[0]) > YEAR) + 1, axis=1)
        main, periods = max(reversed(eras), key=lambda era: era.size), self.activity.periods[ANYWHERE]
        self.activity.periods[ANYWHERE] = periods[:, (main[0, 0] - YEAR < periods[0]) & (periods[0] <= main[0, -1])]
        return np.array([[1, main[0, -1]]])

    def take(self, steps: np.ndarray) -> None:
        """Move on, and forget all but the last few minutes and each location's last periods before them."""
        if len(steps):
            self.now = int(steps[-1, 1])
            for location, periods in self.activity.periods.items():
                first = periods[0].searchsorted(self.now - _KEPT) - _REGULAR
                self.activity.periods[location] = periods[:, max(first, 0) :]

    def start(self, fused: int) -> int | None:
        """The first period still to come, of those that had been released by this fusion time."""
        starts, released = self._coming()
        return int(starts[released <= fused][0]) if (released <= fused).any() else None

    def watched_from(self, location: str, time: int, fused: int) -> int | None:
        """The first moment from `time` on at which a location has been watched for a while. None if there is none yet.

        One whose reference tags were not being heard regularly is watched while any rack hears anything.
        """
        starts, released = self.activity.periods.get(location, _NOTHING)
        last = starts.searchsorted(time - _SETTLED, "right") - 1
        is_regular = last >= _REGULAR - 1 and starts[last] - starts[last - _REGULAR + 1] <= _KEPT
        if location and not (is_regular and released[last] <= fused):
            return self.watched_from(ANYWHERE, time, fused)
        for at in range(starts.searchsorted(time - _WATCHED), len(starts)):
            if released[at] <= fused:
                return max(time, int(starts[at]) + _SETTLED)
        return None

    def detach(self) -> None:
        """The next run may have other clocks. So what it has been told still shows what was watched, but is no step."""
        self.now = NO_TIME
        for periods in self.activity.periods.values():
            periods[1] = _EARLIER_RUN
