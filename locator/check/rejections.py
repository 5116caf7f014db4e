"""Records that were not used, summed up for the user."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pyarrow as pa

from ...schemas.errors import InputError
from ...schemas.tables import Decoded
from ...schemas.wording import counted, some

_SUSPICIOUS_SHARE = 0.2  # of duplicates; above it, different reads are probably being taken for one


class Rejections:
    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self.usable = 0
        self._examples: dict[str, dict[str, str]] = {}

    def add(self, table: pa.Table) -> None:
        codes = table["code"].to_pylist()
        self.counts.update(codes)
        for code in set(codes) - set(self._examples):
            self._examples[code] = {name: table[name][codes.index(code)].as_py() for name in ("origin", "reason")}

    def counting(self, chunks: Iterable[Decoded], names: Sequence[str]) -> Iterator[Decoded]:
        """Passes on the chunks of the named logs, and raises at their end if nothing in them was usable."""
        for decoded in chunks:
            self.add(decoded.rejected)
            self.usable += len(decoded.reads) + len(decoded.observations)
            yield decoded
        if not self.usable:
            raise nothing_usable(names, self.as_json())

    def as_json(self) -> list[dict[str, Any]]:
        """Each code with its first record, the commonest first."""
        return [{"code": code, "count": count, **self._examples[code]} for code, count in self.counts.most_common()]


def describe(rejection: dict[str, Any]) -> str:
    return "{count:,} rejected as {code}, first at {origin}: {reason}".format(**rejection)


def nothing_usable(names: Sequence[str], rejections: list[dict[str, Any]]) -> InputError:
    start = f"nothing usable in {some(names, 1)}"
    return InputError(
        "\n  ".join([start, *map(describe, rejections)]) if rejections else f"{start}: there are no records"
    )


def duplicates_warning(used: int, duplicates: int) -> str | None:
    """None for the few repeats that come of messages being sent again."""
    if duplicates < max(2, _SUSPICIOUS_SHARE * (used + duplicates)):
        return None
    return (
        f"{counted(duplicates, 'record')} of {used + duplicates:,} ({duplicates / (used + duplicates):.0%}) repeated "
        "another's time, antenna, tag and RSSI, and were dropped. That is harmless if the same input came twice. "
        "Otherwise the times are too coarse to tell reads apart: send the reader's own, or set input.columns.time."
    )
