"""Times and durations, which are whole microseconds everywhere inside rackloc."""

from time import time_ns
from typing import SupportsInt

import numpy as np

MICROSECONDS = 1_000_000
YEAR = 365 * 86_400 * MICROSECONDS  # times this far apart come from different clocks


def wall_clock() -> int:
    return time_ns() // 1000


def microseconds(seconds: float) -> int:
    return round(seconds * MICROSECONDS)


def iso(time: SupportsInt, *, fixed: bool = False) -> str:
    """ISO 8601 in UTC, with as many decimals as the time needs, or with six if they are `fixed`."""
    value = int(time)
    unit = "us" if fixed or value % 1_000 else "ms" if value % MICROSECONDS else "s"
    return f"{np.datetime64(value, 'us').astype(f'datetime64[{unit}]')}Z"


def to_the_second(time: int) -> str:
    """The date and the time in UTC, as people read them."""
    return iso(time - time % MICROSECONDS).replace("T", " ").removesuffix("Z")
