"""Messages of many reads, from files and from Kafka."""

import io
import json
import random
from urllib.parse import urlencode

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rackloc.formats.decoding.unpacking import INHERITED_FIELDS
from rackloc.locator.ingest.intake import Intake
from rackloc.locator.rack.locator import Locator
from tests.formats.files.test_exports import R700, from_file, from_kafka
from tests.formats.gateways import BOTH, DRILL, GATEWAY, ISO, LATER, ONE_EPC, SAW, SECONDS, SHAPES, pair
from tests.formats.logs import EPC, NOON, content, notes, poll, read, reads_of, refusals, rows, site
from tests.formats.test_fuzz import ROUNDS

FORMS = {
    "lines": lambda message, **settings: from_file([message], **settings),
    "indented": lambda message, **settings: read(json.dumps(message, indent=1), "log", **settings),
    "kafka": lambda message, **settings: from_kafka([message], keys=[b"route"], **settings),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("shape", SHAPES)
def test_shapes(shape, form):
    message, reads, columns = SHAPES[shape]
    decoded = FORMS[form](message, input={"columns": columns or {}})
    assert (reads_of(decoded), refusals(decoded)) == (reads, [])
    assert decoded.reads["location"].null_count == len(reads)
    assert not any(note.warning for note in notes(decoded).values())


@pytest.mark.parametrize("shape", ["raddec", "intel rsp", "kkm"])
def test_arrays_in_parquet(shape):
    file = io.BytesIO()
    pq.write_table(pa.Table.from_pylist([SHAPES[shape].message]), file)
    assert reads_of(read(file.getvalue())) == SHAPES[shape].reads


def test_the_note_says_what_was_inferred():
    text = notes(from_file([SHAPES["intel rsp"].message]))["columns"].text
    assert "the reader is 'params.device_id'" in text
    assert "the rssi is 'params.data.*.rssi' times 0.1" in text


def test_espresense_takes_its_room_and_time_from_kafka():
    message = {"id": "irk:1f", "rssi@1m": -59, "rssi": -71.5, "rssiVar": 2, "mac": DRILL.lower(), "distance": 3.1}
    assert reads_of(from_kafka([message], keys=[b"paint shop"])) == [(NOON, "paint shop", "1", DRILL, -71.5)]


def test_one_bad_read_costs_only_itself():
    items = [*pair(), {"mac": SAW}, {"mac": SAW, "rssi": "loud"}, {"mac": SAW, "rssi": 0}, {"rssi": -50}, 7]
    decoded = from_kafka([{"mac": GATEWAY, "rssi": -20, "seen": items}])
    assert reads_of(decoded) == BOTH
    assert sorted(decoded.rejected["payload"].to_pylist()) == sorted(
        json.dumps(i, separators=(",", ":")) for i in items[2:]
    )


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ({"type": "scan", "events": [], "seen": pair("who", "level")}, "'seen.*.level'"),
        ({"mac": GATEWAY, "seen": pair("uuid")}, "no tag field"),
        ({"m": DRILL, "r": -60, "tags": []}, "[input.columns]"),
        ({"codes": [EPC], "events": []}, "[input.columns]"),
        ({"seen": [{"a": {"mac": DRILL}, "b": {"mac": SAW}, "rssi": -5}]}, "set input.columns.tag"),
        ({"seen": [{"mac": DRILL, "rssi": -585}]}, "input.rssi_scale"),
        ({f"n{n}": {"time": ISO} for n in range(INHERITED_FIELDS + 1)} | {"seen": pair()}, "would inherit"),
    ],
)
def test_what_cannot_be_told_is_rejected_with_the_remedy(message, words):
    decoded = from_kafka([message], keys=[b"route"])
    assert reads_of(decoded) == []
    assert words in decoded.rejected["reason"][0].as_py()


HEARTBEATS = [
    {"timestamp": ISO, "eventType": "keepalive"},
    {"timestamp": ISO, "keepaliveEvent": {}},
    {"type": "heartbeat", "data": {"uptime": 4}},
    {"msg": "alive", "gmac": GATEWAY},
    {"data": {"gw_mac": GATEWAY, "tags": {}}},
    {"reader_name": "gate", "tag_reads": [{"epc": "********", "isHeartBeat": True}]},
]


@pytest.mark.parametrize("beat", HEARTBEATS)
def test_heartbeats(beat):
    for decode in (from_file, from_kafka):
        beside = decode([[beat, R700[0], beat], R700[0]])
        assert (len(beside.reads), refusals(beside)) == (2, [])
        assert "Passed over 2 heartbeats" in notes(beside)["heartbeats"].text
        assert rows(decode([beat, R700[0]]).rejected, "code") == [("not_a_read",)]
    keyed = from_kafka([beat, [beat], []], keys=[b"gate"] * 3)
    assert refusals(keyed) == []
    assert "Passed over 3 heartbeats, first at in[3]@1" in notes(keyed)["heartbeats"].text


def test_a_webhook_body_keeps_its_other_events_and_takes_its_reader_from_the_key():
    decoded = from_kafka([[HEARTBEATS[0], *R700[1:]]], keys=[b"dock-2"])
    assert rows(decoded.reads, "reader", "position") == [("dock-2", 1)] * 2
    assert refusals(decoded) == [("in[3]@1", "not_a_read")]
    assert "unnamed_reader" not in notes(decoded)


