"""A reader for rackloc's own two input schemas that takes each field from all messages at once.

It accepts only messages that are plainly right. fastavro reads the others, and the tests hold the two to the same
values.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from ...schemas.tables import TIME
from ...schemas.values.names import NAME_CHARACTERS
from ..decoding.columns import is_plain_antenna

_LONGEST_VARINT = 9  # 63 bits


class Columns(NamedTuple):
    rows: np.ndarray
    """The messages that were read."""
    fields: dict[str, pa.Array]
    antennas: dict[str, pa.Array]


class _Cursors:
    """An offset into each message. A message that goes wrong is marked, and what is read from it is never used."""

    def __init__(self, values: Sequence[bytes], header_bytes: int) -> None:
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        self.data = np.frombuffer(b"".join([*values, bytes(16)]), np.uint8)  # padded, so no read runs off the end
        self.ends = lengths.cumsum()
        self.at = np.minimum(self.ends - lengths + header_bytes, self.ends)
        self.good = np.ones(len(values), bool)

    def _advance(self, count: np.ndarray | int) -> None:
        self.at += count
        self.good &= self.at <= self.ends
        np.minimum(self.at, self.ends, out=self.at)

    def long(self, where: np.ndarray) -> np.ndarray:
        """0 for the messages outside `where`, which stay where they are."""
        value, size, more = np.zeros(len(where), np.int64), np.zeros(len(where), np.int64), where
        for index in range(_LONGEST_VARINT):
            byte = self.data[self.at + index] * more
            value |= (byte & 0x7F).astype(np.int64) << 7 * index
            size += more
            more = byte > 0x7F
            if not more.any():
                break
        self.good &= ~more
        self._advance(size)
        return (value >> 1) ^ -(value & 1)

    def is_present(self) -> np.ndarray:
        """The branch of a union of null and one type."""
        branch = self.long(self.good)
        self.good &= (branch == 0) | (branch == 1)
        return self.good & (branch == 1)

    def float(self, where: np.ndarray) -> np.ndarray:
        values = self.data[self.at[:, None] + np.arange(4)].view("<f4").ravel()
        self._advance(4 * where)
        return values

    def string(self, where: np.ndarray) -> pa.Array:
        """Still binary, and empty outside `where`. The gaps between the strings are elements that `take` skips."""
        length = self.long(where)
        self.good &= (length >= 0) & (length <= 4 * NAME_CHARACTERS)
        start = self.at.copy()
        self._advance(length * self.good)
        offsets = np.column_stack([start, self.at]).ravel()
        buffers = [None, pa.py_buffer(offsets), pa.py_buffer(self.data)]
        every_other = np.arange(0, len(offsets), 2)
        return pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers).take(every_other)


def _text(column: pa.Array, rows: np.ndarray) -> pa.Array:
    return (column if len(rows) == len(column) else column.take(rows)).cast(pa.string())


def _reads(cursors: _Cursors) -> Columns:
    times = cursors.long(cursors.good)
    names = {name: cursors.string(cursors.good) for name in ("reader", "antenna", "tag")}
    rssi = cursors.float(cursors.good)
    names |= {name: cursors.string(cursors.is_present()) for name in ("location", "truth")}
    rows = np.flatnonzero(cursors.good & (cursors.at == cursors.ends))
    fields = {name: _text(column, rows) for name, column in names.items()}
    return Columns(rows, fields | {"time": pa.array(times[rows], TIME), "rssi": pa.array(rssi[rows])}, {})


def _observations(cursors: _Cursors, most: int) -> Columns:
    cursors.good = cursors.is_present()
    times = cursors.long(cursors.good)
    names = {name: cursors.string(cursors.good) for name in ("rack", "tag")}
    names |= {name: cursors.string(cursors.is_present()) for name in ("location", "truth")}
    counts = cursors.long(cursors.good)
    cursors.good &= (counts > 0) & (counts <= most)
    entries = []
    for index in range(counts[cursors.good].max(initial=0)):
        where = cursors.good & (counts > index)
        entries.append((cursors.string(where), cursors.float(where)))
    closed = cursors.long(cursors.good) == 0
    cursors.good &= closed
    rows = np.flatnonzero(cursors.good & (cursors.at == cursors.ends))
    if not len(rows):
        return Columns(rows, {}, {})
    heard = (np.arange(len(entries))[:, None] < counts[rows]).ravel()
    keys = pa.concat_arrays([_text(key, rows) for key, _ in entries]).filter(heard).dictionary_encode()
    antennas = keys.dictionary.to_pylist()
    cells = keys.indices.to_numpy().astype(np.int64) * len(rows) + np.tile(np.arange(len(rows)), len(entries))[heard]
    if len(antennas) > most or not all(map(is_plain_antenna, antennas)) or np.bincount(cells).max() > 1:
        return Columns(rows[:0], {}, {})
    rss = np.full((len(antennas), len(rows)), np.nan, np.float32)
    rss.flat[cells] = np.concatenate([values[rows] for _, values in entries])[heard]
    fields = {name: _text(column, rows) for name, column in names.items()} | {"time": pa.array(times[rows], TIME)}
    return Columns(rows, fields, dict(zip(antennas, map(pa.array, rss), strict=True)))


def read_columns(name: str, values: Sequence[bytes], header_bytes: int, most_antennas: int) -> Columns:
    cursors = _Cursors(values, header_bytes)
    try:
        return _reads(cursors) if name == "read" else _observations(cursors, most_antennas)
    except pa.ArrowInvalid:  # a name that is not UTF-8
        return Columns(np.empty(0, np.int64), {}, {})
