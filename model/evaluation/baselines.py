"""Simple locators to judge the model by. Each returns a location for each row (n,), or -1 where it has no answer.

`labels` (n,) are -1 for a row that must not be learned. No row's answer uses its own label.
"""

import numpy as np
from numba import njit

NEIGHBOURS = 4  # LANDMARC's k
UNHEARD_DBM = -100.0


def majority(labels: np.ndarray) -> np.ndarray:
    """The location learned most often so far."""
    return _most_frequent(np.zeros(len(labels), np.int64), labels)


def no_change(labels: np.ndarray) -> np.ndarray:
    """The location learned last."""
    latest = np.maximum.accumulate(np.where(labels >= 0, np.arange(1, len(labels) + 1), 0))
    return np.append(-1, labels)[np.append(0, latest)[:-1]]


def strongest_antenna(rss: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The location learned most often so far among the rows with the same strongest antenna. `rss` is (n, A)."""
    # An extra first column is the strongest where nothing was heard, so those rows form a group of their own.
    padded = np.pad(np.nan_to_num(rss, nan=-np.inf), ((0, 0), (1, 0)), constant_values=-np.inf)
    return _most_frequent(padded.argmax(axis=1), labels)


def _most_frequent(groups: np.ndarray, labels: np.ndarray) -> np.ndarray:
    names, codes = np.unique(np.append(labels, -1), return_inverse=True)
    return names[_running_leaders(groups, codes[:-1], np.zeros((groups.max(initial=0) + 1, len(names)), np.int64))]


@njit(cache=True)
def _running_leaders(groups: np.ndarray, codes: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Code 0 is no label. A tie goes to the code that got there first."""
    answers, leaders = np.empty(len(codes), np.int64), np.zeros(len(counts), np.int64)
    for n in range(len(codes)):
        group, code = groups[n], codes[n]
        answers[n] = leaders[group]
        if code:
            counts[group, code] += 1
            if counts[group, code] > counts[group, leaders[group]]:
                leaders[group] = code
    return answers


def landmarc(rss: np.ndarray, labels: np.ndarray, tags: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """A vote of the reference tags nearest in signal, each weighted by its inverse squared distance.

    An asset is compared with the reference tags of its own window, and a reference with those of the window before.
    A tag that was silent in that window takes part with its latest observation. `windows` (n,) must not decrease.
    """
    landmarks = np.full(len(labels), -1)
    known, landmarks[labels >= 0] = np.unique(tags[labels >= 0], return_inverse=True)
    starts = np.flatnonzero(np.append(True, windows[1:] != windows[:-1]))
    signals = np.nan_to_num(np.ascontiguousarray(rss, np.float32), nan=UNHEARD_DBM)
    return _landmarc(signals, labels.astype(np.int64), landmarks, np.append(starts, len(labels)), len(known))


@njit(cache=True)
def _landmarc(rss: np.ndarray, labels: np.ndarray, landmarks: np.ndarray, edges: np.ndarray, count: int) -> np.ndarray:
    answers = np.full(len(rss), -1)
    latest = np.full(count, -1)  # each reference tag's last row
    squares, places = np.empty(NEIGHBOURS), np.empty(NEIGHBOURS, np.int64)
    for window in range(len(edges) - 1):
        rows = range(edges[window], edges[window + 1])
        for n in rows:
            if labels[n] >= 0:
                answers[n] = _vote(rss, labels, n, latest, squares, places)
        for n in rows:
            if labels[n] >= 0:
                latest[landmarks[n]] = n
        for n in rows:
            if labels[n] < 0:
                answers[n] = _vote(rss, labels, n, latest, squares, places)
    return answers


@njit(cache=True)
def _vote(
    rss: np.ndarray, labels: np.ndarray, n: int, candidates: np.ndarray, squares: np.ndarray, places: np.ndarray
) -> int:
    """Row n's location by the rows `candidates`. `squares` and `places` are room for the nearest, in order."""
    for rank in range(NEIGHBOURS):
        squares[rank], places[rank] = np.inf, -1
    for row in candidates:
        if row < 0:
            continue
        square, place = 1e-9, labels[row]
        for antenna in range(rss.shape[1]):
            square += (rss[n, antenna] - rss[row, antenna]) ** 2
        for rank in range(NEIGHBOURS):
            if square < squares[rank]:
                square, squares[rank] = squares[rank], square
                place, places[rank] = places[rank], place
    winner, most = -1, 0.0
    for place in places:
        weight = 0.0
        for rank in range(NEIGHBOURS):
            if places[rank] == place:
                weight += 1.0 / squares[rank]
        if weight > most:
            winner, most = place, weight
    return winner
