"""One rack's part of the radio map."""

from typing import Self

import numpy as np

from ...model.radiomap.fields import fit_field
from ...model.radiomap.links import LINK, forget, learn
from ...model.radiomap.traces import MOST_TRACES
from ...schemas.clock import microseconds
from ...schemas.packing import pack, unpack
from ..data.state_table import StateTable, grown
from ..data.step import Step
from ..tracking.evidence import FORGOTTEN, HEARD, LOST, Evidence
from .plan import Plan
from .sightings import GONE, Sightings, joined, number_for, parted

_REVISED_EVERY = microseconds(30)
_REVISED_AT_GROWTH = 1.5  # or sooner, when this many times as much has been learned
_SPOT = np.dtype([("present", "<i4")])


class Mapper:
    """Learns from reference tags what each antenna hears where, and sends that along with assets' reads.

    Sightings and bytes depend on the sequence of rows alone, provided that a step holds whole instants.
    """

    def __init__(self, rack: str, plan: Plan) -> None:
        self.rack, self.plan = rack, plan
        self._spots = StateTable("spots", _SPOT, links=LINK)
        self._antennas: list[str] = []
        self._totals = np.zeros(0, np.int64)
        self._fields: dict[str, bytes] = {}  # by antenna
        self._learned = 0  # observations of reference tags
        self._revised = (0, 0)  # the time, and `_learned`, when the fields were last fitted

    def observe(self, step: Step, evidence: Evidence) -> Sightings:
        """Learn from the step, and return the reads behind the evidence that it gave."""
        self._antennas += [step.antennas[column] for column in step.new_antennas(self._antennas)]
        self._totals = grown(self._totals, len(self._antennas))
        names = sorted(self._antennas)
        teachers, spot = self._teachers(step)
        taught, lesson = step.time[teachers], _signals(step, teachers, self._antennas)
        heard, observations = _hearings(step, evidence)
        time, rss = evidence.time[heard], _signals(step, observations, names)
        known = np.searchsorted(taught, time, "right")  # the teachers up to each row's instant

        def study(rows: slice) -> None:
            self._spots.rows["present"][spot[rows]] = 1
            learn(self._spots.grid("links", len(names)), self._totals, taught[rows], spot[rows], lesson[rows])
            self._learned += len(spot[rows])

        fields: dict[bytes, int] = {}
        field, learned, start, studied = np.zeros(rss.shape, np.int32), self._learned + known, 0, 0
        while start < len(heard):
            end = self._next_revision(time, learned, start)
            codes = [fields.setdefault(self._fields[n], len(fields)) if n in self._fields else -1 for n in names]
            field[start:end], start = codes, end
            if end < len(heard):
                study(slice(studied, studied := known[end]))
                self._revise(int(time[end]))
        study(slice(studied, None))
        self._spots.compact()

        rss[(field < 0) | ~np.isfinite(rss)] = np.nan
        loudest = np.argsort(-rss, axis=1, kind="stable")[:, :MOST_TRACES]
        rss, field = np.take_along_axis(rss, loudest, 1), np.take_along_axis(field, loudest, 1)
        reads, used = (
            np.where(np.isin(evidence.rows["kind"], (LOST, FORGOTTEN)), GONE, 0).astype(np.int8),
            ~np.isnan(rss),
        )
        reads[heard] = used.sum(axis=1)
        return Sightings(self.plan.lattice.checksum, reads, rss[used], field[used], list(fields))

    def _teachers(self, step: Step) -> tuple[np.ndarray, np.ndarray]:
        """The rows of reference tags that stand at a spot, and the slots of those spots."""
        histories = {code: self.plan.history(step.tags[code], self.rack) for code in step.tags_among(step.label >= 0)}
        names = [name for history in histories.values() for _, name in history]
        slots, at = self._spots.slots(names, range(len(names))), 0
        fixed, moving = np.full(len(step.tags), -1, np.int32), []
        for code, history in histories.items():
            fixed[code] = slots[at]
            moving += [(code, since, slots[at + later]) for later, (since, _) in enumerate(history) if later]
            at += len(history)
        spot = fixed[step.tag]
        for code, since, slot in moving:
            spot[(step.tag == code) & (step.time >= since)] = slot
        rows = np.flatnonzero((step.label >= 0) & (spot >= 0))
        return rows, spot[rows]

    def _next_revision(self, time: np.ndarray, learned: np.ndarray, start: int) -> int:
        """The first row from `start` on before which the fields are due to be fitted again."""
        then, had = self._revised
        if time[start] < then:  # a later run was given an earlier log
            return start
        grown_enough = np.searchsorted(learned, _REVISED_AT_GROWTH * had, "right")
        return max(start, int(min(grown_enough, np.searchsorted(time, then + _REVISED_EVERY))))

    def _revise(self, time: int) -> None:
        self._revised, links = (time, self._learned), self._spots.grid("links", len(self._antennas))
        forget(links, self._totals)
        self._spots.rows["present"] = links["hearings"].any(axis=1)
        rows = self._spots.present()
        # While most spots are still to be heard for the first time, every asset would seem to be near the others.
        if 2 * len(rows) < len(self.plan.spots) and self._learned < 2 * len(rows):
            return
        spots, self._fields = np.array([self.plan.spots[self._spots.names[row]] for row in rows], np.intp), {}
        for name, own in zip(self._antennas, links[rows].T, strict=True):
            if (heard := own["hearings"] > 0).any():
                self._fields[name] = fit_field(self.plan.lattice, number_for(self.rack, name), spots[heard], own[heard])

    def shift(self, delta_us: int) -> None:
        """Move every remembered time, after the rack's clock was reset by this much."""
        links = self._spots.grids["links"]
        links["time"][links["hearings"] > 0] += delta_us
        self._revised = self._revised[0] + delta_us, self._revised[1]

    def to_bytes(self) -> bytes:
        antennas = sorted(self._antennas)
        order = list(map(self._antennas.index, antennas))
        names, arrays = self._spots.stored(links=order)
        meta = {"lattice": self.plan.lattice.checksum, "learned": self._learned, "revised": self._revised}
        arrays |= {"totals": self._totals[order]} | joined([self._fields.get(name, b"") for name in antennas])
        return pack("mapper", 1, meta | names | {"antennas": antennas}, arrays)

    @classmethod
    def from_bytes(cls, data: bytes, rack: str, plan: Plan) -> Self:
        """If the reference list has changed, what was learned at the spots that remain is kept."""
        state, mapper = unpack(data, "mapper", 1), cls(rack, plan)
        mapper._spots.restore(state)
        mapper._antennas, mapper._totals = state.meta["antennas"], state.arrays["totals"]
        if state.meta["lattice"] == plan.lattice.checksum:
            fields = zip(mapper._antennas, parted(state.arrays), strict=True)
            mapper._fields = {name: field for name, field in fields if field}
            mapper._learned, mapper._revised = state.meta["learned"], tuple(state.meta["revised"])
        else:
            mapper._spots.rows["present"] = [name in plan.spots for name in mapper._spots.names]
            mapper._spots.compact()
            mapper._learned = int(mapper._spots.grids["links"]["hearings"].max(axis=1, initial=0).sum())
        return mapper


