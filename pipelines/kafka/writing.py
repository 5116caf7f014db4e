"""Hands a producer whole batches, since kafka-python spends far longer on each message than rackloc does.

The client still does all that concerns a batch: checksums, compression, sequence numbers and retries. It has no public
way to take whole ones, which is a reason for the exact pin on it.
"""

from collections.abc import Iterable
from itertools import chain, repeat
from typing import Any

from kafka import TopicPartition
from kafka.errors import IllegalStateError
from kafka.producer.producer_batch import ProducerBatch
from kafka.record import MemoryRecordsBuilder
from kafka.record.util import encode_varint

BATCH_HEADER = 61  # bytes
OVERHEAD = 16  # bytes, that a message adds to a batch at most beside its key and value


class _Varints(dict[int, bytes]):
    def __missing__(self, number: int) -> bytes:
        data = bytearray()
        encode_varint(number, data.append)
        if number < 20_000:
            self[number] = bytes(data)
        return bytes(data)


_varint = _Varints().__getitem__


def refuse_to_split(producer: Any) -> None:
    """Needed before `send_batch`, whose one future could not follow the halves of a batch that is too large."""
    producer._sender._can_split = lambda *_: False


def send_batch(producer: Any, topic: str, partition: int, runs: Iterable[tuple[Any, list[bytes]]]) -> Any:
    """Queue runs of a key and its values, after all before them. Returns one future for them all."""
    if producer._closed:
        raise IllegalStateError("the producer is closed")
    queues, address = producer._accumulator, TopicPartition(topic, partition)
    records = MemoryRecordsBuilder(2, queues.config["compression_attrs"], queues.config["batch_size"])
    batch, keys, values = ProducerBatch(address, records), list[bytes](), list[bytes]()
    for key, own in runs:
        if not values:
            future = batch.try_append(None, key, own[0], [])
        keys += [_varint(len(key)) + key] * len(own)
        values += own
    # Each has no attributes, the time of the first, and no headers.
    numbers, sizes = map(_varint, range(len(values))), map(_varint, map(len, values))
    bodies = list(map(b"".join, zip(repeat(b"\0\0"), numbers, keys, sizes, values, repeat(b"\0"))))[1:]
    builder = records._builder
    builder._buffer += b"".join(chain.from_iterable(zip(map(_varint, map(len, bodies)), bodies, strict=True)))
    builder._num_records, builder._last_offset = len(values), len(values) - 1
    records.skip(len(values) - 1)
    with queues._tp_lock(address):
        queues._batches[address].append(batch)
        queues._incomplete.add(batch)
    producer._sender.wakeup()
    return future
