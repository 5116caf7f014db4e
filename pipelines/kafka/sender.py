"""A producer that keeps each message until the broker has stored it."""

import contextlib
import functools
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from kafka import errors
from kafka.future import Future
from kafka.partitioner import murmur2

from ...schemas.errors import InputError, RacklocError
from ...schemas.wording import counted, duration, printable
from .. import stopping
from .cluster import Cluster, Unreachable, halt
from .writing import BATCH_HEADER, OVERHEAD, refuse_to_split, send_batch

_log = logging.getLogger(__name__)

_MOST_UNCONFIRMED = 200_000
_GATHERED = 5000  # messages that wait for more before the client gets them, so that batches are large
_STALL = 10  # seconds with nothing stored, before the user is told
_QUIET = 60  # seconds between two warnings about a topic's limit
_TOO_LARGE = (errors.MessageSizeTooLargeError, errors.RecordListTooLargeError)
_CURED_BY_RECONNECTING = (
    errors.RetriableError,
    errors.IllegalStateError,  # the client was halted
    errors.SaslAuthenticationFailedError,  # the secret may have been replaced in its file
    errors.OutOfOrderSequenceNumberError,  # with the next two: the broker has lost track of this producer
    errors.UnknownProducerIdError,
    errors.InvalidProducerEpochError,
)


