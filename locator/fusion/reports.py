"""A rack's evidence on its way to the shards."""

import zlib
from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from ...schemas.packing import pack, unpack
from ..positions.sightings import Sightings
from ..tracking.evidence import Evidence

SHARDS = tuple(f"{number:02d}" for number in range(16))  # stored state is divided so: never change this


def shard_number(tag: str) -> int:
    return zlib.crc32(tag.encode("utf-8", "surrogatepass")) % len(SHARDS)


def shard_of(tag: str) -> str:
    return SHARDS[shard_number(tag)]


class Report(NamedTuple):
    evidence: Evidence
    released: np.ndarray  # (n,) int64; live, the arrival time at which each row's window closed
    sightings: Sightings | None = None  # only where reference tags have coordinates

    def take(self, rows: np.ndarray) -> "Report":
        return Report(self.evidence.take(rows), self.released[rows], self.sightings and self.sightings.take(rows))

    def by_shard(self) -> Iterator[tuple[str, "Report"]]:
        numbers = np.array([shard_number(tag) for tag in self.evidence.tags], np.intp)[self.evidence.tag]
        for number in np.bincount(numbers).nonzero()[0].tolist():
            yield SHARDS[number], self.take((numbers == number).nonzero()[0])

    def to_bytes(self) -> bytes:
        sightings = {"sightings": self.sightings.to_bytes()} if self.sightings else {}
        return pack("report", 1, {}, {"evidence": self.evidence.to_bytes(), "released": self.released, **sightings})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        arrays = unpack(data, "report", 1).arrays
        sightings = Sightings.from_bytes(arrays["sightings"].tobytes()) if "sightings" in arrays else None
        return cls(Evidence.from_bytes(arrays["evidence"].tobytes()), arrays["released"], sightings)
