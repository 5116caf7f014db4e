"""Seeded damage to good input. Nothing may crash or vanish, and every shortcut must agree with the plain rule."""

import contextlib
import gzip
import json
import os
import random
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pytest

from rackloc.formats.decoding.arrays import NO_TIME, number_column, time_column
from rackloc.formats.files import delimited
from rackloc.formats.files.writing import write_log
from rackloc.formats.messages.decoding import COLUMNAR_MESSAGES
from rackloc.formats.messages.encoding import encode_messages
from rackloc.formats.site.loading import load_site
from rackloc.schemas.errors import InputError
from rackloc.schemas.settings.site import Site
from rackloc.schemas.values.numbers import parse_number
from rackloc.schemas.values.problem import Problem
from rackloc.schemas.values.tags import parse_tag
from rackloc.schemas.values.times import TimeRules, parse_time
from tests.formats.files.test_exports import ITEMTEST, R700, ZEBRA
from tests.formats.gateways import SHAPES
from tests.formats.logs import EPC, EPC_BASE64, HEADER, content, line, poll, read, some_observations, some_reads
from tests.formats.site.test_loading import EXAMPLE

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "1"))
PIECES = [
    *(bytes([b]) for b in b'""\',,;\t\n\r \0\xff\xe9{}[]:.-+=#0019eTZ\\'),
    b"null",
    b"NaN",
    b"9" * 25,
    b"\xe2\x80\xa8",
]


def damaged(data, generator, pieces=PIECES):
    data = bytearray(data)
    for _ in range(generator.choice([1, 1, 2, 4])):
        at = generator.randrange(len(data) + 1)
        insert = generator.choice([b"", generator.randbytes(1), *generator.choices(pieces, k=4)])
        data[at : at + generator.choice([0, 1, 1, 5])] = insert
    return bytes(data)


def variants(samples, count):
    generator = random.Random(count)
    return [damaged(generator.choice(samples), generator) for _ in range(count * ROUNDS)]


def outcome(rule, text, empty=None):
    try:
        value = rule(text)
    except Problem as problem:
        return str(problem)
    return empty if value is None else value


def outcome_of_column(parsed):
    return str(parsed.problems[0]) if parsed.problems else parsed.values[0].item()


TIMES = [
    b"2025-03-30T02:30:26.5Z",
    b"2025-10-26 02:09:26.123456",
    b"2099-07-14T10:09:26.1234567-05:00",
    b"1970-01-01T00:09+0200",
    b"2025-03-14",
    b"1741964966.1234567",
    b"1741964966500.5",
    b"1741964966500000999",
    b"20250314150926",
    b"3/14/2025 3:09:26 PM",
]


@pytest.mark.parametrize("rules", [TimeRules(), TimeRules(ZoneInfo("Europe/Berlin"), True, "ms"), TimeRules(unit="ns")])
def test_arrow_and_the_rule_agree_on_times(rules):
    for data in TIMES + variants(TIMES, 2000):
        text = data.decode("utf-8", "replace")
        expected = outcome(lambda text: parse_time(text, rules), text, NO_TIME)
        assert outcome_of_column(time_column(pa.array([text]), rules)) == expected, text


def test_arrow_and_the_rule_agree_on_numbers():
    for data in variants([b"-47.5", b"-4.75e+01", b"nan", b"-inf", b"-.5", b"0x1A"], 3000):
        text = data.decode("utf-8", "replace")
        assert repr(outcome_of_column(number_column(pa.array([text])))) == repr(outcome(parse_number, text, np.nan)), (
            text
        )


def test_a_tag_that_is_read_twice_stays_the_same():
    samples = [EPC.lower(), EPC_BASE64, f"b'{EPC}'", "ikUCJA==", "3034 F8B2 0001 0000 0000 002A", "'=1+1"]
    for data in variants([sample.encode() for sample in samples], 5000):
        with contextlib.suppress(Problem):
            if tag := parse_tag(data.decode("utf-8", "replace")):
                assert outcome(parse_tag, tag) == tag, data


def test_arrow_and_the_line_splitter_agree_and_every_line_is_accounted_for(monkeypatch):
    rows = (line(0, EPC) + line(1, '"a ""b"", c"', -60.5) + line(2, "ref1")).encode()
    logs = [(HEADER + line()).encode() + body for body in variants([rows], 400)]
    fast = list(map(read, logs))
    monkeypatch.setattr(delimited._Table, "_with_arrow", lambda self, block: None)
    for log, decoded in zip(logs, fast, strict=True):
        assert read(log) == decoded, log
        seen = decoded.reads["position"].to_pylist() + [int(o[8:]) for o in decoded.rejected["origin"].to_pylist()]
        assert len(seen) == len(set(seen))
        if b'"' not in log.replace(b'"a ""b"", c"', b"") and b"#" not in log:
            records = {n for n, text in enumerate(log.split(b"\n"), 1) if b"dock" in text}
            assert records <= set(seen), log


