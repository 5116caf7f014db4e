"""A reader for rackloc's own two input schemas that takes each field from all messages at once.

It accepts only well-formed messages of the usual shape. fastavro reads the others, and a test checks that the two
agree.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...schemas.avro import avro_schema
from ...schemas.tables import RSS_PREFIX, TIME
from ...schemas.values.names import NAME_CHARACTERS
from ..decoding.columns import is_plain_antenna

_LONGEST_VARINT = 9  # 63 bits
_Entry = tuple[np.ndarray, pa.Array, np.ndarray]  # the nth of every map: which messages have one, keys and values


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

    def field(self, kind: Any) -> pa.Array:
        """A string, a float or a time. A null string is read as empty, and a null time is left to fastavro."""
        where = self.good
        if isinstance(kind, list):
            where, kind = self.is_present(), kind[1]
        if kind == "string":
            return self.string(where)
        self.good &= where
        return pa.array(self.float(where)) if kind == "float" else pa.array(self.long(where), TIME)

    def entries(self, most: int) -> list[_Entry]:
        """A map of floats that is written as one block, of at least one entry."""
        counts = self.long(self.good)
        self.good &= (counts > 0) & (counts <= most)
        present = (self.good & (counts > index) for index in range(counts[self.good].max(initial=0)))
        entries = [(where, self.string(where), self.float(where)) for where in present]
        is_closed = self.long(self.good) == 0
        self.good &= is_closed
        return entries


def _taken(column: pa.Array, rows: np.ndarray) -> pa.Array:
    """Raises ArrowInvalid for a name that is not UTF-8."""
    column = column if len(rows) == len(column) else column.take(rows)
    return column.cast(pa.string()) if column.type == pa.large_binary() else column


def _by_antenna(entries: list[_Entry], rows: np.ndarray, most: int) -> dict[str, pa.Array]:
    """A column for each key of the `rss` maps."""
    heard = np.concatenate([where[rows] for where, _, _ in entries])
    keys = pa.concat_arrays([_taken(key, rows) for _, key, _ in entries]).filter(heard).dictionary_encode()
    antennas = keys.dictionary.to_pylist()
    cells = keys.indices.to_numpy().astype(np.int64) * len(rows) + np.tile(np.arange(len(rows)), len(entries))[heard]
    if len(antennas) > most or not all(map(is_plain_antenna, antennas)) or np.bincount(cells).max() > 1:
        raise pa.ArrowInvalid("too many antennas, an odd name, or one name twice in a map")
    rss = np.full((len(antennas), len(rows)), np.nan, np.float32)
    rss.flat[cells] = np.concatenate([values[rows] for _, _, values in entries])[heard]
    return {RSS_PREFIX + antenna: pa.array(values) for antenna, values in zip(antennas, rss, strict=True)}


def read_columns(
    name: str, values: Sequence[bytes], header_bytes: int, most_antennas: int
) -> tuple[np.ndarray, dict[str, pa.Array]]:
    """The indices of the messages that were read, and their columns."""
    cursors = _Cursors(values, header_bytes)
    fields = {f["name"]: cursors.field(f["type"]) for f in avro_schema(name)["fields"] if f["name"] != "rss"}
    entries = cursors.entries(most_antennas) if name == "observation" else []  # `rss` is its last field
    rows = np.flatnonzero(cursors.good & (cursors.at == cursors.ends))
    try:
        rss = _by_antenna(entries, rows, most_antennas) if entries and len(rows) else {}
        return rows, {field: _taken(column, rows) for field, column in fields.items()} | rss
    except pa.ArrowInvalid:
        return rows[:0], {}
