"""Racks that share reference tags, with what they heard of those tags as one set of observations."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...model.observations import Observations
from ...schemas.clock import microseconds
from ...schemas.settings.site import Site
from ...schemas.tables import UNTIMED
from ..data.records import Records
from ..ingest.observer import Observer


@dataclass(frozen=True)
class Area:
    """n observations of S spots, of which the antennas heard k cells. A spot is a reference tag at one location."""

    racks: list[str]
    antennas: list[str]
    locations: list[str]
    round: int  # the microseconds that an observation spans: long enough for a reader to cycle through its antennas
    location_of: np.ndarray  # (S,) each spot's location; sorted
    spot: np.ndarray  # (n,) sorted, and then by time
    time: np.ndarray  # (n,)
    row: np.ndarray  # (k,) the observation of each cell
    antenna: np.ndarray  # (k,)
    rss: np.ndarray  # (k,) dBm

    @cached_property
    def label(self) -> np.ndarray:
        return self.location_of[self.spot]

    def totals(self, values: np.ndarray | None = None) -> np.ndarray:
        """(locations, antennas): the sum of a value (k,) over the cells, or their number."""
        shape = len(self.locations), len(self.antennas)
        return np.bincount(self.label[self.row] * shape[1] + self.antenna, values, shape[0] * shape[1]).reshape(shape)

    def matrix(self, rows: np.ndarray, antennas: np.ndarray) -> np.ndarray:
        """The signals of these observations on these antennas, NaN where unheard."""
        line, column = np.full(len(self.spot), -1), np.full(len(self.antennas), -1)
        line[rows], column[antennas] = np.arange(len(rows)), np.arange(len(antennas))
        cells = (line[self.row] >= 0) & (column[self.antenna] >= 0)
        rss = np.full((len(rows), len(antennas)), np.nan, np.float32)
        rss[line[self.row[cells]], column[self.antenna[cells]]] = self.rss[cells]
        return rss


def observe(records: Records, site: Site) -> dict[str, Observations]:
    return {rack: Observer(rack, site).observe(own).observations for rack, own in records.by_rack()}


def areas(racks: dict[str, Observations], site: Site, from_reads: bool) -> Iterator[Area]:
    """A rack that heard no reference tag is in none."""
    references = {rack: seen.rows(seen.location >= 0) for rack, seen in racks.items() if (seen.location >= 0).any()}
    joined = {rack: [rack] for rack in references}
    first_to_hear: dict[str, str] = {}
    for rack, seen in references.items():
        for tag in np.unique(seen.tag).tolist():
            ours, theirs = joined[rack], joined[first_to_hear.setdefault(seen.words[tag], rack)]
            if ours is not theirs:
                theirs += ours
                joined |= dict.fromkeys(ours, theirs)
    for rack, members in joined.items():
        if rack == members[0]:
            yield _area({name: references[name] for name in sorted(members)}, microseconds(site.window), from_reads)


def _area(racks: dict[str, Observations], window: int, from_reads: bool) -> Area:
    """Averages what all the racks heard of a spot in one round into one observation."""
    named = {rack: _spots(seen) for rack, seen in racks.items()}
    spots = {name: code for code, name in enumerate(sorted({name for names, _ in named.values() for name in names}))}
    antennas: list[str] = []
    parts, count = [], 0
    for rack, seen in racks.items():
        names, which = named[rack]
        row, column = np.nonzero(~np.isnan(seen.rss))
        own = np.array([spots[name] for name in names])[which]
        parts.append((own, seen.time, count + row, len(antennas) + column, seen.rss[row, column]))
        antennas += [name if "/" in name else f"{rack}/{name}" for name in seen.antennas]
        count += len(own)
    spot, time, row, antenna, rss = map(np.concatenate, zip(*parts, strict=True))

    length = window * (_cycle_windows(time[row] // window, antenna) if from_reads or len(racks) > 1 else 1)
    apart = (time >= UNTIMED) | (len(racks) == 1 and length == window)
    slots = np.unique(np.where(apart, time, time - time % length), return_inverse=True)[1]
    _, first, joined = np.unique(spot * count + slots, return_index=True, return_inverse=True)
    cells, which = np.unique(joined[row] * len(antennas) + antenna, return_inverse=True)
    locations, location_of = np.unique(np.array([location for location, _ in spots], object), return_inverse=True)
    row, antenna = np.divmod(cells, max(len(antennas), 1))
    means = np.bincount(which, rss) / np.bincount(which)
    return Area(
        list(racks), antennas, locations.tolist(), length, location_of, spot[first], time[first], row, antenna, means
    )


def _spots(seen: Observations) -> tuple[list[tuple[str, str]], np.ndarray]:
    """The distinct (location, tag), and each observation's."""
    size = len(seen.words)
    pairs, which = np.unique(seen.location.astype(np.int64) * size + seen.tag, return_inverse=True)
    return [(seen.words[pair // size], seen.words[pair % size]) for pair in pairs.tolist()], which


def _cycle_windows(windows: np.ndarray, antenna: np.ndarray) -> int:
    """How many windows the usual antenna stays silent for while others are heard. 1 if they listen together."""
    active, step = np.unique(windows, return_inverse=True)
    antenna, step = np.divmod(np.unique(antenna * len(active) + step), max(len(active), 1))
    waits = []
    for steps in np.split(step, np.flatnonzero(np.diff(antenna)) + 1):
        if len(steps) > 2:
            missed, gaps = np.diff(steps), np.diff(active[steps])
            usual = np.quantile(np.where(missed > 1, gaps, 1), 0.5, weights=missed, method="inverted_cdf")
            waits.append(int(usual))
    return sorted(waits)[len(waits) // 2] if waits else 1
