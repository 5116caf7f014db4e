"""Tables to messages.

Each column is encoded at once and the pieces are joined by row, which is several times faster than encoding a
dictionary a row. A test checks that the bytes are those that fastavro writes.
"""

import hashlib
from collections.abc import Callable
from io import BytesIO
from typing import Any

import fastavro
import numpy as np
import orjson
import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.avro import OUTPUTS, avro_schema, first_schema
from ...schemas.tables import RSS_PREFIX, TIME, UNTIMED, antenna_columns, schema_of
from ..decoding.arrays import iso_times, whole
from ..decoding.avro import header_of

_ID_BYTES = 16
_FLOATS = {"float": "<f4", "double": "<f8"}
_SHIFTS = np.arange(0, 64, 7, dtype=np.uint64)  # of the bytes of a varint
_BYTES = pa.large_binary()


def encode_messages(name: str, table: pa.Table | pa.RecordBatch, format: str = "avro") -> list[bytes]:
    """One message a row. An output's `id` is a hash of its Avro fields, so it is the same in either format."""
    if format not in ("avro", "json"):
        raise ValueError(f"the format must be avro or json, not {format!r}")
    columns = record_columns(name, table)
    if not table.num_rows:
        return []
    if name not in OUTPUTS:
        return _json_rows(columns) if format == "json" else _listed(_joined(header_of(name), _avro_rows(name, columns)))
    later = {field["name"]: field for field in avro_schema(name)["fields"][len(first_schema(name)["fields"]) :]}
    ids = _ids(bodies := _avro_rows(name, {key: column for key, column in columns.items() if key not in later}))
    if format == "json":
        return _json_rows(columns, _listed(ids))
    messages = _joined(header_of(name, first=True), bodies, _long(2 * _ID_BYTES), ids)
    if any(columns[key].null_count < len(ids) for key in later):
        ends = (_avro_pieces(field, columns[key]) for key, field in later.items())
        longer = _joined(header_of(name), bodies, _long(2 * _ID_BYTES), ids, *ends)
        messages = pc.if_else(pc.coalesce(*(columns[key] for key in later)).is_valid(), longer, messages)
    return _listed(messages)


def message_ids(name: str, table: pa.Table) -> list[str]:
    """The `id` of each row's message."""
    first = {field["name"] for field in first_schema(name)["fields"]}
    columns = {key: column for key, column in record_columns(name, table).items() if key in first}
    return _ids(_avro_rows(name, columns)).cast(pa.large_string()).to_pylist()


def _ids(bodies: pa.Array) -> pa.Array:
    fresh, digests = hashlib.blake2b(digest_size=_ID_BYTES).copy, []
    for body in _listed(bodies):
        (hasher := fresh()).update(body)
        digests.append(hasher.digest())
    return _pieces(b"".join(digests).hex().encode(), np.full(len(digests), 2 * _ID_BYTES))


def _pieces(data: bytes | np.ndarray, sizes: np.ndarray) -> pa.Array:
    """`data` cut into pieces of those sizes."""
    ends = np.zeros(len(sizes) + 1, np.int64)
    sizes.cumsum(out=ends[1:])
    return pa.Array.from_buffers(_BYTES, len(sizes), [None, pa.py_buffer(ends), pa.py_buffer(data)])


def _joined(*pieces: pa.Array | bytes) -> pa.Array:
    """Row by row. Plain bytes go into every row."""
    return pc.binary_join_element_wise(*(pa.scalar(p, _BYTES) if isinstance(p, bytes) else p for p in (*pieces, b"")))


def _listed(pieces: pa.Array) -> list[bytes]:
    return pieces.to_numpy(zero_copy_only=False).tolist()


def record_columns(name: str, table: pa.Table | pa.RecordBatch) -> dict[str, pa.Array]:
    """The record's own columns in its own types. Times that only number the rows of a file become null."""
    fields = list(schema_of(name))
    if name == "observation":
        fields += [pa.field(column, pa.float32()) for column in antenna_columns(table)]
    present = set(table.schema.names)
    columns = {}
    for field in fields:
        column = table[field.name] if field.name in present else pa.nulls(table.num_rows, field.type)
        columns[field.name] = whole(column if column.type == field.type else column.cast(field.type))
    if name == "observation" and not columns["time"].null_count:
        times = columns["time"].cast(pa.int64()).to_numpy()
        columns["time"] = pa.array(times, TIME, mask=times >= UNTIMED)
    return columns


def _avro(kind: Any, value: Any) -> bytes:
    stream = BytesIO()
    fastavro.schemaless_writer(stream, kind, value)
    return stream.getvalue()


def _long(number: int) -> bytes:
    """Most names have a length of one byte, which is not worth a call to fastavro."""
    return bytes([2 * number]) if 0 <= number < 64 else _avro("long", number)


def _string(text: str) -> bytes:
    data = text.encode()
    return _long(len(data)) + data


