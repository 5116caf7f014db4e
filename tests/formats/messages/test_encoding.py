import io
import json

import fastavro
import pyarrow as pa
import pytest

from rackloc.formats.decoding.avro import header_of, single_object_header
from rackloc.formats.decoding.memory import decode_rows
from rackloc.formats.messages.decoding import decode_output
from rackloc.formats.messages.encoding import encode_messages
from rackloc.schemas.avro import OUTPUTS, avro_schema, first_schema
from rackloc.schemas.errors import InputError
from rackloc.schemas.tables import TIME, schema_of
from tests.formats.logs import NOON, content, poll, rows, site, some_observations, some_reads

SAMPLES = {TIME: NOON, pa.string(): 'Süd, "100%"' * 9, pa.float32(): 0.1, pa.float64(): 0.1, pa.int32(): 300}


def outputs(name):
    """A full row, and one with only what it must have."""
    optional = {field["name"] for field in avro_schema(name)["fields"] if isinstance(field["type"], list)}
    full = {field.name: SAMPLES[field.type] for field in schema_of(name)}
    least = {k: v for k, v in full.items() if k not in optional} if optional else full | {"tag": "t"}
    return pa.Table.from_pylist([full, least], schema_of(name))


@pytest.mark.parametrize("name", OUTPUTS)
def test_avro_bytes_are_what_fastavro_writes(name):
    table = outputs(name)
    schemas = avro_schema(name), first_schema(name)
    for row, message, schema in zip(table.to_pylist(), encode_messages(name, table, "avro"), schemas, strict=True):
        body = io.BytesIO()
        fastavro.schemaless_writer(body, schema, row | {"id": decode_output(message)["id"]})
        assert message == single_object_header(schema) + body.getvalue()


def test_a_place_with_no_name_or_door_is_the_message_of_the_second_release():
    row = {"time": NOON, "tag": "saw", "kind": "moved", "location": "a", "previous": "b", "rack": "r"}
    table = pa.Table.from_pylist([row, row | {"name": "Saw"}], schema_of("place"))
    plain, named = encode_messages("place", table)
    assert plain.hex() == (
        "c301ab92bedb7987694380c0d8d885939806067361770a6d6f766564020261020262027200"
        "406665393766306161356234313535653834646433393339613236386231393863"
    )
    assert named[10:].startswith(plain[10:])  # so a consumer that skips the header reads it with the old schema


def test_the_fingerprint_is_little_endian_as_the_specification_says():
    assert single_object_header("int") == b"\xc3\x01" + (8247732601305521295).to_bytes(8, "little")


@pytest.mark.parametrize("name", OUTPUTS)
def test_both_formats_say_the_same_and_ids_come_from_content_alone(name):
    table = outputs(name)
    from_json = list(map(json.loads, encode_messages(name, table, "json")))
    assert list(map(decode_output, encode_messages(name, table, "avro"))) == from_json
    assert from_json[0]["id"] != from_json[1]["id"]
    assert decode_output(encode_messages(name, table[1:], "json")[0]) == from_json[1]
    assert encode_messages(name, table[:0], "json") == []


def test_json_has_iso_times_short_floats_and_no_nan():
    row = {"time": NOON, "rack": "r", "tag": "t", "confidence": 0.1, "novelty": float("nan"), "rules": 2}
    (message,) = encode_messages("prediction", pa.Table.from_pylist([row], schema_of("prediction")), "json")
    assert message.startswith(b'{"time":"2025-03-14T12:00:00.000000Z","rack":"r","tag":"t","predicted":null,')
    assert b'"confidence":0.1,' in message
    assert b'"novelty":null,' in message


@pytest.mark.parametrize("count", [20, 200])
@pytest.mark.parametrize("format", ["avro", "json"])
def test_input_records_survive_bit_for_bit(format, count):
    reads, observations = some_reads(count), some_observations(count)
    decoded = poll(encode_messages("read", reads, format) + encode_messages("observation", observations, format))
    assert content(decoded.reads.drop_columns("rack")) == content(reads)
    assert content(decoded.observations) == content(observations)


@pytest.mark.parametrize("format", ["avro", "json"])
def test_an_untimed_observation_gets_its_messages_time(format):
    table = decode_rows([{"rss_1": -50}], site()).observations
    assert rows(poll(encode_messages("observation", table, format)).observations, "time") == [(NOON,)]


@pytest.mark.parametrize("value", [b"", b"[1]", b"\xc3\x01junk", header_of("event") + b"\xff"])
def test_decode_output_refuses_other_messages(value):
    with pytest.raises(InputError, match="neither"):
        decode_output(value)
