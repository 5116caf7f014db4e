"""How Ctrl-C and SIGTERM stop a job that runs in this process."""

import contextlib
import functools
import signal
import threading
from collections.abc import Callable, Iterator
from typing import Any

REQUESTED = threading.Event()  # set within `deferring`, once a stop has been asked for


def pause(seconds: float) -> None:
    """Sleep, or raise KeyboardInterrupt as soon as a stop has been asked for."""
    if REQUESTED.wait(seconds):
        raise KeyboardInterrupt("asked to stop")  # with no text, Beam would turn it into a RuntimeError


@contextlib.contextmanager
def interruptible() -> Iterator[None]:
    """Make both signals come out as KeyboardInterrupt. Beam turns one that lands in a step into another error."""
    received = []

    def interrupt(_previous: Any, number: int, _frame: Any) -> None:
        received.append(number)
        raise KeyboardInterrupt

    try:
        with _handling(interrupt, lambda previous: previous != signal.SIG_IGN):
            yield
    except Exception:
        if received:
            raise KeyboardInterrupt from None
        raise


@contextlib.contextmanager
def deferring() -> Iterator[None]:
    """A first signal only sets `REQUESTED`, for the job to stop at a safe point. A second one does not wait."""

    def request(previous: Any, number: int, frame: Any) -> None:
        if REQUESTED.is_set():
            previous(number, frame)
        REQUESTED.set()

    try:
        with _handling(request, callable):
            yield
    finally:
        REQUESTED.clear()


@contextlib.contextmanager
def _handling(handler: Callable[[Any, int, Any], None], replaces: Callable[[Any], bool]) -> Iterator[None]:
    """Put `handler` in place of the handlers that it `replaces`. Only the main thread can."""
    numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {number: previous for number in numbers if replaces(previous := signal.getsignal(number))}
    for number, previous in before.items():
        signal.signal(number, functools.partial(handler, previous))
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
