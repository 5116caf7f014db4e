"""Reads a tracker that was stored in format 1, which had smoothed votes and no fingerprints."""

import numpy as np

from ...schemas.packing import Unpacked
from ..data.state_table import StateTable
from .places import Whereabouts

_PENDING = -2
_CLOCK = np.dtype([(name, "<i8") for name in ("time", "listened", "started", "untracked")])
_ASSET = np.dtype(
    [(name, "<i4") for name in ("present", "location")]
    + [(name, "<i8") for name in ("since", "heard", "listened")]
    + [(name, "<f8") for name in ("weight", "fast_weight", "slow_weight", "noise", "novelty", "signal")]
)
_SCORE = np.dtype([("vote", "<f4"), ("probability", "<f4")])


def read_format1(state: Unpacked, rack: str) -> tuple[dict[str, int], list[Whereabouts], np.ndarray, set[str]]:
    """The rack's clock, its assets, the clock's reading when each was last heard, and those with no answer yet."""
    table = StateTable("assets", _ASSET, scores=_SCORE)
    table.restore(state)
    assets = []
    for tag, asset, scores in zip(table.names, table.rows, table.grids["scores"], strict=True):
        at = int(asset["location"])
        location, confidence = (state.meta["locations"][at], float(scores[at][1])) if at >= 0 else (None, None)
        since, heard, signal = asset[["since", "heard", "signal"]].tolist()
        assets.append(Whereabouts(tag, rack, location, since, confidence, heard, signal))
    clock = dict(zip(_CLOCK.names or (), state.arrays["clock"].view(_CLOCK)[0].tolist(), strict=True))
    pending = {table.names[slot] for slot in np.flatnonzero(table.rows["location"] == _PENDING).tolist()}
    return clock, assets, table.rows["listened"], pending
