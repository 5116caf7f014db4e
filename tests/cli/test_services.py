import subprocess
import sys

import pytest
from kafka import KafkaAdminClient

from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.services.process import free_ports, port_is_free


@pytest.mark.kafka
def test_kafka_outlives_the_command_that_starts_it_until_it_is_stopped(tmp_path):
    def services(*arguments):
        command = [sys.executable, "-m", "rackloc.cli", "services", *arguments, "--dir", tmp_path / "état local"]
        done = subprocess.run(command, capture_output=True, text=True, check=False)
        return done.returncode, done.stdout.splitlines()[0] if done.stdout else done.stderr

    (port,) = free_ports(1)
    running = (0, f"Kafka is running: --bootstrap-servers 127.0.0.1:{port}")
    assert services("status", "kafka") == (1, "Kafka is not running.")
    try:
        assert services("up", "kafka", "--kafka-port", str(port)) == running
        assert services("status", "kafka") == running
        assert services("up", "kafka", "--kafka-port", str(port)) == running
        assert services("status", "flink") == (1, "Flink is not running.")
        admin = KafkaAdminClient(bootstrap_servers=f"127.0.0.1:{port}")
        topics = admin.list_topics()
        admin.close()
        assert set(topics) == set(Topics.named())
    finally:
        stopped = services("down", "kafka")
    assert stopped == (0, "Kafka has stopped.")
    assert port_is_free(port)
