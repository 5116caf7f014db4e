"""The input of the tracker and of the health monitor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...model.network.interface import RSS_LIMIT, Scores


class Step(NamedTuple):
    """A rack's next n observations, sorted by time and tag, with the model's answers.

    Codes and the order of columns hold for this step only: names are the identity.
    """

    time: np.ndarray  # (n,) int64 microseconds
    tag: np.ndarray  # (n,) int32 codes into `tags`
    tags: Sequence[str]  # "" is an anonymous tag, which is never followed
    label: np.ndarray  # (n,) int32 codes into `locations`; -1 for an asset
    rss: np.ndarray  # (n, A) float32 dBm; NaN if unheard
    antennas: Sequence[str]
    locations: Sequence[str]  # the model's; later steps only add to the end
    scores: Scores

    def tags_among(self, rows: np.ndarray) -> list[int]:
        """The distinct tag codes of the rows in this mask."""
        return np.bincount(self.tag[rows]).nonzero()[0].tolist()

    def new_antennas(self, known: Sequence[str]) -> list[int]:
        """The columns that hear something and are not yet known. An antenna that hears nothing leaves no trace."""
        unknown = [column for column, name in enumerate(self.antennas) if name not in known]
        return [column for column in unknown if not np.isnan(self.rss[:, column]).all()]

    def signals(self, antennas: Sequence[str]) -> np.ndarray:
        """(n, len(antennas)) float32 dBm at those antennas. An infinite or absurd value is unheard."""
        columns = {name: column for column, name in enumerate(self.antennas)}
        rss = np.full((len(self.time), len(antennas)), np.nan, np.float32)
        for at, name in enumerate(antennas):
            if name in columns:
                rss[:, at] = self.rss[:, columns[name]]
        rss[np.abs(rss) >= RSS_LIMIT] = np.nan
        return rss
