"""A share of the site's tags: their places, positions and alerts, and the evidence that waits for other racks'."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pyarrow as pa

from ...schemas.clock import microseconds
from ...schemas.packing import pack, unpack
from ...schemas.settings.site import Site
from ...schemas.tables import ALERTS, HEALTH, PRESENCE
from ..assets.clock import Activity, SiteClock
from ..assets.monitor import AssetMonitor, Row
from ..assets.state import AssetState
from ..positions.plan import plan_of
from ..positions.stored import Position, stored_positions
from ..tracking.equipment import retired_racks
from ..tracking.evidence import ranked_tags
from ..tracking.places import Change, Places, places_table
from .reports import Report, shard_of
from .schedule import NOT_DUE, fusion_times

if TYPE_CHECKING:
    from ..positions.tracks import Tracks

DUPLICATE = "duplicate_tag"  # the kind of alarm


class Followed(NamedTuple):
    """Tables for the datasets of those names."""

    places: list[pa.Table]
    tracks: list[pa.Table]
    alerts: list[pa.Table]
    presence: list[pa.Table]
    health: list[pa.Table]


class Shard:
    """Reports in, `Followed` out. The result depends on the reports alone, not on how calls split them."""

    def __init__(self, site: Site, name: str = "") -> None:
        self.name, self.register = name, site.register
        self.places = Places(site.tracker, site.limits.tags)
        self.places.retired = retired_racks(site)
        self.tracks = _tracks(site)
        self._unopened = b""  # the tracks of a snapshot that was opened with no site
        self.hold = microseconds(site.window + site.reorder_delay)  # how far apart racks may close one window
        self.clock = SiteClock(2 * self.hold)
        self.assets = AssetMonitor(site, self.clock)
        self.duplicated: dict[str, str] = {}  # the tags whose alarm is open, each with the rack that it was raised for
        self.waiting: list[Report] = []
        self.taken: dict[str, tuple[int, int]] = {}  # live: the release and time of each rack's last row
        self.reached = 0  # live: the event time of its last timer, by which two copies can be told apart
        self.renames: list[dict[str, str | None]] = []  # each correction of the locations so far
        self._encoded: dict[int, tuple[Report, bytes]] = {}  # by identity, since a report waits through several saves
        self._most_racks = site.limits.racks
        self._settings = site.model_dump(mode="json", include={"window", "reorder_delay", "tracker"})

    @property
    def deadline(self) -> int | None:
        """Live: the arrival time at which `release` next has something to do."""
        times = [] if (step := self.clock.deadline) is None else [step]
        if self.waiting:
            times.append(int(np.concatenate([report.released for report in self.waiting]).min()) + self.hold)
        return min(times, default=None)

    def replay(self, reports: Iterable[Report | Activity]) -> Followed:
        """Follow a whole log's evidence."""
        self.detach()
        given, self.waiting = [*self.waiting, *reports], []
        self.clock.add(each for each in given if isinstance(each, Activity))
        followed = self._follow([each for each in given if isinstance(each, Report)], None, self.clock.last_step())
        self.clock.detach()  # so that the bytes do not show whether the log was replayed in parts
        return followed

    def receive(self, report: Report | Activity) -> None:
        """Live: take a rack's next rows. Those that it says again after a restart are passed over."""
        if isinstance(report, Activity):
            self.clock.add([report])
            return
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
            return Followed([], [], [], [], [])
        return self._follow(*self._take_due(until) if self.waiting else ([], []), self.clock.steps(until))

    def _take_due(self, until: int) -> tuple[list[Report], list[np.ndarray]]:
        """The rows that are fused by then, with their fusion times."""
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
        return due, due_at

    def _follow(self, reports: list[Report], fused_at: list[np.ndarray] | None, steps: np.ndarray) -> Followed:
        if self.assets.is_needed and not self.assets.is_started:
            self.assets.adopt(self.places.whereabouts(), self.places.stale())
        places = changes = self.places.update([report.evidence for report in reports], fused_at, steps, self.clock.now)
        alerts = list[Row]()
        if self.assets.is_needed:
            own = (asset.tag for asset in self.register.by_name.values() if shard_of(asset.tag) == self.name)
            places, alerts = self.assets.follow(changes, own)
        self.clock.take(steps)
        if self.register.by_tag:
            places = [change._replace(name=self.register.name_of(change.tag)) for change in places]
        tracks = self.tracks and self.tracks.follow(
            [
                (report.evidence, report.sightings, fused_at[number] if fused_at else 0)
                for number, report in enumerate(reports)
                if report.sightings
            ]
        )
        tables = places_table(places), tracks, _table(alerts, ALERTS), _presence(changes, places), self._alarms(changes)
        return Followed._make([] if table is None else [table] for table in tables)

    def _alarms(self, changes: list[Change]) -> pa.Table | None:
        rows = []
        for change in (change for change in changes if change.kind in ("duplicated", "unique")):
            is_raised, rack = change.kind == "duplicated", self.duplicated.pop(change.tag, change.rack or "")
            self.duplicated |= {change.tag: rack} if is_raised else {}
            state = "raised" if is_raised else "cleared"
            rows.append({"time": change.time, "rack": rack, "kind": DUPLICATE, "subject": change.tag, "state": state})
        return _table(rows, HEALTH)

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
            self.assets.rename(locations)
            self.waiting = [each._replace(evidence=each.evidence.renamed(locations)) for each in self.waiting]
            self.renames.append(dict(locations))

    def detach(self) -> None:
        """Forget the stream that fed this shard so far, before another job continues from it."""
        self.taken, self.reached = {}, 0
        self.clock.detach()
        self.waiting = [each._replace(released=np.zeros_like(each.released)) for each in self.waiting]

    def to_bytes(self) -> bytes:
        meta = {"settings": self._settings, "taken": self.taken, "reached": self.reached, "renames": self.renames}
        meta |= {"now": self.clock.now, "assets": self.assets.states, "duplicated": self.duplicated}
        known = self._encoded
        encoded = [known.get(id(report)) or (report, report.to_bytes()) for report in self.waiting]
        self._encoded = {id(each[0]): each for each in encoded}
        waiting = {f"waiting {number}": data for number, (_, data) in enumerate(encoded)}
        tracks = {"tracks": data} if (data := self._tracks_bytes()) else {}
        parts = {"places": self.places.to_bytes(), "activity": self.clock.activity.to_bytes()}
        return pack("shard", 2, meta, parts | tracks | waiting)

    @classmethod
    def from_bytes(cls, data: bytes, site: Site | None = None, name: str = "") -> Self:
        version, meta, arrays = unpack(data, "shard", 2)
        given, site = site, site or Site.model_validate(meta["settings"])
        shard = cls(site, name)
        if version > 1:
            shard.clock.now, shard.clock.activity = meta["now"], Activity.from_bytes(arrays.pop("activity").tobytes())
            shard.assets.states = {tag: AssetState.from_json(fields) for tag, fields in meta["assets"].items()}
            shard.duplicated = meta["duplicated"]
        if "tracks" in arrays:
            tracks = arrays.pop("tracks").tobytes()
            shard.tracks, shard._unopened = _tracks(site, tracks), b"" if given else tracks
        shard.places = Places.from_bytes(arrays.pop("places").tobytes(), site.tracker, site.limits.tags)
        shard.places.retired = retired_racks(site)
        shard.places.forget(site.register.first_tags)
        shard.waiting = [Report.from_bytes(array.tobytes()) for array in arrays.values()]
        shard.taken = {rack: (released, time) for rack, (released, time) in meta["taken"].items()}
        shard.reached, shard.renames = meta["reached"], meta["renames"]
        return shard


def _table(rows: list[Row], schema: pa.Schema) -> pa.Table | None:
    return pa.Table.from_pylist(rows, schema) if rows else None


def _presence(changes: list[Change], places: list[Change]) -> pa.Table | None:
    """Departures come from the places, since doors add some."""
    found = [each for each in changes if each.kind in ("stale", "heard")]
    found = sorted(found + [each for each in places if each.kind == "departed"], key=lambda each: each.time)
    rows = [{"time": each.time, "tag": each.tag, "state": each.kind, "last_heard": each.heard} for each in found]
    return _table(rows, PRESENCE)


def _tracks(site: Site, data: bytes = b"") -> "Tracks | None":
    if (plan := plan_of(site)) is None:
        return None
    from ..positions.tracks import Tracks

    return Tracks.from_bytes(data, plan, site.limits.tags) if data else Tracks(plan, site.limits.tags)
