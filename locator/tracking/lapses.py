"""What happens to a track when no rack says anything: holds lapse, and the place goes stale. Compiled.

A rack that hears nothing cannot lose a tag. So its hold lapses by itself once a working rack has lost the tag, and
otherwise the place is kept, but as stale. Each change is dated when its wait ran out, so it does not matter whether
the site's clock or the tag's next row is the first to show that.
"""

from typing import Any

import numpy as np

from ...schemas.clock import MICROSECONDS
from ...schemas.compiling import lean
from . import parameters as p
from .place_filter import NONE
from .tracks import HOLDING, STALE, VACANT, let_go, write

_NEVER = np.iinfo(np.int64).max


@lean
def _lapses_at(table: Any, hold: Any) -> int:
    if hold.state == VACANT:
        return _NEVER
    if hold.state != HOLDING:  # by then a working rack has forgotten the tag
        return hold.heard + hold.patience + p.AWAITED_FOR * MICROSECONDS
    return hold.heard + hold.patience if hold.doubted or table.is_retired[hold.rack] else _NEVER


@lean
def _stale_at(track: Any, holds: Any) -> int:
    if track.stale or track.said == NONE:
        return _NEVER
    when = track.time
    for at in range(track.racks):
        if holds[at].state == HOLDING:
            when = max(when, holds[at].heard + p.STALE_AFTER * max(holds[at].patience, p.LEAST_SILENCE * MICROSECONDS))
    return when


@lean
def lapse(table: Any, slot: int, until: int) -> None:
    """Make the changes that fall due before `until`, in order."""
    track, holds = table.tracks[slot], table.holds[slot]
    while track.present:
        first, when = -1, _stale_at(track, holds)
        for at in range(track.racks):
            if _lapses_at(table, holds[at]) < when:
                first, when = at, _lapses_at(table, holds[at])
        if when >= until:
            return
        track.time = max(track.time, when)
        if first < 0:
            track.stale = 1
            write(table, slot, np.int64(STALE))
        else:
            let_go(table, slot, np.int64(first), np.int64(VACANT))


@lean
def doubt_others(track: Any, holds: Any, lost: Any) -> None:
    """A working rack has `lost` the tag. Each other rack must now hear it again to keep it.

    One that heard it far more faintly, and not since, has it only at its fringe. Its reads are rare for that reason,
    and not because the tag is slow, so it may wait no longer than this rack did.
    """
    for at in range(track.racks):
        hold = holds[at]
        hold.doubted = hold.state != VACANT
        if hold.signal < lost.signal - p.HANDOVER_DB and hold.heard < lost.heard + lost.patience // 2:
            hold.patience = min(hold.patience, lost.patience)
