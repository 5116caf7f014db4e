"""Connections to a Kafka cluster, with errors that say what to do."""

import gc
import logging
import re
import ssl
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition
from kafka.errors import KafkaError, TopicAlreadyExistsError, UnknownTopicOrPartitionError, for_code

from ...schemas.errors import InputError, RacklocError
from ...schemas.wording import some
from .credentials import credentials
from .logins import check_login, remedy

_DEFAULTS = {
    "client_id": "rackloc",
    "bootstrap_timeout_ms": 6000,
    "request_timeout_ms": 15_000,
    "delivery_timeout_ms": 120_000,
    "connections_max_idle_ms": 540_000,
    "reconnect_backoff_max_ms": 1000,
    "max_request_size": 1 << 20,
}
_ADDRESS = re.compile(r"(\[[0-9a-fA-F:]+\]|[\w.-]+)(:\d{1,5})?")

# The client logs each retry, and at debug level its settings with their secrets.
_client_log = logging.getLogger("kafka")
_client_log.setLevel(logging.WARNING)
_client_log.propagate = False
_client_log.addHandler(logging.NullHandler())


class Unreachable(RacklocError):
    """Nothing answered at the address."""


class Topic(NamedTuple):
    partitions: list[int]
    id: str  # differs when a topic is deleted and made again; empty on brokers before 2.8


@dataclass(frozen=True)
class Cluster:
    """Holds no secret, so it can be part of a job."""

    bootstrap_servers: str
    config_file: str | None = None

    def __post_init__(self) -> None:
        if not all(_ADDRESS.fullmatch(address) for address in self._addresses()):
            raise InputError("--bootstrap-servers must be HOST:PORT, or several of them with commas between")

    def _addresses(self) -> list[str]:
        return [address.strip() for address in self.bootstrap_servers.split(",")]

    def admin(self) -> KafkaAdminClient:
        return self._connect(KafkaAdminClient)

    def consumer(self, **settings: Any) -> KafkaConsumer:
        fixed = {"enable_auto_commit": False, "auto_offset_reset": "none", "isolation_level": "read_committed"}
        return self._connect(KafkaConsumer, allow_auto_create_topics=False, metrics_enabled=False, **fixed | settings)

    def producer(self, **settings: Any) -> KafkaProducer:
        usual = {"allow_auto_create_topics": False, "metrics_enabled": False, "linger_ms": 20, "batch_size": 256 * 1024}
        return self._connect(KafkaProducer, **usual | settings)

    def _connect(self, client: Any, **settings: Any) -> Any:
        """The user's settings win over the caller's, and each client is given those of them that it knows."""
        given = credentials(self.config_file)
        merged = _consistent(_DEFAULTS | settings | given)
        check_login(given)
        known = {name: value for name, value in merged.items() if name in client.DEFAULT_CONFIG or name in settings}
        made = client.__new__(client)
        with _captured_log() as records:
            try:
                made.__init__(bootstrap_servers=self._addresses(), **known)
                return made
            except (KafkaError, ssl.SSLError) as error:
                failure = self._explain(records, error, merged)
        # A client that fails to start keeps its thread and its sockets, and an outage makes many such.
        if network := getattr(made, "_net", None):
            network.close()
        del made, network, records
        gc.collect()
        raise failure

    def _explain(self, records: list[logging.LogRecord], error: Exception, settings: dict[str, Any]) -> RacklocError:
        at, mechanism = f"Kafka at {self.bootstrap_servers}", settings.get("sasl_mechanism")
        logged = " ".join([*(record.getMessage() for record in records), str(error)])
        if "SaslAuthentication" in logged or "Authentication failed" in logged:
            return RacklocError(f"{at} refused the login. {remedy(mechanism)}")
        if "UnsupportedSaslMechanism" in logged:
            return RacklocError(f"{at} does not offer this sasl_mechanism, {mechanism}.")
        if "CERTIFICATE_VERIFY_FAILED" in logged:
            return RacklocError(
                f"{at} has a certificate that is not trusted, or is for another host name. Check ssl_cafile."
            )
        if "PEM lib" in logged or "NO_CERTIFICATE" in logged:
            return RacklocError(
                f"cannot connect to {at}: ssl_cafile, ssl_certfile and ssl_keyfile must be valid PEM files."
            )
        for cause in (each for record in records for each in record.args or ()):
            if mechanism and isinstance(cause, Exception) and not isinstance(cause, KafkaError | OSError):
                return RacklocError(f"{at} answers, but the {mechanism} login failed: {cause}. {remedy(mechanism)}")
        if mechanism and "broker_version=(" in logged:  # the broker answered, and then hung up at the login
            return RacklocError(
                f"{at} refused the login, or does not offer this sasl_mechanism, {mechanism}. {remedy(mechanism)}"
            )
        if "refused" in logged.lower():
            return Unreachable(
                f"cannot reach {at}: nothing listens there. `rackloc services up kafka` starts a local broker."
            )
        return Unreachable(
            f"cannot reach {at}: no answer in {settings['bootstrap_timeout_ms'] / 1000:g} s. Check the address, and "
            "whether the listener demands TLS or SASL (--kafka-config)."
        )

    @contextmanager
    def administering(self) -> Iterator[KafkaAdminClient]:
        with self.admin() as admin:
            try:
                yield admin
            except KafkaError as error:
                raise RacklocError(f"Kafka at {self.bootstrap_servers}: {error}") from None


