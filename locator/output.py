"""What a rack gives out."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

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
_OTHERS = (*(name for name in DATASETS if name != "predictions"), "reports")


class _Predictions:
    """The field `predictions`. Rows stay in `predicted` until it is read, and then become one table."""

    def __get__(self, output: "Output | None", _: type | None = None) -> list[pa.Table]:
        if output is None:
            return ()  # type: ignore[return-value]  # the default
        if output.predicted:
            output._tables.append(prediction_table(output.predicted))
            output.predicted = []
        return output._tables

    def __set__(self, output: "Output", tables: Sequence[pa.Table]) -> None:
        output._tables, output.predicted = tables if isinstance(tables, list) else list(tables), []


@dataclass
class Output:
    """Tables for each output dataset, and what they add to the counts."""

    predictions: _Predictions = _Predictions()
    events: list[pa.Table] = field(default_factory=list)
    health: list[pa.Table] = field(default_factory=list)
    rejected: list[pa.Table] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)
    places: list[pa.Table] = field(default_factory=list)
    tracks: list[pa.Table] = field(default_factory=list)
    reports: list[Report] = field(default_factory=list)  # for the shards of tags

    if TYPE_CHECKING:
        predicted: list[Predicted] = field(init=False)
        _tables: list[pa.Table] = field(init=False)

    def extend(self, other: "Output") -> None:
        if other._tables:
            self.predictions.extend(other._tables)
        self.predicted += other.predicted
        for name in _OTHERS:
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
