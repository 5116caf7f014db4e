"""The bridge as users run it: a process of its own."""

import http.client
import os
import secrets
import signal
import subprocess
import sys
import time
from collections import defaultdict
from contextlib import closing
from pathlib import Path

from rackloc.pipelines.kafka.cluster import Cluster, tail
from rackloc.pipelines.services.process import LOOPBACK, free_ports

PATIENCE = 90  # seconds; only a failing test waits so long


class Bridge:
    def __init__(self, broker, folder, prefix=None, partitions=3, **topic_settings):
        self.broker, self.log = broker, Path(folder, f"bridge-{secrets.token_hex(4)}.log")
        self.prefix = prefix or f"test-{secrets.token_hex(4)}"
        self.topic = f"{self.prefix}.input"
        self.kafka = ["--bootstrap-servers", broker.bootstrap_servers, "--topic-prefix", self.prefix]
        (self.port,) = free_ports(1)
        self.process = None
        broker.create_topic(self.topic, partitions, **topic_settings)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        if self.process:
            self.kill()

    def launch(self, *options, environment=None):
        with self.log.open("w") as log:
            self.process = subprocess.Popen(
                [sys.executable, "-m", "rackloc.cli", "bridge", *self.kafka, *map(str, options)],
                stdout=log,
                stderr=log,
                env=os.environ | (environment or {}),
            )
        return self

    def start(self, *options, environment=None):
        self.launch(*options, environment=environment)
        return self.wait_to_say("Subscribed" if "--mqtt" in options else "Taking webhooks")

    def stop(self):
        self.process.send_signal(signal.SIGTERM)
        return self.process.wait(PATIENCE)

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def said(self):
        return self.log.read_text()

    def wait_until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert self.process.poll() is None, self.said
            assert time.monotonic() < deadline, self.said
            time.sleep(0.05)
        return self

    def wait_to_say(self, words):
        return self.wait_until(lambda: words in self.said)

    def messages(self):
        return list(tail(Cluster(self.broker.bootstrap_servers), self.topic, follow=False))

    def carried(self, at_least=0):
        """Each key's payloads in order, once there are so many different messages."""
        self.wait_until(lambda: not at_least or len({(m.key, m.value) for m in self.messages()}) >= at_least)
        found = defaultdict(list)
        for message in self.messages():
            found[message.key.decode()].append(message.value)
        return dict(found)

    def request(self, path, body=None, headers=None, method="POST", tls=None):
        """The status and the text of the answer."""
        kind, more = (http.client.HTTPSConnection, {"context": tls}) if tls else (http.client.HTTPConnection, {})
        with closing(kind(LOOPBACK, self.port, timeout=PATIENCE, **more)) as connection:
            connection.request(method, path, body, headers or {})
            answer = connection.getresponse()
            return answer.status, answer.read().decode()


def numbered(start, stop, gateways=3):
    """Topics and payloads, no two alike."""
    return [(f"gw/gw-{number % gateways}/reads", b'{"n": %d}' % number) for number in range(start, stop)]


def by_gateway(messages):
    found = defaultdict(list)
    for topic, payload in messages:
        found[topic.split("/")[1]].append(payload)
    return dict(found)


def without_repeats(carried):
    return {key: list(dict.fromkeys(payloads)) for key, payloads in carried.items()}
