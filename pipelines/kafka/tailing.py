"""Reads an output topic."""

from collections.abc import Generator
from typing import Any

from kafka import TopicPartition
from kafka.errors import KafkaError

from ...schemas.errors import RacklocError
from .cluster import Cluster, require


def tail(cluster: Cluster, topic: str, *, from_start: bool = True, follow: bool = True) -> Generator[Any, None, None]:
    """kafka-python's records. Without `follow`, it ends where the topic ends now."""
    with cluster.administering() as admin:
        partitions = [TopicPartition(topic, number) for number in require(admin, topic).partitions]
    consumer = cluster.consumer(auto_offset_reset="earliest" if from_start else "latest", fetch_max_wait_ms=50)
    try:
        consumer.assign(partitions)
        ends = consumer.end_offsets(partitions)
        while follow or any((consumer.position(partition, 10_000) or 0) < end for partition, end in ends.items()):
            for records in consumer.poll(200, 10_000).values():
                yield from records
    except KafkaError as error:
        raise RacklocError(f"could not read {topic}: {error}") from None
    finally:
        consumer.close()
