"""Tells a tag that passes a door from one that rests near it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...schemas.clock import microseconds
from . import parameters as p

_PERIOD, _MEMORY = microseconds(p.DOOR_PERIOD), microseconds(p.DOOR_MEMORY)
_FORGOTTEN = 6 * _MEMORY

Visit = tuple[int, float, float]  # when a door last heard a tag, in how many periods lately, and at what mean dBm


class Passes:
    """A door's read is a pass, unless the door keeps hearing the tag and the read is no louder than usual."""

    def __init__(self, door_of: Callable[[str], str | None]) -> None:
        self.door_of = door_of
        self.visits: dict[tuple[str, str], Visit] = {}  # by door and tag

    def find(
        self, times: np.ndarray, codes: np.ndarray, tags: Sequence[str], rss: np.ndarray, antennas: Sequence[str]
    ) -> tuple[list[str], np.ndarray]:
        """The rack's doors, and for each of n rows 1 + the door that it passes, or 0. Rows coded -1 are left out."""
        of_antenna = list(map(self.door_of, antennas))
        doors, passed = sorted(set(filter(None, of_antenna))), np.zeros(len(times), np.uint8)
        if not doors or not len(times):
            return doors, passed
        levels = np.stack([np.fmax.reduce(rss[:, [each == door for each in of_antenna]], axis=1) for door in doors], 1)
        levels = np.nan_to_num(levels, nan=-np.inf)
        number, level = levels.argmax(axis=1), levels.max(axis=1)
        for row in np.flatnonzero((codes >= 0) & (level > np.fmax.reduce(rss, axis=1) - p.DOOR_DB)).tolist():
            if self._is_pass((doors[number[row]], tags[codes[row]]), int(times[row]), float(level[row])):
                passed[row] = 1 + number[row]
        self.visits = {key: visit for key, visit in self.visits.items() if times[-1] - visit[0] < _FORGOTTEN}
        return doors, passed

    def _is_pass(self, key: tuple[str, str], time: int, level: float) -> bool:
        last, periods, usual = self.visits.get(key, (time - _FORGOTTEN, 0.0, level))
        periods *= math.exp((last - time) / _MEMORY) if 0 <= time - last < _FORGOTTEN else 0.0
        is_pass = periods < p.RESTING_PERIODS or level > usual + p.DOOR_DB
        if time // _PERIOD != last // _PERIOD:
            periods += 1
            usual += (level - usual) / periods
        self.visits[key] = time, periods, usual
        return is_pass

    def shift(self, delta_us: int) -> None:
        self.visits = {key: (time + delta_us, periods, usual) for key, (time, periods, usual) in self.visits.items()}
