"""A simulated hall, in metres: gateways under the roof, reference tags on a grid, and moving assets."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pyarrow as pa

from ...schemas.clock import MICROSECONDS
from ...schemas.tables import TIME
from ...schemas.values.times import since_epoch
from .register import register

_BAY = 12.0  # the side of a location, which has one gateway in each half
_SPACING = 3.0  # between reference tags
_ROOF, _STOREY = 3.0, 4.0  # heights: of a gateway above the tags, and of a floor
_SPEED = 0.7  # metres a second

_AT_ONE_METRE_DBM, _EXPONENT, _CEILING_DB = -45.0, 2.6, 14.0  # log-distance path loss, and the loss for each floor
_WAVES, _WAVE_METRES, _SHADOW_DB = 12, 9.0, 2.5  # what stands in the hall weakens a signal differently at each spot
_TAG_DB, _NOISE_DB = 1.0, 2.5
_SENSITIVITY_DBM, _MISSED = -80.0, 0.1  # the faintest signal, and the share of reads that are missed anyway

_DOOR_DBM, _DOOR_METRES = -45.0, 2.0  # the door's antenna hears what is this near, and nothing else

_SPAN = 20  # seconds in a table


@dataclass(frozen=True)
class Hall:
    """The same fields give the same log, and a longer log begins with the shorter one.

    A floor is `columns` by `rows` bays of 12 m, and each bay is a location. An asset rests, and then goes straight to
    another spot on its floor. Every tag transmits once a second.

    >>> hall = Hall(seconds=5)
    >>> next(hall.tables()).column_names
    ['time', 'reader', 'antenna', 'tag', 'rssi', 'truth']
    >>> hall.references()[0]
    {'tag': 'ref-01', 'location': 'bay-A1', 'x': 1.5, 'y': 1.5}
    """

    seconds: int = 600
    assets: int = 12
    columns: int = 3
    rows: int = 2
    floors: int = 1
    one_reader: bool = False  # the gateways are the antennas of one reader, and not each a reader
    dwell: float = 60.0  # an asset's mean rest, in seconds
    seed: int = 0
    start: datetime = datetime(2025, 1, 6, 6, tzinfo=UTC)
    resting: int = 0  # so many of the assets, the last, are stored in the middle part of a bay, and never move
    leaves_at: int | None = None  # when the first asset sets out for the door, to leave for good; None has no door

    @property
    def size(self) -> tuple[float, float]:
        """The hall runs from (0, 0) to here."""
        return self.columns * _BAY, self.rows * _BAY

    @property
    def door(self) -> tuple[float, float]:
        return _BAY / 2, self.size[1] - 0.1

    def bays(self) -> dict[str, tuple[float, float, float, float]]:
        """Each location's least x and y, and its greatest."""
        return {
            (f"floor{floor + 1}-" if self.floors > 1 else "") + f"bay-{chr(ord('A') + row)}{column + 1}": (
                column * _BAY,
                row * _BAY,
                (column + 1) * _BAY,
                (row + 1) * _BAY,
            )
            for floor, row, column in itertools.product(range(self.floors), range(self.rows), range(self.columns))
        }

    def references(self) -> list[dict[str, Any]]:
        """The rows of the reference list. They have a `floor` if there are several."""
        spots, bays = self._grid(_SPACING, _SPACING), list(self.bays())
        return [
            {"tag": tag, "location": bays[bay], "x": x, "y": y}
            | ({"floor": f"{floor + 1:.0f}"} if self.floors > 1 else {})
            for tag, bay, (x, y, floor) in zip(_names("ref", len(spots)), self._bay(spots), spots.tolist(), strict=True)
        ]

    def register(self) -> list[dict[str, str]]:
        """The rows of the register. Each asset's home is the bay in which it starts."""
        bays = list(self.bays())
        return register(_names("asset", self.assets), (bays[bay] for bay in self._bay(next(self._walks()))))

    def positions(self) -> pa.Table:
        """Where each asset truly is in each second: `time, tag, x, y, floor`."""
        spots = np.stack(list(self._walks()))
        x, y, floor = spots.reshape(-1, 3).T
        time = pa.array(self._times(np.arange(self.seconds)).repeat(self.assets), TIME)
        floors = pa.array(floor.astype(int) + 1).cast(pa.string()) if self.floors > 1 else pa.nulls(len(x), pa.string())
        tags = _names("asset", self.assets) * self.seconds
        return pa.table({"time": time, "tag": tags, "x": x, "y": y, "floor": floors})

    def tables(self) -> Iterator[pa.Table]:
        """The reads in time order, a few seconds at a time."""
        site_rng, noise_rng = (np.random.default_rng([self.seed, stream]) for stream in (1, 2))
        fixed, gateways = self._grid(_SPACING, _SPACING), self._grid(_BAY / 2, _BAY)
        waves = site_rng.normal(0, 2 * math.pi / _WAVE_METRES, (len(gateways), _WAVES, 3))
        waves[..., 2] = site_rng.uniform(0, 2 * math.pi, waves.shape[:2])
        gains = site_rng.normal(0, _TAG_DB, (self.assets + len(fixed), 1))
        tags, bays = pa.array(_names("asset", self.assets) + _names("ref", len(fixed))), pa.array(self.bays())
        names = pa.array([*_names("gateway", len(gateways)), "door"])
        steady, walks = _levels(fixed, gateways, waves), self._walks()
        for first in range(0, self.seconds, _SPAN):
            moving = list(itertools.islice(walks, _SPAN))
            level = np.stack([np.vstack([_levels(spots, gateways, waves), steady]) for spots in moving]) + gains
            draws = np.stack([(noise_rng.normal(size=each.shape), noise_rng.random(each.shape)) for each in level])
            rssi = (level + _NOISE_DB * draws[:, 0]).round()
            rssi[draws[:, 1] < _MISSED] = -np.inf
            if self.leaves_at is not None:
                rssi = self._with_door(rssi, np.stack(moving))
            second, tag, gateway = np.nonzero(rssi >= _SENSITIVITY_DBM)
            bay = np.stack([self._bay(np.vstack([spots, fixed])) for spots in moving])
            yield pa.table(
                {
                    "time": pa.array(self._times(first + second) + tag * MICROSECONDS // len(tags), TIME),
                    "reader": pa.repeat("hall", len(tag)) if self.one_reader else names.take(gateway),
                    "antenna": names.take(gateway) if self.one_reader else pa.repeat("1", len(tag)),
                    "tag": tags.take(tag),
                    "rssi": pa.array(rssi[second, tag, gateway], pa.float32()),
                    "truth": bays.take(bay[second, tag]),
                }
            )

    def _with_door(self, rssi: np.ndarray, spots: np.ndarray) -> np.ndarray:
        """(seconds, tags, G + 1) dBm, from the gateways' and the assets' spots. Nothing hears an asset that is out."""
        distance = np.linalg.norm(spots - (*self.door, 0), axis=2) + _STOREY * spots[..., 2]
        rssi = np.pad(rssi, [(0, 0), (0, 0), (0, 1)], constant_values=-np.inf)
        rssi[:, : self.assets, -1] = np.where(distance < _DOOR_METRES, (_DOOR_DBM - 8 * distance).round(), -np.inf)
        rssi[:, : self.assets][distance == 0] = -np.inf
        return rssi

    def _times(self, seconds: np.ndarray) -> np.ndarray:
        return (since_epoch(self.start) // MICROSECONDS + seconds) * MICROSECONDS

    def _grid(self, x_step: float, y_step: float) -> np.ndarray:
        """(n, 3): x, y and the floor's number."""
        xs, ys = (np.arange(step / 2, end, step) for step, end in zip((x_step, y_step), self.size, strict=True))
        return np.array([(x, y, floor) for floor in range(self.floors) for y in ys for x in xs])

    def _bay(self, spots: np.ndarray) -> np.ndarray:
        column, row = (spots[:, :2] // _BAY).T
        return ((spots[:, 2] * self.rows + row) * self.columns + column).astype(int)

    def _walks(self) -> Iterator[np.ndarray]:
        """Each second's spots, (assets, 3)."""
        rng, shape = np.random.default_rng([self.seed, 0]), (self.assets, 2)
        bounds = 1.0, np.subtract(self.size, 1.0)
        spots, floors = rng.uniform(*bounds, shape), np.arange(self.assets) % self.floors
        stored = np.arange(self.assets)[:, None] >= self.assets - self.resting
        spots = np.where(stored, (spots + (spots // _BAY + 0.5) * _BAY) / 2, spots)
        goals = spots.copy()
        for second in range(self.seconds):
            yield np.column_stack([spots, floors])
            distance = np.linalg.norm(goals - spots, axis=1, keepdims=True)
            spots = np.where(distance <= _SPEED, goals, spots + (goals - spots) * _SPEED / distance.clip(_SPEED))
            leaves = (distance == 0) & (rng.random(distance.shape) < 1 / self.dwell)
            goals = np.where(leaves & ~stored, rng.uniform(*bounds, shape), goals)
            if self.leaves_at is not None and second >= self.leaves_at:
                goals[0] = self.door


def _levels(spots: np.ndarray, gateways: np.ndarray, waves: np.ndarray) -> np.ndarray:
    """(n, G) dBm: the steady signal from each spot at each gateway."""
    dx, dy, floors = (gateways - spots[:, None]).transpose(2, 0, 1)
    distance = np.sqrt(dx**2 + dy**2 + (_ROOF + _STOREY * floors) ** 2)
    phases = np.einsum("nc,gwc->ngw", spots[:, :2], waves[..., :2]) + waves[..., 2]
    shadow = _SHADOW_DB * math.sqrt(2 / _WAVES) * np.sin(phases).sum(axis=2)
    return _AT_ONE_METRE_DBM - 10 * _EXPONENT * np.log10(distance) - _CEILING_DB * np.abs(floors) + shadow


def _names(kind: str, count: int) -> list[str]:
    return [f"{kind}-{number + 1:0{len(str(count))}}" for number in range(count)]
