"""Messages to records. The first bytes tell Avro's two framings from JSON."""

import json
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from functools import cache, lru_cache
from io import BytesIO
from typing import Any

import fastavro
import numpy as np
import orjson

from ...schemas.avro import INPUTS, OUTPUTS, avro_schema, first_schema
from ...schemas.errors import InputError
from ...schemas.settings.site import Site
from ...schemas.tables import Decoded
from ...schemas.values.problem import Problem
from ...schemas.values.times import END_OF_TIME
from ..decoding.arrays import to_json
from ..decoding.avro import (
    CONFLUENT_BYTES,
    CONFLUENT_MARK,
    SINGLE_OBJECT_BYTES,
    SINGLE_OBJECT_MARK,
    AvroReader,
    header_of,
    single_object_header,
)
from ..decoding.columns import Kind
from ..decoding.items import Item, Objects
from ..decoding.objects import decode_json, decode_objects
from ..decoding.parsing import too_large
from ..decoding.results import merge, rejected
from ..decoding.validation import Batch, validate
from .columnar import read_columns
from .text import decode_text

COLUMNAR_MESSAGES = 64
"""Fewer than this are quicker one by one."""
_JSON, _TEXT = b"{", b""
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
    return _decode_or_isolate(Objects(source, values, np.asarray(offsets, np.int64), times, keys or ()), site)


