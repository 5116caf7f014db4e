"""Records that are already Arrow tables or Python objects."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from ...schemas.errors import InputError
from ...schemas.settings.site import Site
from ...schemas.tables import UNTIMED, Decoded
from ...schemas.values.problem import Problem
from .arrays import iso_times, python_text, text_array, to_json, whole
from .columns import Layout, explain_missing, find_layout
from .inference import any_layout
from .items import Objects
from .objects import decode_objects
from .results import rejected
from .validation import Batch, validate

_LINE_BITS = 36


def untimed(offsets: np.ndarray, file_index: int) -> np.ndarray:
    """Stand-in times for rows that have none, which sort after all real times, by file and then by line."""
    return offsets + (UNTIMED + (file_index << _LINE_BITS))


def decode_rows(rows: Sequence[Mapping[str, Any]] | pa.Table | pa.RecordBatch, site: Site) -> Decoded:
    """Their origin is `rows:1`, `rows:2` and so on."""
    offsets = np.arange(1, len(rows) + 1)
    if isinstance(rows, pa.Table | pa.RecordBatch):
        return decode_table(rows, "rows", offsets, site)
    return decode_objects(Objects("rows", rows, offsets, untimed(offsets, 0)), site)


def refuse_table(table: pa.Table | pa.RecordBatch, reason: str) -> Decoded:
    """Every row of a table that is no log, as rejected."""
    payloads = map(to_json, _records(table))
    return rejected("rows", [(n, Problem("bad_row", reason), payload, None) for n, payload in enumerate(payloads, 1)])


def table_layout(schema: pa.Schema, source: str, site: Site) -> Layout | None:
    """None if the fields are nested, and so have to be found row by row."""
    is_nested = any(map(_holds_fields, schema.types))
    try:
        layout = (find_layout if is_nested else any_layout)(schema.names, site.input)
    except Problem as problem:
        raise InputError(f"{source}: {problem}") from None
    if not (missing := layout.missing_in_table):
        return layout
    if is_nested:
        return None
    raise InputError(f"{source}: {explain_missing(missing, schema.names)}")


def _holds_fields(kind: pa.DataType) -> bool:
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        return _holds_fields(kind.value_type)
    return pa.types.is_struct(kind) or pa.types.is_map(kind)


def decode_table(
    table: pa.Table | pa.RecordBatch, source: str, offsets: np.ndarray, site: Site, file_index: int = 0
) -> Decoded:
    layout = table_layout(table.schema, source, site)
    times = untimed(offsets, file_index)
    if layout is None:
        return decode_objects(Objects(source, _records(table), offsets, times), site)
    used = table.select(layout.used)
    batch = Batch(
        source, offsets, lambda row: to_json(_records(used.slice(row, 1))[0]), layout.kind, default_times=times
    )
    return validate(batch.take_columns(layout, table.schema.names, lambda index: whole(table.column(index))), site)


def _records(table: pa.Table | pa.RecordBatch) -> list[dict[str, Any]]:
    columns = [_python_values(whole(column)) for column in table.columns]
    return [dict(zip(table.schema.names, row, strict=True)) for row in zip(*columns, strict=True)]


def _python_values(array: pa.Array) -> list[Any]:
    if pa.types.is_timestamp(array.type):
        return iso_times(array)
    if pa.types.is_map(array.type):
        return [None if pairs is None else dict(pairs) for pairs in array.to_pylist()]
    try:
        return array.to_pylist()
    except UnicodeDecodeError:
        return python_text(text_array(array))
