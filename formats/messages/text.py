"""Messages that are delimited text: Speedway Connect's form, and rows whose columns the site numbers."""

import re
from urllib.parse import parse_qsl

from ...schemas.settings.site import Site
from ...schemas.tables import Decoded
from ...schemas.values.problem import Problem
from ..decoding.heartbeats import HEARTBEAT_RECORD
from ..decoding.items import Item, Objects
from ..decoding.objects import decode_objects
from ..decoding.parsing import ROW_DELIMITERS, split_cells, too_large

_UNKNOWN_FORMAT = (
    "the message is not JSON, single-object Avro or Confluent-framed Avro. If it is delimited text, give its columns' "
    "positions under [input.columns] in the site file"
)
_FORM = re.compile(r"(?:^|&)field_names=")
_MOST_FIELDS = 64
_LONGEST_NAME = 300


def decode_text(messages: Objects, site: Site) -> Decoded:
    return decode_objects(messages.split(lambda row: _items_of(messages.records[row], site)), site)


def _items_of(value: bytes, site: Site) -> list[Item]:
    text, numbers = value.decode("utf-8", "replace"), site.input.columns.numbers
    is_form = _FORM.search(text) is not None
    if not is_form and not (numbers and text.strip()):
        raise Problem("unknown_format", _UNKNOWN_FORMAT)
    if len(value) > site.limits.record_bytes:
        raise too_large(site.limits)
    return _form_items(text) if is_form else [Item(_numbered(line, numbers), line.encode()) for line in _lines(text)]


def _lines(text: str) -> list[str]:
    return [line for line in re.split(r"[\r\n]", text) if line.strip()]


def _numbered(line: str, numbers: list[int]) -> dict[str, str] | Problem:
    for delimiter in ROW_DELIMITERS:
        if len(cells := split_cells(line, delimiter) or []) >= max(numbers):
            return {str(number): cells[number - 1] for number in numbers if number}
    return Problem("bad_row", f"the row has under {max(numbers)} cells")


def _form_items(text: str) -> list[Item]:
    """`field_values` is a table whose header is `field_names`. A heartbeat has no rows, or stars for an EPC."""
    form = dict(parse_qsl(text, keep_blank_values=True))
    delimiter = form.get("field_delim", "").strip('"')[:1] or ","
    names = split_cells(form.get("field_names", "").strip(), delimiter) or []
    if not 0 < len(names) <= _MOST_FIELDS or "field_values" not in form:
        raise Problem("bad_row", f"the form needs 1 to {_MOST_FIELDS} field_names, and field_values")
    outer = {name: form[name].strip().strip('"')[:_LONGEST_NAME] for name in ("reader_name",) if name in form}

    def record(line: str) -> dict[str, str] | Problem:
        if "********" in (cells := split_cells(line, delimiter) or []):
            return HEARTBEAT_RECORD
        if len(cells) != len(names):
            return Problem("bad_row", f"the row has {len(cells)} cells and field_names has {len(names)}")
        return outer | dict(zip(names, cells, strict=True))

    return [Item(record(line), line.encode()) for line in _lines(form["field_values"])] or [Item(HEARTBEAT_RECORD)]
