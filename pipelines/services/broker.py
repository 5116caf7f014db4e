"""A real one-node Kafka broker on loopback."""

import base64
import json
import os
import secrets
import subprocess
import uuid
from collections.abc import Sequence
from pathlib import Path

from ...schemas.errors import RacklocError
from . import jars
from .java import LOG_FORMAT, QUICK_START, find_java, find_keytool
from .process import LOOPBACK, Process, Service, free_ports

_NAME = "The Kafka broker"
_SINGLE_NODE = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "OPEN",
    "listener.security.protocol.map": "OPEN:PLAINTEXT,CONTROLLER:PLAINTEXT,SECURE:SASL_SSL",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "group.initial.rebalance.delay.ms": 0,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    # A broker that was killed may register again only when its old session has expired.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
}


class Broker(Service):
    """A KRaft broker that keeps its data and log in `folder`. As a context manager it starts and stops.

    With `secure`, a second listener, `secure_servers`, demands SASL/PLAIN over TLS: clients trust `ca_file`
    and log in with `user` and `password`.
    """

    user = "rackloc"

    def __init__(self, folder: str | os.PathLike[str], port: int | None = None, *, secure: bool = False) -> None:
        self.folder = Path(folder).absolute()
        self.secure = secure
        spare, self._controller_port, self._secure_port = free_ports(3)
        self.log = self.folder / "broker.log"
        process = Process(_NAME, self.log, self.folder / "broker.pid")
        super().__init__(process, port or spare, self.folder / "broker.properties", r"^listeners=OPEN://[^:]+:(\d+)")
        self.bootstrap_servers = f"{LOOPBACK}:{self.port}"
        self.secure_servers = f"{LOOPBACK}:{self._secure_port}"
        self.ca_file = str(self.folder / "ca.pem")
        self.password = secrets.token_hex(16)
        self._has_certificate = False
        self._cluster_id = base64.urlsafe_b64encode(uuid.uuid4().bytes).decode().rstrip("=")
        self._membership: dict[str, object] = {}  # the settings of a node among several

    def _start(self, detach: bool) -> None:
        java = [find_java(), *QUICK_START, *LOG_FORMAT, "-Xms128m", "-Xmx1g", "-cp", jars.class_path("kafka")]
        self.folder.mkdir(parents=True, exist_ok=True)
        config = self._write_config()
        if not (self.folder / "data" / "meta.properties").exists():
            _run(*java, "kafka.tools.StorageTool", "format", f"--cluster-id={self._cluster_id}", "--config", config)
        if self.secure:
            self._make_certificate()
        self._process.start([*java, "kafka.Kafka", config], detach=detach)
        self._process.wait_until(lambda: "Kafka Server started" in self._process.output())

    def stop(self) -> None:
        """Shut the broker down in good order."""
        self._process.stop()

    def kill(self) -> None:
        """kill -9 the broker. `start` brings it back with the same data and ports."""
        self._process.kill()

    def create_topic(self, name: str, partitions: int = 1, **configs: object) -> None:
        """Create a topic unless it exists, and wait until it can be used. `retention_ms=1` sets `retention.ms`."""
        from kafka import KafkaAdminClient

        from ..kafka.cluster import create_missing

        settings = {key.replace("_", "."): str(value) for key, value in configs.items()}
        with KafkaAdminClient(bootstrap_servers=self.bootstrap_servers) as admin:  # with none of the user's settings
            create_missing(admin, [name], partitions, settings)

    def create_default_topics(self) -> None:
        """Create the topics that the commands use unless they are told otherwise."""
        from ..kafka.topics import PLACES_CONFIG, Topics

        for topic in (topics := Topics.named()):
            self.create_topic(topic, 4, **(PLACES_CONFIG if topic == topics.places else {}))

    def _write_config(self) -> str:
        listeners = f"OPEN://{self.bootstrap_servers}" + (f",SECURE://{self.secure_servers}" if self.secure else "")
        controller = f"{LOOPBACK}:{self._controller_port}"
        settings = {
            **_SINGLE_NODE,
            "log.dirs": self.folder / "data",
            "listeners": f"{listeners},CONTROLLER://{controller}",
            "advertised.listeners": listeners,
            "controller.quorum.voters": f"1@{controller}",
            **self._membership,
        }
        if self.secure:
            settings |= {
                "sasl.enabled.mechanisms": "PLAIN",
                "listener.name.secure.plain.sasl.jaas.config": (
                    "org.apache.kafka.common.security.plain.PlainLoginModule required "
                    f'user_{self.user}="{self.password}";'
                ),
                "ssl.keystore.type": "PKCS12",
                "ssl.keystore.location": self.folder / "broker.p12",
                "ssl.keystore.password": self.password,
            }
        path = self.folder / "broker.properties"
        path.touch(mode=0o600)
        path.write_text("".join(f"{key}={_escaped(str(value))}\n" for key, value in settings.items()))
        return str(path)

    def _make_certificate(self) -> None:
        """Make a self-signed certificate for loopback. A restart keeps it, since clients already trust it."""
        store = self.folder / "broker.p12"
        if self._has_certificate:
            return
        store.unlink(missing_ok=True)
        keytool = [find_keytool(), *(f"-J{flag}" for flag in QUICK_START)]
        entry = ["-alias", "broker", "-keystore", str(store), "-storepass", self.password]
        subject = ["-dname", "CN=localhost", "-ext", f"SAN=dns:localhost,ip:{LOOPBACK}", "-validity", "3650"]
        _run(*keytool, "-genkeypair", "-keyalg", "EC", *subject, *entry)
        _run(*keytool, "-exportcert", "-rfc", "-file", self.ca_file, *entry)
        self._has_certificate = True


def join(brokers: Sequence[Broker]) -> None:
    """Make new brokers one cluster that keeps every partition on all of them. They must then be started together."""
    voters = ",".join(f"{node}@{LOOPBACK}:{broker._controller_port}" for node, broker in enumerate(brokers, 1))
    for node, broker in enumerate(brokers, 1):
        broker._cluster_id = brokers[0]._cluster_id
        broker._membership = {
            "node.id": node,
            "controller.quorum.voters": voters,
            "default.replication.factor": len(brokers),
            "offsets.topic.replication.factor": len(brokers),
            "min.insync.replicas": len(brokers) // 2 + 1,
        }


def _escaped(value: str) -> str:
    """Java reads a properties file as Latin-1, and a backslash in it as an escape, much as JSON does."""
    return json.dumps(value)[1:-1]


def _run(*command: str) -> None:
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RacklocError(f"{_NAME} could not be set up: {(done.stdout + done.stderr).strip()[-600:]}")
