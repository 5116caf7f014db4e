"""One position for each tag, out of the sightings of every rack that hears it."""

from collections.abc import Sequence
from typing import Self

import numpy as np
import pyarrow as pa

from ...model.field.estimates import RadioMap, Scratch
from ...model.field.fields import opened
from ...model.field.following import ROW, TAG, follow
from ...model.field.parameters import MOST_TRACES
from ...model.field.traces import TRACE
from ...schemas.packing import pack, unpack
from ...schemas.state_table import StateTable
from ...schemas.tables import TIME, TRACKS
from ..data.columns import text_column
from ..tracking.evidence import Evidence
from .plan import Plan
from .sightings import Sightings, joined, number_for, parted

Part = tuple[Evidence, Sightings, np.ndarray | int]  # one rack's rows, and their fusion times


class Tracks:
    """Each tag is a fold over its own rows, which keeps the fields that came with the last of them.

    A tag is dropped when the last rack has lost it. While `max_tags` are held, no other is followed.
    """

    def __init__(self, plan: Plan, max_tags: int) -> None:
        self.plan, self.max_tags = plan, max_tags
        self._tags = StateTable("tags", TAG, traces=TRACE)
        self._fields: list[bytes] = []  # sorted

    def follow(self, parts: Sequence[Part]) -> pa.Table | None:
        """Take each tag's rows in order of fusion time, time and rack, and return its position whenever it is heard."""
        lattice, tags = self.plan.lattice, self._tags
        parts = [part for part in parts if part[1].lattice == lattice.checksum and part[1].reads.any()]
        if not parts:
            return None
        codes = {field: code for code, field in enumerate(self._fields)}
        rows, rss, field = self._rows(sorted(parts, key=lambda part: part[0].rack), codes)
        x, y = lattice.cells.T.copy()
        radio = RadioMap(x, y, lattice.cell_floors, lattice.bounds, lattice.side, *opened(list(codes)))
        traces = tags.grid("traces", MOST_TRACES)
        slots, states = follow(tags.rows, traces, rows, rss, field, radio, Scratch.of(radio), self.max_tags)
        table = self._table(slots, states) if len(slots) else None
        tags.compact()
        self._keep_used(list(codes))
        return table

    def _rows(self, parts: Sequence[Part], codes: dict[bytes, int]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All rows in order, and their reads. New fields are added to `codes`."""
        blocks, fields, reads = [], [], 0
        for evidence, sightings, fused_at in parts:
            block = np.zeros(len(evidence), ROW)
            block["fused_at"], block["time"], block["rack"] = fused_at, evidence.time, number_for(evidence.rack)
            block["slot"] = self._tags.slots(evidence.tags, np.unique(evidence.tag).tolist())[evidence.tag]
            block["first"], block["reads"] = reads + sightings.firsts(), sightings.reads
            blocks.append(block[sightings.reads != 0])
            own = [codes.setdefault(field, len(codes)) for field in sightings.fields]
            fields.append(np.array(own, np.int32)[sightings.field])
            reads += len(sightings.rss)
        rows, names = np.concatenate(blocks), self._tags.names
        by_name = np.argsort(sorted(range(len(names)), key=names.__getitem__))
        rows = rows[np.lexsort((by_name[rows["slot"]], rows["time"], rows["fused_at"]))]
        return rows, np.concatenate([sightings.rss for _, sightings, _ in parts]), np.concatenate(fields)

    def _in_use(self) -> np.ndarray:
        """A mask of the traces."""
        return np.arange(MOST_TRACES) < self._tags.rows["traces"][:, None]

    def _keep_used(self, fields: list[bytes]) -> None:
        codes, in_use = self._tags.grid("traces", MOST_TRACES)["field"], self._in_use()
        kept = sorted(np.unique(codes[in_use]).tolist(), key=fields.__getitem__)
        renumbered = np.zeros(len(fields), np.int32)
        renumbered[kept] = np.arange(len(kept))
        codes[in_use], self._fields = renumbered[codes[in_use]], [fields[code] for code in kept]

    def _table(self, slots: np.ndarray, states: np.ndarray) -> pa.Table:
        points = self._points(states).T
        floors = pa.array([name or None for name in self.plan.floors], pa.string()).take(states["floor"])
        columns = [pa.array(states["time"], TIME), text_column(slots, self._tags.names), *map(pa.array, points), floors]
        return pa.Table.from_arrays(columns, schema=TRACKS)

    def _points(self, states: np.ndarray) -> np.ndarray:
        return self.plan.lattice.in_own_unit(np.column_stack([states["x"], states["y"], states["radius"]]))

    def to_bytes(self) -> bytes:
        """`stored_positions` can read this with no plan."""
        order = self._tags.present()
        rows, traces = self._tags.rows[order], self._tags.grid("traces", MOST_TRACES)[order][self._in_use()[order]]
        names = {
            "tags": [self._tags.names[slot] for slot in order],
            "floors": self.plan.floors,
            "locations": self.plan.locations,
        }
        arrays = {
            "points": self._points(rows),
            "floor": rows["floor"],
            "rows": rows.tobytes(),
            "traces": traces.tobytes(),
        }
        return pack("tracks", 1, {"lattice": self.plan.lattice.checksum, **names}, arrays | joined(self._fields))

    @classmethod
    def from_bytes(cls, data: bytes, plan: Plan, max_tags: int) -> Self:
        """If the reference list's coordinates have changed, each tag starts afresh at its next read."""
        (_, meta, arrays), tracks = unpack(data, "tracks", 1), cls(plan, max_tags)
        if meta["lattice"] == plan.lattice.checksum:
            tracks._tags.slots(meta["tags"], range(len(meta["tags"])))
            tracks._tags.rows[:], tracks._fields = arrays["rows"].view(TAG), parted(arrays)
            tracks._tags.grid("traces", MOST_TRACES)[tracks._in_use()] = arrays["traces"].view(TRACE)
        return tracks