@dataclass(slots=True)
class _Run:
    """Messages of one key, which go to the client together."""

    topic: str
    key: bytes | None
    values: list[bytes]
    future: Any = None  # once the present client has it

    @property
    def size(self) -> int:
        return len(self.key or b"") * len(self.values) + sum(map(len, self.values))

    @property
    def room(self) -> int:
        """The most bytes that it takes in a batch."""
        return self.size + OVERHEAD * len(self.values)

    def parts(self, room: int) -> Iterator["_Run"]:
        """Each fits in that room, or is a single message."""
        if len(self.values) == 1 or self.room <= room:
            yield self
        else:
            most = max(room // (len(self.key or b"") + max(map(len, self.values)) + OVERHEAD), 1)
            for start in range(0, len(self.values), most):
                yield _Run(self.topic, self.key, self.values[start : start + most])

    @property
    def stored(self) -> bool:
        return self.future is not None and self.future.succeeded()


class Sender:
    """Waits out any outage. A message too large for its topic is left out, with a warning, and counted in `left_out`.

    The client retries by itself, without repeats. Where it gives a message up it would go on with later ones, so it is
    halted there, and a new client takes all that is not yet stored, in order.
    """

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster
        self.left_out: Counter[str] = Counter()  # by topic
        self._producer: Any = None
        self._failure: Exception | None = None  # the first of the present client
        self._unconfirmed: deque[_Run] = deque()  # those that a client has been given
        self._gathered: list[_Run] = []  # and those after them
        self._count = self._count_gathered = 0  # of the messages in both, and in the second
        self._singly = False  # once a topic has refused a batch, the client gets single messages, which it can split
        self._too_large: dict[str, int] = {}  # by topic; forgotten at each flush, since the limit may be raised
        self._warned_at: dict[str, float] = {}
        self._said: set[str] = set()
        self._moved_at = time.monotonic()

    def send(self, topic: str, key: bytes | None, values: Iterable[bytes]) -> None:
        """Messages with one key go, in order, to the partition that Kafka's own clients would choose."""
        if not self._count:
            self._moved_at = time.monotonic()
        if values := list(values):
            self._gathered.append(_Run(topic, key, values))
            self._count, self._count_gathered = self._count + len(values), self._count_gathered + len(values)
        if self._count_gathered >= _GATHERED:
            self._pass_on()
        if self._count > _MOST_UNCONFIRMED:
            self.flush()

    def flush(self) -> None:
        """Returns once the broker has stored everything sent. Raises KeyboardInterrupt if stopped in an outage."""
        self._pass_on()
        while self._unconfirmed:
            if self._failure:
                self._recover(self._failure)
            elif self._producer is None:
                self._reconnect()
            else:
                with contextlib.suppress(errors.KafkaError):  # it raises at a time-out, and when it has split a batch
                    self._producer.flush(timeout=0.2)
            if not self._forget_stored() and self._unconfirmed and time.monotonic() - self._moved_at > _STALL:
                self._wait()
        self._too_large.clear()

    def close(self) -> None:
        """Drops what has not been flushed."""
        self._unconfirmed.clear()
        self._gathered, self._count, self._count_gathered = [], 0, 0
        self._disconnect()

    def _disconnect(self) -> None:
        if producer := self._producer:
            self._producer = None
            halt(producer).join(2)

    def _pass_on(self) -> None:
        if self._gathered and self._producer is None:
            self._reconnect()
        self._hand_over()
        self._forget_stored()

    def _hand_over(self) -> None:
        """Give the client all that has been gathered."""
        if not self._gathered:
            return
        producer = self._producer
        room = 0 if self._singly else producer.config["batch_size"] - BATCH_HEADER
        runs = [part for run in self._gathered for part in run.parts(0 if run.key is None else room)]
        self._unconfirmed += runs
        self._gathered, self._count_gathered = [], 0
        if self._singly:
            for run in runs:
                if run.size >= self._too_large.get(run.topic, math.inf):
                    self._leave_out(run, "the topic's max.message.bytes")

        def fail(error: Exception) -> None:  # in the client's thread, before it sends anything more
            if producer is self._producer and self._failure is None:
                halt(producer)
                self._failure = error

        try:
            for (topic, partition), routed in {} if self._failure else _routed(producer, runs).items():
                for batch in _batches(routed, 0 if partition is None else room):
                    future = self._send(producer, topic, partition, batch).add_errback(fail)
                    for run in batch:
                        run.future = future
        except errors.KafkaError as error:
            fail(error)

    def _send(self, producer: Any, topic: str, partition: int | None, batch: list[_Run]) -> Any:
        if partition is not None and (len(batch) > 1 or len(batch[0].values) > 1):
            return send_batch(producer, topic, partition, ((run.key, run.values) for run in batch))
        try:
            return producer.send(topic, batch[0].values[0], batch[0].key, partition=partition)
        except _TOO_LARGE:
            self._leave_out(batch[0], "max_request_size in --kafka-config, and the topic's max.message.bytes")
            return batch[0].future

    def _forget_stored(self) -> bool:
        """Whether there was any."""
        before = len(self._unconfirmed)
        while self._unconfirmed and self._unconfirmed[0].stored:
            self._count -= len(self._unconfirmed.popleft().values)
        if len(self._unconfirmed) == before:
            return False
        if self._said:
            waited = duration((time.monotonic() - self._moved_at) * 1e6)
            _log.warning("Writing to Kafka again, after %s.", waited)
            self._said.clear()
        self._moved_at = time.monotonic()
        return True

    def _recover(self, error: Exception) -> None:
        self._disconnect()
        failed = [each for each in self._unconfirmed if each.future and each.future.exception is error]
        if not isinstance(error, _TOO_LARGE + _CURED_BY_RECONNECTING):
            topic = (failed or self._unconfirmed)[0].topic
            raise RacklocError(f"could not write to {topic} at {self.cluster.bootstrap_servers}: {error}")
        self._singly |= isinstance(error, _TOO_LARGE)
        if not isinstance(error, _TOO_LARGE):
            self._wait(delay=0.5)
        elif sum(len(run.values) for run in failed) == 1:  # several were refused as a batch, and may fit apart
            self._too_large[failed[0].topic] = failed[0].size
        self._reconnect()

    def _reconnect(self) -> None:
        while self._producer is None:
            try:
                self._producer = self.cluster.producer(max_block_ms=5000)  # a stop is not noticed meanwhile
            except InputError:
                raise
            except RacklocError as error:
                self._wait("" if isinstance(error, Unreachable) else str(error), delay=0.5)
        if not self._singly:
            refuse_to_split(self._producer)
        again = [_Run(run.topic, run.key, run.values) for run in self._unconfirmed if not run.stored]
        self._failure, self._gathered, self._unconfirmed = None, again + self._gathered, deque()
        self._count = sum(len(run.values) for run in self._gathered)
        self._hand_over()

    def _leave_out(self, message: _Run, limit: str) -> None:
        topic = message.topic
        message.future = Future().success(None)
        self.left_out[topic] += 1
        if time.monotonic() - self._warned_at.get(topic, -math.inf) >= _QUIET:
            self._warned_at[topic] = time.monotonic()
            key = f" with the key {printable(message.key[:100].decode(errors='replace'))}" if message.key else ""
            _log.warning(
                "%s",
                f"A message of {counted(message.size, 'byte')}{key} is too large for {topic}, and is left out "
                f"({self.left_out[topic]:,} so far). Raise {limit}.",
            )

    def _wait(self, cause: str = "", delay: float = 0) -> None:
        """Tell of an outage once, and once of each cause that needs more than patience."""
        if not self._said:
            topic, at = (self._unconfirmed or self._gathered)[0].topic, self.cluster.bootstrap_servers
            _log.warning(
                "Cannot write to %s at %s, and will keep trying. Is the broker up, and the topic there?", topic, at
            )
            self._said.add("")
        if cause not in self._said:
            _log.warning("%s", cause)
            self._said.add(cause)
        stopping.pause(delay)


_hash = functools.lru_cache(maxsize=50_000)(murmur2)


def _routed(producer: Any, runs: list[_Run]) -> dict[tuple[str, int | None], list[_Run]]:
    """Those still to send, by topic and partition, in order. The client chooses the partition for those with no key."""
    routes: dict[tuple[str, int | None], list[_Run]] = {}
    counts: dict[str, int] = {}
    for run in (run for run in runs if run.future is None):
        count = counts[run.topic] = counts.get(run.topic) or len(producer.partitions_for(run.topic))
        partition = None if run.key is None else (_hash(run.key) & 0x7FFFFFFF) % count
        routes.setdefault((run.topic, partition), []).append(run)
    return routes


def _batches(runs: list[_Run], room: int) -> Iterator[list[_Run]]:
    """Each fits in `room` bytes, or is a single run."""
    start = used = 0
    for number, run in enumerate(runs):
        used += (size := run.room)
        if used > room and number > start:
            yield runs[start:number]
            start, used = number, size
    yield runs[start:]
