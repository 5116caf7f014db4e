"""Steps written as plain rows, for the tracker's and the health monitor's tests."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from rackloc.locator.data.step import Step
from rackloc.model.network.interface import Scores

START = 1_704_067_200_000_000
PLACES = ["dock", "press", "store"]
ANTENNAS = ["1", "2", "3"]


class Row(NamedTuple):
    second: float
    tag: str
    answer: str | None = "dock"
    label: str | None = None
    rss: tuple = (-50.0, -60.0, -70.0)
    sure: float = 0.9
    novelty: float = 0.0


def step_of(rows, rng=None):
    """With `rng`, codes and columns are shuffled and unused ones added, as a locator may do."""
    tags, antennas = sorted({row.tag for row in rows}), list(ANTENNAS)
    rss = np.array([row.rss for row in rows], np.float32).reshape(-1, len(antennas))
    if rng is not None:
        tags = rng.permutation([*tags, "unused"]).tolist()
        order = rng.permutation(len(antennas) + 1)
        antennas = [[*antennas, "unplugged"][at] for at in order]
        rss = np.ascontiguousarray(np.c_[rss, np.full(len(rss), np.nan, np.float32)][:, order])
    predicted = np.array([PLACES.index(row.answer) if row.answer else -1 for row in rows], np.int32)
    sure = np.array([row.sure if row.answer else np.nan for row in rows], np.float32)
    probabilities = np.where(predicted[:, None] == np.arange(len(PLACES)), sure[:, None], (1 - sure[:, None]) / 2)
    novelty = np.array([row.novelty if row.answer else np.nan for row in rows], np.float32)
    rules = np.full(len(rows), 7, np.int32)
    return Step(
        time=np.array([START + round(row.second * 1e6) for row in rows], np.int64),
        tag=np.array([tags.index(row.tag) for row in rows], np.int32),
        tags=tags,
        label=np.array([PLACES.index(row.label) if row.label else -1 for row in rows], np.int32),
        rss=rss,
        antennas=antennas,
        locations=PLACES,
        scores=Scores(predicted, np.nan_to_num(probabilities), sure, sure, sure, novelty, rules),
    )


def in_order(rows):
    return sorted(rows, key=lambda row: (row.second, row.tag))


def records(table):
    """The rows of an output, with `second` in place of `time`."""
    if table is None:
        return []
    seconds = (table["time"].cast(pa.int64()).to_numpy() - START) / 1e6
    return [{"second": second, **row} for second, row in zip(seconds, table.drop(["time"]).to_pylist(), strict=True)]


def feed(part, rows):
    return records(part.update(step_of(in_order(rows))))


def feed_in_pieces(part, restore, rows, seed):
    """Split at random, and store and restore the state in between. Returns the output and the last state."""
    rng, rows, output = np.random.default_rng(seed), in_order(rows), []
    while rows:
        size = int(rng.choice([1, 2, 3, 50, 400]))
        output += records(part.update(step_of(rows[:size], rng)))
        rows = rows[size:]
        if rng.random() < 0.5:
            part = restore(part.to_bytes())
    return output, part
