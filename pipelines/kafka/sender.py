"""A producer that does not lose a failure."""

from collections import deque
from collections.abc import Iterable
from typing import Any

from kafka.errors import KafkaError
from kafka.partitioner import murmur2

from ...schemas.errors import RacklocError
from .cluster import Cluster

_MOST_UNCONFIRMED = 200_000


class Sender:
    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self._producer = cluster.producer()
        self._sent: deque[Any] = deque()

    def send(self, topic: str, key: bytes | None, values: Iterable[bytes]) -> None:
        """Messages with one key go, in order, to the partition that Kafka's own clients would choose."""
        send = self._producer.send
        try:
            partition = None
            if key is not None:
                partition = (murmur2(key) & 0x7FFFFFFF) % len(self._producer.partitions_for(topic))
            self._sent += [send(topic, value, key, partition=partition) for value in values]
        except KafkaError as error:
            raise self._failure(error) from None
        while self._sent and self._sent[0].succeeded():  # what is stored need not be remembered
            self._sent.popleft()
        if len(self._sent) > _MOST_UNCONFIRMED:
            self.flush()

    def flush(self) -> None:
        """Returns once the broker has stored everything sent. The client's own flush passes over failed sends."""
        sent, self._sent = self._sent, deque()
        if sent:
            self._producer.flush()
        for future in sent:
            if not future.succeeded():
                try:
                    future.get()
                except KafkaError as error:
                    raise self._failure(error) from None

    def close(self) -> None:
        self._producer.close(timeout=1)

    def _failure(self, error: KafkaError) -> RacklocError:
        return RacklocError(f"could not write to Kafka at {self.cluster.bootstrap_servers}: {error}")
