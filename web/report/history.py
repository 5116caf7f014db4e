"""What a replay's datasets say about the past, summed a piece at a time so that any length of log fits in memory."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...locator.answers.results import Results

BINS = 120  # points of a chart over time

Pairs = Counter[tuple[str, str | None]]  # observations by true and predicted location


def _zeros() -> np.ndarray:
    return np.zeros(BINS)


@dataclass
class Score:
    """The answers for one kind of tag."""

    asked: np.ndarray = field(default_factory=_zeros)  # by bin of time
    right: np.ndarray = field(default_factory=_zeros)
    pairs: Pairs = field(default_factory=Counter)

    def add(self, bins: np.ndarray, actual: pa.ChunkedArray, predicted: pa.ChunkedArray) -> None:
        self.asked += np.bincount(bins, actual.is_valid().to_numpy(), BINS)
        self.right += np.bincount(bins, pc.equal(actual, predicted).fill_null(False).to_numpy(), BINS)
        table = pa.table({"actual": actual, "predicted": predicted}).filter(actual.is_valid())
        for row in table.group_by(table.column_names).aggregate([([], "count_all")]).to_pylist():
            self.pairs[row["actual"], row["predicted"]] += row["count_all"]


@dataclass
class History:
    """One rack, from its first observation to its last."""

    start: int
    end: int
    references: Score = field(default_factory=Score)
    assets: Score = field(default_factory=Score)
    rules: np.ndarray = field(default_factory=lambda: np.full(BINS, np.nan))
    alarms: list[dict[str, Any]] = field(default_factory=list)

    def add(self, predictions: pa.Table) -> None:
        share = (predictions["time"].to_numpy() - self.start) / max(self.end - self.start, 1)
        bins = np.rint(share * (BINS - 1)).astype(np.intp)
        location, predicted = predictions["location"], predictions["predicted"]
        self.references.add(bins, location, predicted)
        self.assets.add(bins, pc.if_else(location.is_null(), predictions["truth"], None), predicted)
        np.fmax.at(self.rules, bins, predictions["rules"].to_numpy().astype(float))


def histories(folder: Results, racks: Collection[str]) -> dict[str, History]:
    """For those of the racks that had observations in this run."""
    spans = defaultdict[str, list[int]](list)
    for rack, table in _by_rack(folder, "predictions", ["time"], racks):
        spans[rack] += pc.min_max(table["time"]).as_py().values()
    found = {rack: History(min(times), max(times)) for rack, times in spans.items()}
    for rack, table in _by_rack(folder, "predictions", ["time", "predicted", "location", "truth", "rules"], found):
        found[rack].add(table)
    for rack, table in _by_rack(folder, "health", ["time", "kind", "subject", "state"], found):
        found[rack].alarms += table.filter(table["state"].is_valid()).to_pylist()
    return found


def _by_rack(
    folder: Results, dataset: str, columns: Sequence[str], racks: Collection[str]
) -> Iterator[tuple[str, pa.Table]]:
    wanted = pa.array(list(racks), pa.string())
    for batch in folder.batches(dataset, ["rack", *columns]):
        table = batch.filter(pc.is_in(batch["rack"], wanted))
        for rack in table["rack"].unique().to_pylist():
            yield rack, table.filter(pc.equal(table["rack"], rack))
