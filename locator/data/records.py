"""Reads and observations as NumPy columns: the form in which they cross Beam and wait in a rack's state."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeVar

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.clock import iso
from ...schemas.packing import pack, unpack
from ...schemas.tables import REJECTED, RSS_PREFIX, UNTIMED, origin

NONE = -1  # the code of missing text
_OFFSET_BITS = 50  # of a logical offset; the bits above count truncations
_Offsets = TypeVar("_Offsets", int, np.ndarray)
_NUMBERS = ("time", "arrival", "position")
_TEXTS = ("rack", "source", "reader", "antenna", "tag", "location", "truth")


def logical_offset(offset: _Offsets, truncations: int) -> _Offsets:
    """An offset that only rises, even where a broker lost a partition's tail and gave its offsets out again."""
    return offset + (truncations << _OFFSET_BITS)


def kafka_offset(logical: _Offsets) -> _Offsets:
    return logical & ((1 << _OFFSET_BITS) - 1)


def _number(name: str) -> Any:
    row = _NUMBERS.index(name)
    return property(lambda self: self.numbers[row])


def _text(name: str) -> Any:
    row = _TEXTS.index(name)
    return property(lambda self: self.codes[row])


@dataclass(frozen=True, slots=True)
class Records:
    """n records. Text is held as codes into the sorted `words`, so that codes sort as their text does.

    A read has an `antenna` and an `rssi`. An observation has neither, and a row of `rss` instead.
    `position` is the released name for a record's line in its file, or its logical offset in its partition.
    """

    numbers: np.ndarray  # (3, n) int64; times are microseconds since the epoch
    codes: np.ndarray  # (7, n) int32
    rssi: np.ndarray  # (n,) float32
    rss: np.ndarray  # (n, len(inputs)) float32, NaN where unheard
    words: list[str]
    inputs: list[str]

    time, arrival, position = map(_number, _NUMBERS)
    rack, source, reader, antenna, tag, location, truth = map(_text, _TEXTS)

    def __len__(self) -> int:
        return len(self.rssi)

    @property
    def is_read(self) -> np.ndarray:
        return self.antenna != NONE

    def slots(self, window: int) -> np.ndarray:
        """The time of the observation that each record belongs to: for a read, the start of its window."""
        return self.time - self.time % window * self.is_read

    def take(self, rows: np.ndarray | slice) -> Self:
        if isinstance(rows, slice):
            arrays = self.numbers[:, rows], self.codes[:, rows], self.rssi[rows], self.rss[rows]
        else:  # `take` is quicker than indexing, and keeps each column in one piece
            at = rows.nonzero()[0] if rows.dtype == bool else rows
            arrays = self.numbers.take(at, 1), self.codes.take(at, 1), self.rssi.take(at), self.rss.take(at, 0)
        return type(self)(*arrays, self.words, self.inputs)

    def parted(self, mask: np.ndarray) -> tuple[Self, Self]:
        """Those that the mask marks, and the others. Often all are on one side, and then nothing is copied."""
        if 0 < (marked := np.count_nonzero(mask)) < len(mask):
            return self.take(mask), self.take(~mask)
        return (self, self.take(slice(0))) if marked else (self.take(slice(0)), self)

    def with_numbers(self, **columns: np.ndarray | int) -> Self:
        numbers = self.numbers.copy()
        for name, values in columns.items():
            numbers[_NUMBERS.index(name)] = values
        return type(self)(numbers, self.codes, self.rssi, self.rss, self.words, self.inputs)

    def with_words(self, words: list[str]) -> Self:
        """The same records over a larger sorted vocabulary, with codes of their own."""
        recoder = _recoder(self.words, {word: code for code, word in enumerate(words)})
        return type(self)(self.numbers, recoder[self.codes], self.rssi, self.rss, words, self.inputs)

    def by_rack(self) -> Iterator[tuple[str, Self]]:
        """Each rack's records with its own words alone, so that a small rack does not carry every rack's words."""
        if not len(self):
            return
        ordered = self.take(np.argsort(self.rack, kind="stable"))
        bounds = [0, *(np.flatnonzero(np.diff(ordered.rack)) + 1).tolist(), len(self)]
        recoder = np.zeros(len(self.words) + 1, np.int32)
        for start, stop in itertools.pairwise(bounds):
            own = ordered.take(slice(start, stop))
            yield self.words[own.rack[0]], own._with_used_words(recoder)

    def _with_used_words(self, recoder: np.ndarray) -> Self:
        """Drops the words that no record uses. `recoder` is working space: zeros, one more than there are words."""
        recoder[self.codes] = 1
        # For a few records among many words, sorting their codes is quicker than scanning all the words.
        kept = np.unique(self.codes) if self.codes.size < len(recoder) // 16 else np.flatnonzero(recoder[:-1])
        kept = kept[kept != NONE]
        recoder[kept], recoder[NONE] = np.arange(len(kept)), NONE
        codes, words = recoder[self.codes], [self.words[code] for code in kept.tolist()]
        recoder[kept] = 0
        return type(self)(self.numbers, codes, self.rssi, self.rss, words, self.inputs)

    @classmethod
    def empty(cls, n: int = 0, inputs: Sequence[str] = ()) -> Self:
        numbers, codes = np.zeros((len(_NUMBERS), n), np.int64), np.full((len(_TEXTS), n), NONE, np.int32)
        rssi, rss = np.full(n, np.nan, np.float32), np.full((n, len(inputs)), np.nan, np.float32)
        return cls(numbers, codes, rssi, rss, [], list(inputs))

    @classmethod
    def concat(cls, parts: Sequence[Self]) -> Self:
        parts = [part for part in parts if len(part)]
        if len(parts) == 1:
            return parts[0]
        if parts and all((part.words, part.inputs) == (parts[0].words, parts[0].inputs) for part in parts):
            numbers, codes, rssi, rss = zip(*[(p.numbers, p.codes, p.rssi, p.rss) for p in parts], strict=True)
            joined = np.concatenate(numbers, 1), np.concatenate(codes, 1), np.concatenate(rssi), np.concatenate(rss)
            return cls(*joined, parts[0].words, parts[0].inputs)
        whole = cls.empty(sum(map(len, parts)), sorted({name for part in parts for name in part.inputs}))
        words = sorted({word for part in parts for word in part.words})
        code_of = {word: code for code, word in enumerate(words)}
        start = 0
        for part in parts:
            rows = slice(start, start := start + len(part))
            whole.numbers[:, rows] = part.numbers
            whole.codes[:, rows] = _recoder(part.words, code_of)[part.codes]
            whole.rssi[rows] = part.rssi
            if part.inputs:
                whole.rss[rows, [whole.inputs.index(name) for name in part.inputs]] = part.rss
        return cls(whole.numbers, whole.codes, whole.rssi, whole.rss, words, whole.inputs)

    @classmethod
    def from_table(cls, table: pa.Table) -> Self:
        """From the validated Arrow form of reads, or of observations."""
        if not len(table):
            return cls.empty()
        names = table.column_names
        records = cls.empty(
            len(table), sorted(name.removeprefix(RSS_PREFIX) for name in names if name.startswith(RSS_PREFIX))
        )
        records.time[:] = _values(table["time"].cast(pa.int64()), 0)
        records.position[:] = _values(table["position"], 0)
        if "rssi" in names:
            records.rssi[:] = _values(table["rssi"], np.nan)
        for column, name in enumerate(records.inputs):
            records.rss[:, column] = _values(table[RSS_PREFIX + name], np.nan)
        texts = {name: pc.dictionary_encode(table[name]).combine_chunks() for name in _TEXTS if name in names}
        dictionaries = {name: text.dictionary.to_pylist() for name, text in texts.items()}
        words = sorted({word for dictionary in dictionaries.values() for word in dictionary})
        code_of = {word: code for code, word in enumerate(words)}
        for name, text in texts.items():
            records.codes[_TEXTS.index(name)] = _recoder(dictionaries[name], code_of)[_values(text.indices, NONE)]
        return replace(records, words=words)

    def to_bytes(self) -> bytes:
        """Only the words and inputs in use are kept, so equal records give equal bytes."""
        own = self._with_used_words(np.zeros(len(self.words) + 1, np.int32))
        codes = own.codes.astype(np.int16) if len(own.words) < 2**15 else own.codes
        heard = np.flatnonzero(~np.isnan(self.rss).all(axis=0)).tolist() if self.inputs else []
        meta = {"words": own.words, "inputs": [self.inputs[column] for column in heard]}
        arrays = {"numbers": self.numbers, "codes": codes, "rssi": self.rssi, "rss": self.rss.take(heard, 1)}
        return pack("records", 1, meta, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        _, meta, arrays = unpack(data, "records", 1)
        return cls(arrays["numbers"], arrays["codes"].astype(np.int32), arrays["rssi"], arrays["rss"], **meta)

    def rejected(self, code: str, reason: str) -> pa.Table:
        """These records as rows of the rejected output."""
        rows = [
            {
                "origin": origin(self.words[self.source[row]], int(self.position[row])),
                "reason": reason,
                "payload": self._payload(row),
                "code": code,
                "rack": self.words[self.rack[row]],
            }
            for row in range(len(self))
        ]
        return pa.Table.from_pylist(rows, REJECTED)

    def _payload(self, row: int) -> str:
        """The record as a JSON line that can be read as input again."""
        fields: dict[str, Any] = {"time": iso(self.time[row], fixed=True)} if self.time[row] < UNTIMED else {}
        for name, code in zip(_TEXTS, self.codes[:, row].tolist(), strict=True):
            if code != NONE and name != "source":
                fields[name] = self.words[code]
        signals = {"rssi": self.rssi[row]} | {RSS_PREFIX + name: self.rss[row, i] for i, name in enumerate(self.inputs)}
        fields |= {name: value for name, value in signals.items() if not np.isnan(value)}
        return orjson.dumps(fields, option=orjson.OPT_SERIALIZE_NUMPY).decode()


def _recoder(words: Sequence[str], code_of: dict[str, int]) -> np.ndarray:
    """Indexed by an old code, gives the new one. The last entry keeps NONE as it is."""
    return np.array([*map(code_of.__getitem__, words), NONE], np.int32)


def _values(column: pa.Array | pa.ChunkedArray, missing: float) -> np.ndarray:
    return (column.fill_null(missing) if column.null_count else column).to_numpy()