MESSAGES = {
    "avro reads": encode_messages("read", some_reads(20), "avro"),
    "avro observations": encode_messages("observation", some_observations(20), "avro"),
    "json": encode_messages("read", some_reads(5), "json")
    + encode_messages("observation", some_observations(5), "json"),
    "exports": [json.dumps(record).encode() for record in R700 + ZEBRA],
    "gateways": [json.dumps(shape.message).encode() for shape in SHAPES.values()],
}


@pytest.mark.parametrize("kind", MESSAGES)
def test_a_message_means_the_same_alone_as_in_any_poll(kind):
    values = variants(MESSAGES[kind], 250)
    alone = [poll([value], first_offset=offset) for offset, value in enumerate(values)]
    assert all(sum(table.num_rows for table in decoded) >= 1 for decoded in alone)
    together = poll(values)
    assert "internal_error" not in together.rejected["code"].to_pylist()
    for table in (0, 1):
        assert content(together[table]) == [row for decoded in alone for row in content(decoded[table])]
    assert together.rejected.to_pylist() == [row for decoded in alone for row in decoded.rejected.to_pylist()]


@pytest.mark.parametrize("kind", ["avro reads", "avro observations"])
def test_columnar_and_fastavro_agree(kind):
    for value in variants(MESSAGES[kind], 200):
        alone, among = poll([value]), poll([value] * COLUMNAR_MESSAGES)
        assert [content(table[:1]) for table in among[:2]] == [content(table) for table in alone[:2]], value
        assert among.rejected[:1] == alone.rejected, value


def sample_files(folder):
    for suffix in ("csv", "jsonl", "parquet", "avro"):
        for table in (some_reads(4), some_observations(4)):
            write_log([table], folder / f"log.{suffix}")
            yield (folder / f"log.{suffix}").read_bytes()
    yield from (ITEMTEST.encode(), ITEMTEST.encode("utf-16"), gzip.compress(ITEMTEST.encode(), mtime=0))
    yield from (json.dumps(SHAPES[name].message).encode() for name in ("minew", "ruuvi"))
    yield b"time,last_seen,gateway,mac,rssi\n1741953600;1741953600,5;east;d4:ab:00:00:00:11;-50\n"
    yield from (json.dumps(R700, indent=1).encode(), b"-1,-2,1,0\n-3,-4,0,1\n", b"-1 -2.5 1\n-3 -4 2\n")


def test_a_damaged_file_is_read_or_refused_by_name(tmp_path):
    usable = 0
    for data in variants(list(sample_files(tmp_path)), 900):
        try:
            decoded = read(data, "log")
        except InputError as error:
            assert str(error).startswith("log:")  # noqa: PT017
            continue
        for table in decoded:
            table.validate(full=True)
        usable += bool(decoded.reads.num_rows + decoded.observations.num_rows)
    assert usable > 300


def test_a_damaged_table_with_numbered_columns_is_read_or_refused_by_name():
    log = b"Walk,,,\n,,,\n" + b"1741953600.5,east,d4:ab:00:00:00:11,-50\n" * 3
    usable = 0
    for data in variants([log, log[12:], log.replace(b",", b";")], 200):
        try:
            usable += bool(read(data, "log", input={"columns": {"time": 1, "reader": 2, "tag": 3, "rssi": 4}}).reads)
        except InputError as error:
            assert str(error).startswith("log:")  # noqa: PT017
    assert usable > 150


@pytest.mark.parametrize("argument", ["path", "references"])
def test_a_damaged_site_is_read_or_refused_by_name(argument, tmp_path):
    listed = f"Tag;Location;Since;Rack\n{EPC};a;;\n{EPC};b;14.03.2025 10:00;north\n".encode()
    path = str(tmp_path / "file")
    for data in variants([EXAMPLE.read_bytes() if argument == "path" else listed], 500):
        Path(path).write_bytes(data)
        try:
            site = load_site(**{argument: path})
        except InputError as error:
            assert str(error).startswith(path), data  # noqa: PT017
        else:
            assert Site.model_validate_json(site.model_dump_json()) == site, data
