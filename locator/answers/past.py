"""What the store says of each tag, alert and alarm at one time."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Self

from ...schemas.clock import iso
from ...schemas.settings.assets import Register
from ..health.silence import KIND as SILENT_RACK
from ..history.renames import Renames
from ..history.store import Row, Store
from .places import Place

_POSITIONS_EACH = 60  # how many positions are searched for each tag's last


@dataclass
class Past:
    """The last row about each thing. A place's `location` and a departure's `previous` have today's names."""

    store: Store
    renames: Renames
    places: dict[str, Row] = field(default_factory=dict)
    doors: dict[str, str | None] = field(default_factory=dict)  # the last that each tag passed since it arrived
    presence: dict[str, Row] = field(default_factory=dict)
    tracks: dict[str, Row] = field(default_factory=dict)
    alerts: dict[tuple[str, str], Row] = field(default_factory=dict)  # only the open ones
    alarms: dict[tuple[str, ...], Row] = field(default_factory=dict)  # likewise

    @classmethod
    def at(cls, store: Store, time: int | None, datasets: Iterable[str], tags: Iterable[str] | None = None) -> Self:
        """With no time, the rows that were added last. `tags` limits the places and the presence."""
        past = cls(store, Renames(store))
        for dataset in datasets:
            if dataset == "presence":  # it says nothing of a tag that has come back since it departed
                departed = [tag for tag, row in past.places.items() if row["kind"] == "departed"]
                rows = store.last(dataset, time, departed) + store.last(dataset, time, tags, "state = 'stale'")
            else:
                rows = store.last(dataset, time, tags if dataset == "places" else None)
            past.take(dataset, sorted(rows, key=lambda row: row["seq"]))
            if dataset == "places":
                past.doors = {row["tag"]: row["door"] for row in store.last_passages(time, tags)}
        return past

    def find_positions(self, time: int | None, tags: int) -> None:
        self.take("tracks", self.store.last_positions(time, _POSITIONS_EACH * tags))

    def take(self, dataset: str, rows: list[Row]) -> None:
        for row in rows:
            if dataset == "places":
                row = row | {"location": self.renames.location(row)}
                self.places[row["tag"]] = self._with_last_known(row) if row["kind"] == "departed" else row
                if row["door"] or row["kind"] != "moved":
                    self.doors[row["tag"]] = row["door"]
            elif dataset == "alerts":
                _open_or_close(self.alerts, (row["tag"], row["alert"]), row)
            elif dataset == "health":
                _open_or_close(self.alarms, (row["rack"], row["kind"], row["subject"]), row)
            else:
                getattr(self, dataset)[row["tag"]] = row

    def _with_last_known(self, departure: Row) -> Row:
        """A tag that leaves from an unknown place is said to have left from the last known one."""
        if departure["previous"]:
            return departure | {"previous": self.renames.previous(departure)}
        known = "WHERE tag = ? AND time <= ? AND coalesce(location, previous) NOT NULL ORDER BY time DESC, seq DESC"
        for row in self.store.rows("places", f"{known} LIMIT 1", (departure["tag"], departure["time"])):
            return departure | {
                "previous": self.renames.location(row) or self.renames.previous(row),
                "rack": row["rack"],
            }
        return departure

    def place(self, tag: str, register: Register) -> Place | None:
        """By the tag's last change of place alone. A departure has an `asset` if its row names one."""
        if (row := self.places.get(tag)) is None:
            return None
        if row["kind"] != "departed":
            return Place(tag, "present", row["location"], row["rack"], row["time"], row["confidence"], row["time"])
        heard = self.presence.get(tag)
        last_heard = heard["last_heard"] if heard and heard["state"] == "departed" else None
        asset = register.by_name.get(row["name"])
        return Place(tag, "departed", row["previous"], row["rack"], row["time"], None, last_heard, asset=asset)

    def overdue_since(self, tag: str, heard: int | None) -> int | None:
        """When a stale tag was last heard. None if it is not stale, or has been `heard` since it became so."""
        row = self.presence.get(tag)
        return row["last_heard"] if row and row["state"] == "stale" and (heard or 0) <= row["time"] else None

    def silent_racks(self) -> dict[str, int]:
        """When each fell silent."""
        return {row["rack"]: row["time"] for row in list(self.alarms.values()) if row["kind"] == SILENT_RACK}

    def open_alarms(self) -> list[Row]:
        rows = list(self.alarms.values())
        return [{name: row[name] for name in ("rack", "kind", "subject")} | {"since": iso(row["time"])} for row in rows]


def _open_or_close(open_ones: dict, key: tuple[str, ...], row: Row) -> None:
    if row["state"] == "raised":
        open_ones[key] = row
    else:
        open_ones.pop(key, None)


def with_position(place: Place, track: Row) -> Place:
    return place._replace(x=track["x"], y=track["y"], radius=track["radius"], floor=track["floor"])
