"""The few records of a replayed log whose dates lie far beyond its end."""

import numpy as np

from ...schemas.clock import MICROSECONDS
from ...schemas.tables import UNTIMED
from .rules import AGE, NEVER

_MOST = 64
_OUTNUMBERED = 3  # the records before the strays are at least so many times as many
_DECIDING = _MOST * (1 + _OUTNUMBERED)  # so the verdict rests on this many of the latest
_WEEK = 7 * 86_400 * MICROSECONDS


def undecided_from(times: np.ndarray) -> int:
    """The time from which records must wait for the end of the log, so that its chunks make no difference."""
    timed = times[times < UNTIMED]
    return int(np.partition(timed, -_DECIDING)[-_DECIDING]) if len(timed) >= _DECIDING else NEVER


def strays(times: np.ndarray, first: int, newest: int, passed: int) -> np.ndarray:
    """Marks what follows a gap of over a year, or of over a week and longer than all the rack's history before it.

    `first` and `newest` bound what the rack has taken already, and `passed` counts the log's records among that.
    """
    if not len(times) or times.max() - times.min(initial=newest if passed else UNTIMED) <= _WEEK:
        return np.zeros(len(times), bool)
    timed = np.append(times[times < UNTIMED], np.full(min(passed, _DECIDING), newest))
    last = np.sort(timed[timed >= undecided_from(timed)])[-_DECIDING:]
    if not len(last):
        return np.zeros(len(times), bool)
    history = last[:-1] - (timed.min() if first == NEVER else first)
    after = len(last) - np.arange(1, len(last))
    is_gap = (np.diff(last) > history.clip(_WEEK, AGE)) & (last[1:] > newest)
    starts = last[1:][is_gap & (after * (1 + _OUTNUMBERED) <= len(last))]
    return (times >= starts.min(initial=UNTIMED)) & (times < UNTIMED)
