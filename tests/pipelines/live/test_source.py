"""The source against a real broker: restarts, lagging timestamps, open transactions and a log that loses its tail."""

import json
import shutil
import time

import pytest
from kafka import KafkaProducer

from rackloc.pipelines.kafka.cluster import describe
from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.live.consumer import Progress, ShareConsumer
from rackloc.pipelines.live.folder import Job, JobFolder
from rackloc.pipelines.services import Broker
from tests.pipelines.live.jobs import PATIENCE, LiveJob
from tests.support import read


class Source:
    """One run of the source, on a job's folder."""

    def __init__(self, job, share=0, shares=1):
        with job.cluster.admin() as admin:
            settings = Job(job.cluster, Topics.named(job.prefix), "group", describe(admin, job.input).id)
        self.consumer, self.progress = ShareConsumer(JobFolder(str(job.out)), settings, share, shares), Progress()
        self.arrivals, self.gaps = {}, []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.consumer.close()

    def poll(self):
        promised = self.progress.watermark
        if poll := self.consumer.poll(self.progress):
            self.gaps += [(gap.code, gap.first, gap.end) for gap in poll.gaps]
            for messages in poll.messages:
                assert messages.arrivals.min() >= promised
                self.arrivals |= zip(messages.run.values, messages.arrivals.tolist(), strict=True)
        time.sleep(0.05)

    def poll_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            self.poll()

    def read(self, count):
        self.poll_until(lambda: len(self.arrivals) >= count)
        return self.arrivals


@pytest.fixture
def producer(broker):
    producer = KafkaProducer(bootstrap_servers=broker.bootstrap_servers)
    yield producer
    producer.close()


def test_a_message_read_again_by_other_shares_arrives_as_it_did(broker, producer, tmp_path):
    job = LiveJob(broker, tmp_path, partitions=2)
    with Source(job) as first:
        first.poll_until(lambda: first.progress.watermark)
        for number in range(6):
            producer.send(job.input, b"%d" % number, partition=number % 2, timestamp_ms=int(time.time() - 6) * 1000)
            first.read(number + 1)
    producer.send(job.input, b"afterwards", partition=1, timestamp_ms=int(time.time() - 60) * 1000).get(60)
    with Source(job, 0, 2) as even, Source(job, 1, 2) as odd:
        again = even.read(3) | odd.read(4)
    assert again.pop(b"afterwards") >= first.progress.watermark
    assert again == first.arrivals


def test_a_backlog_with_lagging_timestamps_runs_up_to_the_wall_clock_with_no_gap(broker, producer, tmp_path):
    job, lag = LiveJob(broker, tmp_path, partitions=1), 3600
    for age in range(20, 0, -1):
        producer.send(job.input, b"old %d" % age, timestamp_ms=int((time.time() - lag - age) * 1000))
    producer.flush()
    with Source(job) as source:
        while len(source.arrivals) < 30:
            producer.send(job.input, b"%f" % time.time(), timestamp_ms=int((time.time() - lag) * 1000)).get(60)
            source.poll()
    assert max(source.arrivals.values()) - source.arrivals[b"old 1"] < 60e6
    assert source.arrivals[b"old 10"] - source.arrivals[b"old 20"] == pytest.approx(10e6, abs=1e6)


def test_an_open_transaction_holds_the_watermark_for_the_messages_behind_it(broker, producer, tmp_path):
    job = LiveJob(broker, tmp_path, partitions=1)
    other = KafkaProducer(bootstrap_servers=broker.bootstrap_servers, transactional_id=job.prefix)
    other.init_transactions()
    with Source(job) as source:
        source.poll_until(lambda: source.progress.watermark)
        other.begin_transaction()
        other.send(job.input, b"aborted").get(60)
        sent = producer.send(job.input, b"plain").get(60).timestamp * 1000
        source.poll_until(lambda: time.time() * 1e6 > sent + 2e6)
        assert (source.arrivals, source.progress.watermark <= sent) == ({}, True)
        other.abort_transaction()
        other.close()
        assert source.read(1) == {b"plain": sent}
        source.poll_until(lambda: source.progress.watermark > sent + 2e6)


@pytest.mark.kafka
def test_a_log_that_loses_its_tail_is_read_on_from_where_it_differs(tmp_path):
    def send(job, seconds):
        producer = KafkaProducer(bootstrap_servers=broker.bootstrap_servers)
        for second in seconds:
            producer.send(job.input, json.dumps(read(second, location="bay")).encode()).get(60)
        producer.close()

    with Broker(tmp_path / "kafka") as broker, LiveJob(broker, tmp_path, partitions=1) as job:
        send(job, range(10))
        (segment,) = (broker.folder / "data" / f"{job.input}-0").glob("*.log")
        intact = segment.read_bytes()
        send(job, range(10, 20))
        job.start().wait_until_saved()
        job.stop()
        shutil.copytree(job.out, tmp_path / "watching" / "live")
        watching = LiveJob(broker, tmp_path / "watching")
        watching.prefix, watching.input = job.prefix, job.input
        with Source(watching) as running:
            running.poll_until(lambda: running.progress.watermark)
            broker.kill()
            segment.write_bytes(intact)
            broker.start()
            send(job, range(20, 30))  # as many as were lost, so the end offset gives nothing away
            assert (len(running.read(10)), running.gaps) == (10, [("offsets_lost", 10, 20)])
        send(job, range(30, 35))

        assert len(job.start().wait_for(35)) == 35
        (gap,) = job.output("rejected").values()
        assert (gap["code"], gap["origin"]) == ("offsets_lost", f"{job.input}[0]@10")
        assert "the broker lost offsets 10 to 19" in job.log.read_text()
