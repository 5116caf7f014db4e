"""Making and joining `Scores`."""

from collections.abc import Sequence

import numpy as np

from .interface import Scores


def no_scores(rows: int, locations: int) -> Scores:
    """The answer of a model that is not ready."""
    confidence, lower, upper, novelty = np.full((4, rows), np.nan, np.float32)
    predicted, rules = np.full(rows, -1, np.int32), np.zeros(rows, np.int32)
    return Scores(predicted, np.zeros((rows, locations), np.float32), confidence, lower, upper, novelty, rules)


def join_scores(parts: Sequence[Scores], locations: int) -> Scores:
    """One part after another. A part from before a location was known gives it no probability."""
    if len(parts) == 1 and parts[0].probabilities.shape[1] == locations:
        return parts[0]
    whole, start = no_scores(sum(len(part.predicted) for part in parts), locations), 0
    for part in parts:
        rows = slice(start, start := start + len(part.predicted))
        for target, source in zip(whole, part, strict=True):
            target[(rows, *map(slice, source.shape[1:]))] = source
    return whole
