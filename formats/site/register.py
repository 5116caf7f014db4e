"""The register of assets, as a spreadsheet saves it."""

import logging
from typing import Any

from ...schemas.errors import InputError
from ...schemas.settings.input import InputSettings
from ...schemas.values.names import cell_text
from ...schemas.values.problem import Problem, quote
from ..decoding.columns import ALIASES, column_key
from .lists import on_line, read_list

_log = logging.getLogger("rackloc")
_THINGS = ("asset", "tool", "item", "equipment")


def _of_things(*words: str) -> tuple[str, ...]:
    return tuple(thing + word for word in words for thing in _THINGS)


# A description is no name: it is often the same for many tools, which would then be one asset.
_ALIASES = {
    "tag": (*ALIASES["tag"], "rfid", "rfidtag", "mac", "macaddress", "tagmac", "beacon", "assettag", "address", "id"),
    "name": ("name", *_of_things("name", "", "id", "number", "no")),
    "kind": ("kind", "type", "category", *_of_things("kind", "type", "category"), "class"),
    "home": ("home", "homelocation", "homezone", "homeposition", "defaultlocation", "storagelocation"),
}


def read_register(data: bytes, path: str, settings: InputSettings) -> dict[int, dict[str, Any]]:
    """Entries by line. Columns that rackloc has no use for become each entry's `details`."""
    header, entries, cells = read_list(data, path, settings, _ALIASES)
    if not entries:
        raise InputError(f"{path}: it lists no assets")
    titles: dict[int, str] = {}
    for index, title in enumerate(header.cells):
        if index not in header.meaning.values():
            titles[index] = title if title and title not in titles.values() else f"{title or 'column'} {index + 1}"
            if "home" not in header.meaning and column_key(title) == "location":
                advice = "If it is where the assets belong, name it home"
                _log.warning("%s:%d: the column %s is only shown. %s.", path, header.line, quote(title), advice)
    for line, entry in entries.items():
        with on_line(path, line):
            if entry["name"] is None:
                raise Problem("missing_field", f"the name of tag {quote(entry['tag'])} is empty")
        entry["details"] = {title: text for index, title in titles.items() if (text := cell_text(cells[line][index]))}
    return entries
