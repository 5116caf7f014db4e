"""Parses whole columns.

A rule in `schemas.values` says what one cell means. A shortcut gives the same for a whole column of plainly written
cells at Arrow's speed, and raises ArrowInvalid on any other.
"""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.clock import MICROSECONDS
from ...schemas.tables import UNTIMED
from ...schemas.values.numbers import parse_number
from ...schemas.values.problem import NOT_TEXT, Problem
from ...schemas.values.times import END_OF_TIME, NANOSECONDS, TimeRules, epoch_unit, parse_time

NO_TIME = -1
Problems = dict[int, Problem]
_PARTS, _SMALLEST_PART = 16, 256  # a column that a shortcut fails on is tried again in parts, of at least so many rows
_PROBE = 32  # rows
_MINUTE = 60 * MICROSECONDS
_NO_TEXT = pa.nulls(1, pa.string())[0]


class Parsed(NamedTuple):
    values: Any
    problems: Problems
    """By row. Such a row's value is the empty one."""


def as_text(value: Any) -> str | None:
    """Any value from JSON, Avro, Parquet or Python, as a CSV file would have it."""
    if value is None or isinstance(value, str):
        return value and value.encode("utf-8", "surrogatepass").decode("utf-8", "replace")
    if isinstance(value, bytes):
        return value.decode() if value.isascii() and value.decode().isprintable() else value.hex()
    if isinstance(value, float | np.floating):
        number = float(value)
        return (
            None if number != number else str(int(number)) if number.is_integer() and number < 2**53 else repr(number)
        )
    if isinstance(value, bool | list | tuple | dict):
        return NOT_TEXT + to_json(value)[:100]
    return str(value)


def to_json(value: Any) -> str:
    try:
        return orjson.dumps(value, default=str, option=orjson.OPT_NON_STR_KEYS | orjson.OPT_SERIALIZE_NUMPY).decode()
    except TypeError:  # too deep, a huge integer or a lone surrogate
        return ascii(value)


def text_array(array: pa.Array) -> pa.Array:
    kind = array.type
    if pa.types.is_dictionary(kind):
        return text_array(array.dictionary).take(array.indices)
    if kind in (pa.string(), pa.large_string(), pa.string_view(), pa.null()) or pa.types.is_integer(kind):
        return array if kind == pa.string() else array.cast(pa.string())
    return pa.array([as_text(value) for value in array.to_pylist()], pa.string())


def iso_times(array: pa.Array) -> list[str | None]:
    """By NumPy, which can print years that Python's datetime cannot hold."""
    moments = array.cast(pa.timestamp(array.type.unit)).to_numpy(zero_copy_only=False)
    texts = np.datetime_as_string(moments, timezone="UTC" if array.type.tz else "naive").tolist()
    return [None if text == "NaT" else text for text in texts]


def whole(column: pa.Array | pa.ChunkedArray) -> pa.Array:
    return column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column


def python_text(text: pa.Array) -> list[str | None]:
    try:
        return text.to_pylist()
    except UnicodeDecodeError:  # Parquet does not check its strings
        return [
            None if cell is None else cell.decode("utf-8", "replace") for cell in text.view(pa.binary()).to_pylist()
        ]


def _each_distinct(text: pa.Array, rule: Callable[[str], Any], kind: pa.DataType) -> Parsed:
    """Applies the rule once to each distinct cell. Gives an Arrow array of that type, null where there is no value."""
    encoded = text.dictionary_encode(null_encoding="encode")
    codes, cells = encoded.indices.to_numpy(), python_text(encoded.dictionary)
    values, failed = [], {}
    for code, cell in enumerate(cells):
        try:
            values.append(None if cell is None else rule(cell))
        except Problem as problem:
            values.append(None)
            failed[code] = problem.with_traceback(None)
    rows = np.flatnonzero(np.isin(codes, list(failed))).tolist() if failed else []
    is_unchanged = kind == text.type and values == cells
    return Parsed(text if is_unchanged else pa.array(values, kind).take(codes), {r: failed[codes[r]] for r in rows})


def name_column(array: pa.Array, rule: Callable[[str], str | None]) -> Parsed:
    """A string array, null where the cell is empty."""
    if array.null_count == len(array):
        return Parsed(pa.nulls(len(array), pa.string()), {})
    return _each_distinct(text_array(array), rule, pa.string())