def _by_distinct(column: pa.Array, encode: Callable[[Any], bytes]) -> pa.Array:
    if pa.types.is_nested(column.type):
        return pa.array(map(encode, column.to_pylist()), _BYTES)
    encoded = column.dictionary_encode(null_encoding="encode")
    return pa.array(list(map(encode, encoded.dictionary.to_pylist())), _BYTES).take(encoded.indices)


def _fixed_rows(
    cells: np.ndarray, sizes: np.ndarray | int, is_null: np.ndarray, prefix: bytes, null: bytes | None
) -> pa.Array:
    """For each row of `cells` (n, k) uint8: `prefix` and its first `sizes` bytes, or `null` if the field allows it."""
    rows = np.empty((len(cells), len(prefix) + cells.shape[1]), np.uint8)
    rows[:, : len(prefix)], rows[:, len(prefix) :] = np.frombuffer(prefix, np.uint8), cells
    lengths = np.full(len(cells), len(prefix)) + sizes
    if null is not None and is_null.any():
        rows[is_null, : len(null)], lengths[is_null] = np.frombuffer(null, np.uint8), len(null)
    is_whole = lengths.min() == rows.shape[1]
    return _pieces(rows if is_whole else rows[np.arange(rows.shape[1]) < lengths[:, None]], lengths)


def _floats(column: pa.Array, dtype: str, prefix: bytes, null: bytes | None) -> pa.Array:
    """NaN counts as null."""
    values = column.to_numpy(zero_copy_only=False).astype(dtype)
    return _fixed_rows(values.view(np.uint8).reshape(len(values), -1), values.itemsize, np.isnan(values), prefix, null)


def _longs(column: pa.Array, prefix: bytes, null: bytes | None) -> pa.Array:
    """Avro's zigzag varints: seven bits a byte, with the top bit set on all bytes but the last."""
    values = column.cast(pa.int64()).fill_null(0).to_numpy()
    zigzag = ((values << 1) ^ (values >> 63)).view(np.uint64)
    rest = zigzag[:, None] >> _SHIFTS[: max(-(-int(zigzag.max()).bit_length() // 7), 1)]
    goes_on = rest > 0x7F
    cells = rest.astype(np.uint8) & 0x7F | goes_on.view(np.uint8) << 7
    return _fixed_rows(cells, goes_on.argmin(axis=1) + 1, column.is_null().to_numpy(zero_copy_only=False), prefix, null)


def _avro_pieces(field: dict[str, Any], column: pa.Array) -> pa.Array:
    kind, prefix, null = field["type"], b"", None
    if isinstance(kind, list):
        index = kind.index("null")
        kind, prefix, null = kind[1 - index], _long(1 - index), _long(index)
    if isinstance(kind, str) and kind in _FLOATS:
        return _floats(column, _FLOATS[kind], prefix, null)
    if column.null_count and not null:
        raise ValueError(f"{field['name']} cannot be null")
    if pa.types.is_integer(column.type) or column.type == TIME:
        return _longs(column, prefix, null)
    encode = _string if kind == "string" else lambda value: _avro(kind, value)
    return _by_distinct(column, lambda value: (null or b"") if value is None else prefix + encode(value))


def _avro_rows(name: str, columns: dict[str, pa.Array]) -> pa.Array:
    """Every field but the id."""
    size = len(next(iter(columns.values())))
    pieces = [_avro_pieces(f, columns[f["name"]]) for f in avro_schema(name)["fields"] if f["name"] in columns]
    if name == "observation":
        antennas = {key.removeprefix(RSS_PREFIX): c for key, c in columns.items() if key.startswith(RSS_PREFIX)}
        heard = sum((~np.isnan(c.to_numpy(zero_copy_only=False)) for c in antennas.values()), np.zeros(size, int))
        pieces.append(_longs(pa.array(heard, mask=heard == 0), b"", b""))  # an empty map has no count
        pieces += [*(_floats(column, "<f4", _string(antenna), b"") for antenna, column in antennas.items()), b"\0"]
    return _joined(*pieces)


def _json_pieces(column: pa.Array) -> list[bytes]:
    if pa.types.is_floating(column.type):
        return orjson.dumps(column.to_numpy(zero_copy_only=False), option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].split(b",")
    if column.type == TIME:
        return orjson.dumps(iso_times(column))[1:-1].split(b",")
    return _listed(_by_distinct(column, orjson.dumps))


def _json_rows(columns: dict[str, pa.Array], ids: list[bytes] | None = None) -> list[bytes]:
    slots = [orjson.dumps(name).replace(b"%", b"%%") + b":%b" for name in columns]
    pieces = list(map(_json_pieces, columns.values()))
    if ids:
        slots.append(b'"id":"%b"')
        pieces.append(ids)
    return list(map((b"{" + b",".join(slots) + b"}").__mod__, zip(*pieces, strict=True)))
