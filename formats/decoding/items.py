"""Records as Python objects or as bytes, each with where it came from."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from ...schemas.values.problem import Problem
from .arrays import to_json

WHOLE = object()


class Item(NamedTuple):
    """One of the records in a message."""

    record: Any  # or the `Problem` for which it is rejected
    source: Any = WHOLE  # the part of the message that it came from, which a rejection shows


@dataclass
class Objects:
    """`records[i]` came from `offsets[i]`. The other sequences are in the same order."""

    source: str
    records: Sequence[Any]
    offsets: np.ndarray
    default_times: np.ndarray  # for a record that has no time
    keys: Sequence[bytes | None] | None = None  # Kafka's. With None these are rows, and a read needs a time of its own.
    originals: Sequence[Any] | None = None  # what a rejection shows, if not the record itself
    gateways: Sequence[str | None] | None = None  # the gateway that an earlier item of each record's array named
    time_units: Mapping[str, str] = field(default_factory=dict)  # the fields that are epoch numbers in a known unit
    own_names: bool = False  # the records are in one of our schemas, so the site's names for fields do not apply

    def key(self, row: int) -> str:
        key = self.keys[row] if self.keys else None
        return key.decode("utf-8", "replace").strip() if key else ""

    def payload(self, row: int) -> str | bytes:
        original = (self.originals or self.records)[row]
        return original if isinstance(original, bytes) else to_json(original)

    def take(self, rows: Sequence[int]) -> Self:
        def taken(values: Sequence[Any] | None) -> Any:
            return values and [values[row] for row in rows]

        return replace(
            self,
            records=taken(self.records),
            offsets=self.offsets[rows],
            default_times=self.default_times[rows],
            keys=taken(self.keys),
            originals=taken(self.originals),
            gateways=taken(self.gateways),
        )

    def split(self, items_of: Callable[[int], list[Item]]) -> Self:
        """The items of every row, as records. A `Problem` that `items_of` raises is that row's only record."""
        rows, records, originals = [], [], []
        for row, whole in enumerate(self.originals or self.records):
            try:
                items = items_of(row)
            except Problem as problem:
                items = [Item(problem.with_traceback(None))]
            for record, source in items:
                rows.append(row)
                records.append(record)
                originals.append(whole if source is WHOLE else source)
        return replace(self.take(rows), records=records, originals=originals)
