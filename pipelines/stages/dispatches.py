"""What racks tell the shards of tags. Many racks' results are gathered into one element for each shard."""

import io
from collections.abc import Iterator
from typing import NamedTuple, Self

import zstandard

from ...locator.assets.clock import Activity
from ...locator.fusion.reports import SHARDS, Report
from ...schemas.packing import pack, unpack
from ..elements import COMPRESS_FROM, Delay, Result

_MOST_BYTES = 8 << 20  # of reports, that are gathered before they are sent on
_ACTIVITY = b"A"  # begins the bytes of an `Activity` among the reports


class Dispatch(NamedTuple):
    """Savepoints hold these bytes."""

    first: int  # the event time of the earliest result
    reports: list[tuple[int, bytes]]  # each with the event time of its result
    delays: list[Delay]

    def to_bytes(self) -> bytes:
        body = b"".join(data for _, data in self.reports)
        arrays = {"zstd": zstandard.compress(body, 1)} if len(body) >= COMPRESS_FROM else {"plain": body}
        sizes, delays = [(at, len(data)) for at, data in self.reports], list(map(tuple, self.delays))
        return pack("dispatch", 1, {"first": self.first, "reports": sizes, "delays": delays}, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        _, meta, arrays = unpack(data, "dispatch", 1)
        body = arrays["plain"].tobytes() if "plain" in arrays else zstandard.decompress(arrays["zstd"].tobytes())
        read = io.BytesIO(body).read
        reports = [(at, read(size)) for at, size in meta["reports"]]
        return cls(meta["first"], reports, [Delay(*delay) for delay in meta["delays"]])


def opened(data: bytes) -> Report | Activity:
    return Activity.from_bytes(data[len(_ACTIVITY) :]) if data.startswith(_ACTIVITY) else Report.from_bytes(data)


class Dispatcher:
    """Gathers results. Its first dispatches go to every shard, so that each fuses what its snapshot had waiting."""

    def __init__(self) -> None:
        self._to_all = True
        self._clear()

    def _clear(self) -> None:
        self.first: int | None = None
        self._reports: dict[str, list[tuple[int, bytes]]] = {}
        self._delays: list[Delay] = []
        self._activity: list[Activity] = []
        self._size = 0

    @property
    def full(self) -> bool:
        return self._size > _MOST_BYTES

    def add(self, result: Result) -> None:
        if result.notice:
            return
        self.first = result.fired if self.first is None else min(self.first, result.fired)
        self._delays += [result.delay] if result.delay else []
        self._activity += result.output.activity
        for shard, part in (each for report in result.output.reports for each in report.by_shard()):
            self._reports.setdefault(shard, []).append((result.fired, data := part.to_bytes()))
            self._size += len(data)

    def flush(self) -> Iterator[tuple[str, bytes]]:
        if self.first is not None:
            delays = widest(self._delays)
            common = [(self.first, _ACTIVITY + Activity.joined(self._activity).to_bytes())] if self._activity else []
            for shard in SHARDS if self._to_all or delays or common else self._reports:
                yield shard, Dispatch(self.first, common + self._reports.get(shard, []), delays).to_bytes()
            self._to_all = False
        self._clear()


def widest(delays: list[Delay]) -> list[Delay]:
    """Without those that lie within another."""
    kept: list[Delay] = []
    for delay in sorted(delays, key=lambda delay: (delay.start, -delay.end)):
        if not kept or delay.end > kept[-1].end:
            kept.append(delay)
    return kept
