"""One answer for each tag, out of the evidence of every rack that hears it."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from ...schemas.packing import pack, unpack
from ...schemas.settings.tracking import TrackerSettings
from ...schemas.tables import PLACES, TIME
from ..data.columns import distinct, number_column, starts_of_runs, text_column
from ..data.state_table import StateTable
from .belief import CELL
from .book import CHANGE, HOLD, UNTRACKED, VACANT, WRITTEN, Book, Heap
from .evidence import GAINS, ROW, Evidence, ranked_tags
from .fusing import fuse
from .settling import NONE, STORY, UNKNOWN

KINDS = ("arrived", "moved", "departed")
MAX_TAGS = 100_000
_LOCATION_FIELDS = ("location", "said", "rival")


class Whereabouts(NamedTuple):
    """Where an asset is believed to be. Times are microseconds since the epoch."""

    tag: str
    rack: str
    location: str | None  # None: unknown
    since: int
    confidence: float | None
    last_heard: int
    signal: float  # smoothed dBm at the strongest antenna


class Places:
    """Each tag's story is a fold over its own rows: it depends on no clock, no other tag and no split into calls.

    While racks hold `max_tags` assets, no other is followed.
    """

    def __init__(self, settings: TrackerSettings, max_tags: int = MAX_TAGS) -> None:
        self.settings, self.max_tags = settings, max_tags
        self.untracked = 0  # the instants passed over for that reason
        self._stories = StateTable("stories", STORY, cells=CELL, holds=HOLD)
        self._locations: dict[str, int] = {}
        self._racks: dict[str, int] = {}

    def follow(self, parts: Sequence[Evidence], turns: Sequence[np.ndarray] | None = None) -> pa.Table | None:
        """Take each tag's rows in order of turn, time and rack, and return the changes that they settle, if any.

        A tag's rows of one turn and time are one instant, and must come in one call. With no `turns`, all are equal.
        """
        if not any(map(len, parts)):
            return None
        stories, heap = self._stories, self._heap(parts, turns)
        instants = len(heap.instants) - 1
        changes = np.zeros(instants + len(heap.rows), CHANGE)
        counts = np.array([np.count_nonzero(stories.rows["held"]), self.untracked, 0], np.int64)
        cell_of, limits = np.zeros(len(self._locations), np.int64), _limits(self.settings, self.max_tags)
        width, racks, done = int(heap.width.max()), 1, 0
        while done < instants:
            cells, holds = stories.grid("cells", width), stories.grid("holds", racks)
            width, racks = cells.shape[1], holds.shape[1]
            room = np.zeros((width, GAINS)), np.zeros(width), np.zeros(width, np.int64), np.zeros(GAINS)
            done = fuse(Book(stories.rows, cells, holds, counts, changes, cell_of, *room), heap, done, limits)
            width += (1 + width // 4) * (stories.rows["cells"].max() == width)
            racks += (1 + racks // 4) * (stories.rows["racks"].max() == racks)
        self.untracked = int(counts[UNTRACKED])
        table = self._table(changes[: counts[WRITTEN]]) if counts[WRITTEN] else None
        stories.compact()
        return table

    def whereabouts(self) -> list[Whereabouts]:
        """Every asset that is present, by tag."""
        slots = self._stories.present()
        fields = ["rack", "location", "since", "confidence", "heard", "signal"]
        racks, locations = list(self._racks), list(self._locations)
        return [
            Whereabouts(
                self._stories.names[slot],
                racks[rack],
                locations[location] if location >= 0 else None,
                since,
                confidence if location >= 0 and not math.isnan(confidence) else None,
                heard,
                signal,
            )
            for slot, (rack, location, since, confidence, heard, signal) in zip(
                slots, self._stories.rows[fields][slots].tolist(), strict=True
            )
            if rack >= 0
        ]

    def unanswered(self) -> set[str]:
        """The tags that have not arrived: they are strays, or no model has answered for them."""
        return {self._stories.names[slot] for slot in np.flatnonzero(self._stories.rows["said"] == NONE).tolist()}

    def shift(self, delta_us: int) -> None:
        """Move every remembered time."""
        for field in ("time", "since", "heard"):
            self._stories.rows[field] += delta_us

    def rename(self, locations: Mapping[str, str | None]) -> None:
        """Give locations new names, all at once. None forgets one, and its assets are decided afresh.

        An asset whose answer this changes gives a `moved` row when it is next heard.
        """
        names = [locations.get(name, name) for name in self._locations]
        codes = np.array([UNKNOWN if name is None else _code(self._locations, name) for name in names], np.int32)
        stories, cells = self._stories.rows, self._stories.grids["cells"]
        is_used = np.arange(cells.shape[1]) < stories["cells"][:, None]
        before = np.where(is_used, cells["location"], NONE)
        cells["location"], stories["location"] = _recoded(before, codes), _recoded(stories["location"], codes)
        stories["rival"] = NONE
        for slot in np.flatnonzero((cells["location"] != before).any(axis=1)).tolist():
            merged = _merged(cells[slot, : stories["cells"][slot]])
            cells[slot, : len(merged)], stories["cells"][slot] = merged, len(merged)

    def to_bytes(self) -> bytes:
        """Only what is in use is stored, and by name, so the bytes do not depend on the order of arrival."""
        kept, grids = np.array(self._stories.present(), np.intp), self._stories.grids
        stories = self._stories.rows.take(kept)
        cells, holds = (
            grids[name].take(kept, 0)[np.arange(grids[name].shape[1]) < stories[count][:, None]]
            for name, count in (("cells", "cells"), ("holds", "racks"))
        )
        holds["rack"][holds["state"] == VACANT] = -1
        meta = {
            "tags": [self._stories.names[slot] for slot in kept.tolist()],
            "locations": _in_use(self._locations, cells["location"], *(stories[name] for name in _LOCATION_FIELDS)),
            "racks": _in_use(self._racks, holds["rack"], stories["rack"]),
            "untracked": self.untracked,
        }
        arrays = {"stories": stories, "cells": cells, "holds": holds}
        return pack("places", 1, meta, {name: array.tobytes() for name, array in arrays.items()})

    @classmethod
    def from_bytes(cls, data: bytes, settings: TrackerSettings, max_tags: int = MAX_TAGS) -> Self:
        (_, meta, arrays), places = unpack(data, "places", 1), cls(settings, max_tags)
        places.untracked = meta["untracked"]
        places._locations = {name: code for code, name in enumerate(meta["locations"])}
        places._racks = {name: code for code, name in enumerate(meta["racks"])}
        stories = places._stories
        stories.slots(meta["tags"], range(len(meta["tags"])))
        stories.rows = arrays["stories"].view(STORY)
        for name, count, dtype in (("cells", "cells", CELL), ("holds", "racks", HOLD)):
            grid = stories.grid(name, int(stories.rows[count].max(initial=0)))
            grid[np.arange(grid.shape[1]) < stories.rows[count][:, None]] = arrays[name].view(dtype)
        return places

    def _heap(self, parts: Sequence[Evidence], turns: Sequence[np.ndarray] | None) -> Heap:
        tags, tag = ranked_tags(parts)
        rack_ranks = {rack: rank for rank, rack in enumerate(sorted({part.rack for part in parts}))}
        locations, shared = list[int](), []
        for part in parts:
            rack = _code(self._racks, part.rack)
            shared.append((rack_ranks[part.rack], rack, 1 + len(part.locations), len(locations)))
            locations += [NONE, *[_code(self._locations, name) for name in part.locations]]
        rack_rank, racks, width, named = np.array(shared, np.int64).T.repeat([*map(len, parts)], 1)
        rows = np.concatenate([part.rows.view(np.uint8) for part in parts]).view(ROW)
        time = rows["time"]
        turn = np.zeros(len(rows), np.int64) if turns is None else np.concatenate(turns)
        order = np.lexsort((rack_rank, tag, time, turn))
        starts = starts_of_runs(turn[order], time[order], tag[order])
        rows["tag"] = self._stories.slots(tags, range(len(tags)))[tag]
        return Heap(
            rows,
            rack=racks,
            width=width,
            start=width.cumsum() - width,
            named=named,
            misfits=np.concatenate([part.misfits.reshape(-1, GAINS) for part in parts]),
            expected=np.concatenate([part.expected.reshape(-1) for part in parts]),
            location=np.array(locations, np.int64),
            order=order,
            instants=np.concatenate((starts.nonzero()[0], (len(rows),))),
        )

    def _table(self, changes: np.ndarray) -> pa.Table:
        locations, names = list(self._locations), self._stories.names
        columns = {
            "time": number_column(changes["time"], TIME),
            "tag": pa.array([names[slot] for slot in changes["tag"].tolist()], pa.string()),
            "kind": text_column(changes["kind"], KINDS),
            "location": text_column(np.maximum(changes["location"], UNKNOWN), locations),
            "previous": text_column(np.maximum(changes["previous"], UNKNOWN), locations),
            "rack": text_column(changes["rack"], list(self._racks)),
            "confidence": pa.array(np.ascontiguousarray(changes["confidence"]), from_pandas=True),
        }
        return pa.Table.from_arrays([columns[name] for name in PLACES.names], schema=PLACES)


@lru_cache(maxsize=32)
def _limits(settings: TrackerSettings, max_tags: int) -> np.ndarray:
    values = settings.model_dump(exclude={"depart_after", "follow"}) | {"max_tags": max_tags}
    return np.array([tuple(values.values())], [(name, "f8") for name in values])


def _code(codes: dict[str, int], name: str) -> int:
    return codes.setdefault(name, len(codes))


def _recoded(values: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """NONE and UNKNOWN stay as they are."""
    return np.append(codes, [NONE, UNKNOWN])[values]


def _in_use(codes: dict[str, int], *columns: np.ndarray) -> list[str]:
    """The sorted names that these columns use. The columns are recoded to match."""
    names = list(codes)
    used = sorted((code for code in distinct(np.concatenate(columns))[0].tolist() if code >= 0), key=names.__getitem__)
    ranks = np.zeros(len(names), np.int32)
    ranks[used] = np.arange(len(used))
    for column in columns:
        column[:] = _recoded(column, ranks)
    return [names[code] for code in used]


def _merged(cells: np.ndarray) -> np.ndarray:
    """One cell for each location, and none for a forgotten one."""
    firsts: dict[int, int] = {}
    for at, location in enumerate(cells["location"].tolist()):
        if location != UNKNOWN and (first := firsts.setdefault(location, at)) != at:
            cells["belief"][first] += cells["belief"][at]
            cells["recent"][first] = cells["recent"][[first, at]].max()
            cells["racks"][first] |= cells["racks"][at]
    return cells[list(firsts.values())]