def _decode_or_isolate(messages: Objects, site: Site) -> Decoded:
    """A message that trips a fault of ours would stop the job again at every restart, so it is found and set aside."""
    count = len(messages.records)
    try:
        return merge(_decode(group, frame, site) for frame, group in _by_frame(messages).items())
    except MemoryError:
        raise
    except Exception as error:
        if count == 1:
            return _refuse_all(messages, Problem("internal_error", f"rackloc failed on this message: {error!r}"))
    halves = (range(count // 2), range(count // 2, count))
    return merge(_decode_or_isolate(messages.take(half), site) for half in halves if half)


def _decode(messages: Objects, frame: bytes, site: Site) -> Decoded:
    if frame in (_JSON, _TEXT):
        return (decode_json if frame == _JSON else decode_text)(messages, site)
    try:
        return _decode_avro(messages, frame, site)
    except Problem as problem:
        return _refuse_all(messages, problem)


def _refuse_all(messages: Objects, problem: Problem) -> Decoded:
    pairs = zip(messages.offsets, messages.records, strict=True)
    return rejected(messages.source, [(offset, problem, value or b"", None) for offset, value in pairs])


def _by_frame(messages: Objects) -> dict[bytes, Objects]:
    """The messages by their format, and for Avro by their schema."""
    starts = [value and value[:SINGLE_OBJECT_BYTES] for value in messages.records]
    frames = {start: _frame(start) for start in set(starts)}
    if len(kinds := set(frames.values())) == 1:
        return {kinds.pop(): messages}
    groups = defaultdict(list)
    for row, start in enumerate(starts):
        groups[frames[start]].append(row)
    return {frame: messages.take(rows) for frame, rows in groups.items()}


def _frame(value: bytes | None) -> bytes:
    if value is None:
        return _TOMBSTONE
    if value[:2] == SINGLE_OBJECT_MARK:
        return value[:SINGLE_OBJECT_BYTES]
    if value[:1] == CONFLUENT_MARK:
        return value[:CONFLUENT_BYTES]
    return _JSON if value and value.removeprefix(b"\xef\xbb\xbf").lstrip()[:1] in (b"{", b"[", b"") else _TEXT


@lru_cache(maxsize=256)
def _reader(schema: str) -> tuple[AvroReader, bytes]:
    """`schema` is the name of one of ours, or JSON."""
    parsed = avro_schema(schema) if schema in INPUTS else json.loads(schema)
    return AvroReader(parsed), single_object_header(parsed)


def _schema_for(frame: bytes, site: Site) -> str:
    if frame == _TOMBSTONE:
        raise Problem("tombstone", "the message has no value")
    if frame.startswith(SINGLE_OBJECT_MARK) and len(frame) == SINGLE_OBJECT_BYTES:
        for schema in (*INPUTS, *site.input.schemas.values()):
            if _reader(schema)[1] == frame:
                return schema
        raise Problem("unknown_schema", f"no schema has the fingerprint {frame[2:].hex()}: add it to [input.schemas]")
    if frame.startswith(CONFLUENT_MARK) and len(frame) == CONFLUENT_BYTES:
        number = int.from_bytes(frame[1:], "big")
        if number in site.input.schemas:
            return site.input.schemas[number]
        raise Problem("unknown_schema", f"Confluent schema id {number} is not under [input.schemas] in the site file")
    raise Problem("unknown_format", "the message is not JSON, single-object Avro or Confluent-framed Avro")


def _decode_avro(messages: Objects, frame: bytes, site: Site) -> Decoded:
    schema = _schema_for(frame, site)
    values = messages.records
    if schema not in INPUTS or len(values) < COLUMNAR_MESSAGES or max(map(len, values)) > site.limits.record_bytes:
        return _one_by_one(messages, schema, len(frame), site)
    rows, fields = read_columns(schema, values, len(frame), site.limits.antennas)
    parts = []
    if len(rows):
        reader = _reader(schema)[0]

        def payload(row: int) -> str:
            return to_json(reader.read(BytesIO(values[rows[row]][len(frame) :])))

        kind = Kind(is_read=schema == "read")
        parts.append(validate(Batch(messages.source, messages.offsets[rows], payload, kind, fields), site))
    if len(rows) < len(values):
        others = messages.take(np.setdiff1d(np.arange(len(values)), rows).tolist())
        parts.append(_one_by_one(others, schema, len(frame), site))
    return merge(parts)


def _one_by_one(messages: Objects, schema: str, start: int, site: Site) -> Decoded:
    reader = _reader(schema)[0]

    def items_of(row: int) -> list[Item]:
        if len(value := messages.records[row]) > site.limits.record_bytes:
            raise too_large(site.limits)
        stream = BytesIO(value[start:])
        with suppress(Exception):  # fastavro raises whatever the wrong bytes lead to
            record = reader.read(stream)
            if stream.tell() + start == len(value):
                return [Item(each, each) for each in (record if type(record) is list and record else [record])]
        raise Problem("bad_avro", "the message does not fit the Avro schema that it names")

    objects = messages.split(items_of)
    objects.time_units, objects.own_names = reader.time_units, schema in INPUTS
    return decode_objects(objects, site)


@cache
def _own_schemas() -> dict[bytes, Any]:
    firsts = {header_of(name, first=True): fastavro.parse_schema(first_schema(name)) for name in OUTPUTS}
    return firsts | {header_of(name): fastavro.parse_schema(avro_schema(name)) for name in INPUTS + OUTPUTS}


def _as_in_json(value: Any) -> Any:
    """Times as text, and 32-bit floats with their shortest digits."""
    if isinstance(value, datetime):
        return value.isoformat(timespec="microseconds").replace("+00:00", "Z")
    if isinstance(value, float) and abs(value) < 1e38 and np.float32(value).item() == value:
        return float(str(np.float32(value)))
    return {key: _as_in_json(item) for key, item in value.items()} if isinstance(value, dict) else value


def decode_output(value: bytes) -> dict[str, Any]:
    """A message that rackloc wrote, the same from either format: times are ISO 8601 text."""
    try:
        if (schema := _own_schemas().get(value[:SINGLE_OBJECT_BYTES])) is not None:
            record: Any = fastavro.schemaless_reader(BytesIO(value[SINGLE_OBJECT_BYTES:]), schema)
            fields = avro_schema(schema["name"].removeprefix("rackloc.").lower())["fields"]
            return _as_in_json({field["name"]: record.get(field["name"]) for field in fields})
        record = orjson.loads(value)
    except Exception:  # as above
        record = None
    if not isinstance(record, dict):
        raise InputError("the message is neither a JSON object nor one of rackloc's Avro records")
    return record