def describe(admin: KafkaAdminClient, name: str) -> Topic | None:
    """None if there is no such topic."""
    (topic,) = admin.describe_topics([name])
    if topic["error_code"] == UnknownTopicOrPartitionError.errno:
        return None
    if topic["error_code"]:
        raise for_code(topic["error_code"])(f"the topic {name}")
    partitions = sorted(partition["partition_index"] for partition in topic["partitions"])
    return Topic(partitions, str(topic.get("topic_id") or ""))


def require(admin: KafkaAdminClient, name: str) -> Topic:
    if topic := describe(admin, name):
        return topic
    others = sorted(other for other in admin.list_topics() if not other.startswith("__"))
    raise InputError(f"there is no topic {name}. The broker has {some(others, 8) or 'no topics'}.")


def create_missing(
    admin: KafkaAdminClient, names: Iterable[str], partitions: int, configs: Mapping[str, str] | None = None
) -> list[str]:
    """Returns the names of the topics that had to be made. `configs` are their settings, such as cleanup.policy."""
    topic = {"num_partitions": partitions, "configs": dict(configs or {})}
    missing = [name for name in names if describe(admin, name) is None]
    for name in missing:
        try:
            admin.create_topics({name: topic}, wait_for_metadata=True)
        except TopicAlreadyExistsError:
            continue
        except KafkaError as error:
            raise InputError(f"there is no topic {name}, and it could not be made: {type(error).__name__}") from None
    return missing


def tail(cluster: Cluster, topic: str, *, from_start: bool = True, follow: bool = True) -> Generator[Any, None, None]:
    """A topic's messages, as kafka-python's records. Without `follow`, it ends where the topic ends now."""
    with cluster.administering() as admin:
        partitions = [TopicPartition(topic, number) for number in require(admin, topic).partitions]
    consumer = cluster.consumer(auto_offset_reset="earliest" if from_start else "latest", fetch_max_wait_ms=50)
    try:
        consumer.assign(partitions)
        ends = consumer.end_offsets(partitions)
        while follow or any((consumer.position(partition, 10_000) or 0) < end for partition, end in ends.items()):
            for records in consumer.poll(timeout_ms=200, max_records=10_000).values():
                yield from records
    except KafkaError as error:
        raise RacklocError(f"could not read {topic}: {error}") from None
    finally:
        consumer.close()


def _consistent(settings: dict[str, Any]) -> dict[str, Any]:
    """Refuse or adjust the combinations for which the client would fail with a message that names no remedy."""
    request, idle = settings["request_timeout_ms"], settings["connections_max_idle_ms"]
    if request >= idle:
        raise InputError(f"Kafka's connections_max_idle_ms ({idle}) must be above its request_timeout_ms ({request})")
    if "batch_size" not in settings:
        return settings
    return settings | {
        "batch_size": min(settings["batch_size"], settings["max_request_size"]),
        "delivery_timeout_ms": max(settings["delivery_timeout_ms"], request + settings["linger_ms"] + 1),
    }


@contextmanager
def _captured_log() -> Iterator[list[logging.LogRecord]]:
    """The client raises a plain time-out whatever went wrong. The cause is only in its log."""
    records: list[logging.LogRecord] = []
    handler = logging.Handler()
    handler.emit = lambda record: records.append(record)  # type: ignore[method-assign]
    _client_log.addHandler(handler)
    try:
        yield records
    finally:
        _client_log.removeHandler(handler)
