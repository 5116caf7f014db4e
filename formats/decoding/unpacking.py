"""Messages that hold many reads, in an array or a map, as one flat record for each."""

import re
from collections.abc import Iterable
from typing import Any

from ...schemas.settings.input import InputSettings, Limits
from ...schemas.values.problem import Problem
from .columns import column_key, mapped_names
from .heartbeats import gateway_named_by, is_heartbeat
from .inference import meaning_of
from .items import Item
from .parsing import parse_json

INHERITED_FIELDS = 32
"""The most outer fields that are copied to each read of a message. Only those with a known role count."""
_LONGEST_KEY = 100  # characters
_LONGEST_INHERITED = 300  # characters; a value cut to this is still too long to pass for a name or a time
_MOST_CELLS = 64  # of an array that is a row
_IDENTIFIER = re.compile(r"[0-9a-fA-F]{2}(?:[:.-]?[0-9a-fA-F]{2}){5,}")

Fields = dict[str, Any]


class Unpacker:
    """Gives each read's fields by path, with those that it inherits from around it. Nulls are left out.

    >>> message = {"gw": "east", "battery": 3, "tags": {"drill": {"rssi": -60}}}
    >>> [item.record for item in Unpacker(InputSettings(), Limits()).unpack(message)]
    [{'gw': 'east', 'tags.*': 'drill', 'tags.*.rssi': -60}]
    """

    def __init__(self, settings: InputSettings, limits: Limits) -> None:
        self.limits = limits
        mapped = mapped_names(settings)
        self.mapped = {column_key(name): field for field, name in mapped.items()}
        self.maps = {column_key(name[:at]) for name in mapped.values() for at, c in enumerate(name) if c == "*"}

    def unpack(self, record: dict[Any, Any]) -> list[Item]:
        """The record itself, flattened, if no collection in it has an RSSI."""
        return self._open(record, "", {}, self.limits.json_depth)

    def _role(self, path: str) -> str | None:
        meaning = meaning_of(path)
        return next((self.mapped[form] for form in meaning.forms if form in self.mapped), meaning.role)

    def _has_rssi(self, fields: Fields) -> bool:
        return "rssi" in map(self._role, fields)

    def _open(self, value: Any, path: str, inherited: Fields, depth: int) -> list[Item]:
        fields: Fields = {}
        collections: list[tuple[str, Any]] = []
        self._spread(value, path, fields, collections, depth)
        if not collections:
            return [Item(inherited | fields, value)]
        outer = self._inheritable(inherited | fields)
        reads, others = [], []
        for place, collection in collections:
            items = list(self._items(collection, f"{place}.*" if place else "*", outer, depth - 1))
            if any(self._has_rssi(item.record) for item in items):
                reads += items
            else:
                others += items
        if reads or self._has_rssi(fields):
            return reads or [Item(inherited | fields, value)]
        example = next((item for item in others if not is_heartbeat(item.record)), others[0])
        return [Item(example.record | inherited | fields, value)]  # so that its rejection shows the paths inside

    def _inheritable(self, fields: Fields) -> Fields:
        passed_on = {
            path: value[:_LONGEST_INHERITED] if isinstance(value, str | bytes) else value
            for path, value in fields.items()
            if self._role(path) not in (None, "rssi") and not isinstance(value, list | dict)
        }
        if len(passed_on) > INHERITED_FIELDS:
            raise Problem("limit", f"its reads would inherit over {INHERITED_FIELDS} fields")
        return passed_on

    def _items(self, collection: Any, path: str, outer: Fields, depth: int) -> Iterable[Item]:
        if type(collection) is dict:
            for key, entry in collection.items():
                content = entry if type(entry) in (dict, list) else {"rssi": entry}
                keyed = outer | {path: str(key)[:_LONGEST_INHERITED]}
                yield from self._open(_numbered(content), path, keyed, depth)
            return
        if gateway := gateway_named_by(collection[0]):
            outer = outer | {"gateway": gateway}
        for entry in collection:
            yield from self._open(_numbered(entry), path, outer, depth)

    def _spread(self, value: Any, path: str, fields: Fields, collections: list[tuple[str, Any]], depth: int) -> None:
        """Sort what `value` holds into plain fields, and collections that may hold reads."""
        if depth < 0:
            raise Problem("too_deep", f"the record is nested over {self.limits.json_depth} deep (limits.json_depth)")
        if type(value) is dict and value and not self._is_map(value, path):
            prefix = path and path + "."
            for key, inner in value.items():
                name = prefix + str(key)[:_LONGEST_KEY]
                if type(inner) is str and inner.startswith(('{"', "[{")):
                    inner = self._parsed(inner)
                if type(inner) in (dict, list):
                    self._spread(inner, name, fields, collections, depth - 1)
                elif inner is not None:
                    fields[name] = inner
        elif (type(value) is dict and value) or _has_items(value):
            collections.append((path, value))
        elif path and not path.endswith("*"):
            fields[path] = value

    def _parsed(self, text: str) -> Any:
        """Some services pass a reader's JSON on as a string."""
        try:
            return parse_json(text.encode("utf-8", "replace"), self.limits)
        except Problem:
            return text

    def _is_map(self, value: dict[Any, Any], path: str) -> bool:
        """Whether the keys are names of tags, readers or antennas, and not of fields."""
        if _IDENTIFIER.fullmatch(str(next(iter(value)))):
            return True
        if path.endswith("*"):
            return False
        meaning = meaning_of(f"{path}.*")
        if path and self.maps.intersection(meaning.forms):
            return True
        is_plural = meaning.forms[-1].endswith("s") and (meaning.role != "address" or meaning.forms[-1] == "devices")
        return is_plural and all(type(entry) is dict or _is_strength(entry) for entry in value.values())


def _is_strength(value: Any) -> bool:
    return type(value) in (int, float) and value < 0


def _has_items(value: Any) -> bool:
    return type(value) is list and any(type(entry) in (dict, list) for entry in value)


def _numbered(entry: Any) -> Any:
    """An array of plain values is a row, whose fields are named 1, 2 and so on."""
    if type(entry) is list and entry and type(entry[0]) not in (dict, list):
        return {str(number): value for number, value in enumerate(entry[:_MOST_CELLS], 1)}
    return entry
