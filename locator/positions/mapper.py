"""One rack's part of the radio map: a field for each antenna, fitted to the rules that are anchored to known spots."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from ...model.field.fields import fit_field
from ...model.field.parameters import LEAST_HEARING, MOST_TRACES, REFITTED_AT_GROWTH, REFITTED_EVERY
from ...model.rule_base import Anchors, RuleBase
from ...schemas.clock import microseconds
from ...schemas.packing import pack, unpack
from ..data.step import Step
from ..tracking.evidence import Evidence
from ..tracking.rows import FORGOTTEN, LOST
from .plan import Plan
from .sightings import GONE, Sightings, joined, number_for, parted
from .upgrades import anchor_spots


class Mapper:
    """Sends the antennas' fields along with assets' reads.

    Sightings and bytes depend on the sequence of rows alone, provided that a step holds whole instants.
    """

    def __init__(self, rack: str, plan: Plan) -> None:
        self.rack, self.plan = rack, plan
        self._fields: dict[str, bytes] = {}  # by antenna
        self._learned = 0  # observations of reference tags
        self._fitted = (0, 0)  # the time, and `_learned`, when the fields were last fitted
        self._due: list[tuple[int, int]] = []  # the same for each fit in the step in hand

    def anchors(self, codes: np.ndarray, tags: list[str], times: np.ndarray) -> tuple[np.ndarray, list[str]]:
        """A reference tag that the list moves has an anchored rule for each stay. `codes` (n,) are into `tags`."""
        moved, names = codes.copy(), list(tags)
        for code, tag in enumerate(tags):
            for since, name, _ in self.plan.stays(tag, self.rack)[1:]:
                moved[(codes == code) & (times >= since)] = len(names)
                names.append(name)
        return moved, names

    def revisions(self, times: np.ndarray, is_reference: np.ndarray, is_asset: np.ndarray) -> list[int]:
        """Plan the fits for a step's n rows. Returns how many rows precede each: up to an instant that has an asset."""
        instants = np.unique(times[is_asset])
        ends = np.searchsorted(times, instants, "right")
        learned, self._due, stops, at = self._learned + is_reference.cumsum()[ends - 1], [], [], 0
        self._learned += int(is_reference.sum())
        while at < len(instants):
            then, had = self._fitted
            if instants[at] >= then:  # otherwise a later run was given an earlier log
                grown = np.searchsorted(learned, REFITTED_AT_GROWTH * had, "right")
                at = max(at, int(min(grown, np.searchsorted(instants, then + microseconds(REFITTED_EVERY)))))
            if at < len(instants):
                self._fitted = int(instants[at]), int(learned[at])
                self._due.append(self._fitted)
                stops.append(int(ends[at]))
                at += 1
        return stops

    def observe(self, step: Step, evidence: Evidence, observation: np.ndarray, stops: Sequence[Anchors]) -> Sightings:
        """The reads behind the evidence, whose rows tell of those observations. `stops` has the rules for each fit."""
        names, heard = sorted(step.antennas), np.flatnonzero(observation >= 0)
        rss, fields = step.signals(names)[observation[heard]], dict[bytes, int]()
        field = np.zeros(rss.shape, np.int32)
        starts = [0, *np.searchsorted(evidence.time[heard], [time for time, _ in self._due]).tolist(), len(heard)]
        for number in range(len(stops) + 1):
            if number:
                self._fit(stops[number - 1], self._due[number - 1][1])
            codes = [fields.setdefault(self._fields[n], len(fields)) if n in self._fields else -1 for n in names]
            field[starts[number] : starts[number + 1]] = codes
        rss[field < 0] = np.nan
        loudest = np.argsort(-rss, axis=1, kind="stable")[:, :MOST_TRACES]
        rss, field = np.take_along_axis(rss, loudest, 1), np.take_along_axis(field, loudest, 1)
        reads, used = np.where(np.isin(evidence.rows["kind"], (LOST, FORGOTTEN)), GONE, 0), ~np.isnan(rss)
        reads[heard] = used.sum(axis=1)
        return Sightings(self.plan.lattice.checksum, reads.astype(np.int8), rss[used], field[used], list(fields))

    def _fit(self, anchors: Anchors, learned: int) -> None:
        """Of several rules at one spot, the first by name counts."""
        listed = self.plan.anchors(self.rack)
        numbers = np.array([listed[name][0] if name in listed else -1 for name in anchors.names], np.intp)
        spots, rows = np.unique(numbers, return_index=True)
        spots, links = spots[spots >= 0], anchors.links[rows[spots >= 0]]
        # While most spots are still to be heard for the first time, every asset would seem to be near the others.
        if 2 * len(spots) < len(self.plan.spots) and learned < 2 * len(anchors.names):
            return
        self._fields = {}
        for name, own in zip(anchors.antennas, links.T, strict=True):
            if (heard := (own["reads"] > 0) & (own["hearing"] >= LEAST_HEARING)).any():
                self._fields[name] = fit_field(self.plan.lattice, number_for(self.rack, name), spots[heard], own[heard])

    def shift(self, delta_us: int) -> None:
        """Move every remembered time, after the rack's clock was reset by this much."""
        self._fitted = self._fitted[0] + delta_us, self._fitted[1]

    def to_bytes(self) -> bytes:
        antennas = sorted(self._fields)
        meta = {"lattice": self.plan.lattice.checksum, "learned": self._learned, "revised": self._fitted}
        return pack("mapper", 2, meta | {"antennas": antennas}, joined([self._fields[name] for name in antennas]))

    @classmethod
    def from_bytes(cls, data: bytes, rack: str, plan: Plan, rules: RuleBase | None = None) -> Self:
        """If the coordinates have changed, the fields are fitted anew. An old format's map goes into the `rules`."""
        version, meta, arrays = state = unpack(data, "mapper", 2)
        if version == 1 and rules:
            anchor_spots(state, rack, plan, rules)
        mapper = cls(rack, plan)
        mapper._learned = meta["learned"]
        if meta["lattice"] == plan.lattice.checksum:
            mapper._fields = {
                name: field for name, field in zip(meta["antennas"], parted(arrays), strict=True) if field
            }
            mapper._fitted = tuple(meta["revised"])
        return mapper
