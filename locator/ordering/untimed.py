"""The times of rows that have none."""

import numpy as np

from ...schemas.tables import UNTIMED
from .rules import NEVER


def stamped(times: np.ndarray, window: int, newest: int = NEVER, before: int | None = None) -> np.ndarray:
    """One rack's `times`, in which untimed rows follow all others, and `newest`, in file order, one window apart.

    Only those numbered below `before` are stamped.
    """
    rows = np.flatnonzero((times >= UNTIMED) & (times < (np.iinfo(np.int64).max if before is None else before)))
    if len(rows):
        newest = max(newest, int(times[times < UNTIMED].max(initial=NEVER)))
        start = 0 if newest == NEVER else newest - newest % window + window
        times = times.copy()
        times[rows[np.argsort(times[rows])]] = start + window * np.arange(len(rows))
    return times
