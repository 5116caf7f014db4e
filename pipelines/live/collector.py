"""Keeps Python's cycle collector from slowing a worker down."""

import gc


def collect_less_often() -> None:
    """kafka-python makes several objects a message, and with the stock thresholds each poll sets off full passes."""
    gc.set_threshold(100_000, 10, 10)
