"""Whole batches, beside the client's own way with single messages."""

import random
import secrets
from itertools import groupby
from operator import attrgetter, itemgetter

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from kafka import TopicPartition
from kafka.errors import CorruptRecordError
from kafka.record import MemoryRecords, MemoryRecordsBuilder
from kafka.record.default_records import DefaultRecordBatch

from rackloc.formats.messages.runs import Run
from rackloc.pipelines.kafka.cluster import Cluster
from rackloc.pipelines.kafka.reading import _Batch
from rackloc.pipelines.kafka.sender import Sender
from rackloc.pipelines.live.input_topic import InputTopic


def drawn(count, *, nulls):
    rng, sizes = random.Random(count), [0, 1, 63, 64, 200, 9000]
    parts = [None if nulls and rng.random() < 0.1 else b"%d" % n * rng.choice(sizes) for n in range(count)]
    return [(rng.choice([b"", b"dock", b"k" * 70, None if nulls else b"k"]), value) for value in parts]


def by_the_client(cluster, topic, count):
    consumer, records = cluster.consumer(), []
    consumer.assign([TopicPartition(topic, 0)])
    consumer.seek_to_beginning()
    while len(records) < count:
        records += consumer.poll(5000)[TopicPartition(topic, 0)]
    consumer.close()
    return records


@pytest.mark.parametrize("stamped", ["CreateTime", "LogAppendTime"])
@pytest.mark.parametrize("compression", [None, "gzip", "snappy", "lz4", "zstd"])
def test_reading_gives_what_the_client_does_from_any_offset(broker, compression, stamped):
    broker.create_topic(name := f"test-{secrets.token_hex(4)}", 1, message_timestamp_type=stamped)
    producer = (cluster := Cluster(broker.bootstrap_servers)).producer(compression_type=compression)
    for number, (key, value) in enumerate(drawn(400, nulls=True)):
        headers = [("trace", b"x" * 80)] * (number % 3)
        producer.send(name, value, b"" if key is value else key, headers, 0, 10**12 + (-1) ** number * number**3)
    producer.close()
    wanted = list(map(attrgetter("offset", "timestamp", "key", "value"), by_the_client(cluster, name, 400)))
    (topic := InputTopic(cluster, name)).describe()
    for first in (0, 399, 70, 1):
        offset, found = first, []
        while offset < 400:
            messages, offset, _ = topic.fetch({0: offset}, [0], 100)[0]
            found += zip(*messages, strict=True)
        assert found == wanted[first:]
    topic.close()


def test_what_is_written_is_what_the_client_reads(broker):
    broker.create_topic(name := f"test-{secrets.token_hex(4)}", 1)
    sender, pairs = Sender(Cluster(broker.bootstrap_servers)), drawn(300, nulls=False) + [(b"a", b"b")] * 20_000
    for key, run in groupby(pairs, itemgetter(0)):
        sender.send(name, key, [value for _, value in run])
    sender.flush()
    sender.close()
    records = by_the_client(sender.cluster, name, len(pairs))
    assert [(record.offset, record.key, record.value) for record in records] == [(n, *p) for n, p in enumerate(pairs)]


def test_each_message_of_a_batch_keeps_its_own_timestamp(broker):
    broker.create_topic(name := f"test-{secrets.token_hex(4)}", 1)
    sender, times = Sender(Cluster(broker.bootstrap_servers)), [10**12 + step for step in (0, 5, -70_000, 10**9, 1)]
    for timestamp in times:
        sender.send(name, None, [b"no key"], timestamp)
    sender.flush()
    sender.close()
    records = by_the_client(sender.cluster, name, len(times))
    assert [(record.key, record.timestamp) for record in records] == [(None, timestamp) for timestamp in times]


@pytest.mark.parametrize("at", [61, 65, 70])
def test_a_wrong_length_is_an_error(at):
    builder = MemoryRecordsBuilder(2, 0, 1000)
    builder.append(0, b"dock", b"value")
    builder.close()
    (data := bytearray(builder.buffer()))[at] += 40
    batch = MemoryRecords(bytes(data)).next_batch()
    batch.__class__ = _Batch
    with pytest.raises(CorruptRecordError, match="damaged"):
        list(batch)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 44), st.integers(0, 255)), max_size=3), st.integers(-1, 4), st.integers(0, 45))
def test_damage_is_refused_or_read_as_the_client_reads_it(changes, count, size):
    builder = MemoryRecordsBuilder(2, 0, 1000)
    for key, value in [(b"dock", b"value"), (None, b"a longer value"), (b"k", None)]:
        builder.append(5, key, value)
    builder.close()
    header, body = builder.buffer()[:57], bytearray(builder.buffer()[61:])
    for at, byte in changes:
        body[at] = byte
    body = bytes(body[: size or None])
    try:
        theirs = list(DefaultRecordBatch(header + count.to_bytes(4, "big", signed=True) + body))
    except (CorruptRecordError, AssertionError):
        theirs = None
    try:
        run = Run.from_batch(body, count, 0, 5)
    except ValueError:
        assert not theirs
    else:  # the client also reads the headers, and may find those damaged
        assert theirs is None or list(zip(*run, strict=True)) == [
            (r.offset, r.timestamp, r.key, r.value) for r in theirs
        ]
