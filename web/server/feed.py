"""Server-sent events, to every client that is listening."""

import asyncio
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import orjson

MOST_CLIENTS = 500
MOST_WAITING = 1 << 25  # bytes for one client; the same bytes are shared by all


def event(name: str, data: Any) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name.encode(), orjson.dumps(data))


class Client:
    """One that falls too far behind is dropped, so that it reconnects and fetches the whole state again."""

    def __init__(self) -> None:
        self._queue: asyncio.Queue[bytes | None] = asyncio.Queue()
        self._waiting = 0
        self._ended = False

    def offer(self, message: bytes) -> None:
        if self._waiting > MOST_WAITING:
            self.end()
        elif not self._ended:
            self._waiting += len(message)
            self._queue.put_nowait(message)

    def end(self) -> None:
        if not self._ended:
            self._ended = True
            self._queue.put_nowait(None)

    async def next(self) -> bytes | None:
        message = await self._queue.get()
        self._waiting -= len(message or b"")
        return None if self._ended else message


class Feed:
    def __init__(self) -> None:
        self.clients: set[Client] = set()

    @contextmanager
    def joined(self) -> Iterator[Client]:
        self.clients.add(client := Client())
        try:
            yield client
        finally:
            self.clients.remove(client)

    def send(self, name: str, data: Any) -> None:
        message = event(name, data)
        for client in self.clients:
            client.offer(message)

    def end(self) -> None:
        for client in self.clients:
            client.end()
