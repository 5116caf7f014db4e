"""Tells a tag that passes a door from one that rests near it."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from ...schemas.clock import microseconds
from . import parameters as p
from .rows import PASSES, RESTS, STILL_RESTS

_PERIOD, _MEMORY = microseconds(p.DOOR_PERIOD), microseconds(p.DOOR_MEMORY)
_FORGOTTEN = 6 * _MEMORY

Visit = tuple[int, float, float]  # when a door last heard a tag, in how many periods lately, and at what mean dBm


class Passes:
    """A door's read is a pass, unless the door keeps hearing the tag and the read is no louder than usual."""

    def __init__(self, door_of: Callable[[str], str | None]) -> None:
        self.door_of = door_of
        self.visits: dict[tuple[str, str], Visit] = {}  # by door and tag

    def mark(
        self, rows: np.ndarray, wanted: np.ndarray, tags: Sequence[str], rss: np.ndarray, antennas: Sequence[str]
    ) -> list[str]:
        """Fill in `door` and `at_door` in the `wanted` ones of n rows, whose reads are `rss`. Returns the doors."""
        of_antenna, times, codes = list(map(self.door_of, antennas)), rows["time"], rows["tag"]
        if not (doors := sorted(set(filter(None, of_antenna)))) or not len(rows):
            return doors
        levels = np.stack([np.fmax.reduce(rss[:, [each == door for each in of_antenna]], axis=1) for door in doors], 1)
        levels = np.nan_to_num(levels, nan=-np.inf)
        number, level = levels.argmax(axis=1), levels.max(axis=1)
        at = np.flatnonzero(wanted & (level > np.fmax.reduce(rss, axis=1) - p.DOOR_DB))
        reads = zip(*(column[at].tolist() for column in (number, codes, times, level)), strict=True)
        rows["at_door"][at] = [self._judge((doors[door], tags[code]), time, dbm) for door, code, time, dbm in reads]
        rows["door"][at] = 1 + number[at]
        self.visits = {key: visit for key, visit in self.visits.items() if times[-1] - visit[0] < _FORGOTTEN}
        return doors

    def _judge(self, key: tuple[str, str], time: int, level: float) -> int:
        last, periods, usual = self.visits.get(key, (time - _FORGOTTEN, 0.0, level))
        periods *= math.exp((last - time) / _MEMORY) if 0 <= time - last < _FORGOTTEN else 0.0
        is_pass = periods < p.RESTING_PERIODS or level > usual + p.DOOR_DB
        if is_new_period := time // _PERIOD != last // _PERIOD:
            periods += 1
            usual += (level - usual) / periods
        self.visits[key] = time, periods, usual
        return PASSES if is_pass else RESTS if is_new_period else STILL_RESTS

    def shift(self, delta_us: int) -> None:
        self.visits = {key: (time + delta_us, periods, usual) for key, (time, periods, usual) in self.visits.items()}
