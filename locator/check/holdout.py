"""How well the model locates reference tags that it has not learned, which is what it must do for assets."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.classifier import ET2QFNNClassifier
from ...schemas.settings.model import ModelSettings
from .areas import Area

FOLDS = 5
_MOST_LOCATIONS = 32  # in one trial; a larger area is tried piece by piece
_NEIGHBOURS = 8  # the most similar locations, which a piece includes for each of its own
_ANTENNAS = 48  # those that hear a piece most


class Trial(NamedTuple):
    """Answers for some observations of an area, each from a model that had not learned it."""

    spot: np.ndarray
    answer: np.ndarray  # a location of the area, or -1


def trials(area: Area, settings: ModelSettings, observations: int) -> Iterator[Trial]:
    """Hold out a fifth of each location's tags at a time. Each trial uses at most so many `observations`.

    Where a location has one tag, a fifth of its time is held out instead. That shows only the best that assets can get.
    """
    folds, rng = _folds(area), np.random.default_rng(0)
    heard = area.totals()
    for tried, known in _pieces(area, heard):
        rows = rng.permutation(np.flatnonzero(np.isin(area.label, known)))[:observations]
        antennas = np.sort(np.argsort(-heard[known].sum(axis=0), kind="stable")[:_ANTENNAS])
        rss, labels, columns = area.matrix(rows, antennas), area.label[rows], antennas.tolist()
        scored, answers = np.isin(labels, tried), np.full(len(rows), -1)
        for fold in np.unique(folds[rows][scored]).tolist():
            out = folds[rows] == fold
            model = ET2QFNNClassifier.from_settings(settings)
            model.test_then_train(rss[~out], columns, labels[~out], range(len(area.locations)))
            answers[out] = np.array([*model.locations, -1])[model.score_many(rss[out], columns).predicted]
        yield Trial(area.spot[rows][scored], answers[scored])


def _folds(area: Area) -> np.ndarray:
    """Each observation's fold: by its tag, or by its time where the location has only one tag."""
    number = np.arange(len(area.location_of)) - np.searchsorted(area.location_of, area.location_of)
    place = np.arange(len(area.spot)) - np.searchsorted(area.spot, area.spot)
    by_time = place * FOLDS // np.bincount(area.spot)[area.spot]
    return np.where(np.bincount(area.location_of)[area.label] > 1, number[area.spot] % FOLDS, by_time)


def _pieces(area: Area, heard: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Locations to try together, and those that the model must know for it: they and the ones that sound most alike."""
    left = np.arange(len(area.locations))
    if len(left) <= _MOST_LOCATIONS:
        yield left, left
        return
    loudness = area.totals(area.rss - area.rss.min(initial=0) + 1) / np.bincount(area.label)[:, None]

    def nearest(location: int, among: np.ndarray, count: int) -> np.ndarray:
        return among[np.argsort(((loudness[among] - loudness[location]) ** 2).sum(axis=1), kind="stable")[:count]]

    every = left
    while len(left):
        tried = nearest(left[0], left, _MOST_LOCATIONS // 2)
        yield tried, np.unique(np.concatenate([tried, *(nearest(location, every, _NEIGHBOURS) for location in tried)]))
        left = np.setdiff1d(left, tried)
