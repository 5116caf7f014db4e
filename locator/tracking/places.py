"""One answer for each tag, out of the evidence of every rack that hears it."""

import math
from collections.abc import Container, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from ...model.network.default.tagged import FIT, GAINS
from ...schemas.packing import pack, unpack
from ...schemas.settings.tracking import TrackerSettings
from ...schemas.state_table import StateTable
from ...schemas.tables import PLACES
from ..data.columns import distinct, starts_of_runs
from . import parameters as p
from .evidence import Evidence, ranked_tags
from .place_filter import CANDIDATE, NONE, UNKNOWN, Instant
from .rows import ROW
from .tracks import CHANGE, CLOCK, FAINT, HOLD, KINDS, TRACK, UNTRACKED, VACANT, WRITTEN, Batch, Table
from .updating import update_tracks
from .upgrades import upgraded_places

OF_PLACES = KINDS[:3]
NO_TIME = -(2**62)  # of a site's clock that has not begun
NO_STEPS = np.zeros((0, 2), np.int64)
_MOST_CHANGES = 8  # that one row can lead to, or one track's lapses
MAX_TAGS = 100_000
_LOCATION_FIELDS = ("location", "said", "doubted")


class Whereabouts(NamedTuple):
    """Where an asset is believed to be. Times are microseconds since the epoch."""

    tag: str
    rack: str
    location: str | None  # None: unknown
    since: int
    confidence: float | None
    last_heard: int
    signal: float  # smoothed dBm at the strongest antenna


class Change(NamedTuple):
    """Something that happened to a tag, or a step of the site's clock. The first fields are those of `PLACES`."""

    time: int
    tag: str = ""
    kind: str = "clock"
    location: str | None = None
    previous: str | None = None
    rack: str | None = None
    confidence: float | None = None
    name: str | None = None
    door: str | None = None
    signal: float = 0.0  # dBm at the door that was passed, or otherwise at the tag's best antenna
    heard: int = 0  # when it was last heard
    lag: int = 0  # by which its times are behind the site's clock
    fused: int = 0  # the fusion time at which this was found


def places_table(changes: Sequence[Change]) -> pa.Table | None:
    rows = [change for change in changes if change.kind in OF_PLACES]
    columns = zip(zip(*rows, strict=True), PLACES.types, strict=False)
    return pa.Table.from_arrays([pa.array(*column) for column in columns], schema=PLACES) if rows else None


