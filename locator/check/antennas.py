"""Antennas that add nothing."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from .areas import Area
from .findings import Finding, finding
from .locations import ENOUGH_OBSERVATIONS

_LEAST_EXPLAINED = 0.05  # the share of an antenna's variation that the location must account for
_TWIN_DB = 1.0  # how closely two antennas must agree on every spot, but for a constant
_TWIN_SPOTS = 5  # the fewest spots that can show that
_IN_REACH = 0.25  # an antenna hears a spot if it hears this share of its observations


def findings(areas: list[Area]) -> Iterator[Finding]:
    deaf, flat, twins = [], [], []
    for area in areas:
        if len(area.spot) < ENOUGH_OBSERVATIONS:
            continue
        hears = area.totals().any(axis=0)
        deaf += [area.antennas[at] for at in np.flatnonzero(~hears)]
        if len(area.locations) > 1 and hears.any():
            is_useful = _explained(area) >= _LEAST_EXPLAINED
            flat += [area.antennas[at] for at in np.flatnonzero(hears & ~is_useful)]
            twins += [(area.antennas[a], area.antennas[b]) for a, b in _twins(area, np.flatnonzero(is_useful))]
    yield from finding("deaf_antenna", deaf)
    yield from finding("flat_antenna", flat)
    yield from finding("twin_antennas", sorted(set(chain(*twins))), [f"{a} and {b}" for a, b in twins])


def _explained(area: Area) -> np.ndarray:
    """For each antenna: how much the location explains of its signal, or of whether it hears, whichever is more."""
    heard, levels, rows = area.totals(), area.totals(area.rss), np.bincount(area.label)[:, None]
    by_level = _variance_between(heard, levels, area.totals(area.rss**2))
    return np.maximum(by_level, _variance_between(np.broadcast_to(rows, heard.shape), heard, heard))


def _variance_between(counts: np.ndarray, sums: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The share of each column's variance that lies between the rows."""
    centre = sums.sum(axis=0) ** 2 / np.maximum(counts.sum(axis=0), 1)
    return ((sums**2 / np.maximum(counts, 1)).sum(axis=0) - centre) / np.maximum(squares.sum(axis=0) - centre, 1e-3)


def _twins(area: Area, antennas: np.ndarray) -> Iterator[tuple[int, int]]:
    """Pairs that hear the same spots, at levels that differ only by a constant."""
    shape = len(area.antennas), len(area.location_of)
    cell = area.antenna * shape[1] + area.spot[area.row]
    counts, sums = (np.bincount(cell, values, shape[0] * shape[1]).reshape(shape) for values in (None, area.rss))
    hears = counts >= _IN_REACH * np.bincount(area.spot)
    by_reach: dict[bytes, list[int]] = {}
    for antenna in antennas.tolist():
        spots, others = hears[antenna], by_reach.setdefault(hears[antenna].tobytes(), [])
        for other in others if spots.sum() >= _TWIN_SPOTS else ():
            ours, theirs = (sums[at, spots] / counts[at, spots] for at in (antenna, other))
            if np.std(ours - theirs) < min(_TWIN_DB, np.std(ours) / 3):
                yield other, antenna
                break
        others.append(antenna)
