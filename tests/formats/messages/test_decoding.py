import io
import json

import fastavro
import pytest

from rackloc.formats.decoding.avro import single_object_header
from rackloc.formats.messages.encoding import encode_messages
from rackloc.schemas.tables import PAYLOAD_CHARACTERS
from tests.formats.files.test_binary import FOREIGN, SIGHTING
from tests.formats.logs import NOON, content, poll, reads_of, refusals, rows, some_reads

READ = {"time": "2025-03-14T12:00:00Z", "reader": "dock", "antenna": "1", "tag": "ref1", "rssi": -50}
(AVRO,) = encode_messages("read", some_reads(1), "avro")


def message(**changes):
    return json.dumps(READ | changes).encode()


BAD = {
    "tombstone": (None, "tombstone"),
    "empty": (b"", "unknown_format"),
    "garbage": (b"\x89PNG\r\n\x1b[2J", "unknown_format"),
    "cut json": (message()[:-5], "bad_json"),
    "empty array": (b"[]", "empty"),
    "array of a number": (b"[1]", "bad_row"),
    "empty object": (b"{}", "missing_field"),
    "huge": (message(note="x" * 2**20), "too_large"),
    "deep": (b'{"a":' * 17 + b"1" + b"}" * 17, "too_deep"),
    "very deep": (b"[" * 500_000, "too_deep"),
    "a list for a tag": (message(tag=["a"]), "bad_name"),
    "an epc as a huge number": (message(tag=112233445566778899001134), "bad_name"),
    "a boolean rssi": (message(rssi=False), "bad_rssi"),
    "a lone surrogate": (message(tag="\ud800"), "bad_encoding"),
    "bad bytes": (message(tag="#").replace(b"#", b"\xff"), "bad_encoding"),
    "cut avro": (AVRO[:-3], "bad_avro"),
    "avro with a tail": (AVRO + b"\0", "bad_avro"),
    "unknown fingerprint": (b"\xc3\x01" + bytes(20), "unknown_schema"),
    "unknown confluent id": (b"\0\0\0\0\x09" + AVRO[10:], "unknown_schema"),
}


@pytest.mark.parametrize("neighbour", [message(), AVRO], ids=["json", "avro"])
@pytest.mark.parametrize("fault", BAD)
def test_a_bad_message_is_rejected_and_its_neighbours_are_not(fault, neighbour):
    value, code = BAD[fault]
    decoded = poll([neighbour, value] + [neighbour] * 70, first_offset=40)
    assert refusals(decoded) == [("in[3]@41", code)]
    assert decoded.reads["position"].to_pylist() == [40, *range(42, 112)]
    assert len(decoded.rejected["payload"][0].as_py()) <= PAYLOAD_CHARACTERS


@pytest.mark.parametrize(
    "value",
    [
        b"\xef\xbb\xbf" + message(),
        b" " * 20 + message(),
        message(time=None),
        message(time=1741953600000, antenna=1.0, rssi="-50"),
        message(note="[{" * 50),
        message(extra={"tag": "other", "rssi": -1}),
        json.dumps({"payload": READ}).encode(),
    ],
)
def test_json_forms_of_one_read(value):
    assert reads_of(poll([value])) == [(NOON, "dock", "1", "ref1", -50)]


def test_confluent_framing_and_other_schemas():
    body = io.BytesIO()
    fastavro.schemaless_writer(body, FOREIGN, SIGHTING)
    values = [
        b"\0\0\0\1\0" + body.getvalue(),
        single_object_header(FOREIGN) + body.getvalue(),
        b"\0\0\0\0\7" + AVRO[10:],
    ]
    decoded = poll(values, input={"schemas": {7: "read", 256: json.dumps(FOREIGN)}})
    assert reads_of(decoded)[:2] == [(NOON, "reader", "2", "3034F8B2", -61.5)] * 2
    assert content(decoded.reads[2:]) == content(poll([AVRO]).reads)


def test_an_observations_rack_is_its_own_then_the_setting_then_the_key():
    values, keys = [b'{"rss_1": -5, "rack": "own"}', b'{"rss_1": -5}'], [b"key"] * 2
    assert rows(poll(values, keys).observations, "rack") == [("own",), ("key",)]
    assert rows(poll(values, keys, input={"reader": "set"}).observations, "rack") == [("own",), ("set",)]


def test_a_flood_of_antenna_names_is_bounded():
    values = [json.dumps({"rss": {f"{m}-{a}": -50 for a in range(100)}}).encode() for m in range(45)]
    decoded = poll(values)
    assert (decoded.observations.num_rows, rows(decoded.rejected, "code")) == (40, [("limit",)] * 5)


def test_a_readers_own_location_makes_no_reference():
    value = json.dumps({"device": {"location": "hall"}, "data": READ | {"reader": ""}}).encode()
    assert rows(poll([value], [b"key"]).reads, "reader", "location") == [("key", None)]


def test_the_sites_column_names_do_not_apply_to_our_own_schema():
    assert poll([AVRO], input={"columns": {"tag": "reader"}}) == poll([AVRO])


def test_a_message_that_trips_a_fault_is_set_aside():
    decoded = poll([message(), message(), "text where bytes belong", message()])
    assert (decoded.reads["position"].to_pylist(), refusals(decoded)) == ([0, 1, 3], [("in[3]@2", "internal_error")])


def test_no_messages():
    assert [table.num_rows for table in poll([])] == [0, 0, 0]
