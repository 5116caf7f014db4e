"""What a rack gives out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa

from ...model.network.interface import Scores
from ...model.observations import Observations
from ...schemas.tables import PREDICTIONS, TIME
from ..assets.clock import Activity
from ..data.columns import number_column, text_column
from ..fusion.reports import Report

COUNTS = (
    "used",  # records; with the next two, every record that a rack has finished with
    "duplicates",
    "rejected",
    "late",  # the rejected records that missed their window
    "observations",
    "learned",  # reference observations
    "right",  # those of them that were predicted correctly before they were learned
    "assets_scored",  # asset observations that have a truth
    "assets_right",
)


@dataclass
class Output:
    """Tables for each output dataset, and what they add to the counts."""

    predictions: list[pa.Table] = field(default_factory=list)
    events: list[pa.Table] = field(default_factory=list)
    health: list[pa.Table] = field(default_factory=list)
    rejected: list[pa.Table] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    places: list[pa.Table] = field(default_factory=list)
    tracks: list[pa.Table] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)  # for the shards of tags
    activity: list[Activity] = field(default_factory=list)  # for every shard
    alerts: list[pa.Table] = field(default_factory=list)
    presence: list[pa.Table] = field(default_factory=list)

    def extend(self, other: "Output") -> None:
        for name, items in vars(other).items():
            if isinstance(items, list):
                getattr(self, name).extend(items)
        self.counts.update(other.counts)

    def reject(self, tables: list[pa.Table]) -> None:
        for table in filter(len, tables):
            self.rejected.append(table)
            self.counts.update(rejected=len(table), late=table["code"].to_pylist().count("late"))


def prediction_table(rack: str, seen: Observations, scores: Scores, locations: Sequence[str]) -> pa.Table:
    """The rows of the predictions dataset. Scores are null until the model is ready."""
    ready = scores.predicted >= 0
    valid = None if ready.all() else pa.py_buffer(np.packbits(ready, bitorder="little"))
    columns = {
        "rack": pa.repeat(pa.scalar(rack, pa.string()), len(ready)),
        "time": number_column(seen.time, TIME),
        "rules": number_column(scores.rules, pa.int32()),
        "predicted": text_column(scores.predicted, locations),
    }
    for name in ("tag", "location", "truth"):
        columns[name] = text_column(getattr(seen, name), seen.words)
    for name in ("confidence", "novelty", "lower", "upper"):
        columns[name] = number_column(getattr(scores, name), pa.float32(), valid)
    return pa.Table.from_arrays([columns[name] for name in PREDICTIONS.names], schema=PREDICTIONS)


def accuracies(counts: Mapping[str, int]) -> dict[str, float | None]:
    return {
        "reference_accuracy": counts["right"] / counts["learned"] if counts["learned"] else None,
        "asset_accuracy": counts["assets_right"] / counts["assets_scored"] if counts["assets_scored"] else None,
    }
