"""Lets a progress bar hear from steps that run in its own process. On other runners it hears nothing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

Listener = Callable[[str, int], None]
_listeners: list[Listener] = []


def report(what: str, amount: int) -> None:
    """`what` is "size" (of all input), "bytes" (read), "read" (records) or "located" (records)."""
    for listener in _listeners:
        listener(what, amount)


@contextmanager
def listening(listener: Listener) -> Iterator[None]:
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)
