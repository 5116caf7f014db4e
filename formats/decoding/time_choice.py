"""Which of a read's several times to take. A logger often adds its own, in whole seconds, to the reader's."""

import re
from collections.abc import Mapping

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.clock import MICROSECONDS
from ...schemas.tables import Note
from ...schemas.values.problem import quote
from ...schemas.values.times import TimeRules
from .arrays import Parsed, text_array, time_column
from .columns import column_key

_MINUTE, _DAY = 60 * MICROSECONDS, 86_400 * MICROSECONDS
_ZONE_STEP = 30 * _MINUTE  # time zones differ by multiples of this
_FRACTION = r"(?::\d\d?[.,]|:\d+:\d+:|^\s*\d{9,}[.,])"
_FINE = (rf"{_FRACTION}\d|^\s*\d{{13}}\s*$|^\s*\d{{15}}", rf"{_FRACTION}\d{{4}}|^\s*\d{{15}}")
_LOCAL = r"(?i):\d+(?:[.,]\d+)?\s*(?:[ap]m)?\s*$"
_OFFSET = r"[+-]\d\d:\d\d\s*$"
_AT_THE_READER = re.compile("seen|read")


def _matches(array: pa.Array, pattern: str) -> np.ndarray:
    return pc.match_substring_regex(text_array(array), pattern).fill_null(False).to_numpy(zero_copy_only=False)


def _fineness(array: pa.Array, values: np.ndarray | None = None) -> np.ndarray:
    """0, 1 or 2, for a time given to the second, the millisecond or finer. A typed one is judged by its `values`."""
    if not pa.types.is_timestamp(array.type):
        return sum(_matches(array, pattern).astype(int) for pattern in _FINE)  # type: ignore[return-value]
    if values is None:
        return np.full(len(array), {"s": 0, "ms": 1}.get(array.type.unit, 2))
    return (values % MICROSECONDS > 0).astype(int) + (values % 1000 > 0)


def _is_local(array: pa.Array) -> np.ndarray:
    if pa.types.is_timestamp(array.type):
        return np.full(len(array), array.type.tz is None)
    return _matches(array, _LOCAL) & ~_matches(array, _OFFSET)


def _is_readers(name: str) -> bool:
    return _AT_THE_READER.search(column_key(name.rpartition(".")[2])) is not None


def finest_of_each(times: Mapping[str, pa.Array], rules: TimeRules) -> tuple[Parsed, list[str]]:
    """Chooses a time for each record by itself, and gives the names used. The first of `times` is the usual one.

    Another replaces it if it is finer and agrees with it to a minute, apart from the zone of a local time. That
    keeps out a `first_seen` of long ago, and a reader whose clock was never set.
    """
    (usual, first), *others = times.items()
    values, problems = time_column(first, rules)
    fineness, taken = _fineness(first, values), np.full(len(first), 0)
    for number, (name, array) in enumerate(others, 1):
        other_fineness = _fineness(array)
        finer = (other_fineness > fineness) & ((fineness == 0) | _is_readers(name))
        if not finer.any():
            continue
        other = time_column(array, rules).values
        gap = np.abs(other - values)
        zoned = np.abs((gap + _ZONE_STEP // 2) % _ZONE_STEP - _ZONE_STEP // 2)
        gap = np.where((_is_local(first) | _is_local(array)) & (gap < _DAY), zoned, gap)
        finer &= (other >= 0) & (values >= 0) & (gap <= _MINUTE)
        values, fineness = np.where(finer, other, values), np.where(finer, other_fineness, fineness)
        taken[finer] = number
    return Parsed(values, problems), [list(times)[number] for number in np.unique(taken)] or [usual]


def finest_of_file(times: Mapping[str, pa.Array], tags: pa.Array, rules: TimeRules) -> str:
    """Chooses a file's time column from its first rows. A finer one must be within a day, and merge no more reads."""
    values = {name: time_column(array, rules).values for name, array in times.items()}
    names = tags.to_pylist()
    distinct = {name: len(set(zip(names, column.tolist(), strict=True))) for name, column in values.items()}
    fineness = {name: np.median(_fineness(array)) for name, array in times.items()}
    best, *others = times
    for name in others:
        old, new = values[best], values[name]
        agrees = (new >= 0) & ((old < 0) | (np.abs(new - old) < _DAY))
        is_coarse = not (old[old >= 0] % MICROSECONDS).any()
        is_finer = distinct[name] > distinct[best] or (
            distinct[name] == distinct[best] and fineness[name] > fineness[best]
        )
        lost = (~agrees & (old >= 0)).sum()  # a few bad cells must not decide for the whole file
        if is_finer and (is_coarse or _is_readers(name)) and lost < agrees.sum() and lost <= max(1, len(old) / 10):
            best = name
    return best


def time_note(source: str, taken: list[str], names: list[str]) -> Note:
    text = f"{source}: times are taken from {' or '.join(map(quote, taken))}"
    if unused := [name for name in names if name not in taken]:
        text += f", not {' or '.join(map(quote, unused))}"
    return Note("time_column", f"{text}. input.columns.time in the site file changes this.", warning=False)
