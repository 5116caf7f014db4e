"""One job takes every awkward input, each in a rack of its own, beside a partition that stays empty."""

import json
import time

import pytest
from kafka import KafkaProducer

from rackloc.pipelines.kafka.cluster import describe
from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.live import consumer as feed
from rackloc.pipelines.live.folder import Job, JobFolder
from tests.pipelines.live.jobs import LiveJob, expected_from
from tests.support import read, replayed, write_csv

YEAR = 365 * 86_400
CODECS = ("gzip", "snappy", "lz4", "zstd")


def reads(rack, seconds, clock=0):
    return [
        read(second + clock, reader=rack, antenna=str(antenna), rssi=-50 - antenna - second % 7, location="bay")
        for second in seconds
        for antenna in (1, 2)
    ]


def send(job, messages, **settings):
    """Each message is (partition, a row or bytes) and perhaps a timestamp in seconds."""
    producer = KafkaProducer(bootstrap_servers=job.broker.bootstrap_servers, max_request_size=2**25, **settings)
    sent = [
        producer.send(
            job.input,
            json.dumps(value).encode() if isinstance(value, dict) else value,
            b"key",
            partition=partition,
            timestamp_ms=int(stamp[0] * 1000) if stamp else None,
        )
        for partition, value, *stamp in messages
    ]
    offsets = [future.get(60).offset for future in sent]
    producer.close()
    return offsets


# A backlog: one partition is written whole before the other, and each holds half of every window.
UNEVEN = reads("uneven", range(3000))
WHOLE_RACKS = {
    "spread": lambda rows: [(number % 2, row) for number, row in enumerate(rows)],
    "stamped-2000": lambda rows: [(0, row, 946_684_800) for row in rows],
    "stamped-2099": lambda rows: [(1, row, 4_070_908_800) for row in rows],
}
CLOCKS = {"clock-2000": -25 * YEAR, "clock-2099": 74 * YEAR, "old-log": -YEAR}
ROWS = {
    "uneven": UNEVEN,
    **{rack: reads(rack, range(20)) for rack in (*WHOLE_RACKS, *CODECS, "added", "among-garbage")},
    **{rack: reads(rack, range(20), clock) for rack, clock in CLOCKS.items()},
}
GARBAGE = {"tombstone": None, "noise": b"\xff\xfe\x00junk", "cut short": b'{"time": ', "huge": b"[" + b" " * 2**24}


@pytest.fixture(scope="module")
def job(broker, tmp_path_factory):
    settings = {"max_message_bytes": 2**25, "message_timestamp_after_max_ms": 2**62}
    with LiveJob(broker, tmp_path_factory.mktemp("awkward"), partitions=3, **settings) as job:
        began = time.time() - 4000
        send(job, [(half, row, began + second) for half in (0, 1) for second, row in enumerate(UNEVEN[half::2])])
        job.start().wait_for(3000)
        for rack, messages in WHOLE_RACKS.items():
            send(job, messages(ROWS[rack]))
        for rack in (*CLOCKS, *CODECS):
            send(job, [(0, row) for row in ROWS[rack]], compression_type=rack if rack in CODECS else None)
        send(job, [(1, row) for row in ROWS["among-garbage"][:20]])
        job.garbage = dict(zip(GARBAGE, send(job, [(1, value) for value in GARBAGE.values()]), strict=True))
        send(job, [(1, row) for row in ROWS["among-garbage"][20:]])
        with job.cluster.admin() as admin:
            admin.create_partitions({job.input: 4})
            job.wait_until(lambda: len(describe(admin, job.input).partitions) == 4, "the new partition")
        send(job, [(3, row) for row in ROWS["added"]])
        yield job


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    folder = tmp_path_factory.mktemp("expected")
    log = write_csv(folder / "log.csv", [row for rows in ROWS.values() for row in rows])
    return expected_from(replayed(log, out=folder / "out"))


@pytest.mark.parametrize("rack", ROWS)
def test_the_rack_gets_exactly_its_replay(rack, job, expected):
    wanted = {id: row for id, row in expected.items() if row["rack"] == rack}
    assert job.wait_for(len(ROWS[rack]) // 2, rack=rack) == wanted


def test_garbage_is_rejected_with_its_offset(job):
    job.wait_until_saved()
    origins = {row["origin"] for row in job.output("rejected").values() if row["code"] != "late"}
    assert origins == {f"{job.input}[1]@{offset}" for offset in job.garbage.values()}


def test_a_late_record_is_rejected_and_a_clock_that_steps_back_is_followed(job):
    send(job, [(0, row) for rack in ("late", "stepped") for row in reads(rack, range(10))])
    job.wait_for(10, rack="stepped")
    offset, *_ = send(job, [(0, row) for row in [read(3.5, reader="late"), *reads("stepped", range(10, 20), -3600)]])
    assert len(job.wait_for(20, rack="stepped")) == 20
    (late,) = job.wait_for(1, "rejected", rack="late").values()
    assert (late["code"], late["origin"]) == ("late", f"{job.input}[0]@{offset}")
    assert (len(job.output(rack="late")), job.output("rejected", rack="stepped")) == (10, {})
    assert f"Rejecting records as late, such as {late['origin']}" in job.log.read_text()
    assert "The clock of the rack stepped has stepped" in job.log.read_text()


def test_only_committed_transactions_are_read_and_their_markers_hold_nothing_up(job):
    producer = KafkaProducer(bootstrap_servers=job.broker.bootstrap_servers, transactional_id=job.prefix)
    producer.init_transactions()
    for seconds, end in ((range(5), producer.commit_transaction), (range(5, 9), producer.abort_transaction)):
        producer.begin_transaction()
        for row in reads("committed", seconds):
            producer.send(job.input, json.dumps(row).encode(), partition=0)
        producer.flush()
        end()
    producer.close()
    job.wait_for(5, rack="committed")
    send(job, [(1, read(0, reader="afterwards"))])
    job.wait_for(1, rack="afterwards")
    assert len(job.output(rack="committed")) == 5
    assert "afterwards has heard no reference tag" in job.log.read_text()


def test_the_watermark_waits_for_the_partition_that_is_behind(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(feed, "_MOST_MESSAGES", 400)
    monkeypatch.setattr(feed, "_FETCH", 100)
    job, began = LiveJob(broker, tmp_path), time.time() - 4000
    send(job, [(half, b"{}", began + second) for half in (0, 1) for second in range(3000)])
    with job.cluster.admin() as admin:
        settings = Job(job.cluster, Topics.named(job.prefix), "group", describe(admin, job.input).id)
    reader, progress, stamps = feed.ShareConsumer(JobFolder(str(tmp_path)), settings, 0, 1), feed.Progress(), []
    while len(stamps) < 6000:
        promised = progress.watermark
        for messages in getattr(reader.poll(progress), "messages", ()):
            assert messages.arrivals.tolist() == (messages.run.timestamps * 1000).tolist()
            assert messages.arrivals.min() >= promised
            stamps += messages.run.timestamps.tolist()
    reader.close()
    assert progress.polls > 5
    assert progress.watermark > max(stamps) * 1000
