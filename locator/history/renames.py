"""Today's names for the locations in a store's places. The rows themselves stay as they were sent."""

from collections.abc import Iterable, Mapping

import orjson

from ..fusion.shard import Shard
from .store import Row, Store


def note_renames(store: Store, shards: Iterable[Shard], fresh: Mapping[str, str | None] | None = None) -> None:
    """Call it as a run starts, before it adds rows. A second call adds nothing, so a start may be cut short anywhere.

    A store that never counted the shards' corrections cannot tell when they were made. It takes only the `fresh` one.
    """
    made, cursor = max((shard.renames for shard in shards), key=len, default=[]), store.last_cursor("places")
    new = made[store.facts().get("renames counted", len(made)) :] or [dict(fresh or {})]
    noted = Renames(store).noted + [(cursor, each) for each in new if each]
    store.note({"renames": orjson.dumps(noted).decode(), "renames counted": len(made)})


class Renames:
    """Each applies only to the rows that were stored before it, since names may swap or be used again."""

    def __init__(self, store: Store) -> None:
        self.store, self.noted = store, orjson.loads(store.facts().get("renames", "[]"))

    def location(self, row: Row) -> str | None:
        return self._today(row["location"], row["seq"])

    def previous(self, row: Row) -> str | None:
        """A move repeats the name from the tag's row before, even if the location has been renamed in between."""
        if row["kind"] != "moved" or not self.noted:
            return self._today(row["previous"], row["seq"])
        before = "SELECT coalesce(max(seq), 0) FROM places WHERE tag = ? AND seq < ?"
        return self._today(row["previous"], self.store.ask(before, (row["tag"], row["seq"]))[0][0])

    def _today(self, name: str | None, seq: int) -> str | None:
        """A location that was forgotten keeps its last name."""
        for names in (names for cursor, names in self.noted if seq <= cursor):
            if (new := names.get(name, name)) is None:
                break
            name = new
        return name
