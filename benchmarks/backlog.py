"""Throughput on Flink, on a backlog of simulated messages, beside a pipeline that only copies them.

usage: python -m benchmarks.backlog [--messages N] [--parallelism P] [CASE...]

A run is timed by the broker, from its first output to its last. Each backlog begins with one message of garbage, so
that rackloc's clock starts with its first poll, as the copy's does.
"""

import argparse
import secrets
import sys
import tempfile
import time
from pathlib import Path

import apache_beam as beam
import pyarrow as pa
from kafka import TopicPartition

from rackloc.model.simulator import Simulation
from rackloc.pipelines.kafka.cluster import Cluster, require, tail
from rackloc.pipelines.kafka.sender import Sender
from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.live.consumer import Poll
from rackloc.pipelines.live.folder import Job, JobFolder
from rackloc.pipelines.live.source import read_topic
from rackloc.pipelines.runners import Runner
from rackloc.pipelines.services import Broker, FlinkCluster
from tests.pipelines.live.jobs import LiveJob
from tests.support import replayed, saved, simulated

PARTITIONS = 4
TIMED_BY_BROKER = {"message_timestamp_type": "LogAppendTime"}
CASES = {  # racks, whether the messages are reads, and whether the copy runs too
    "observations": (10, False, True),
    "observations-1000": (1000, False, False),
    "reads": (10, True, True),
    "reads-1000": (1000, True, False),
}


class Copy(beam.DoFn):
    """Sends on an even sample of the messages, as many as rackloc writes, and waits for them at the bundle's end."""

    def __init__(self, cluster: Cluster, topic: str, share: float) -> None:
        self.cluster, self.topic, self.share = cluster, topic, share

    def setup(self) -> None:
        self.sender = Sender(self.cluster)

    def process(self, poll: Poll) -> None:
        for messages in poll.messages:
            wanted = (messages.run.offsets + 1) * self.share // 1 > messages.run.offsets * self.share // 1
            values = [value for value, keep in zip(messages.run.values, wanted.tolist(), strict=True) if keep]
            self.sender.send(self.topic, messages.source.encode(), values)

    def finish_bundle(self) -> None:
        self.sender.flush()


def finish_time(cluster: Cluster, topic: str, count: int) -> float:
    """Waits until the topic has `count` messages, and returns when the broker stored the last."""
    consumer, partitions = cluster.consumer(), [TopicPartition(topic, number) for number in range(PARTITIONS)]
    deadline = time.monotonic() + 900
    while sum((ends := consumer.end_offsets(partitions)).values()) < count:
        if time.monotonic() > deadline:
            raise SystemExit(f"{topic} stopped at {sum(ends.values())} of {count} messages")
        time.sleep(1)
    times = []
    for partition in filter(ends.get, partitions):
        consumer.assign([partition])
        consumer.seek(partition, ends[partition] - 1)
        times.append(consumer.poll(10_000)[partition][0].timestamp)
    consumer.close()
    return max(times) / 1000


def start_time(cluster: Cluster, topic: str) -> float:
    consumer, partitions = cluster.consumer(), [TopicPartition(topic, number) for number in range(PARTITIONS)]
    firsts = consumer.offsets_for_times(dict.fromkeys(partitions, 0))
    consumer.close()
    return min(first.timestamp for first in firsts.values() if first) / 1000


def fill(job: LiveJob, racks: int, reads: bool, messages: int) -> tuple[int, int]:
    """Returns the messages sent, and the predictions that they will give."""
    observations = messages // 5 if reads else messages
    log = pa.concat_tables(Simulation(observations, racks, reads=reads, assets=2).tables())
    sender = Sender(job.cluster)
    sender.send(job.input, None, [b"garbage"])
    sender.flush()
    sender.close()
    job.publish(log)
    return len(log), observations


def run_rackloc(job: LiveJob, flink: list[str], predictions: int) -> tuple[float, int]:
    """Seconds, and the messages written to all topics."""
    topics = Topics.named(job.prefix)
    for topic in topics[1:]:
        job.broker.create_topic(topic, PARTITIONS, **TIMED_BY_BROKER)
    with job.start("--snapshot-interval", 10, *flink):
        seconds = finish_time(job.cluster, topics.predictions, predictions) - start_time(job.cluster, topics.rejected)
    return seconds, predictions + sum(1 for topic in topics[2:] for _ in tail(job.cluster, topic, follow=False))


def run_copy(job: LiveJob, flink: list[str], share: float, outputs: int) -> float:
    folder, topic = str(job.out.with_name("copy")), f"copy-{secrets.token_hex(4)}"
    job.broker.create_topic(topic, PARTITIONS, **TIMED_BY_BROKER)
    with job.cluster.admin() as admin:
        JobFolder(folder).hand_to(Job(job.cluster, Topics.named(job.prefix), "copy", require(admin, job.input).id))
    runner, copy = Runner.from_args(flink, streaming=True, folder=folder), Copy(job.cluster, topic, share)
    running = runner.run(
        lambda pipeline: pipeline | read_topic(folder, runner.parallelism) | beam.ParDo(copy), wait=False
    )
    seconds = finish_time(job.cluster, topic, outputs - PARTITIONS) - start_time(job.cluster, topic)
    running.rest.cancel(running.job_id)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--messages", type=int, default=2_000_000)
    parser.add_argument("--parallelism", type=int, default=1)
    arguments = parser.parse_args()
    print("| Messages | Racks | Pipeline | Messages/s | Ratio to rackloc with 10 racks |\n|---|---|---|---|---|")
    base: dict[bool, float] = {}
    with (
        tempfile.TemporaryDirectory() as scratch,
        Broker(f"{scratch}/kafka") as broker,
        FlinkCluster(f"{scratch}/flink", slots=arguments.parallelism) as cluster,
    ):
        replayed(saved(simulated(), f"{scratch}/log.csv"), out=f"{scratch}/compiled")  # the kernels, that is
        flink = ["--flink_master", cluster.address, "--parallelism", str(arguments.parallelism)]
        for case in arguments.cases:
            racks, reads, with_copy = CASES[case]
            Path(scratch, case).mkdir()
            job = LiveJob(broker, Path(scratch, case), PARTITIONS)
            sent, predictions = fill(job, racks, reads, arguments.messages)
            seconds, outputs = run_rackloc(job, flink, predictions)
            rates = {"rackloc": sent / seconds}
            if with_copy:
                share = min(outputs / sent, 1)
                rates["copy only"] = sent / run_copy(job, flink, share, int(sent * share))
            for name, rate in rates.items():
                ratio = rate / base.setdefault(reads, rate)
                print(f"| {sent:,} {case.partition('-')[0]} | {racks:,} | {name} | {rate:,.0f} | {ratio:.2f} |")
            sys.stdout.flush()


if __name__ == "__main__":
    main()
