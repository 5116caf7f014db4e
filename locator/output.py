"""What a rack gives out."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import pyarrow as pa

from .fusion.reports import Report
from .layout import DATASETS
from .predictions import Predicted, prediction_table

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
    untabled: list[Predicted] = field(default_factory=list)  # further predictions, for those who asked for them so

    def tabled(self) -> Self:
        """Make one table of the `untabled` predictions, which may be those of many racks."""
        if self.untabled:
            self.predictions.append(prediction_table(self.untabled))
            self.untabled.clear()
        return self

    def extend(self, other: "Output") -> None:
        for name in (*DATASETS, "reports", "untabled"):
            getattr(self, name).extend(getattr(other, name))
        self.counts.update(other.counts)

    def reject(self, tables: list[pa.Table]) -> None:
        for table in filter(len, tables):
            self.rejected.append(table)
            self.counts.update(rejected=len(table), late=table["code"].to_pylist().count("late"))


def accuracies(counts: Mapping[str, int]) -> dict[str, float | None]:
    return {
        "reference_accuracy": counts["right"] / counts["learned"] if counts["learned"] else None,
        "asset_accuracy": counts["assets_right"] / counts["assets_scored"] if counts["assets_scored"] else None,
    }
