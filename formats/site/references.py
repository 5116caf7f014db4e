"""A list of reference tags, as a spreadsheet saves it."""

import logging
import math
from contextlib import suppress
from typing import Any

from ...schemas.errors import InputError
from ...schemas.settings.input import InputSettings
from ...schemas.values.names import parse_label
from ...schemas.values.numbers import parse_number
from ...schemas.values.problem import Problem, quote
from ...schemas.wording import counted
from ..decoding.columns import ALIASES, column_key
from ..files.cells import Header
from .lists import read_list

_log = logging.getLogger("rackloc")
_ALIASES = {
    "tag": (*ALIASES["tag"], "referencetag", "reference", "id", "mac", "macaddress", "tagmac", "beacon", "address"),
    "location": ("location", "locationname", "locationid", "zone", "place", "position", "slot", "area", "label"),
    "since": ("since", "from", "validfrom", "start", "time", "timestamp"),
    "rack": ("rack",),
}


def read_references(data: bytes, path: str, settings: InputSettings) -> dict[int, dict[str, Any]]:
    """Entries by line."""
    header, entries, rows = read_list(data, path, settings, _ALIASES)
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
