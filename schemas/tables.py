"""The Arrow form of each record, derived from its Avro schema."""

from functools import cache
from typing import Any, NamedTuple

import pyarrow as pa

from .avro import avro_schema

TIME = pa.timestamp("us", "UTC")
UNTIMED = 2**62
"""Observations from a file with no times are numbered from here, which keeps their order."""
RSS_PREFIX = "rss_"
PAYLOAD_CHARACTERS = 2000
"""How much of a rejected record is kept."""

_PRIMITIVES = {
    "boolean": pa.bool_(),
    "int": pa.int32(),
    "long": pa.int64(),
    "float": pa.float32(),
    "double": pa.float64(),
    "string": pa.string(),
    "enum": pa.string(),
}


def _arrow_type(avro: Any) -> pa.DataType:
    if isinstance(avro, str):
        return _PRIMITIVES[avro]
    if isinstance(avro, list):
        (only,) = (branch for branch in avro if branch != "null")
        return _arrow_type(only)
    if avro.get("logicalType") == "timestamp-micros":
        return TIME
    if avro["type"] == "array":
        return pa.list_(_arrow_type(avro["items"]))
    return _arrow_type(avro["type"])


@cache
def schema_of(name: str) -> pa.Schema:
    """The columns of a record. Only messages have an `id`; an observation adds a column for each antenna."""
    fields = avro_schema(name)["fields"]
    return pa.schema([(f["name"], _arrow_type(f["type"])) for f in fields if f["name"] not in ("id", "rss")])


READS = schema_of("read")
OBSERVATIONS = schema_of("observation")
PREDICTIONS = schema_of("prediction")
EVENTS = schema_of("event")
PLACES = schema_of("place")
TRACKS = schema_of("track")
ALERTS = schema_of("alert")
PRESENCE = schema_of("presence")
HEALTH = schema_of("health")
REJECTED = schema_of("rejected")
ORIGIN = pa.schema([("source", pa.string()), ("position", pa.int64())])  # a line of a file, or a Kafka offset
DECODED_READS = pa.schema([*READS, ("rack", pa.string()), *ORIGIN])
DECODED_OBSERVATIONS = pa.schema([*OBSERVATIONS, *ORIGIN])


class Decoded(NamedTuple):
    """Validated input. Each input record is a row of exactly one table."""

    reads: pa.Table
    observations: pa.Table
    rejected: pa.Table


class Note(NamedTuple):
    """Something that the user should know about input that was used all the same."""

    code: str
    text: str  # a whole sentence, which names the file or partition
    warning: bool = True  # False for a plain statement of how the input was read


class _Noted(Decoded):
    """`Decoded` is exported as a tuple of three, so its notes cannot be a fourth field."""

    notes: tuple[Note, ...]


def with_notes(decoded: Decoded, *notes: Note) -> Decoded:
    """The same three tables, with more notes beside them. Making a new `Decoded` of the tables leaves those behind."""
    noted = _Noted(*decoded)
    noted.notes = (*notes_of(decoded), *notes)
    return noted


def notes_of(decoded: Decoded) -> tuple[Note, ...]:
    return getattr(decoded, "notes", ())


def origin(source: str, offset: int) -> str:
    """`path:line` for a file, `topic[partition]@offset` for Kafka."""
    is_partition = source.endswith("]") and source[:-1].rpartition("[")[2].isdigit()
    return f"{source}{'@' if is_partition else ':'}{offset}"


def antenna_columns(table: pa.Table | pa.RecordBatch) -> list[str]:
    return [name for name in table.schema.names if name.startswith(RSS_PREFIX)]
