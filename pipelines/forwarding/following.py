"""Runs each follower of a history in a thread of its own, so that none waits for another."""

import contextlib
import logging
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Protocol

from ...locator.history.store import Store
from ...schemas.errors import RacklocError
from ..logs import Throttle

_log = logging.getLogger(__name__)
# In seconds:
POLL = 0.5  # between looks for new rows, and the first wait after a failure
_LONGEST_WAIT = 30.0  # the wait doubles up to this
_LAST_CHANCE = 5.0  # to send what is due when the command stops


class Follower(Protocol):
    name: str  # for the log, so it holds no secret

    def step(self, store: Store) -> float:
        """Send some of what is due, and move the cursor past it. Returns the seconds until the next step."""

    def close(self) -> None: ...


@contextlib.contextmanager
def following(followers: Sequence[Follower], store: Store) -> Iterator[None]:
    ending = threading.Event()
    threads = [threading.Thread(target=_follow, args=(each, store, ending), daemon=True) for each in followers]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        ending.set()
        deadline = time.monotonic() + _LAST_CHANCE
        for thread in threads:
            thread.join(deadline - time.monotonic())


def _follow(follower: Follower, store: Store, ending: threading.Event) -> None:
    warnings, backoff = Throttle(), POLL
    with contextlib.closing(follower):
        while True:
            is_last = ending.is_set()
            try:
                wait, backoff = follower.step(store), POLL
            except Exception as error:  # of any kind, since a thread that ended would fall silent for good
                if warnings.allows("failure"):
                    _log.warning("Cannot send to %s: %s. Its rows are kept for it.", follower.name, cause_of(error))
                wait, backoff = backoff, min(2 * backoff, _LONGEST_WAIT)
            else:
                if warnings.reset("failure"):
                    _log.warning("Sending to %s again.", follower.name)
            if is_last and wait:
                return
            ending.wait(wait)


def cause_of(error: Exception) -> str:
    """In one line, with no full stop."""
    text = str(error).partition("\n")[0].rstrip(".")
    return text if text and isinstance(error, RacklocError | OSError) else f"{type(error).__name__} {text}".strip()
