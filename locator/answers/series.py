"""A dataset's rows in memory, indexed by tag or by rack."""

from typing import Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.clock import MICROSECONDS
from .history import first_rows

Row = dict[str, Any]
_LARGEST_PIECE = 500_000  # rows; bounds the pause for a merge
_LONGEST_STEP = 86_400 * MICROSECONDS


class _Piece(NamedTuple):
    """Rows sorted by the hash of their key. One key's rows keep their order."""

    table: pa.Table
    hashes: np.ndarray
    times: np.ndarray

    @classmethod
    def of(cls, table: pa.Table, hashes: np.ndarray) -> Self:
        order = np.argsort(hashes, kind="stable")
        table = table.take(order).combine_chunks()
        return cls(table, hashes[order], table["time"].to_numpy())

    def where(self, wanted: np.ndarray) -> "_Piece":
        return self if wanted.all() else _Piece(self.table.filter(wanted), self.hashes[wanted], self.times[wanted])

    def thinned(self, step: int) -> "_Piece":
        return self.where(_ends(self.hashes) | _ends(self.times // step)) if step else self


def _ends(values: np.ndarray) -> np.ndarray:
    """Which values are the last of a run of equal ones."""
    return np.append(values[1:] != values[:-1], True)[: len(values)]


class Series:
    """One thread may add rows while others read. Past `most` rows, each key keeps only its last row in each `step`.

    Rows are held in sorted pieces, and a new piece is merged with those of about its size, as in a log-structured
    merge tree. So adding a few rows is cheap, and a key's rows are found by a search in each of a few pieces.
    """

    def __init__(self, key: str, most: int | None = None) -> None:
        self.key, self.most, self.step = key, most, 0
        self.last: dict[str, Row] = {}
        self.span: tuple[int, int] | None = None  # the least and greatest time
        self._pieces: list[_Piece] = []  # the oldest first; the list is replaced, never changed

    def add(self, table: pa.Table) -> pa.Table:
        """Returns the rows that were new. Only those of a live job, which have `written`, may be repeats."""
        table = self._unseen(table) if "written" in table.column_names else table
        if not len(table):
            return table
        codes = table[self.key].combine_chunks().dictionary_encode()
        hashes = np.array([hash(name) for name in codes.dictionary.to_pylist()], np.int64)[codes.indices.to_numpy()]
        piece, pieces = _Piece.of(table, hashes).thinned(self.step), list(self._pieces)
        last = {row[self.key]: row for row in piece.table.filter(_ends(piece.hashes)).to_pylist()}
        while pieces and len(pieces[-1].times) <= min(2 * len(piece.times), _LARGEST_PIECE - len(piece.times)):
            older = pieces.pop()
            both = pa.concat_tables([older.table, piece.table]), np.concatenate([older.hashes, piece.hashes])
            piece = _Piece.of(*both).thinned(self.step)
        pieces.append(piece)
        while self.most and sum(len(each.times) for each in pieces) > self.most and self.step < _LONGEST_STEP:
            self.step = 2 * (self.step or MICROSECONDS)
            pieces = [each.thinned(self.step) for each in pieces]
        times = [int(piece.times.min()), int(piece.times.max()), *(self.span or ())]
        self._pieces, self.span = pieces, (min(times), max(times))
        self.last.update(last)
        return table

    def _unseen(self, table: pa.Table) -> pa.Table:
        firsts = table.group_by(self.key).aggregate([("time", "min")])
        seen = [
            rows
            for name, time in zip(firsts[self.key].to_pylist(), firsts["time_min"].to_pylist(), strict=True)
            if name in self.last and time <= self.last[name]["time"]
            for rows in self._slices(name, time, None)
        ]
        rows = first_rows(pa.concat_tables([*seen, table])) - sum(map(len, seen))
        return table.take(rows[rows >= 0])

    def forget(self, before: int) -> None:
        """Drop a live job's rows that were written before then."""
        pieces = [piece.where(piece.table["written"].to_numpy() >= before) for piece in self._pieces]
        self._pieces = pieces = [piece for piece in pieces if len(piece.times)]
        self.last = {name: row for name, row in self.last.items() if row["written"] >= before}
        times = [int(time) for piece in pieces for time in (piece.times.min(), piece.times.max())]
        self.span = (min(times), max(times)) if times else None

    def of(self, name: str, since: int | None = None, until: int | None = None) -> pa.Table:
        """One key's rows in the order they came. Both bounds are included."""
        slices = self._slices(name, since, until)
        return pa.concat_tables(slices) if slices else pa.table({})

    def _slices(self, name: str, since: int | None, until: int | None) -> list[pa.Table]:
        slices = []
        for piece in self._pieces:
            start, end = piece.hashes.searchsorted(hash(name), "left"), piece.hashes.searchsorted(hash(name), "right")
            if start < end:
                rows = piece.table.slice(start, end - start)
                own = pc.equal(rows[self.key], name).to_numpy()
                slices.append(rows.filter(own & _within(piece.times[start:end], since, until)))
        return slices

    def between(self, since: int | None, until: int | None) -> pa.Table:
        """Every key's rows, by time."""
        tables = [piece.table.filter(_within(piece.times, since, until)) for piece in self._pieces]
        return pa.concat_tables(tables).sort_by("time") if tables else pa.table({})

    def at(self, time: int) -> dict[str, Row]:
        """Each key's last row up to then."""
        rows = []
        for piece in self._pieces:
            numbers = np.flatnonzero(piece.times <= time)
            rows += piece.table.take(numbers[_ends(piece.hashes[numbers])]).to_pylist()
        return {row[self.key]: row for row in rows}

    def first(self) -> dict[str, Row]:
        rows = [row for each in self._pieces for row in each.table.filter(np.roll(_ends(each.hashes), 1)).to_pylist()]
        return {row[self.key]: row for row in reversed(rows)}


def _within(times: np.ndarray, since: int | None, until: int | None) -> np.ndarray:
    bounds = np.iinfo(np.int64)
    return (times >= (bounds.min if since is None else since)) & (times <= (bounds.max if until is None else until))
