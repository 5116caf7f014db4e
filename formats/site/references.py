"""A list of reference tags, as a spreadsheet saves it."""

import io
import logging
import math
from contextlib import suppress
from typing import Any

from ...schemas.errors import InputError
from ...schemas.settings.input import InputSettings, Limits
from ...schemas.values.names import parse_label, trim
from ...schemas.values.numbers import parse_number
from ...schemas.values.problem import Problem, quote
from ...schemas.wording import counted
from ..decoding.columns import ALIASES, column_key
from ..files.cells import Header, Row, RowSplitter, find_header, is_comment
from ..files.text import TextFile, refuse_other_formats

_log = logging.getLogger("rackloc")
_ALIASES = {
    "tag": (*ALIASES["tag"], "referencetag", "reference", "id", "mac", "macaddress", "tagmac", "beacon", "address"),
    "location": ("location", "locationname", "locationid", "zone", "place", "position", "slot", "area", "label"),
    "since": ("since", "from", "validfrom", "start", "time", "timestamp"),
    "rack": ("rack",),
}


def _find_columns(cells: list[str], settings: InputSettings) -> dict[str, int] | None:
    keys = [column_key(cell) for cell in cells]
    columns = {}
    for field, aliases in _ALIASES.items():
        mapped = getattr(settings.columns, field) if field in ("tag", "location") else None
        names = (column_key(mapped), *aliases) if mapped else aliases
        if name := next((name for name in names if name in keys), None):
            if keys.count(name) > 1:
                raise Problem("bad_row", f"two columns are named {name}")
            columns[field] = keys.index(name)
    return columns if {"tag", "location"} <= columns.keys() else None


def read_references(data: bytes, path: str, settings: InputSettings) -> dict[int, dict[str, Any]]:
    """Entries by line. One bad row refuses the list, since a missing reference would pass for an asset."""
    refuse_other_formats(data, path)
    file = TextFile(io.BytesIO(data), path, settings.encoding, Limits().record_bytes)
    lines = b"".join(block.data for block in file.blocks()).decode().split("\n")[:-1]
    header = find_header(lines, path, lambda cells: _find_columns(cells, settings))
    if header is None:
        raise InputError(f"{path}: no header was found: the list needs a first line of `tag,location`")
    entries, rows = {}, {}
    splitter = RowSplitter(header.delimiter, header.cells, Limits().record_bytes, pad_short_rows=True)
    for row in splitter.split(lines[header.line :], header.line + 1, last=True):
        try:
            if entry := _entry(row, header.meaning):
                entries[row.line], rows[row.line] = entry, row.cells
        except Problem as problem:
            raise InputError(f"{path}:{row.line}: {problem}") from None
    if not entries:
        raise InputError(f"{path}: it lists no reference tags")
    for fields in (("x", "y"), ("floor",)):
        for line, values in _optional(fields, header, rows, path).items():
            entries[line] |= values
    return entries


def _optional(fields: tuple[str, ...], header: Header[Any], rows: dict[int, Any], path: str) -> dict[int, Any]:
    """The values of optional columns, by line.

    A list may use these names for something else. So a bad value is only left out, with a warning, and if most are
    bad, the columns are ignored.
    """
    keys = list(map(column_key, header.cells))
    what = " and ".join(fields)
    if not any(field in keys for field in fields):
        return {}
    if any(keys.count(field) != 1 for field in fields):
        _log.warning("%s:%d: %s cannot be used without just one column for each.", path, header.line, what)
        return {}
    found, faults = {}, []
    for line, cells in rows.items():
        try:
            values = {field: _optional_value(field, cells[keys.index(field)]) for field in fields}
            if None not in values.values():
                found[line] = values
            elif any(value is not None for value in values.values()):
                raise Problem("missing_field", "give both x and y, or neither")
        except Problem as problem:
            faults.append(f"{path}:{line}: {problem}")
    if len(faults) > len(found):
        _log.warning("%s. The list is used without its %s.", faults[0], what)
        return {}
    if faults:
        _log.warning("%s. The list is used without the %s of %s.", faults[0], what, counted(len(faults), "row"))
    return found


def _optional_value(field: str, text: str) -> str | float | None:
    if field == "floor":
        return parse_label(text)
    with suppress(Problem):
        if (number := parse_number(text)) is None or math.isfinite(number):
            return number
    raise Problem("bad_row", f"{field}: {quote(text)} is not a finite number")


def _entry(row: Row, columns: dict[str, int]) -> dict[str, Any] | None:
    if isinstance(row.cells, Problem):
        raise row.cells
    entry = {field: parse_label(row.cells[index]) for field, index in columns.items()}
    if trim(row.text).startswith("# ") or (is_comment(row.text) and entry["location"] is None):
        return None
    if entry["tag"] is None:
        raise Problem("missing_field", "the tag is empty")
    return entry
