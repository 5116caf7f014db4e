"""Holds payloads, in order and in bounded memory, until Kafka has them."""

import asyncio
import threading
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import NamedTuple, TypeVar

from ...schemas.clock import wall_clock
from ..kafka.cluster import Cluster
from ..kafka.sender import Sender
from ..kafka.writing import Message
from .notices import Notices

KAFKA_TIMEOUT = 5  # seconds without Kafka's answer, after which it counts as away
_CAPACITY = 64 << 20  # bytes
_BATCH = 4 << 20  # the most bytes in one write, so that acknowledgements flow while a backlog drains
_OVERHEAD = 300  # bytes of Python objects for each message
_REQUEST_OVERHEAD = 1 << 17  # bytes in a request beside the payload: the longest key, and Kafka's own headers
_T = TypeVar("_T")


class _Entry(NamedTuple):
    messages: list[Message]
    size: int
    done: Callable[[bool], object]


def is_empty(payload: bytes | bytearray) -> bool:
    """A keep-alive, or the clearing of a retained message."""
    return len(payload) < 16 and b"".join(payload.split()) in (b"", b"[]")


def in_background(call: Callable[[], _T]) -> asyncio.Future[_T]:
    """As `asyncio.to_thread`, but a call that waits for an absent server does not keep the program from ending."""
    outcome: Future[_T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    return asyncio.wrap_future(outcome)


class Outbox:
    """`max_bytes` is the largest payload that sources may put in."""

    def __init__(self, cluster: Cluster, topic: str, max_bytes: int, notices: Notices) -> None:
        self.topic, self.max_bytes, self.notices = topic, max_bytes, notices
        self.sender = Sender(
            cluster, never_give_up=True, max_request_size=max_bytes + _REQUEST_OVERHEAD, delivery_timeout_ms=20_000
        )
        self.kafka_is_away = self.closed = False
        self.entries: asyncio.Queue[_Entry] = asyncio.Queue()
        self.waiting = self._size = 0  # messages and bytes that Kafka has not confirmed

    @property
    def room(self) -> int:
        """In bytes. Sources take nothing in while there is none, which is also how closing it stops them."""
        return 0 if self.closed else max(0, _CAPACITY - self._size)

    def put(self, payloads: list[tuple[bytes, bytes]], done: Callable[[bool], object]) -> None:
        """Queue payloads, each with its key. Their Kafka timestamp is the present, however long they have to wait.

        `done` is called, in the order of the puts, once Kafka has them: with False if one can never be stored.
        """
        received = wall_clock() // 1000
        messages: list[Message] = [(key, payload, received) for key, payload in payloads]
        size = _OVERHEAD + sum(len(key) + len(payload) + _OVERHEAD for key, payload in payloads)
        self.entries.put_nowait(_Entry(messages, size, done))
        self.waiting += len(messages)
        self._size += size

    async def run(self) -> None:
        """Whatever gathers during one write makes the next batch, so a quiet site waits for nothing."""
        while batch := [await self.entries.get()]:
            size = batch[0].size
            while size < _BATCH and not self.entries.empty():
                batch.append(self.entries.get_nowait())
                size += batch[-1].size
            messages = [message for entry in batch for message in entry.messages]
            writing = in_background(partial(self._write, messages))
            await asyncio.wait([writing], timeout=KAFKA_TIMEOUT)
            self.kafka_is_away = not writing.done()
            too_large, self.kafka_is_away = await writing, False
            self.notices.carried([message[0] or b"" for message in messages if message not in too_large])
            self.waiting -= len(messages)
            self._size -= size
            for entry in batch:
                entry.done(not any(message in too_large for message in entry.messages))
                self.entries.task_done()
            for _ in too_large:
                self.notices.left_out("too large for the topic")

    def _write(self, messages: list[Message]) -> set[Message]:
        """Blocks until Kafka has them, and returns those that are too large for the topic."""
        for key, payload, received in messages:
            self.sender.send(self.topic, key, [payload], received)
        return set(self.sender.flush())
