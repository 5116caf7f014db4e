"""Corrects and reports the clock faults that a file's order of rows reveals.

A file whose times only rise passes through. At the first sign of anything else, all of it is read once more and judged
as a whole, so the verdict cannot depend on where chunks end. No row before that sign is ever changed.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress

import numpy as np
import pyarrow as pa

from ...schemas.errors import InputError
from ...schemas.tables import TIME, UNTIMED, Decoded, Note, notes_of, with_notes
from .clock_faults import JITTER, LEAP, Rows, judge, repeats
from .log import Log

Reading = Callable[[Log], Iterator[Decoded]]
_KINDS = {"reads": "reader", "observations": "rack"}  # each table, and the column that tells whose clock a row has
_SERIES = ("antenna", "tag", "location", "truth")
_MIX = 0x1E3779B97F4A7C15  # folds several numbers into one, with overflow
_OTHER_ZONE = "Etc/GMT+12"  # no zone that repeats an hour has this offset


def with_clocks_checked(chunks: Iterator[Decoded], again: Reading, log: Log) -> Iterator[Decoded]:
    """`again` reads the same file from its start, and leaves `chunks` undisturbed."""
    checkers = {kind: _Checker(kind, again, log) for kind in _KINDS}
    for decoded in chunks:
        tables, notes = decoded._asdict(), list(notes_of(decoded))
        for kind, checker in checkers.items():
            tables[kind] = checker.corrected(tables[kind], notes)
        yield with_notes(Decoded(**tables), *notes)


class _Checker:
    """Checks the times of a file's reads, or of its observations."""

    def __init__(self, kind: str, again: Reading, log: Log) -> None:
        self.kind, self.again, self.log = kind, again, log
        self.newest: int | None = None
        self.rows = 0  # how many rows with a time have been seen
        self.shifts: np.ndarray | None = None  # to add to each such row of the file; None until it is judged

    def corrected(self, table: pa.Table, notes: list[Note]) -> pa.Table:
        times = _times(table)
        timed = np.flatnonzero(times < UNTIMED)
        if self.shifts is None and len(timed) and self._is_odd(times[timed]):
            self.shifts, found = judge(self._all_rows(), self.log, self._have_no_zone)
            notes += found
        start, self.rows = self.rows, self.rows + len(timed)
        if self.shifts is None or not (shifts := self.shifts[start : self.rows]).any():
            return table
        times = times.copy()
        times[timed[: len(shifts)]] += shifts
        return table.set_column(table.schema.get_field_index("time"), "time", pa.array(times, TIME))

    def _is_odd(self, times: np.ndarray) -> bool:
        newest = np.maximum.accumulate(np.r_[times[0] if self.newest is None else self.newest, times])
        self.newest, steps = int(newest[-1]), times - newest[:-1]
        return bool(steps.min() < -JITTER or steps.max() > LEAP or repeats(times, self.log).any())

    def _tables(self, log: Log) -> Iterator[pa.Table]:
        with suppress(InputError):  # the first reading will report it
            for decoded in self.again(log):
                table = getattr(decoded, self.kind)
                timed = _times(table) < UNTIMED
                if timed.any():
                    yield table if timed.all() else table.filter(timed)

    def _all_rows(self) -> Rows:
        readers: dict[str | None, int] = {}
        words: dict[str | None, int] = {}
        parts = []
        for table in self._tables(self.log):
            series = np.zeros(len(table), np.int64)
            for name in (name for name in _SERIES if name in table.column_names):
                series = series * _MIX + _codes(table[name], words)
            reader = _codes(table[_KINDS[self.kind]], readers)
            parts.append((np.array(_times(table)), np.array(table["position"]), reader, series))
        time, line, reader, series = map(np.concatenate, zip(*parts, strict=True))
        return Rows(time, line, reader, series, [f"{_KINDS[self.kind]} {name}" for name in readers])

    def _have_no_zone(self, lines: np.ndarray, times: np.ndarray) -> np.ndarray:
        """Whether these times were written with no zone: then they, and no others, change with the site's zone."""
        settings = self.log.site.input.model_copy(update={"time_zone": _OTHER_ZONE})
        elsewhere = self.log._replace(site=self.log.site.model_copy(update={"input": settings}))
        keys, unchanged = lines * _MIX + times, np.zeros(len(lines), bool)
        for table in self._tables(elsewhere):
            if (wanted := np.isin(offsets := table["position"].to_numpy(), lines)).any():
                unchanged |= np.isin(keys, offsets[wanted] * _MIX + _times(table)[wanted])
        return ~unchanged


def _times(table: pa.Table) -> np.ndarray:
    return table["time"].cast(pa.int64()).to_numpy() if len(table) else np.empty(0, np.int64)


def _codes(column: pa.ChunkedArray, known: dict[str | None, int]) -> np.ndarray:
    encoded = column.combine_chunks().dictionary_encode(null_encoding="encode")
    codes = [known.setdefault(word, len(known)) for word in encoded.dictionary.to_pylist()]
    return np.array(codes, np.int32)[encoded.indices.to_numpy()]
