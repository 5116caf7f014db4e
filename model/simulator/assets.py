"""Where the simulated assets are: each stays in a slot for a while, then moves to another or leaves the rack."""

import numpy as np

from .radio import Radio

AWAY = -1

_LEAVING_CHANCE = 0.2
_SHORTEST_STAY = 0.25  # of the mean stay
_PLACEMENT_M = np.array([0.06, 0.08, 0.03])  # how far from a slot's centre an asset may be put down
_ORIENTATION_DB = 1.0  # how a tag happens to face, as each antenna sees it
_TAG_DB = 1.0  # how tags, and what they are stuck to, differ


class Assets:
    """N assets, the same number in each rack. Call `advance` with consecutive spans of time."""

    def __init__(
        self, rng: np.random.Generator, radio: Radio, slots: np.ndarray, racks: int, per_rack: int, dwell: float
    ) -> None:
        self._rng, self._radio, self._slots, self._dwell = rng, radio, slots, dwell
        self._rack = np.arange(racks).repeat(per_rack)
        self._gain = rng.normal(0, _TAG_DB, len(self._rack))
        everyone = np.arange(len(self._rack))
        self._place = self._next_places(rng.integers(len(slots), size=len(everyone)))
        self._until = self._stays(len(everyone))
        self._level = self._levels(everyone, self._place)

    def advance(self, start: int, seconds: int) -> tuple[np.ndarray, np.ndarray]:
        """Each asset's slot or AWAY (T, N), and its steady signal (T, N, A), for the seconds from `start`."""
        # Stays are numbered as they begin, so the running maximum down a column is the stay that an asset is in.
        stays = np.zeros((seconds, len(self._rack)), np.intp)
        stays[0] = np.arange(len(self._rack))
        owners, places, count = [], [self._place.copy()], len(self._rack)
        while (due := np.flatnonzero(self._until < start + seconds)).size:
            stays[self._until[due] - start, due] = np.arange(count, count + len(due))
            count += len(due)
            self._place[due] = self._next_places(self._place[due])
            self._until[due] += self._stays(len(due))
            owners.append(due)
            places.append(self._place[due])
        levels = self._level
        if owners:
            levels = np.vstack([levels, self._levels(np.concatenate(owners), np.concatenate(places[1:]))])
        stays = np.maximum.accumulate(stays, axis=0)
        self._level = levels[stays[-1]]
        return np.concatenate(places)[stays], levels[stays]

    def _next_places(self, places: np.ndarray) -> np.ndarray:
        slots = len(self._slots)
        another = (places + self._rng.integers(1, max(slots, 2), len(places))) % slots
        arrival = self._rng.integers(slots, size=len(places))
        leaves = self._rng.random(len(places)) < _LEAVING_CHANCE
        return np.where(places == AWAY, arrival, np.where(leaves, AWAY, another))

    def _stays(self, count: int) -> np.ndarray:
        share = _SHORTEST_STAY + self._rng.exponential(1 - _SHORTEST_STAY, count)
        return np.ceil(self._dwell * share).astype(np.int64)

    def _levels(self, assets: np.ndarray, places: np.ndarray) -> np.ndarray:
        points = self._slots[places] + self._rng.uniform(-1, 1, (len(assets), 3)) * _PLACEMENT_M
        level = self._radio.level(self._rack[assets], points)
        level += self._gain[assets, None] + self._rng.normal(0, _ORIENTATION_DB, level.shape)
        return level