class Places:
    """Each tag's track is a fold over its own rows and the site's clock. It depends on no split into calls.

    While racks hold `max_tags` assets, no other is followed. The `retired` racks hold a tag only while they hear it.
    """

    def __init__(self, settings: TrackerSettings, max_tags: int = MAX_TAGS) -> None:
        self.settings, self.max_tags = settings, max_tags
        self.untracked = 0  # the instants passed over for that reason
        self._tracks = StateTable("tracks", TRACK, candidates=CANDIDATE, holds=HOLD)
        self._locations: dict[str, int] = {}
        self._racks: dict[str, int] = {}
        self._doors: dict[str, int] = {}
        self.retired: Container[str] = ()

    def follow(self, parts: Sequence[Evidence], fused_at: Sequence[np.ndarray] | None = None) -> pa.Table | None:
        """As `update`, for the changes of place alone, if there are any."""
        return places_table(self.update(parts, fused_at))

    def update(
        self,
        parts: Sequence[Evidence],
        fused_at: Sequence[np.ndarray] | None = None,
        steps: np.ndarray = NO_STEPS,
        now: int = NO_TIME,
    ) -> list[Change]:
        """Take each tag's rows in order of fusion time, time and rack, and return all that they change.

        A tag's rows that share both times are one instant, and must come in one call. `fused_at` may be left out.
        `steps` (k, 2) has the fusion time and the new time of each step that the site's clock takes from `now`.
        """
        if not any(map(len, parts)):
            if not len(steps):
                return []
            parts, fused_at = [Evidence.blank("", [], [], 0)], None
        tracks, batch = self._tracks, self._batch(parts, fused_at)
        instants, retired = len(batch.instants) - 1, np.array([rack in self.retired for rack in self._racks], bool)
        changes = np.empty(_MOST_CHANGES * (len(batch.rows) + len(tracks.rows) * bool(len(steps))) + len(steps), CHANGE)
        counts = np.array([np.count_nonzero(tracks.rows["held"]), self.untracked, 0, 0, now, 0], np.int64)
        candidate_of, settings = np.zeros(len(self._locations), np.int64), _record(self.settings, self.max_tags)
        width, racks, done = int(batch.width.max(initial=1)), 1, 0
        while True:
            candidates, holds = tracks.grid("candidates", width), tracks.grid("holds", racks)
            width, racks = candidates.shape[1], holds.shape[1]
            instant = Instant(
                np.zeros((width, GAINS)), np.zeros(width), np.zeros(width), np.zeros(GAINS), np.zeros(GAINS)
            )
            room = candidate_of, np.zeros(width, np.int64), instant
            table = Table(tracks.rows, candidates, holds, counts, changes, *room, retired)
            if (done := update_tracks(table, batch, steps, done, settings)) == instants:
                break
            # The kernel stopped early, since a track ran out of room: widen whichever is full by a quarter.
            width += (1 + width // 4) * (tracks.rows["candidates"].max() == width)
            racks += (1 + racks // 4) * (tracks.rows["racks"].max() == racks)
        self.untracked = int(counts[UNTRACKED])
        named = self._named(changes[: counts[WRITTEN]]) if counts[WRITTEN] else []
        tracks.compact()
        return named

    def whereabouts(self) -> list[Whereabouts]:
        """Every asset that is present, by tag."""
        slots = self._tracks.present()
        fields = ["rack", "location", "since", "confidence", "heard", "signal"]
        racks, locations = list(self._racks), list(self._locations)
        return [
            Whereabouts(
                self._tracks.names[slot],
                racks[rack],
                locations[location] if location >= 0 else None,
                since,
                confidence if location >= 0 and not math.isnan(confidence) else None,
                heard,
                signal,
            )
            for slot, (rack, location, since, confidence, heard, signal) in zip(
                slots, self._tracks.rows[fields][slots].tolist(), strict=True
            )
            if rack >= 0
        ]

    def belief(self, tag: str) -> tuple[list[str], int, list[str]] | None:
        """An asset's locations, the settled one first and then by probability; its likeliest gain, as an index; and the
        racks that hold it. None if it has no answer.
        """
        (slot,), locations, racks = self._tracks.slots([tag], ()), list(self._locations), list(self._racks)
        if slot < 0 or (track := self._tracks.rows[slot])["said"] == NONE or track["candidates"] == 1:
            return None
        candidates = self._tracks.grids["candidates"][slot, 1 : track["candidates"]]
        order = np.lexsort((-candidates["belief"].sum(axis=1), candidates["location"] != track["location"]))
        holds = self._tracks.grids["holds"][slot, : track["racks"]]
        return (
            [locations[code] for code in candidates["location"][order].tolist()],
            int(candidates["belief"][order[0]].argmax()),
            [racks[code] for code in holds["rack"][holds["state"] >= FAINT].tolist()],
        )

    def member(self, tag: str) -> int:
        """1 + which of an asset's several tags was heard last, and so has the gain that is believed in; or 0."""
        return int(self._tracks.rows["member"][self._tracks.slots([tag], ())[0]])

    def stale(self) -> set[str]:
        """The assets that are long overdue, though no working rack has lost them."""
        return {self._tracks.names[slot] for slot in np.flatnonzero(self._tracks.rows["stale"]).tolist()}

    def unanswered(self) -> set[str]:
        """The tags that have not arrived: they were only faint, or no model has answered for them."""
        return {self._tracks.names[slot] for slot in np.flatnonzero(self._tracks.rows["said"] == NONE).tolist()}

    def forget(self, tags: Container[str]) -> None:
        """Drop these tracks with no row, as when the register has joined their tags to others."""
        self._tracks.rows["present"][[tag in tags for tag in self._tracks.names] if tags else []] = 0
        self._tracks.compact()

    def shift(self, delta_us: int) -> None:
        """Move every remembered time."""
        for field in ("time", "since", "heard"):
            self._tracks.rows[field] += delta_us
        holds = self._tracks.grids["holds"]
        holds["heard"][holds["state"] != VACANT] += delta_us

    def rename(self, locations: Mapping[str, str | None]) -> None:
        """Give locations new names, all at once. None forgets one, and its assets are decided afresh.

        An asset whose answer this changes gives a `moved` row when it is next heard.
        """
        names = [locations.get(name, name) for name in self._locations]
        codes = np.array([UNKNOWN if name is None else _code(self._locations, name) for name in names], np.int32)
        tracks, candidates = self._tracks.rows, self._tracks.grids["candidates"]
        is_used = np.arange(candidates.shape[1]) < tracks["candidates"][:, None]
        before = np.where(is_used, candidates["location"], NONE)
        candidates["location"], tracks["location"] = _recoded(before, codes), _recoded(tracks["location"], codes)
        for slot in np.flatnonzero((candidates["location"] != before).any(axis=1)).tolist():
            merged = _merged(candidates[slot, : tracks["candidates"][slot]])
            candidates[slot, : len(merged)], tracks["candidates"][slot] = merged, len(merged)

    def to_bytes(self) -> bytes:
        """Only what is in use is stored, and by name, so the bytes do not depend on the order of arrival."""
        kept, grids = np.array(self._tracks.present(), np.intp), self._tracks.grids
        tracks = self._tracks.rows.take(kept)
        candidates, holds = (
            grids[name].take(kept, 0)[np.arange(grids[name].shape[1]) < tracks[count][:, None]]
            for name, count in (("candidates", "candidates"), ("holds", "racks"))
        )
        holds["rack"][holds["state"] == VACANT] = -1
        meta = {
            "tags": [self._tracks.names[slot] for slot in kept.tolist()],
            "locations": _in_use(self._locations, candidates["location"], *(tracks[name] for name in _LOCATION_FIELDS)),
            "racks": _in_use(self._racks, holds["rack"], tracks["rack"]),
            "untracked": self.untracked,
        }
        arrays = {"tracks": tracks, "candidates": candidates, "holds": holds}
        return pack("places", 3, meta, {name: array.tobytes() for name, array in arrays.items()})

    @classmethod
    def from_bytes(cls, data: bytes, settings: TrackerSettings, max_tags: int = MAX_TAGS) -> Self:
        (version, meta, arrays), places = unpack(data, "places", 3), cls(settings, max_tags)
        arrays = upgraded_places(version, arrays) if version < 3 else arrays
        places.untracked = meta["untracked"]
        places._locations = {name: code for code, name in enumerate(meta["locations"])}
        places._racks = {name: code for code, name in enumerate(meta["racks"])}
        tracks = places._tracks
        tracks.slots(meta["tags"], range(len(meta["tags"])))
        tracks.rows = arrays["tracks"].view(TRACK)
        for name, count, dtype in (("candidates", "candidates", CANDIDATE), ("holds", "racks", HOLD)):
            grid = tracks.grid(name, int(tracks.rows[count].max(initial=0)))
            grid[np.arange(grid.shape[1]) < tracks.rows[count][:, None]] = arrays[name].view(dtype)
        return places

    def _batch(self, parts: Sequence[Evidence], fused_at: Sequence[np.ndarray] | None) -> Batch:
        tags, tag = ranked_tags(parts)
        rack_ranks = {rack: rank for rank, rack in enumerate(sorted({part.rack for part in parts}))}
        locations, doors, shared = list[int](), list[int](), []
        for part in parts:
            rack = _code(self._racks, part.rack)
            shared.append((rack_ranks[part.rack], rack, 1 + len(part.locations), len(locations), len(doors)))
            locations += [NONE, *[_code(self._locations, name) for name in part.locations]]
            doors += [-1, *[_code(self._doors, name) for name in part.doors]]
        rack_rank, racks, width, named, first_door = np.array(shared, np.int64).T.repeat([*map(len, parts)], 1)
        rows = np.concatenate([part.rows.view(np.uint8) for part in parts]).view(ROW)
        time = rows["time"]
        fused = np.zeros(len(rows), np.int64) if fused_at is None else np.concatenate(fused_at)
        order = np.lexsort((rack_rank, rows["member"], tag, time, fused))
        starts = starts_of_runs(fused[order], time[order], tag[order], rows["member"][order])
        rows["tag"] = self._tracks.slots(tags, range(len(tags)))[tag]
        return Batch(
            rows,
            rack=racks,
            width=width,
            start=width.cumsum() - width,
            named=named,
            fits=np.concatenate([part.fits.reshape(-1).view(np.uint8) for part in parts]).view(FIT),
            location=np.array(locations, np.int64),
            order=order,
            instants=np.concatenate((starts.nonzero()[0], (len(rows),))),
            fused=fused,
            door=np.array(doors, np.int64)[first_door + rows["door"]],
        )

    def _named(self, changes: np.ndarray) -> list[Change]:
        locations, racks, doors = ([*codes, None, None] for codes in (self._locations, self._racks, self._doors))
        return [
            Change(time, fused=rest[-1])
            if kind == CLOCK
            else Change(
                time,
                self._tracks.names[slot],
                KINDS[kind],
                locations[location],
                locations[previous],
                racks[rack],
                None if math.isnan(confidence) else confidence,
                None,
                doors[door],
                *rest,
            )
            for time, slot, kind, location, previous, rack, confidence, door, *rest in changes.tolist()
        ]


def misfit_of(novelty: np.ndarray) -> np.ndarray:
    """The misfit that a novelty stands for: its odds rise with the fourth power, as in the network's own.

    >>> misfit_of(np.array([0, 0.9, 1])).round(2).tolist()
    [0.5, 5.0, inf]
    """
    with np.errstate(divide="ignore"):
        return p.TYPICAL_MISFIT + (p.UNKNOWN_MISFIT - p.TYPICAL_MISFIT) * (novelty / (9 * (1 - novelty))) ** 0.25


@lru_cache(maxsize=32)
def _record(settings: TrackerSettings, max_tags: int) -> np.ndarray:
    values = settings.model_dump(exclude={"depart_after", "follow"})
    values |= {"max_tags": max_tags, "unknown_misfit": misfit_of(np.array(settings.unknown_above))}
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


def _merged(candidates: np.ndarray) -> np.ndarray:
    """One candidate for each location, and none for a forgotten one."""
    firsts: dict[int, int] = {}
    for at, location in enumerate(candidates["location"].tolist()):
        if location != UNKNOWN and (first := firsts.setdefault(location, at)) != at:
            for field in ("belief", "chance"):
                candidates[field][first] += candidates[field][at]
            candidates["misfit"][first] = candidates["misfit"][[first, at]].min()
            candidates["recent"][first] = candidates["recent"][[first, at]].max()
            candidates["racks"][first] |= candidates["racks"][at]
    return candidates[list(firsts.values())]
