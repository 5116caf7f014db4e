"""One rule a location, with interval type-2 quantum memberships and Kalman-tracked centres."""

from typing import Self

import numpy as np
from numba import njit

from ....schemas.packing import pack, unpack
from ....schemas.settings.default import DefaultSettings
from ..interface import Rule, Scores

FLOOR, SLOPE, GRADES, FOOTPRINT = -100.0, 0.7, np.array([0.5, 1.5]), 0.7


@njit(cache=True)
def _run(rss: np.ndarray, labels: np.ndarray, state: tuple, out: Scores) -> None:
    centre, width, support = state
    firing = np.zeros((2, len(support)))
    for t in range(len(rss)):
        x = np.where(np.isnan(rss[t]), FLOOR, rss[t])
        out.rules[t] = np.count_nonzero(support)
        if out.rules[t]:
            for j in range(len(support)):
                for side in range(2):
                    firing[side, j] = 0.0 if support[j] else -np.inf
                    for i in range(len(x)):
                        jump, distance, q = width[j, i] * FOOTPRINT**side, abs(x[i] - centre[j, i]), 1e-9
                        for grade in GRADES:
                            q += 0.5 / (1 + np.exp(SLOPE * (distance - grade * jump)))
                        firing[side, j] += np.log(q)
            shares = np.exp(firing - firing.max())
            best = np.argmax(shares[0] + shares[1])
            out.probabilities[t] = (shares[0] + shares[1]) / shares.sum()
            out.predicted[t], out.confidence[t] = best, out.probabilities[t, best]
            ends = shares[0, best] / shares[0].sum(), shares[1, best] / shares[1].sum()
            out.lower[t], out.upper[t] = min(ends), max(ends)
            out.novelty[t] = 1 - np.exp(firing.max() / max(len(x), 1) / 2)
        j = labels[t]
        if j >= 0:
            support[j] += 1
            gain = max(1 / support[j], 0.01)
            centre[j] += gain * (x - centre[j])
            width[j] += max(1 / (support[j] + 2), 0.01) * (np.abs(x - centre[j]) - width[j])


class DefaultNetwork:
    def __init__(self, settings: DefaultSettings) -> None:
        self.settings = settings
        self._state = {"centre": np.zeros((0, 0)), "width": np.zeros((0, 0)), "support": np.zeros(0)}

    def grow(self, antennas: int, locations: int) -> None:
        rows, columns = self._state["centre"].shape
        extra = ((0, locations - rows), (0, antennas - columns))
        self._state = {
            "centre": np.pad(self._state["centre"], extra, constant_values=FLOOR),
            "width": np.pad(self._state["width"], extra, constant_values=4.0),
            "support": np.pad(self._state["support"], extra[0]),
        }

    def run(self, rss: np.ndarray, labels: np.ndarray) -> Scores:
        n = len(rss)
        probabilities = np.zeros((n, len(self._state["support"])), np.float32)
        a, b, c, d = np.full((4, n), np.nan, np.float32)
        out = Scores(np.full(n, -1, np.int32), probabilities, a, b, c, d, np.zeros(n, np.int32))
        _run(np.ascontiguousarray(rss, np.float64), labels.astype(np.int32), tuple(self._state.values()), out)
        return out

    def rules(self) -> list[Rule]:
        rules = []
        for j, (centre, width, support) in enumerate(zip(*self._state.values(), strict=True)):
            jumps = np.outer(width, GRADES)
            heard = np.where(centre > FLOOR + 1, centre, np.nan)
            if support:
                rules.append(Rule(j, 1.0, float(support), heard, FOOTPRINT * jumps, jumps, SLOPE))
        return rules

    def to_bytes(self) -> bytes:
        return pack("default network", 1, self.settings.model_dump(), self._state)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        stored = unpack(data, "default network", 1)
        network = cls(DefaultSettings(**stored.meta))
        network._state = stored.arrays
        return network
