"""The alarm for a reader that repeats a tag's last level in place of measuring it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import pyarrow as pa

from ...schemas.clock import iso, microseconds
from ...schemas.tables import HEALTH

KIND = "cached_levels"
_CLEARED_AFTER = microseconds(86_400)  # with no repeat. A cache shows only while a tag is away, so it comes and goes.


@dataclass
class CachedLevels:
    rack: str
    readers: dict[str, list[int]] = field(default_factory=dict)  # the times of each one's first and last repeat

    def update(self, repeats: Sequence[tuple[int, str]], now: int) -> list[pa.Table]:
        """Take the time and reader of each repeated read up to `now`, in order."""
        rows = []
        for time, reader in repeats:
            rows += self._clear(time)
            if reader not in self.readers:
                rows.append(self._row(time, reader, "raised"))
            self.readers.setdefault(reader, [time, time])[1] = time
        rows += self._clear(now)
        return [pa.Table.from_pylist(rows, HEALTH)] if rows else []

    def alarms(self) -> list[dict[str, str]]:
        return [{"kind": KIND, "subject": name, "since": iso(span[0])} for name, span in sorted(self.readers.items())]

    def shift(self, delta_us: int) -> None:
        self.readers = {reader: [time + delta_us for time in span] for reader, span in self.readers.items()}

    def _clear(self, now: int) -> list[dict[str, Any]]:
        over = sorted((last, reader) for reader, (_, last) in self.readers.items() if last + _CLEARED_AFTER < now)
        for _, reader in over:
            del self.readers[reader]
        return [self._row(last + _CLEARED_AFTER, reader, "cleared") for last, reader in over]

    def _row(self, time: int, reader: str, state: str) -> dict[str, Any]:
        return {"time": time, "rack": self.rack, "kind": KIND, "subject": reader, "state": state}
