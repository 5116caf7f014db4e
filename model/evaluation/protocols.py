"""Which of a rack's observations are learned and which are scored, and in what order."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...schemas.errors import InputError


class Trial(NamedTuple):
    """One pass of a fresh model over m observations. A row that is both scored and learned is scored first."""

    rows: np.ndarray  # (m,) indices into the rack's observations
    labels: np.ndarray  # (m,) the location to learn, or -1
    scored_from: int  # the rows before this one only teach


@dataclass(frozen=True)
class Protocol:
    """`prequential` is test-then-train. `holdout` and `cv` are the paper's, and by default have its sizes."""

    name: str = "prequential"
    train: int = 50_000  # holdout: the reference observations to learn in each rack
    folds: int = 10  # cv

    def __post_init__(self) -> None:
        if self.name not in ("prequential", "holdout", "cv"):
            raise InputError(f"there is no protocol {self.name!r}; choose prequential, holdout or cv")
        if self.train < 1 or self.folds < 2:
            raise InputError("a hold-out needs at least 1 observation to learn, and cross-validation 2 folds")

    def trials(self, labels: np.ndarray) -> Iterator[Trial]:
        """For observations in time order, whose `labels` (n,) are -1 for assets."""
        everything, references = np.arange(len(labels)), np.flatnonzero(labels >= 0)
        if self.name == "prequential":
            yield Trial(everything, labels, 0)
        elif self.name == "holdout":
            end = references[self.train - 1] + 1 if len(references) >= self.train else len(labels)
            yield _train_then_test(labels, references[: self.train], everything[end:])
        else:
            # Each fold is a stretch of time: a shuffled fold would be scored on near copies of what was learned.
            for fold in np.array_split(everything, self.folds):
                yield _train_then_test(labels, np.setdiff1d(references, fold, assume_unique=True), fold)


def _train_then_test(labels: np.ndarray, train: np.ndarray, test: np.ndarray) -> Trial:
    withheld = np.full(len(test), -1, labels.dtype)
    return Trial(np.concatenate([train, test]), np.concatenate([labels[train], withheld]), len(train))
