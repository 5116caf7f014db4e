"""A run's places, tracks and alarms over time: all of a replay's, or what a live job's history still has."""

import pyarrow as pa

from ...schemas.clock import iso, wall_clock
from ...schemas.tables import HEALTH, TRACKS
from ..health.silence import KIND as SILENT_RACK
from .history import KEPT, Tail
from .places import Place
from .results import Results
from .series import Row, Series

MOST_TRACKS = 4_000_000  # rows in memory


class Past:
    def __init__(self, folder: Results) -> None:
        self.places, self.tracks, self.health = Series("tag"), Series("tag", MOST_TRACKS), Series("rack")
        self.heard: dict[str, int] = {}  # a replay's: when each tag was last heard
        self.written: int | None = None  # live: when the newest row was written
        self._tails = {name: Tail(folder.path, name) for name in KEPT if folder.live}
        if folder.live:
            self.follow()
        else:
            self._load(folder)

    def _load(self, folder: Results) -> None:
        self.places.add(folder.changes())
        for table in folder.batches("tracks", TRACKS.names) if folder.files.exists(f"{folder.path}/tracks") else ():
            self.tracks.add(table)
        if alarms := [_alarms(table) for table in folder.batches("health", HEALTH.names)]:
            self.health.add(pa.concat_tables(alarms).sort_by("time"))
        for table in folder.batches("predictions", ["time", "tag"]):
            for row in table.group_by("tag").aggregate([("time", "max")]).to_pylist():
                self.heard[row["tag"]] = max(row["time_max"], self.heard.get(row["tag"], row["time_max"]))

    def follow(self) -> dict[str, pa.Table]:
        """Take in what a live job has added, and forget what it has removed. Returns the new rows of each dataset."""
        added = {}
        for name, tail in self._tails.items():
            series, oldest = getattr(self, name), tail.oldest
            rows = tail.read()
            if oldest is not None and tail.oldest != oldest:
                series.forget(tail.oldest or wall_clock())
            if rows is not None:
                self.written = max(self.written or 0, rows["written"][-1].as_py())
                added[name] = series.add(_alarms(rows) if name == "health" else rows)
        return added

    def departed(self, tag: str) -> Place | None:
        """Where a tag was last known to be, if its last change was a departure."""
        if (last := self.places.last.get(tag)) is None or last["kind"] != "departed":
            return None
        rows = [last] if last["previous"] else self.places.of(tag).to_pylist()
        known = next((row for row in reversed(rows) if row["location"] or row["previous"]), last)
        location = known["location"] or known["previous"]
        return Place(tag, "departed", location, known["rack"], last["time"], None, self.heard.get(tag))

    def at(self, moment: int, present: dict[str, Place]) -> dict[str, Place]:
        """The assets at an earlier time. Those that are `present` now may have been placed before the rows begin."""
        places = {
            tag: Place(tag, "present", one.location, one.rack, one.since, None, None)
            for tag, one in present.items()
            if tag not in self.places.last and (one.since or 0) <= moment
        }
        for tag, row in self.places.first().items():
            if row["kind"] != "arrived":
                places[tag] = Place(tag, "present", row["previous"], row["rack"], None, None, None)
        for tag, row in self.places.at(moment).items():
            places[tag] = place_of(row)._replace(last_heard=None)
            if row["kind"] == "departed":
                del places[tag]
        silent = {alarm["rack"] for alarm in self.alarms_at(moment) if alarm["kind"] == SILENT_RACK}
        tracks = self.tracks.at(moment)
        places = {tag: with_position(one, tracks.get(tag)) for tag, one in places.items()}
        return {tag: one._replace(stale=one.rack in silent) for tag, one in places.items()}

    def alarms_at(self, moment: int) -> list[Row]:
        last = {
            (row["rack"], row["kind"], row["subject"]): row for row in self.health.between(None, moment).to_pylist()
        }
        return [
            {"rack": rack, "kind": kind, "subject": subject, "since": iso(row["time"])}
            for (rack, kind, subject), row in last.items()
            if row["state"] == "raised"
        ]


def place_of(row: Row) -> Place:
    return Place(row["tag"], "present", row["location"], row["rack"], row["time"], row["confidence"], row["time"])


def with_position(place: Place, track: Row | None) -> Place:
    if track is None:
        return place
    heard = max(track["time"], place.last_heard or track["time"])
    return place._replace(last_heard=heard, x=track["x"], y=track["y"], radius=track["radius"], floor=track["floor"])


def _alarms(health: pa.Table) -> pa.Table:
    return health.filter(health["state"].is_valid())
