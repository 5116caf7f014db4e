"""A live job as users run it: a process of its own, on topics of its own."""

import os
import secrets
import signal
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import orjson
import psutil
import pyarrow as pa
import pyarrow.parquet as pq

from rackloc.formats.messages.decoding import decode_output
from rackloc.formats.messages.encoding import encode_messages
from rackloc.locator.storage.layout import DATASETS
from rackloc.locator.storage.snapshots import load_locators, open_shards
from rackloc.pipelines.kafka.cluster import Cluster, tail
from rackloc.pipelines.kafka.publishing import publish
from rackloc.pipelines.kafka.sender import Sender
from rackloc.pipelines.live.folder import JobFolder
from tests.support import START

PATIENCE = 120  # seconds; only a failing test waits so long


def as_messages(table, name="predictions"):
    """The messages that a replay's rows would be, by id."""
    return {message["id"]: message for message in map(orjson.loads, encode_messages(DATASETS[name], table, "json"))}


def expected_from(folder, name="predictions", since=None, before=None):
    table = pq.read_table(Path(folder, name))
    return as_messages(between(table, since, before), name)


def between(table, since=None, before=None):
    """The rows from so many seconds after the start until so many."""
    seconds = table["time"].cast(pa.int64()).to_numpy() / 1e6 - START.timestamp()
    return table.filter((since is None or seconds >= since) & (seconds < (float("inf") if before is None else before)))


class LiveJob:
    def __init__(self, broker, folder, partitions=3, **topic_settings):
        self.broker, self.out, self.log = broker, Path(folder, "live"), Path(folder, "stream.log")
        self.prefix = f"test-{secrets.token_hex(4)}"
        self.input = f"{self.prefix}.input"
        self.cluster = Cluster(broker.bootstrap_servers)
        self.kafka = ["--bootstrap-servers", broker.bootstrap_servers, "--topic-prefix", self.prefix]
        self.process = None
        broker.create_topic(self.input, partitions, **topic_settings)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process and self.process.poll() is None:
            self.stop()

    def start(self, *options, environment=None):
        command = ["stream", *self.kafka, "--out", self.out, "--snapshot-interval", 1, *options]
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "rackloc.cli", *map(str, command)],
                stdout=log,
                stderr=log,
                env=os.environ | {"PYTHONUNBUFFERED": "1"} | (environment or {}),
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background shell ignores it
            )
        self.wait_until(lambda: "Streaming" in self.log.read_text(), "the job to start")
        return self

    def stop(self):
        self.process.send_signal(signal.SIGINT)
        return self.process.wait(PATIENCE)

    def kill(self):
        """kill -9 the command and all that it started."""
        for process in [*psutil.Process(self.process.pid).children(recursive=True)[::-1], self.process]:
            process.kill()
        self.process.wait()

    def wait_until(self, condition, what):
        deadline = time.monotonic() + PATIENCE
        while not (outcome := condition()):
            assert self.process.poll() is None, f"the job ended while waiting for {what}:\n{self.log.read_text()}"
            assert time.monotonic() < deadline, f"gave up waiting for {what}:\n{self.log.read_text()}"
            time.sleep(0.3)
        return outcome

    def publish(self, table, encoding="avro"):
        sender = Sender(self.cluster)
        assert sum(publish([table], sender, self.input, encoding)) == len(table)
        sender.close()

    def send_rows(self, rows):
        sender = Sender(self.cluster)
        sender.send(self.input, None, map(orjson.dumps, rows))
        sender.flush()
        sender.close()

    def messages(self, name="predictions"):
        return list(tail(self.cluster, f"{self.prefix}.{name}", follow=False))

    def output(self, name="predictions", rack=None):
        """By id, so that repeats are dropped."""
        records = (decode_output(message.value) for message in self.messages(name))
        return {record["id"]: record for record in records if rack in (None, record.get("rack"))}

    def wait_for(self, count, name="predictions", rack=None):
        self.wait_until(lambda: len(self.output(name, rack)) >= count, f"{count} {name}")
        return self.output(name, rack)

    def wait_until_saved(self):
        """Until the saved positions are at the end of the topic, and nothing waits in a snapshot."""
        ends = {message.partition: message.offset + 1 for message in self.messages("input")}
        folder = JobFolder(str(self.out))
        self.wait_until(
            lambda: all((folder.cursor(number) or [0])[0] >= end for number, end in ends.items()), "saved positions"
        )
        self.wait_until(lambda: not any(rack.waiting for rack in load_locators(self.out)), "the last windows")
        shards = partial(open_shards, str(folder.models))
        self.wait_until(lambda: not any(shard.waiting for shard in shards().values()), "the last places")
        return ends
