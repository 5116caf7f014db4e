"""Turns whole windows of records into ordered, labelled observations."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...model.observations import Observations
from ...schemas.clock import microseconds
from ...schemas.settings.site import Site
from ...schemas.tables import Decoded
from ..data.columns import distinct, starts_of_runs
from ..data.records import NONE, Records
from ..ordering.sequencer import Sequencer
from ..ordering.watermarks import NEVER

_Uses = tuple[np.ndarray, np.ndarray, list[str]]  # for each use of a name, its row and its code; and the sorted names


class Observed(NamedTuple):
    observations: Observations
    duplicates: int
    rejected: list[pa.Table]


class Observer:
    """Its only state is the names of the antennas and locations that it has admitted, to keep to the limits."""

    def __init__(self, rack: str, site: Site) -> None:
        self.rack, self.limits, self.window = rack, site.limits, microseconds(site.window)
        self.references = site.reference_history(rack)
        self.antennas: set[str] = set()
        self.locations: set[str] = set()

    def observe(self, records: Records) -> Observed:
        records = self._with_reference_labels(records)
        reads, others = records.parted(records.is_read)
        (column, names), rejected = self._input_names(reads), list[pa.Table]()
        if not self._admit_all(records, names, others):
            records, rejected = self._within_limits(records)
            reads, others = records.parted(records.is_read)
            column, names = self._input_names(reads)
        (windows, repeated_reads), (rows, repeated_rows) = self._average(reads, column, names), _without_repeats(others)
        both = Records.concat([windows, rows])
        if len(windows) and len(rows):
            both = both.take(np.lexsort((both.tag, both.time)))
        observations = Observations(both.time, both.tag, both.location, both.truth, both.rss, both.words, both.inputs)
        return Observed(observations, repeated_reads + repeated_rows, rejected)

    def _with_reference_labels(self, records: Records) -> Records:
        """Labels each record that has no location with where the site has its tag at the start of its window."""
        tags = [word for word in records.words if word in self.references]
        if not tags:
            return records
        words = sorted({*records.words, *(place for tag in tags for _, place in self.references[tag] if place)})
        records = records.with_words(words)
        fixed, slots = np.full(len(words), NONE, np.int32), records.slots(self.window)
        moving = []
        for tag in tags:
            since, places = zip(*self.references[tag], strict=True)
            codes = [bisect_left(words, place) if place else NONE for place in places]
            if len(since) == 1 and since[0] <= NEVER:
                fixed[bisect_left(words, tag)] = codes[0]
            else:
                moving.append((bisect_left(words, tag), since, np.array([NONE, *codes])))
        labels = fixed[records.tag]
        for tag_code, since, history in moving:
            rows = records.tag == tag_code
            labels[rows] = history[np.searchsorted(since, slots[rows], side="right")]
        records.location[:] = np.where(records.location == NONE, labels, records.location)
        return records

    def _input_names(self, reads: Records) -> tuple[np.ndarray, list[str]]:
        """Each read's model input, as an index into the sorted names."""
        size = len(reads.words)
        pairs, which = distinct(reads.reader.astype(np.int64) * size + reads.antenna)
        named = [(reads.words[pair // size], reads.words[pair % size]) for pair in pairs.tolist()]
        names = [antenna if reader == self.rack else f"{reader}/{antenna}" for reader, antenna in named]
        ordered = sorted(set(names))
        return np.array([bisect_left(ordered, name) for name in names], np.int32)[which], ordered

    def _admit_all(self, records: Records, names: list[str], observations: Records) -> bool:
        """The usual case: there is room for every antenna and location. `names` are the reads' inputs."""
        antennas = self.antennas.union(names)
        if not antennas.issuperset(observations.inputs):
            antennas.update(compress(observations.inputs, (~np.isnan(observations.rss).all(axis=0)).tolist()))
        used = np.bincount(records.location - NONE)[1:].nonzero()[0]
        locations = self.locations.union(map(records.words.__getitem__, used.tolist()))
        if len(antennas) > self.limits.antennas or len(locations) > self.limits.locations:
            return False
        self.antennas, self.locations = antennas, locations
        return True

    def _within_limits(self, records: Records) -> tuple[Records, list[pa.Table]]:
        """Admits antennas and locations in order of first appearance, and rejects the records of those left over."""
        rejected = []
        for kind, uses in (("antennas", self._antenna_uses), ("locations", _location_uses)):
            known, limit, (rows, codes, names) = getattr(self, kind), getattr(self.limits, kind), uses(records)
            for code in dict.fromkeys(codes[np.lexsort((codes, records.slots(self.window)[rows]))].tolist()):
                if len(known) < limit:
                    known.add(names[code])
            refused = np.zeros(len(records), bool)
            refused[rows[np.array([name not in known for name in names], bool)[codes]]] = True
            if refused.any():
                reason = f"the rack already has {limit} {kind}; limits.{kind} in the site file raises this"
                rejected.append(records.take(refused).rejected("limit", reason))
                records = records.take(~refused)
        return records, rejected

    def _antenna_uses(self, records: Records) -> _Uses:
        reads, (rows, columns) = np.flatnonzero(records.is_read), np.nonzero(~np.isnan(records.rss))
        which, of_reads = self._input_names(records.take(reads))
        names, codes = np.unique(np.array([*of_reads, *records.inputs], object), return_inverse=True)
        return np.append(reads, rows), codes[np.append(which, len(of_reads) + columns)], names.tolist()

    def _average(self, reads: Records, column: np.ndarray, names: list[str]) -> tuple[Records, int]:
        """One row for each tag and window, and the count of repeated reads. A fixed order makes sums repeatable."""
        if not len(reads):
            return reads, 0
        slots = reads.slots(self.window)
        # Of repeated reads the first is kept, so one that has a location sorts first.
        order = np.lexsort((reads.truth, -reads.location, reads.rssi, column, reads.time, reads.tag, slots))
        order = order[starts_of_runs(*(key[order] for key in (reads.time, reads.tag, column, reads.rssi)))]
        starts = starts_of_runs(slots[order], reads.tag[order])
        cell, size = (starts.cumsum() - 1) * len(names) + column[order], np.count_nonzero(starts) * len(names)
        with np.errstate(invalid="ignore"):
            means = np.bincount(cell, reads.rssi[order], size) / np.bincount(cell, minlength=size)
        firsts = starts.nonzero()[0]
        windows = reads.take(order[firsts])
        windows.time[:] = slots[order[firsts]]
        windows.location[:] = np.maximum.reduceat(reads.location[order], firsts)
        rss = np.where(np.isnan(means), np.nan, means).astype(np.float32).reshape(-1, len(names))
        return Records(windows.numbers, windows.codes, windows.rssi, rss, reads.words, names), len(reads) - len(order)


def observe_log(decoded: Iterable[Decoded], site: Site) -> Iterator[tuple[str, Observations]]:
    """Each rack's observations, by name, exactly as a replay would give them to its model."""
    tables = [table for part in decoded for table in (part.reads, part.observations)]
    for rack, records in Records.concat([Records.from_table(table) for table in tables]).by_rack():
        releases, _ = Sequencer(site).replay(records, None)
        yield rack, Observer(rack, site).observe(releases[-1].records).observations


def _location_uses(records: Records) -> _Uses:
    rows = np.flatnonzero(records.location != NONE)
    return rows, records.location[rows], records.words


def _without_repeats(rows: Records) -> tuple[Records, int]:
    """Observations in order of content, with repeats dropped and counted."""
    if not len(rows):
        return rows, 0
    order = np.lexsort((rows.tag, rows.time))
    if not starts_of_runs(rows.time[order], rows.tag[order]).all():
        keys = (*np.nan_to_num(rows.rss, nan=np.inf).T[::-1], rows.truth, rows.location, rows.tag, rows.time)
        order = np.lexsort(keys)
        order = order[starts_of_runs(*(key[order] for key in keys))]
    return rows.take(order), len(rows) - len(order)
