"""What readers send besides reads: heartbeats and status events."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from ...schemas.tables import Note, origin
from ...schemas.values.names import NAME_CHARACTERS
from ...schemas.values.problem import Problem, quote
from ...schemas.wording import counted
from .columns import column_key
from .inference import Meaning, meaning_of

HEARTBEAT = Problem("not_a_read", "it is a reader's heartbeat, not a tag read")
HEARTBEAT_RECORD = {"type": "heartbeat"}  # stands for a message that reports no tags
_TYPE_FIELDS = frozenset({"type", "eventtype", "event", "format", "msg", "msgtype", "messagetype", "method"})
_WORDS = frozenset({"heartbeat", "keepalive", "alive", "ping", "heartbeatevent", "keepaliveevent"})
_LONGEST_KEY = 100  # characters
_STRENGTH = re.compile(r"-[0-9]{2}")
_LISTS = frozenset(
    {"tags", "reads", "tagreads", "tagreportdata", "beacons", "devices", "events", "data", "adv", "obj", "readings"}
)


def _word(value: Any) -> str:
    return column_key(value) if type(value) is str else ""


def type_fields(paths: Sequence[str]) -> list[str]:
    """The fields that can mark a record as a heartbeat or a gateway's status, even if it looks like a read."""
    return [path for path in paths if meaning_of(path).forms[-1] in ("isheartbeat", "type", "format")]


def says_it_is_no_read(fields: Mapping[str, Any], types: Sequence[str]) -> bool:
    for path in types:
        value = fields[path]
        if str(value).lower() in (("true", "1") if path[-4:].lower() == "beat" else ("gateway",)):
            return True
    return False


def is_heartbeat(fields: Mapping[str, Any]) -> bool:
    """For a flat record that is no whole read: a keep-alive, a gateway's status, or a report of no tags."""
    if says_it_is_no_read(fields, type_fields(list(fields))):
        return True
    meanings = [(meaning_of(path), value) for path, value in fields.items()]
    if any(meaning.forms[-1] in _TYPE_FIELDS and _word(value) in _WORDS for meaning, value in meanings):
        return True
    if any(_may_be_of_a_read(meaning, value) for meaning, value in meanings):
        return False
    return any(
        (column_key((*meaning.holder, meaning.forms[-1])[0]) in _WORDS and value not in (False, "false"))
        or (meaning.forms[-1] in _LISTS and value in ([], {}))
        for meaning, value in meanings
    )


def _may_be_of_a_read(meaning: Meaning, value: Any) -> bool:
    """Whether a field may hold a read. One in an unknown shape must be rejected, not passed over as a heartbeat."""
    if meaning.role in ("tag", "rssi") or "*" in meaning.holder or (type(value) is list and value):
        return True
    return type(value) in (int, float, str) and _STRENGTH.match(str(value)) is not None


def gateway_named_by(item: Any) -> str | None:
    """Some gateways start each array with an item about themselves, and do not name themselves in the reads."""
    if type(item) is not dict:
        return None
    fields = {key: value for key, value in item.items() if type(key) is str and type(value) is str}
    if not any(value in ("Gateway", "gateway", "GATEWAY") for value in fields.values()):
        return None
    if not says_it_is_no_read(fields, type_fields([key for key in fields if len(key) < _LONGEST_KEY])):
        return None
    names = (name for key, name in fields.items() if meaning_of(key[:_LONGEST_KEY]).role in ("reader", "address"))
    return next(names, "")[: 2 * NAME_CHARACTERS] or None


def other_event(names: Sequence[str]) -> Problem | None:
    """The rejection for a record with neither tag nor RSSI, if its names show it to be a reader's event."""
    outer = {column_key(name.partition(".")[0]): name.partition(".")[0] for name in names}
    events = [name for key, name in outer.items() if key.endswith("event")]
    if "taginventoryevent" in outer or not (events or outer.keys() & {"type", "eventtype"}):
        return None
    return Problem("not_a_read", f"it is a reader's {quote(events[0]) if events else 'event'}, not a tag read")


def passed_over(source: str, offsets: Sequence[int]) -> Note:
    text = f"Passed over {counted(len(offsets), 'heartbeat')}, first at {origin(source, int(min(offsets)))}."
    return Note("heartbeats", text, warning=False)
