"""Consecutive messages of a Kafka partition as columns, and the kernel that takes them out of a record batch."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
from numba.extending import register_jitable

from ...schemas.compiling import kernel

_SHORTEST = 7  # bytes, of a message with no key, value or headers
_DAMAGED = -1


class Run(NamedTuple):
    offsets: np.ndarray  # (n,) int64, rising
    timestamps: np.ndarray  # (n,) int64 milliseconds
    keys: list[bytes | None]
    values: list[bytes | None]

    @classmethod
    def from_batch(cls, data: bytes, count: int, offset: int, timestamp: int) -> Self:
        """From the uncompressed messages of a batch in Kafka's format 2, whose header gives the other arguments."""
        fields = np.empty((6, min(max(count, 0), len(data) // _SHORTEST)), np.int64)
        if fields.shape[1] != count or _find_fields(data, offset, timestamp, fields) != len(data):
            raise ValueError("its messages do not have the lengths that they state")
        key_starts, key_ends, starts, ends = fields[2:].tolist()
        return cls(fields[0], fields[1], _parts(data, key_starts, key_ends), _parts(data, starts, ends))

    @classmethod
    def joined(cls, runs: Sequence[Self]) -> Self:
        if len(runs) == 1:
            return runs[0]
        nothing = [np.empty(0, np.int64)]
        return cls(
            np.concatenate([run.offsets for run in runs] or nothing),
            np.concatenate([run.timestamps for run in runs] or nothing),
            list(chain.from_iterable(run.keys for run in runs)),
            list(chain.from_iterable(run.values for run in runs)),
        )

    def rows(self, start: int, stop: int) -> Self:
        return type(self)(
            self.offsets[start:stop], self.timestamps[start:stop], self.keys[start:stop], self.values[start:stop]
        )

    def between(self, first: int, end: int) -> Self:
        """The messages from offset `first` up to, but not including, `end`."""
        return self.rows(*self.offsets.searchsorted([first, end]).tolist())


def _parts(data: bytes, starts: list[int], ends: list[int]) -> list[bytes | None]:
    return [data[start:end] if start <= end else None for start, end in zip(starts, ends, strict=True)]


@kernel()
def _find_fields(data: bytes, offset: int, timestamp: int, fields: np.ndarray) -> int:
    """Fills in (6, n): offsets, timestamps, and where keys and values start and end. Returns where the last ends.

    A null ends before it starts.
    """
    at = 0
    for row in range(fields.shape[1]):
        length, at = _varint(data, at)
        if not 0 < length <= len(data) - at:
            return _DAMAGED
        end = at + length
        later, at = _varint(data, at + 1)
        further, at = _varint(data, at)
        fields[0, row], fields[1, row] = offset + further, timestamp + later
        for field in (2, 4):
            size, at = _varint(data, at)
            if max(size, 0) >= end - at:
                return _DAMAGED
            fields[field, row], fields[field + 1, row] = at, at + max(size, -1)
            at += max(size, 0)
        at = end  # past the headers
    return at


@register_jitable
def _varint(data: bytes, at: int) -> tuple[int, int]:
    """The number, and where it ends. One that never ends takes all the data."""
    zigzag = shift = 0
    while at < len(data) and shift < 64:
        zigzag |= (data[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return (zigzag >> 1 & 0x7FFF_FFFF_FFFF_FFFF) ^ -(zigzag & 1), at
    return 0, len(data)
