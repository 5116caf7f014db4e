"""What a rack adds to its observations, and what it gets back beyond predictions.

A classifier sees signals and labels alone. A rack also knows which tag was heard, and how often each antenna listened.
"""

from typing import Any, NamedTuple

import numpy as np

GAIN_STEP, GAINS = 2, 11  # an asset's tag is -10, -8, ... or 10 dB louder than the reference tags
MISFIT_UNIT = 0.125  # of log likelihood, so that a misfit takes one byte
ELSEWHERE = 0  # the column for any location that the rack does not know

FIT = np.dtype(  # how well one location explains one measurement of an asset
    [
        ("expected", "<f4"),  # how often a reference tag there would have been heard since the asset's last row
        ("hearing", "<f4"),  # the log chance that these antennas hear a tag there
        ("misfits", "u1", (GAINS,)),  # minus the log likelihood of the signal at each gain, above the row's least
        ("known", "u1"),  # whether the location had been learned by then
    ]
)
VERDICT = np.dtype(  # of the whole measurement
    [
        ("misfit", "<f4"),  # the least over locations and gains; about 0.5 an antenna for a reference tag
        ("weighed", "<i2"),  # the antennas that heard it and had a say
        ("faint", "<i2"),  # whether it was far weaker than any location sounds
    ]
)
ANCHOR = np.dtype(  # a rule that is anchored to one reference tag
    [
        ("present", "<i4"),
        ("location", "<i4"),
        ("last", "<i8"),  # the network's count of references at this tag's latest row
    ]
)
ANCHOR_LINK = np.dtype(  # that rule at one antenna
    [
        ("centre", "<f4"),  # dBm
        ("variance", "<f4"),  # dB squared, of one read about the centre
        ("hearing", "<f4"),  # the share of the tag's last few rows that the antenna heard
        ("reads", "<f4"),  # in the centre
        ("trend", "<f4"),  # dB, by which the last few reads differ from the centre
        ("missed", "<f4"),  # reads that were expected since the last one
        ("readings", "<i4"),  # the antenna's count of references heard, as of the tag's last row
        ("rows", "<i2"),  # in `hearing`
        ("departures", "<i2"),  # rows in a row in which the trend or the misses were beyond chance
    ]
)


class Tagged(NamedTuple):
    """For n rows, of which a are about assets, with K anchored rules, I antennas and M locations or fewer."""

    chances: np.ndarray  # (n, I) float64, that each antenna has had since the tag's previous row; -1 for no say
    is_silence: np.ndarray  # (n,) the row only says that a tag was not heard, and is not predicted
    anchor: np.ndarray  # (n,) int32, a reference tag's rule, or -1
    asset: np.ndarray  # (n,) int32, an asset's row in `fits` and `verdicts`, or -1
    anchored: np.ndarray  # (n, I, 2) float32 output: that rule's centre plus trend, and its hearing, after the row
    anchors: Any  # (K,) ANCHOR
    links: Any  # (K, I) ANCHOR_LINK
    fits: Any  # (a, 1 + M) FIT output
    verdicts: Any  # (a,) VERDICT output

    def rows(self, rows: slice) -> "Tagged":
        return Tagged._make([*(column[rows] for column in self[:5]), *self[5:]])


UNTAGGED = Tagged(
    np.zeros((0, 0)),
    np.zeros(0, bool),
    np.zeros(0, np.int32),
    np.zeros(0, np.int32),
    np.zeros((0, 0, 2), np.float32),
    np.zeros(0, ANCHOR),
    np.zeros((0, 0), ANCHOR_LINK),
    np.zeros((0, 0), FIT),
    np.zeros(0, VERDICT),
)