def _in_parts(
    text: pa.Array, shortcut: Callable[[pa.Array], np.ndarray], rule: Callable[[str], Any], empty: float
) -> Parsed:
    """Use the shortcut wherever it does not raise ArrowInvalid, and the rule on the small parts where it does."""
    try:
        return Parsed(shortcut(text), {})
    except pa.ArrowInvalid:
        pass
    size = max(len(text) // _PARTS, _SMALLEST_PART)
    if len(text) > size and _works_in_places(text, shortcut):
        starts = range(0, len(text), size)
        parts = [_in_parts(text.slice(start, size), shortcut, rule, empty) for start in starts]
        problems = {
            start + row: p for start, part in zip(starts, parts, strict=True) for row, p in part.problems.items()
        }
        return Parsed(np.concatenate([part.values for part in parts]), problems)
    values, problems = _each_distinct(text, rule, pa.scalar(empty).type)
    return Parsed(values.fill_null(empty).to_numpy(), problems)


def _works_in_places(text: pa.Array, shortcut: Callable[[pa.Array], np.ndarray]) -> bool:
    """Whether the column has a few odd cells, and is not in a style that the shortcut cannot read at all."""
    for start in (0, len(text) // 2, len(text) - _PROBE):
        try:
            shortcut(text.slice(start, _PROBE))
        except pa.ArrowInvalid:
            continue
        return True
    return False


def number_column(array: pa.Array) -> Parsed:
    """float64, NaN where the cell is empty."""
    if pa.types.is_floating(array.type) or pa.types.is_integer(array.type):
        return Parsed(array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False), {})
    return _in_parts(text_array(array), _plain_numbers, parse_number, np.nan)


def _plain_numbers(text: pa.Array) -> np.ndarray:
    lengths = pc.binary_length(text)
    shortest, longest = (bound.as_py() for bound in pc.min_max(lengths).values())
    if longest and longest > 64:
        raise pa.ArrowInvalid("too long for a number")
    if shortest == 0:
        text = pc.if_else(lengths.cast(pa.bool_()), text, _NO_TEXT)
    return text.cast(pa.float64()).to_numpy(zero_copy_only=False)


def time_column(array: pa.Array, rules: TimeRules) -> Parsed:
    """int64 microseconds, `NO_TIME` where the cell is empty."""
    if pa.types.is_timestamp(array.type):
        return _typed_times(array, rules)
    return _in_parts(text_array(array), lambda text: _plain_times(text, rules), lambda t: parse_time(t, rules), NO_TIME)


def _typed_times(array: pa.Array, rules: TimeRules) -> Parsed:
    empty = array.is_null().to_numpy(zero_copy_only=False)
    counts = array.cast(pa.int64())
    counts = (counts.fill_null(0) if counts.null_count else counts).to_numpy()
    times = _scaled(counts, array.type.unit)
    if array.type.tz is None:
        times = _from_local(times.clip(-END_OF_TIME, 2 * END_OF_TIME), rules)
    outside = (times < 0) | (times >= END_OF_TIME)
    if array.type.unit == "us" and array.type.tz:  # our own Parquet files keep the stand-in times of untimed rows
        outside &= (times < UNTIMED) | (times >= UNTIMED + 2**60)
    problem = Problem("bad_time", "it is outside the years 1970 to 2199")
    problems = dict.fromkeys(np.flatnonzero(outside & ~empty).tolist(), problem)
    return Parsed(np.where(outside | empty, NO_TIME, times), problems)


def _scaled(counts: np.ndarray, unit: str) -> np.ndarray:
    """In microseconds. A wild count is clipped, so that it cannot overflow into a valid time."""
    if unit == "ns":
        return counts // 1000
    factor = NANOSECONDS[unit] // 1000
    return counts if factor == 1 else counts.clip(-UNTIMED // factor // 2, UNTIMED // factor // 2) * factor


def _plain_times(text: pa.Array, rules: TimeRules) -> np.ndarray:
    """A column all in the style of its first cell: ISO 8601 or epoch numbers."""
    if not len(text):
        return np.empty(0, np.int64)
    if text.null_count:
        raise pa.ArrowInvalid("an empty cell")
    first = python_text(text[:1])[0] or ""
    if first[4:5] == "-":
        zone = "UTC" if first.endswith("Z") or "+" in first or "-" in first[10:] else None
        unit = "ns" if first.partition(".")[2][:7].isdigit() and len(first) > 26 else "us"
        times = _in_range(_scaled(text.cast(pa.timestamp(unit, zone)).cast(pa.int64()).to_numpy(), unit))
        return times if zone else _in_range(_from_local(times, rules))
    if first[:1].isdigit() and rules.unit != "excel":
        return _in_range(_epoch_times(text, rules))
    raise pa.ArrowInvalid("another style")


def _in_range(times: np.ndarray) -> np.ndarray:
    if times.min() < 0 or times.max() >= END_OF_TIME:
        raise pa.ArrowInvalid("out of range")
    return times


def _epoch_times(text: pa.Array, rules: TimeRules) -> np.ndarray:
    millionths = None
    if not pc.all(pc.ascii_is_decimal(text)).as_py():
        parts = pc.extract_regex(text, r"^(?P<whole>[0-9]{1,13})(?:[.,](?P<part>[0-9]{0,6})[0-9]{0,14})?$")
        if parts.null_count:
            raise pa.ArrowInvalid("another style")
        text = parts.field("whole")
        millionths = pc.ascii_rpad(parts.field("part"), 6, "0").cast(pa.int64()).to_numpy()
    elif pc.max(pc.binary_length(text)).as_py() > 19:
        raise pa.ArrowInvalid("too long")
    counts = text.cast(pa.int64()).to_numpy()
    units = {epoch_unit(counts.min()), epoch_unit(counts.max())}
    if rules.unit == "auto" and len(units) > 1:
        raise pa.ArrowInvalid("mixed units")
    unit = units.pop() if rules.unit == "auto" else rules.unit
    times = _scaled(counts, unit)
    return times if millionths is None else times + millionths * NANOSECONDS[unit] // 10**9


def _from_local(times: np.ndarray, rules: TimeRules) -> np.ndarray:
    if rules.zone is UTC:
        return times
    minutes, index = np.unique(times // _MINUTE, return_inverse=True)
    offsets = [rules.zone.utcoffset(datetime(1970, 1, 1) + timedelta(minutes=minute)) for minute in minutes.tolist()]
    return (
        times - np.array([(offset or timedelta()) // timedelta(microseconds=1) for offset in offsets], np.int64)[index]
    )
