"""Microseconds since the epoch, as text."""

from typing import SupportsInt

import numpy as np


def iso(microseconds: SupportsInt) -> str:
    """ISO 8601 in UTC, with as many decimals as the time needs."""
    value = int(microseconds)
    unit = "s" if value % 1_000_000 == 0 else "ms" if value % 1_000 == 0 else "us"
    return f"{np.datetime64(value, 'us').astype(f'datetime64[{unit}]')}Z"
