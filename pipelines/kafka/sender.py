"""A producer that keeps each message until the broker has stored it."""

import contextlib
import functools
import gc
import logging
import math
import random
import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import groupby, repeat
from operator import itemgetter
from typing import Any

from kafka import errors
from kafka.partitioner import murmur2

from ...schemas.errors import InputError, RacklocError
from ...schemas.wording import counted, duration, printable
from .. import stopping
from ..logs import Throttle
from .cluster import Cluster, Unreachable
from .writing import BATCH_HEADER, RECORD_OVERHEAD, Message, send_batch

_log = logging.getLogger(__name__)

_MOST_WAITING = 20_000  # messages; `send` writes them when there are so many
_WARN_AFTER = 10  # seconds with nothing stored, before the user is told
_RETRY_PAUSE = 0.5  # seconds
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
_CURED_BY_RECONNECTING = (
    errors.RetriableError,
    errors.IllegalStateError,  # the client has shut itself down
    errors.SaslAuthenticationFailedError,  # the secret may have been replaced in its file
    errors.OutOfOrderSequenceNumberError,  # with the next two: the broker has lost track of this producer
    errors.UnknownProducerIdError,
    errors.InvalidProducerEpochError,
)
_hash = functools.lru_cache(maxsize=50_000)(murmur2)


