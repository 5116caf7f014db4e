"""A share of the site's tags: their places and positions, and the evidence that waits for other racks'."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ...schemas.clock import microseconds
from ...schemas.packing import pack, unpack
from ...schemas.settings.site import Site
from ..positions.plan import plan_of
from ..positions.stored import Position, stored_positions
from ..tracking.evidence import ranked_tags
from ..tracking.places import Places
from .reports import Report
from .schedule import NOT_DUE, fusion_times

if TYPE_CHECKING:
    from ..positions.tracks import Tracks


class Followed(NamedTuple):
    """Tables for the datasets of those names."""

    places: list[pa.Table]
    tracks: list[pa.Table]


class Shard:
    """Reports in, places and tracks out. The result depends on the reports alone, not on how calls split them."""

    def __init__(self, site: Site) -> None:
        self.places = Places(site.tracker, site.limits.tags)
        self.tracks = _tracks(site)
        self._unopened = b""  # the tracks of a snapshot that was opened with no site
        self.hold = microseconds(site.window + site.reorder_delay)  # how far apart racks may close one window
        self.waiting: list[Report] = []
        self.taken: dict[str, tuple[int, int]] = {}  # live: the release and time of each rack's last row
        self.reached = 0  # live: the event time of the last wake, by which two copies can be told apart
        self.renames: list[dict[str, str | None]] = []  # each correction of the locations so far
        self._encoded: dict[int, tuple[Report, bytes]] = {}  # by identity, since a report waits through several saves
        self._most_racks = site.limits.racks
        self._settings = site.model_dump(mode="json", include={"window", "reorder_delay", "tracker"})

    @property
    def deadline(self) -> int | None:
        """Live: the arrival time at which `release` next has something to do."""
        if not self.waiting:
            return None
        return int(np.concatenate([report.released for report in self.waiting]).min()) + self.hold

    def replay(self, reports: Iterable[Report]) -> Followed:
        """Follow a whole log's evidence."""
        self.detach()
        due, self.waiting = [*self.waiting, *reports], []
        return self._follow(due, None)

    def receive(self, report: Report) -> None:
        """Live: take a rack's next rows. Those that it says again after a restart are passed over."""
        released, time = self.taken.get(report.evidence.rack, (-1, 0))
        fresh = (report.released > released) | ((report.released == released) & (report.evidence.time > time))
        if fresh.any():
            self.waiting.append(report if fresh.all() else report.take(np.flatnonzero(fresh)))
            self.taken[report.evidence.rack] = int(report.released[-1]), int(report.evidence.time[-1])
        if len(self.taken) > 2 * self._most_racks:  # racks that expire must not leave their names for ever
            self.taken = dict(sorted(self.taken.items(), key=lambda item: item[1])[-self._most_racks :])

    def release(self, until: int) -> Followed:
        """Live: follow what is due, given that everything released up to `until` has been received."""
        if (deadline := self.deadline) is None or deadline > until:
            return Followed([], [])
        reports, sizes = self.waiting, np.array([len(report.released) for report in self.waiting])
        _, tag = ranked_tags([report.evidence for report in reports])
        time = np.concatenate([report.evidence.time for report in reports])
        released = np.concatenate([report.released for report in reports])
        fused, starts = fusion_times(tag, time, released, self.hold, until), sizes.cumsum() - sizes
        waits = np.add.reduceat(fused == NOT_DUE, starts, dtype=np.intp)
        self.waiting, due, due_at = [], [], []
        for report, start, size, left in zip(reports, starts.tolist(), sizes.tolist(), waits.tolist(), strict=True):
            own = fused[start : start + size]
            if left:
                self.waiting.append(report if left == size else report.take(np.flatnonzero(own == NOT_DUE)))
            if left < size:
                due.append(report.take(np.flatnonzero(own < NOT_DUE)) if left else report)
                due_at.append(own[own < NOT_DUE] if left else own)
        return self._follow(due, due_at)

    def _follow(self, reports: list[Report], fused_at: list[np.ndarray] | None) -> Followed:
        places = self.places.follow([report.evidence for report in reports], fused_at) if reports else None
        tracks = self.tracks and self.tracks.follow(
            [
                (report.evidence, report.sightings, fused_at[number] if fused_at else 0)
                for number, report in enumerate(reports)
                if report.sightings
            ]
        )
        return Followed([] if places is None else [places], [] if tracks is None else [tracks])

    def positions(self) -> dict[str, Position]:
        """The last position of each tag that some rack still holds."""
        if not (data := self._tracks_bytes()):
            return {}
        return stored_positions(data, {each.tag: each.location for each in self.places.whereabouts()})

    def _tracks_bytes(self) -> bytes:
        return self.tracks.to_bytes() if self.tracks else self._unopened

    def rename(self, locations: Mapping[str, str | None]) -> None:
        if locations:
            self.places.rename(locations)
            self.waiting = [each._replace(evidence=each.evidence.renamed(locations)) for each in self.waiting]
            self.renames.append(dict(locations))

    def detach(self) -> None:
        """Forget the stream that fed this shard so far, before another job continues from it."""
        self.taken, self.reached = {}, 0
        self.waiting = [each._replace(released=np.zeros_like(each.released)) for each in self.waiting]

    def to_bytes(self) -> bytes:
        meta = {"settings": self._settings, "taken": self.taken, "reached": self.reached, "renames": self.renames}
        known = self._encoded
        encoded = [known.get(id(report)) or (report, report.to_bytes()) for report in self.waiting]
        self._encoded = {id(each[0]): each for each in encoded}
        waiting = {f"waiting {number}": data for number, (_, data) in enumerate(encoded)}
        tracks = {"tracks": data} if (data := self._tracks_bytes()) else {}
        return pack("shard", 1, meta, {"places": self.places.to_bytes(), **tracks, **waiting})

    @classmethod
    def from_bytes(cls, data: bytes, site: Site | None = None) -> Self:
        _, meta, arrays = unpack(data, "shard", 1)
        given, site = site, site or Site.model_validate(meta["settings"])
        shard = cls(site)
        if "tracks" in arrays:
            tracks = arrays.pop("tracks").tobytes()
            shard.tracks, shard._unopened = _tracks(site, tracks), b"" if given else tracks
        shard.places = Places.from_bytes(arrays.pop("places").tobytes(), site.tracker, site.limits.tags)
        shard.waiting = [Report.from_bytes(array.tobytes()) for array in arrays.values()]
        shard.taken = {rack: (released, time) for rack, (released, time) in meta["taken"].items()}
        shard.reached, shard.renames = meta["reached"], meta["renames"]
        return shard


def _tracks(site: Site, data: bytes = b"") -> "Tracks | None":
    if (plan := plan_of(site)) is None:
        return None
    from ..positions.tracks import Tracks

    return Tracks.from_bytes(data, plan, site.limits.tags) if data else Tracks(plan, site.limits.tags)
