"""Nothing that was acknowledged is lost."""

import logging
import socket
import time

import psutil
import pytest

from rackloc.pipelines.kafka.cluster import Cluster, Unreachable
from rackloc.pipelines.services.process import LOOPBACK
from tests.pipelines.bridge.bridges import Bridge, by_gateway, numbered, without_repeats

FILTER = ["--mqtt-topic", "gw/{reader}/reads"]
LONG_QUEUE = "max_queued_messages 100000"


def test_kill_9_in_mid_stream_repeats_messages_and_loses_none(bridge, mosquitto):
    options = ["--mqtt", mosquitto.start(LONG_QUEUE).address, *FILTER]
    bridge.start(*options)
    messages = numbered(0, 6000)
    with mosquitto.device() as device:
        for number, message in enumerate(messages):
            sent = device.publish(*message, qos=1)
            if number % 2000 == 1500:
                sent.wait_for_publish(60)
                bridge.kill()
                bridge.start(*options)
        sent.wait_for_publish(60)
    assert without_repeats(bridge.carried(6000)) == by_gateway(messages)


def test_while_kafka_is_away_nothing_is_acknowledged_and_memory_is_bounded(broker, mosquitto, tmp_path):
    """Three bridges meet one outage: one sees it through, one is stopped in it, and one is flooded."""
    mosquitto.start(LONG_QUEUE)
    flood = [("flood/gw/reads", b"%d" % number + b" " * 900_000) for number in range(200)]
    with Bridge(broker, tmp_path) as patient, Bridge(broker, tmp_path) as stopped, Bridge(broker, tmp_path) as flooded:
        patient.start("--mqtt", mosquitto.address, *FILTER, "--http", patient.port)
        stopped.start("--mqtt", mosquitto.address, *FILTER)
        flooded.start("--mqtt", mosquitto.address, "--mqtt-topic", "flood/{reader}/reads")
        mosquitto.publish(numbered(0, 30))
        assert patient.carried(30) == stopped.carried(30)
        memory = psutil.Process(flooded.process.pid).memory_info
        before = memory().rss
        broker.kill()
        try:
            mosquitto.publish([*numbered(30, 3000), *flood])
            assert patient.request("/reads/dock", b"{}")[0] == 503
            patient.wait_to_say(f"Cannot write to {patient.topic}")
            assert patient.request("/reads/turned-away", b"{}") == (503, "Kafka is away: send it again\n")
            assert patient.request("/health", method="GET")[0] == 503
            assert stopped.stop() == 0
            assert "Kafka had not confirmed 2,970 messages" in stopped.said
            assert "Traceback" not in stopped.said
            assert 50e6 < memory().rss - before < 110e6
            came_back = time.time()
        finally:
            broker.start()
        patient.wait_to_say(f"Writing to {patient.topic} again")
        assert patient.request("/reads/dock", b"{}")[0] == 200
        assert without_repeats(patient.carried(3001)) == by_gateway(numbered(0, 3000)) | {"dock": [b"{}"]}
        assert all(message.timestamp < came_back * 1000 for message in patient.messages() if message.key != b"dock")
        stopped.start("--mqtt", mosquitto.address, *FILTER)
        assert without_repeats(stopped.carried(3000)) == by_gateway(numbered(0, 3000))
        assert without_repeats(flooded.carried(200)) == by_gateway(flood)


def test_failed_attempts_to_reach_kafka_leave_nothing_open(monkeypatch):
    monkeypatch.setenv("RACKLOC_KAFKA_BOOTSTRAP_TIMEOUT_MS", "1000")
    monkeypatch.setattr(logging.getLogger("kafka"), "handlers", [])  # pytest's would keep the clients alive
    process, in_use = psutil.Process(), []
    with socket.socket() as deaf:
        deaf.bind((LOOPBACK, 0))
        for _ in range(6):
            with pytest.raises(Unreachable):
                Cluster(f"{LOOPBACK}:{deaf.getsockname()[1]}").producer()
            in_use.append(process.num_fds())
    assert in_use[-1] <= in_use[0] + 4
