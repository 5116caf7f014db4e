import json

import jsonschema
import pyarrow.parquet as pq
import pytest

from rackloc.formats.epcis.identifiers import uri
from rackloc.formats.messages.encoding import encode_messages
from tests.locator.answers.plant import as_live, rackloc, replayed
from tests.web.tools import GONE, replayed_tools

FORMATS = jsonschema.FormatChecker(["uri", "date-time"])
EVENT = {"time": "2024-01-01T01:00:00.5+01:00", "rack": "hall", "tag": "saw", "kind": "moved", "previous": "dock"}

NAMES = {
    "sgtin": ("tag", "3074257BF7194E4000001A85", "urn:epc:id:sgtin:0614141.812345.6789"),
    "sscc": ("tag", "3174257BF4499602D2000000", "urn:epc:id:sscc:0614141.1234567890"),
    "grai": ("tag", "3374257BF40C0E400000162E", "urn:epc:id:grai:0614141.12345.5678"),
    "giai": ("tag", "3474257BF40000000000162E", "urn:epc:id:giai:0614141.5678"),
    "a chip maker's default": ("tag", "E28011606000020D6A1B2C3D", "urn:epc:raw:96.xE28011606000020D6A1B2C3D"),
    "no such partition": ("tag", "307C257BF7194E4000001A85", "urn:epc:raw:96.x307C257BF7194E4000001A85"),
    "too large a prefix": ("tag", "3077FFFFFF194E4000001A85", "urn:epc:raw:96.x3077FFFFFF194E4000001A85"),
    "another length": ("tag", "3074257BF7194E40", "urn:epc:raw:64.x3074257BF7194E40"),
    "a name": ("tag", "Wagen 7/süd", "urn:rackloc:tag:Wagen%207%2Fs%C3%BCd"),
    "a location that is a URI": ("location", "urn:epc:id:sgln:0614141.12345.4", "urn:epc:id:sgln:0614141.12345.4"),
    "one that only starts like it": ("location", "urn: 5%", "urn:rackloc:location:urn%3A%205%25"),
}


@pytest.mark.parametrize(("kind", "name", "expected"), NAMES.values(), ids=NAMES)
def test_names_become_uris(kind, name, expected):
    assert uri(kind, name) == expected
    FORMATS.check(expected, "uri")


def exported(*arguments, stdin=None):
    document = json.loads(rackloc("epcis", *arguments, stdin=stdin))
    assert (document["type"], document["schemaVersion"]) == ("EPCISDocument", "2.0")
    FORMATS.check(document["creationDate"], "date-time")
    return document["epcisBody"]["eventList"]


def test_a_replay_is_exported_in_order_of_time(tmp_path_factory):
    events = exported(replayed(tmp_path_factory))

    def story(epc):
        return [(e["bizStep"], e.get("bizLocation", {}).get("id")) for e in events if e["epcList"] == [epc]]

    assert story("urn:epc:id:giai:0614141.5678")[-1] == ("storing", "urn:rackloc:location:press")
    assert story("urn:rackloc:tag:pallet") == [("arriving", "urn:rackloc:location:press"), ("departing", None)]
    assert [event["eventTime"] for event in events] == sorted(event["eventTime"] for event in events)
    assert len({event["eventID"] for event in events}) == len(events)
    for event in events:
        FORMATS.check(event["eventTime"], "date-time")
        for name in (event["eventID"], *event["epcList"], event.get("bizLocation", event["readPoint"])["id"]):
            FORMATS.check(name, "uri")


def test_live_messages_give_the_same_export_even_when_repeated(tmp_path_factory):
    folder = replayed(tmp_path_factory)
    messages = encode_messages("place", pq.read_table(folder / "places"), "json")
    assert exported("-", stdin=b"\n".join(messages * 2)) == exported(folder)


def test_a_move_to_an_unknown_place():
    (event,) = exported("-", stdin=json.dumps(EVENT))
    assert event.pop("eventID").startswith("urn:uuid:")
    assert event == {
        "type": "ObjectEvent",
        "eventTime": "2024-01-01T00:00:00.500Z",
        "eventTimeZoneOffset": "+00:00",
        "epcList": ["urn:rackloc:tag:saw"],
        "action": "OBSERVE",
        "bizStep": "storing",
        "readPoint": {"id": "urn:rackloc:rack:hall"},
        "rackloc:previous": "urn:rackloc:location:dock",
    }


@pytest.mark.parametrize(
    ("kind", "location", "step", "disposition"),
    [
        ("departed", None, "departing", "in_transit"),
        ("arrived", "crib", "arriving", "in_progress"),
        ("moved", "crib", "arriving", "in_progress"),
    ],
)
def test_a_door_is_the_read_point(kind, location, step, disposition):
    place = EVENT | {"kind": kind, "location": location, "door": "north gate", "name": "Saw 2"}
    (event,) = exported("-", stdin=json.dumps(place))
    assert event["readPoint"] == {"id": "urn:rackloc:door:north%20gate"}
    assert (event["bizStep"], event["disposition"]) == (step, disposition)
    assert (event["rackloc:name"], event["rackloc:rack"]) == ("Saw 2", "urn:rackloc:rack:hall")


def test_a_replay_has_its_doors_and_names(tmp_path_factory):
    (left,) = (event for event in exported(replayed_tools(tmp_path_factory)) if event["bizStep"] == "departing")
    assert (left["readPoint"]["id"], left["rackloc:name"]) == ("urn:rackloc:door:south", GONE)


def test_no_events_make_an_empty_document():
    assert exported("-", stdin="\n") == []


BAD_LINES = {
    "not JSON": ("moved saw", "is not an event"),
    "an array": ("[]", "not a JSON object"),
    "a prediction": (json.dumps(EVENT | {"kind": None}), "`kind` is missing"),
    "a strange kind": (json.dumps(EVENT | {"kind": "status"}), "not one of arrived"),
    "a time with no zone": (json.dumps(EVENT | {"time": "2024-01-01T00:00"}), "no time zone"),
    "a door's number": (json.dumps(EVENT | {"door": 4}), "`door` is missing or is not text"),
    "a confidence in words": (json.dumps(EVENT | {"confidence": "high"}), "not a number"),
}


@pytest.mark.parametrize(("line", "cause"), BAD_LINES.values(), ids=BAD_LINES)
def test_a_bad_line_is_named(line, cause):
    message = rackloc("epcis", "-", stdin=f"{json.dumps(EVENT)}\n{line}\n", code=2)
    assert "standard input:2" in message
    assert cause in message


def test_a_live_folder_points_to_the_topic(tmp_path_factory):
    assert "rackloc epcis -" in rackloc("epcis", as_live(tmp_path_factory), code=2)
