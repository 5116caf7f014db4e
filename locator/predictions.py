"""The predictions dataset. A table costs far more than a rack's few rows, so many racks' rows share one."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa

from ..model.network.interface import Scores
from ..model.observations import Observations
from ..schemas.tables import PREDICTIONS, TIME
from .columns import number_column, text_column

_TEXTS = ("tag", "location", "truth", "predicted")
_SCORES = ("confidence", "novelty", "lower", "upper")


class Predicted(NamedTuple):
    """n predictions of one rack."""

    rack: str
    words: list[str]
    locations: list[str]
    time: np.ndarray  # (n,)
    rules: np.ndarray  # (n,)
    codes: np.ndarray  # (4, n), of `_TEXTS`: the last into `locations`, and the others into `words`
    scores: np.ndarray  # (4, n), of `_SCORES`

    @classmethod
    def of(cls, rack: str, seen: Observations, scores: Scores, locations: Sequence[str]) -> Self:
        codes = np.array((seen.tag, seen.location, seen.truth, scores.predicted), np.int32)
        values = np.array([getattr(scores, name) for name in _SCORES], np.float32)
        return cls(rack, seen.words, list(locations), seen.time, scores.rules, codes, values)


def prediction_table(parts: Sequence[Predicted]) -> pa.Table:
    racks, words, locations, times, rules, codes, scores = zip(*parts, strict=True)
    sizes, joined = list(map(len, times)), np.concatenate(codes, 1)
    ready = joined[-1] >= 0
    valid = None if ready.all() else pa.py_buffer(np.packbits(ready, bitorder="little"))
    texts = [*_texts(joined[:-1], words, sizes), *_texts(joined[-1:], locations, sizes)]
    columns = {
        "rack": text_column(np.arange(len(parts)).repeat(sizes), racks),
        "time": number_column(np.concatenate(times), TIME),
        "rules": number_column(np.concatenate(rules), pa.int32()),
        **dict(zip(_TEXTS, texts, strict=True)),
    }
    for name, values in zip(_SCORES, np.concatenate(scores, 1), strict=True):
        columns[name] = number_column(values, pa.float32(), valid)
    return pa.Table.from_arrays([columns[name] for name in PREDICTIONS.names], schema=PREDICTIONS)


def _texts(codes: np.ndarray, words: Sequence[list[str]], sizes: list[int]) -> list[pa.Array]:
    """A column for each line of `codes`, whose runs of those sizes each have words of their own."""
    counts, joined = np.array(list(map(len, words))), list(chain.from_iterable(words))
    return [
        text_column(line, joined) for line in np.where(codes < 0, -1, codes + (counts.cumsum() - counts).repeat(sizes))
    ]
