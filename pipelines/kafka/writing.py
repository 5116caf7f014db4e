"""Hands a producer whole batches, since kafka-python spends far longer on each message than rackloc does.

The client still does all that concerns a batch: checksums, compression, sequence numbers and retries. It has no public
way to take whole ones, which is a reason for the exact pin on it.
"""

import functools
from collections.abc import Sequence
from typing import Any

from kafka import TopicPartition
from kafka.producer.producer_batch import ProducerBatch
from kafka.record import MemoryRecordsBuilder
from kafka.record.util import encode_varint

Message = tuple[bytes | None, bytes, int]  # key, value, and timestamp in milliseconds

BATCH_HEADER = 61  # bytes
RECORD_OVERHEAD = 24  # the most bytes that a message adds to a batch beside its key and value


@functools.lru_cache(maxsize=40_000)
def _varint(number: int) -> bytes:
    """Kafka's variable-length integer. It is cached, since every message needs several."""
    data = bytearray()
    encode_varint(number, data.append)
    return bytes(data)


def send_batch(producer: Any, topic: str, partition: int, messages: Sequence[Message]) -> Any:
    """Queue the messages as one batch, and return one future for them all."""
    producer._sender._can_split = lambda *_: False  # that future could not follow the halves of a batch
    queues, address = producer._accumulator, TopicPartition(topic, partition)
    records = MemoryRecordsBuilder(2, queues.config["compression_attrs"], queues.config["batch_size"])
    batch, builder = ProducerBatch(address, records), records._builder
    first_key, first_value, first_time = messages[0]
    future = batch.try_append(first_time, first_key, first_value, [])
    encoded: list[bytes] = []
    for offset, (key, value, timestamp) in enumerate(messages[1:], 1):
        # Kafka's record format 2: attributes (none), time and offset within the batch, key, value, headers (none).
        head = b"\0" + _varint(timestamp - first_time) + _varint(offset)
        head += _varint(-1) if key is None else _varint(len(key)) + key
        body = b"".join((head, _varint(len(value)), value, b"\0"))
        encoded += _varint(len(body)), body
    builder._buffer += b"".join(encoded)
    builder._num_records, builder._last_offset = len(messages), len(messages) - 1
    builder._max_timestamp = max(timestamp for _, _, timestamp in messages)
    records.skip(len(messages) - 1)
    with queues._tp_lock(address):
        queues._batches[address].append(batch)
        queues._incomplete.add(batch)
    producer._sender.wakeup()
    return future
