"""Keeps Python's cycle collector from slowing a process down."""

import atexit
import functools
import gc


@functools.cache
def collect_less_often() -> None:
    """Importing Beam and polling Kafka both make many objects, and the stock thresholds then set off full passes."""
    gc.set_threshold(100_000, 10, 10)
    atexit.register(gc.freeze)  # the passes at exit would free only what the system is about to