def test_each_array_names_its_own_gateway():
    arrays = [[{"type": "Gateway", "mac": name}, *pair(timestamp=ISO)] for name in ("east", "west")]
    for decoded in (from_file(arrays), from_kafka(arrays), read("".join(json.dumps(a, indent=1) for a in arrays))):
        assert decoded.reads["reader"].to_pylist() == ["east", "east", "west", "west"]


def test_speedway_connects_form():
    names = "antenna_port,epc,first_seen_timestamp,peak_rssi"
    values = f'3,"{EPC}",{SECONDS}250000,-47\n0,"********",{SECONDS}250000,0\n3,cut\n'
    form = {"reader_name": '"gate"', "line_ending": "\n", "field_delim": ",", "field_names": names}
    decoded = poll([urlencode(form | {"field_values": text}).encode() for text in (values, "")], [b"route"] * 2)
    assert (reads_of(decoded), rows(decoded.rejected, "code", "payload")) == (ONE_EPC, [("bad_row", "3,cut")])


def test_rows_of_text_by_position():
    text = f"$GPRP,{DRILL},{GATEWAY},-58,0201\r\n$GPRP,{SAW},{GATEWAY},-83,0201\r\nok".encode()
    decoded = poll([text], input={"columns": {"tag": 2, "reader": 3, "rssi": 4}})
    assert (reads_of(decoded), rows(decoded.rejected, "payload")) == (BOTH, [("ok",)])


def test_a_restart_takes_all_of_a_messages_reads_or_none():
    messages = [SHAPES["ruuvi"].message] * 2
    locator = Locator(GATEWAY, site())
    assert len(locator.unread(Intake.of(from_kafka(messages[:1])).records)) == 2
    assert locator.unread(Intake.of(from_kafka(messages)).records).position.tolist() == [2, 2]


def test_a_long_outer_field_is_not_copied_to_every_read():
    decoded = from_kafka([{"gateway": "g" * 400_000, "k" * 200_000: pair() * 2000}])
    assert set(decoded.rejected["code"].to_pylist()) == {"bad_name"}
    assert (len(decoded.rejected), decoded.rejected.nbytes < 2_000_000) == (4000, True)


@pytest.mark.parametrize(
    ("usual", "other", "taken"),
    [
        ("2025-03-14 05:00:01", SECONDS * 1000 + 250, LATER),  # a logger's local time
        (SECONDS * 1000 + 900, SECONDS * 10**6 + 250_000, LATER),
        (ISO, (SECONDS - 3600) * 1000 + 250, NOON),  # first seen an hour ago
        (ISO, 946_684_800_250, NOON),  # the reader's clock was never set
        ("2025-03-14T12:00:00.25Z", SECONDS, LATER),
        (ISO, "soon", NOON),
    ],
)
def test_the_finer_of_two_times(usual, other, taken):
    decoded = from_kafka([{"timestamp": usual, "first_seen": other, "antenna": 1, "epc": EPC, "rssi": -50}])
    assert decoded.reads["time"].to_pylist() == [taken]
    assert "times are taken from" in notes(decoded)["time_column"].text


WORDS = ["mac", "rssi", "tags", "type", "gateway", "time", "first_seen", "date", "id", "*", "", "a.b", "rss", SAW]
VALUES = [None, True, -60, 0, 1e308, 2**70, "", "Gateway", "heartbeat", DRILL, ISO, [], {}, [[]], [1], '{"rssi":-5}']


def reshaped(value, generator):
    """Sound JSON, of a shape that is a little wrong."""
    luck = generator.random()
    if luck < 0.03:
        return generator.choice(VALUES)
    if luck < 0.06:
        return generator.choice([[value], [value, value], {generator.choice(WORDS): value}, json.dumps(value)])
    if isinstance(value, list):
        return [reshaped(item, generator) for item in value]
    if isinstance(value, dict):
        return {
            generator.choice(WORDS) if generator.random() < 0.06 else key: reshaped(item, generator)
            for key, item in value.items()
        }
    return value


@pytest.mark.parametrize("columns", [{}, SHAPES["rows"].columns | {"time": "*"}], ids=["usual", "mapped"])
def test_a_reshaped_message_is_accounted_for_and_means_the_same_alone_as_in_any_poll(columns):
    generator, messages = random.Random(len(columns)), [shape.message for shape in SHAPES.values()] + HEARTBEATS
    values = [json.dumps(reshaped(generator.choice(messages), generator)).encode() for _ in range(200 * ROUNDS)]
    alone = [poll([value], first_offset=n, input={"columns": columns}) for n, value in enumerate(values)]
    for value, decoded in zip(values, alone, strict=True):
        assert any(map(len, decoded)) or "heartbeats" in notes(decoded), value
        assert "internal_error" not in decoded.rejected["code"].to_pylist(), value
    together = poll(values, input={"columns": columns})
    for table in (0, 1):
        assert content(together[table]) == [row for decoded in alone for row in content(decoded[table])]
    assert together.rejected.to_pylist() == [row for decoded in alone for row in decoded.rejected.to_pylist()]
    assert len(together.reads) > len(values) / 2
