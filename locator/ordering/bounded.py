"""What only a bounded log needs: times for rows that have none, and the rejection of far-future times at its end."""

import numpy as np

from ...schemas.clock import MICROSECONDS, YEAR
from ...schemas.tables import UNTIMED
from .watermarks import NEVER

MOST_OUTLIERS = 64
_LOG_PER_OUTLIER = 4  # outliers are at most a quarter of the log
_DECIDING = MOST_OUTLIERS * _LOG_PER_OUTLIER  # so only this many of the latest records need to be looked at
_WEEK = 7 * 86_400 * MICROSECONDS


def undecided_from(times: np.ndarray) -> int:
    """Records from this time on may yet prove to be outliers, so they wait for the end of the log."""
    timed = times[times < UNTIMED]
    return int(np.partition(timed, -_DECIDING)[-_DECIDING]) if len(timed) >= _DECIDING else NEVER


def future_outliers(times: np.ndarray, first: int, newest: int, late: int) -> np.ndarray:
    """Marks what follows a gap of over a year, or of over a week and longer than all the rack's history before it.

    `first` and `newest` bound what the rack has taken already, and `late` counts this log's records that were late.
    """
    if not len(times) or times.max() - times.min(initial=newest if late else UNTIMED) <= _WEEK:
        return np.zeros(len(times), bool)
    timed = np.append(times[times < UNTIMED], np.full(min(late, _DECIDING), newest))
    last = np.sort(timed[timed >= undecided_from(timed)])[-_DECIDING:]
    if not len(last):
        return np.zeros(len(times), bool)
    history = last[:-1] - (timed.min() if first == NEVER else first)
    after = len(last) - np.arange(1, len(last))
    is_gap = (np.diff(last) > history.clip(_WEEK, YEAR)) & (last[1:] > newest)
    starts = last[1:][is_gap & (after * _LOG_PER_OUTLIER <= len(last))]
    return (times >= starts.min(initial=UNTIMED)) & (times < UNTIMED)


def assign_times(times: np.ndarray, window: int, newest: int = NEVER, before: int | None = None) -> np.ndarray:
    """One rack's `times`, with its untimed rows placed one window apart, in file order, after `newest` and all others.

    Until then an untimed row holds `UNTIMED` plus its number. Only those below `before` are given a time.
    """
    rows = np.flatnonzero((times >= UNTIMED) & (times < (np.iinfo(np.int64).max if before is None else before)))
    if len(rows):
        newest = max(newest, int(times[times < UNTIMED].max(initial=NEVER)))
        start = 0 if newest == NEVER else newest - newest % window + window
        times = times.copy()
        times[rows[np.argsort(times[rows])]] = start + window * np.arange(len(rows))
    return times