def _signals(step: Step, rows: np.ndarray, antennas: list[str]) -> np.ndarray:
    """(rows, antennas) dBm."""
    columns = {name: column for column, name in enumerate(step.antennas)}
    padded = np.column_stack([step.rss[rows], np.full(len(rows), np.nan)]).astype(np.float32)
    return np.ascontiguousarray(padded[:, [columns.get(name, -1) for name in antennas]])


def _hearings(step: Step, evidence: Evidence) -> tuple[np.ndarray, np.ndarray]:
    """The rows of evidence that tell of an observation in the step, and the rows of those observations."""
    codes, assets = {tag: code for code, tag in enumerate(step.tags)}, np.flatnonzero(step.label < 0)
    heard = np.flatnonzero((evidence.rows["kind"] == HEARD) & np.isin(evidence.time, step.time))
    tag = np.array([codes.get(name, -1) for name in evidence.tags], np.int64)[evidence.tag[heard]]
    keys, first = np.unique(
        np.searchsorted(step.time, step.time[assets]) * len(codes) + step.tag[assets], return_index=True
    )
    wanted = np.searchsorted(step.time, evidence.time[heard]) * len(codes) + tag
    found = np.isin(wanted, keys)
    return heard[found], assets[first[np.searchsorted(keys, wanted[found])]]
