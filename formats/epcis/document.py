"""Events as a GS1 EPCIS 2.0 document."""

import uuid
from collections.abc import Iterable
from datetime import UTC, datetime, timedelta, tzinfo
from typing import Any, BinaryIO

import orjson

from ...schemas.clock import iso
from ...schemas.errors import InputError
from ...schemas.tables import PLACES
from ...schemas.values.times import EPOCH, since_epoch
from .identifiers import uri

Event = dict[str, Any]

CONTEXT = ["https://ref.gs1.org/standards/epcis/2.0.0/epcis-context.jsonld", {"rackloc": "urn:rackloc:field:"}]
_OPTIONAL = ("location", "previous", "name", "door")
BIZ_STEPS = {"arrived": "arriving", "moved": "storing", "departed": "departing"}
_AT_A_DOOR = {  # the business step and the disposition, in the words of GS1's Core Business Vocabulary
    "arrived": ("arriving", "in_progress"),
    "moved": ("arriving", "in_progress"),
    "departed": ("departing", "in_transit"),
}


def object_event(event: Event, zone: tzinfo = UTC) -> dict[str, Any]:
    """The id comes from the content, so an export can be repeated."""
    identity = orjson.dumps([event[name] for name in ("time", "rack", "tag", "kind")]).decode()
    result = {
        "type": "ObjectEvent",
        "eventID": uuid.uuid5(uuid.NAMESPACE_URL, f"urn:rackloc:event:{identity}").urn,
        "eventTime": iso(event["time"]),
        "eventTimeZoneOffset": _offset(event["time"], zone),
        "epcList": [uri("tag", event["tag"])],
        "action": "OBSERVE",
        "bizStep": BIZ_STEPS[event["kind"]],
        "readPoint": {"id": uri("rack", event["rack"])},
    }
    if door := event.get("door"):
        result["bizStep"], result["disposition"] = _AT_A_DOOR[event["kind"]]
        result |= {"readPoint": {"id": uri("door", door)}, "rackloc:rack": uri("rack", event["rack"])}
    if name := event.get("name"):
        result["rackloc:name"] = name
    if event["location"] is not None:
        result["bizLocation"] = {"id": uri("location", event["location"])}
    if event["previous"] is not None:
        result["rackloc:previous"] = uri("location", event["previous"])
    if event["confidence"] is not None:
        result["rackloc:confidence"] = round(event["confidence"], 3)
    return result


def _offset(time: int, zone: tzinfo) -> str:
    """The site's offset from UTC at that time, to the minute."""
    try:
        offset = (EPOCH + timedelta(microseconds=time)).astimezone(zone).strftime("%z")
    except OverflowError:  # at the very end of the calendar
        return "+00:00"
    return f"{offset[:3]}:{offset[3:5]}"


def write_document(events: Iterable[Event], out: BinaryIO, zone: tzinfo = UTC) -> None:
    """One event a line, so that a large document is never held in memory."""
    created = datetime.now(UTC).isoformat(timespec="seconds")
    head = {"@context": CONTEXT, "type": "EPCISDocument", "schemaVersion": "2.0", "creationDate": created}
    out.write(orjson.dumps(head)[:-1] + b',"epcisBody":{"eventList":[')
    for number, event in enumerate(events):
        out.write((b",\n" if number else b"\n") + orjson.dumps(object_event(event, zone)))
    out.write(b"\n]}}\n")


def json_events(lines: Iterable[bytes], name: str) -> list[Event]:
    """Events from JSON Lines, in order of time. Kafka may deliver one twice; it is kept once."""
    events = {}
    for number, line in enumerate(lines, 1):
        if line.strip():
            try:
                event = _parse(line.removeprefix(b"\xef\xbb\xbf"))
            except ValueError as error:
                raise InputError(f"{name}:{number} is not an event from `rackloc tail --json`: {error}") from error
            events[event["time"], event["rack"], event["tag"], event["kind"]] = event
    return sorted(events.values(), key=lambda event: (event["time"], event["tag"]))


def _parse(line: bytes) -> Event:
    record = orjson.loads(line)
    if not isinstance(record, dict):
        raise ValueError("it is not a JSON object")
    event: Event = {name: record.get(name) for name in PLACES.names}
    for name in ("time", "rack", "tag", "kind", *_OPTIONAL):
        if not isinstance(event[name], str) and (event[name] is not None or name not in _OPTIONAL):
            raise ValueError(f"`{name}` is missing or is not text")
    if event["kind"] not in BIZ_STEPS:
        raise ValueError(f"`kind` is {event['kind'][:40]!r}, not one of {', '.join(BIZ_STEPS)}")
    if event["confidence"] is not None and type(event["confidence"]) not in (int, float):
        raise ValueError("`confidence` is not a number")
    time = datetime.fromisoformat(event["time"])
    if time.tzinfo is None:
        raise ValueError("`time` has no time zone")
    return event | {"time": since_epoch(time)}
