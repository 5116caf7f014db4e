"""Running signals from each spot to each antenna. Only hearings count, so an antenna that is off learns nothing."""

import math
from typing import Any

import numpy as np

from ...schemas.compiling import kernel
from .averaging import blended

MEMORY = 120e6  # microseconds over which drift is followed
LEAST_HEARINGS = 4  # that a mean rests on, however rarely its tag speaks
FORGOTTEN_AFTER = 300  # unheard rounds, in each of which the antenna heard as many tags as it has links

LINK = np.dtype(
    [
        ("hearings", "<i8"),
        ("time", "<i8"),  # of the last
        ("ordinal", "<i8"),  # of the last, among all of the antenna's
        ("level", "<f4"),  # dBm
        ("noise", "<f4"),  # dB squared
    ]
)


@kernel()
def learn(links: Any, totals: np.ndarray, time: np.ndarray, spot: np.ndarray, rss: np.ndarray) -> None:
    """Add observations (n, A) to `links` (spots, A), and count each antenna's hearings in `totals` (A,)."""
    for row in range(len(time)):
        for antenna in range(rss.shape[1]):
            signal = rss[row, antenna]
            if not math.isfinite(signal):
                continue
            link = links[spot[row], antenna]
            totals[antenna] += 1
            link.hearings += 1
            share = max(1 / link.hearings, min(-math.expm1(-abs(time[row] - link.time) / MEMORY), 1 / LEAST_HEARINGS))
            deviation = signal - link.level
            link.level = blended(link.level, signal, share)
            link.noise += share * ((1 - share) * deviation**2 - link.noise)
            link.time, link.ordinal = time[row], totals[antenna]


def forget(links: np.ndarray, totals: np.ndarray) -> None:
    """Clear the links whose tag has gone, or which their antenna no longer hears."""
    links[totals - links["ordinal"] > FORGOTTEN_AFTER * np.count_nonzero(links["hearings"], axis=0)] = 0