class Sender:
    """Waits out any outage. A message too large for its topic is left out, with a warning, and counted in `left_out`.

    Each partition has one batch on its way at a time, so no message can overtake another. The client retries a batch
    by itself, without duplicates. When it gives one up, a new client sends it again.

    A refusal that waiting cannot cure, such as a lack of permission, raises a RacklocError, unless `never_give_up`.
    `settings` are the producer's.
    """

    def __init__(self, cluster: Cluster, *, never_give_up: bool = False, **settings: Any) -> None:
        self.cluster, self.never_give_up, self.settings = cluster, never_give_up, settings
        self.left_out: Counter[str] = Counter()  # by topic
        self._producer: Any = None
        self._queues: defaultdict[tuple[str, int], list[Message]] = defaultdict(list)  # by topic and partition
        self._newly_left_out: list[Message] = []
        # By topic: the smallest message that it has refused, and the room in a batch since it refused a larger one.
        self._refused_size: dict[str, int] = {}
        self._batch_room: dict[str, int] = {}
        self._size_warnings, self._retry_full_batches = Throttle(), Throttle()
        self._outage_warnings: set[str] = set()
        self._last_stored = 0.0

    def send(self, topic: str, key: bytes | None, values: Iterable[bytes], timestamp: int | None = None) -> None:
        """Messages with one key go, in order, to the partition that Kafka's own clients would choose."""
        queue = self._queues[topic, -1]  # the partition is chosen once the broker has said how many there are
        queue += zip(repeat(key), values, repeat(timestamp or time.time_ns() // 1_000_000))
        if len(queue) >= _MOST_WAITING:
            self._store_all()

    def flush(self) -> list[Message]:
        """Wait until the broker has stored everything, and return what was left out since the last flush.

        Raises KeyboardInterrupt if the job is stopped during an outage.
        """
        self._store_all()
        self._refused_size.clear()  # a topic's limit may be raised at any time
        if self._retry_full_batches.allows():
            self._batch_room.clear()
        left_out, self._newly_left_out = self._newly_left_out, []
        return left_out

    def close(self) -> None:
        """Drops what has not been flushed."""
        self._queues.clear()
        self._disconnect()

    def _disconnect(self) -> None:
        """The client's own `close` flushes first, and leaves the client open if that times out."""
        if producer := self._producer:
            self._producer, producer._closed = None, True
            producer._sender.force_close()
            producer._sender.join(2)

    def _store_all(self) -> None:
        self._last_stored = time.monotonic()
        while any(self._queues.values()):
            try:
                # The wait for a topic's partitions is kept short, because a stop is not noticed during it.
                self._producer = self._producer or self.cluster.producer(max_block_ms=5000, **self.settings)
                self._assign_partitions()
                while any(self._queues.values()):
                    self._send_next_batches()
            except _TOO_LARGE:
                self._disconnect()  # the refused batch has used up sequence numbers
            except (errors.KafkaError, RacklocError) as error:
                self._disconnect()
                self._wait_out(error)

    def _assign_partitions(self) -> None:
        """Of all waiting messages, since a topic that was made anew during an outage may have fewer partitions."""
        queues = defaultdict[tuple[str, int], list[Message]](list)
        for (topic, _), queue in self._queues.items():
            count = len(self._producer.partitions_for(topic)) if queue else 0
            for key, messages in groupby(queue, itemgetter(0)):
                partition = random.randrange(count) if key is None else (_hash(key) & 0x7FFFFFFF) % count
                queues[topic, partition] += messages
        self._queues = queues

    def _send_next_batches(self) -> None:
        """Send a batch to each partition, and wait for all the answers. Raises the first error among them."""
        batches = {to: batch for to, queue in self._queues.items() if (batch := self._next_batch(to[0], queue))}
        futures = {to: send_batch(self._producer, *to, batch) for to, batch in batches.items()}
        while not all(future.is_done for future in futures.values()):
            with contextlib.suppress(errors.KafkaError):  # it raises at the time-out
                self._producer.flush(timeout=0.2)
            if time.monotonic() - self._last_stored > _WARN_AFTER:
                self._warn_of_outage()
                stopping.pause(0)
        for (topic, partition), future in futures.items():
            batch = batches[topic, partition]
            if future.succeeded():
                del self._queues[topic, partition][: len(batch)]
                self._note_stored(topic)
            elif isinstance(future.exception, _TOO_LARGE) and len(batch) == 1:
                self._refused_size[topic] = _size(batch[0])
            elif isinstance(future.exception, _TOO_LARGE):
                self._batch_room[topic] = sum(_size(message) + RECORD_OVERHEAD for message in batch) // 2
        for future in futures.values():
            if future.failed():
                raise future.exception

    def _next_batch(self, topic: str, queue: list[Message]) -> list[Message]:
        """The first messages that fit in one batch, or a larger one alone. Leaves out those that can never fit."""
        config = self._producer.config
        largest = config["max_request_size"] - BATCH_HEADER - RECORD_OVERHEAD
        refused = self._refused_size.get(topic, math.inf)
        while queue and _size(queue[0]) >= min(largest, refused):
            self._leave_out(topic, queue.pop(0), by_the_client=largest <= refused)
        room = self._batch_room.get(topic, config["batch_size"] - BATCH_HEADER)
        for count, (key, value, _) in enumerate(queue):
            room -= (size := len(key or b"") + len(value)) + RECORD_OVERHEAD
            if count and (room < 0 or size >= refused):
                return queue[:count]
        return queue[:]

    def _leave_out(self, topic: str, message: Message, *, by_the_client: bool) -> None:
        self.left_out[topic] += 1
        self._newly_left_out.append(message)
        if self._size_warnings.allows(topic):
            key = f" with the key {printable(message[0][:100].decode(errors='replace'))}" if message[0] else ""
            also = "max_request_size in --kafka-config, and " if by_the_client else ""
            _log.warning(
                "%s",
                f"A message of {counted(_size(message), 'byte')}{key} is too large for {topic}, and is left out "
                f"({self.left_out[topic]:,} so far). Raise {also}the topic's max.message.bytes.",
            )

    def _wait_out(self, error: Exception) -> None:
        """Warn and pause before the next try, or raise if no further try can help."""
        if not self.never_give_up:
            if isinstance(error, InputError):
                raise error
            if not isinstance(error, (RacklocError, *_CURED_BY_RECONNECTING)):
                raise RacklocError(f"could not write to {self._destination()}: {error}") from None
        self._warn_of_outage("" if isinstance(error, (Unreachable, *_CURED_BY_RECONNECTING)) else str(error))
        gc.collect()  # a client keeps its sockets until it is collected, and an outage makes many clients
        stopping.pause(_RETRY_PAUSE)

    def _warn_of_outage(self, cause: str = "") -> None:
        """Once for each outage, and once for each `cause` that needs more than patience."""
        outage = f"Cannot write to {self._destination()}, and will keep trying. Is the broker up, and the topic there?"
        for warning in filter(None, (outage, cause)):
            if warning not in self._outage_warnings:
                self._outage_warnings.add(warning)
                _log.warning("%s", warning)

    def _note_stored(self, topic: str) -> None:
        if self._outage_warnings:
            self._outage_warnings.clear()
            _log.warning(
                "Writing to %s again, after %s.", topic, duration((time.monotonic() - self._last_stored) * 1e6)
            )
        self._last_stored = time.monotonic()

    def _destination(self) -> str:
        topics = dict.fromkeys(topic for (topic, _), queue in self._queues.items() if queue)
        return f"{', '.join(topics)} at {self.cluster.bootstrap_servers}"


def _size(message: Message) -> int:
    key, value, _ = message
    return len(key or b"") + len(value)
