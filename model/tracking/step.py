"""The input of the tracker and of the health monitor."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..network.interface import Scores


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
