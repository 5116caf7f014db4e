"""Avro data in any writer's schema, and the first bytes of an Avro message."""

from functools import cache
from io import BytesIO
from typing import Any

import fastavro
from fastavro.schema import fingerprint, to_parsing_canonical_form

from ...schemas.avro import avro_schema, first_schema

SINGLE_OBJECT_MARK = b"\xc3\x01"
SINGLE_OBJECT_BYTES = 10
CONFLUENT_MARK = b"\x00"
CONFLUENT_BYTES = 5
_UNITS = {"timestamp-millis": "ms", "timestamp-micros": "us", "timestamp-nanos": "ns"}


class AvroReader:
    """Leaves top-level timestamps as integers: that is faster, and a wild one spoils only its own record."""

    def __init__(self, schema: Any) -> None:
        self.time_units: dict[str, str] = {}
        if isinstance(schema, dict) and "fields" in schema:
            fields = [{**field, "type": self._plain(field["name"], field["type"])} for field in schema["fields"]]
            schema = {key: value for key, value in schema.items() if not key.startswith("__")} | {"fields": fields}
        self.schema = fastavro.parse_schema(schema)

    def _plain(self, name: str, kind: Any) -> Any:
        if isinstance(kind, list):
            return [self._plain(name, branch) for branch in kind]
        if isinstance(kind, dict) and kind.get("logicalType") in _UNITS:
            self.time_units[name] = _UNITS[kind["logicalType"]]
            return "long"
        return kind

    def read(self, stream: BytesIO) -> Any:
        return fastavro.schemaless_reader(stream, self.schema, handle_unicode_errors="replace")


def single_object_header(schema: Any) -> bytes:
    return SINGLE_OBJECT_MARK + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))


@cache
def header_of(name: str, *, first: bool = False) -> bytes:
    return single_object_header(first_schema(name) if first else avro_schema(name))
