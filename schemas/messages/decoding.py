"""Messages to records. The first bytes tell Avro's two framings from JSON."""

import json
from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import cache, lru_cache
from io import BytesIO
from typing import Any

import fastavro
import numpy as np
import orjson

from ..avro import INPUTS, OUTPUTS, avro_schema
from ..decoding.avro import AvroReader
from ..decoding.json import decode_json, too_large
from ..decoding.objects import Objects, decode_objects, record_text
from ..decoding.results import Rejection, merge, rejected
from ..errors import InputError
from ..site import Site
from ..tables import Decoded
from ..values.problem import Problem
from ..values.times import END_OF_TIME
from .framing import (
    CONFLUENT_BYTES,
    CONFLUENT_MARK,
    SINGLE_OBJECT_BYTES,
    SINGLE_OBJECT_MARK,
    header_of,
    single_object_header,
)

_JSON = b"{"
_TOMBSTONE = b"tombstone"


def decode_messages(
    values: Sequence[bytes | None],
    keys: Sequence[bytes | None],
    offsets: np.ndarray,
    timestamps_ms: np.ndarray,
    source: str,
    site: Site,
) -> Decoded:
    """Decode messages from one partition. Whatever cannot be used is rejected, never raised."""
    stamps = np.asarray(timestamps_ms, np.int64)
    times = np.where((stamps >= 0) & (stamps < END_OF_TIME // 1000), stamps * 1000, -1)
    messages = Objects(
        source, values, np.asarray(offsets, np.int64), lambda row: values[row] or b"", times, False, keys
    )
    by_frame: dict[bytes, list[int]] = defaultdict(list)
    for row, value in enumerate(values):
        by_frame[_JSON if value and value[0] == 123 else _frame(value)].append(row)
    parts = []
    rejections: list[Rejection] = []
    for frame, rows in by_frame.items():
        group = messages if len(rows) == len(values) else messages.with_records([values[row] for row in rows], rows)
        try:
            parts.append(decode_json(group, site) if frame == _JSON else _decode_avro(group, frame, site))
        except Problem as problem:
            rejections += [(messages.positions[row], problem, messages.payload(row), None) for row in rows]
    return merge([*parts, rejected(source, rejections)])


def _frame(value: bytes | None) -> bytes:
    if value is None:
        return _TOMBSTONE
    if value[:2] == SINGLE_OBJECT_MARK:
        return value[:SINGLE_OBJECT_BYTES]
    if value[:1] == CONFLUENT_MARK:
        return value[:CONFLUENT_BYTES]
    return _JSON if value.removeprefix(b"\xef\xbb\xbf").lstrip()[:1] in (b"{", b"[") else b""


@lru_cache(maxsize=256)
def _reader(schema: str) -> tuple[AvroReader, bytes]:
    """`schema` is the name of one of ours, or JSON."""
    parsed = avro_schema(schema) if schema in INPUTS else json.loads(schema)
    return AvroReader(parsed), single_object_header(parsed)


def _reader_for(frame: bytes, site: Site) -> AvroReader:
    if frame == _TOMBSTONE:
        raise Problem("tombstone", "the message has no value")
    if frame.startswith(SINGLE_OBJECT_MARK) and len(frame) == SINGLE_OBJECT_BYTES:
        for reader, header in map(_reader, (*INPUTS, *site.input.schemas.values())):
            if header == frame:
                return reader
        raise Problem("unknown_schema", f"no schema has the fingerprint {frame[2:].hex()}: add it to [input.schemas]")
    if frame.startswith(CONFLUENT_MARK) and len(frame) == CONFLUENT_BYTES:
        number = int.from_bytes(frame[1:], "big")
        if number in site.input.schemas:
            return _reader(site.input.schemas[number])[0]
        raise Problem("unknown_schema", f"Confluent schema id {number} is not under [input.schemas] in the site file")
    raise Problem("unknown_format", "the message is not JSON, single-object Avro or Confluent-framed Avro")


def _decode_avro(messages: Objects, frame: bytes, site: Site) -> Decoded:
    reader = _reader_for(frame, site)
    records, rows = [], []
    rejections: list[Rejection] = []
    start, largest = len(frame), site.limits.record_bytes
    for row, value in enumerate(messages.records):
        if len(value) > largest:
            rejections.append((messages.positions[row], too_large(site.limits), value, None))
            continue
        stream = BytesIO(value[start:])
        try:
            record = reader.read(stream)
            fits = stream.tell() + start == len(value)
        except Exception:  # fastavro raises whatever the wrong bytes lead to
            fits = False
        if not fits:
            problem = Problem("bad_avro", "the message does not fit the Avro schema that it names")
            rejections.append((messages.positions[row], problem, value, None))
        elif type(record) is list and record:
            records += record
            rows += [row] * len(record)
        else:
            records.append(record)
            rows.append(row)
    objects = messages.with_records(records, rows)
    objects.payload, objects.time_units = record_text(records), reader.time_units
    return merge([decode_objects(objects, site), rejected(messages.source, rejections)])


@cache
def _own_schemas() -> dict[bytes, Any]:
    return {header_of(name): fastavro.parse_schema(avro_schema(name)) for name in INPUTS + OUTPUTS}


def _as_in_json(value: Any) -> Any:
    if isinstance(value, datetime):
        return value.isoformat(timespec="microseconds").replace("+00:00", "Z")
    if isinstance(value, float) and abs(value) < 1e38 and np.float32(value).item() == value:
        return float(str(np.float32(value)))
    return {key: _as_in_json(item) for key, item in value.items()} if isinstance(value, dict) else value


def decode_output(value: bytes) -> dict[str, Any]:
    """A message that rackloc wrote, the same from either format: times are ISO 8601 text."""
    try:
        if (schema := _own_schemas().get(value[:SINGLE_OBJECT_BYTES])) is not None:
            return _as_in_json(fastavro.schemaless_reader(BytesIO(value[SINGLE_OBJECT_BYTES:]), schema))
        record = orjson.loads(value)
    except Exception:  # as above
        record = None
    if not isinstance(record, dict):
        raise InputError("the message is neither a JSON object nor one of rackloc's Avro records")
    return record
