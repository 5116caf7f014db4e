"""The history's rows, as receivers get them."""

from ...locator.history.store import Row, Store
from ...schemas.values.times import EPOCH, MICROSECOND

COLUMNS = {  # the health rows that a history keeps are alarms, which have only these
    "places": ("time", "tag", "kind", "location", "previous", "rack", "confidence", "name", "door", "id"),
    "presence": ("time", "tag", "state", "last_heard", "id"),
    "alerts": ("time", "alert", "tag", "name", "state", "location", "message", "id"),
    "health": ("time", "rack", "kind", "subject", "state", "id"),
}
_TIMES = ("time", "last_heard")


def fields_of(dataset: str, row: Row) -> Row:
    return {name: EPOCH + row[name] * MICROSECOND if name in _TIMES else row[name] for name in COLUMNS[dataset]}


def holds(store: Store, dataset: str, seq: int, id: str) -> bool:
    """Whether a cursor still stands. A history that was restored gives its numbers to other rows."""
    return bool(store.ask(f"SELECT 1 FROM {dataset} WHERE seq = ? AND id = ?", [seq, id]))
