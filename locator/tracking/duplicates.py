"""Finds two tags that have one id: their reads fit locations that exclude each other, in turn. Compiled.

A track keeps the set of candidates that agree with its latest reads. When a read leaves none, the tag has jumped. A
real move is one jump, and two tags make one every few rounds.
"""

import math
from typing import Any

import numpy as np

from ...model.network.default.tagged import ELSEWHERE, GAINS, MISFIT_UNIT
from ...schemas.compiling import lean
from . import parameters as p
from .tracks import DUPLICATED, UNIQUE, write

_NO_GAIN = GAINS // 2


@lean
def _misfit(fit: Any, reach: int) -> float:
    """The least over the gains within so many steps of none."""
    least = fit.misfits[_NO_GAIN]
    for gain in range(_NO_GAIN - reach, _NO_GAIN + reach + 1):
        least = min(least, fit.misfits[gain])
    return MISFIT_UNIT * least


@lean
def note_jump(table: Any, slot: int, batch: Any, at: int, is_new: bool) -> None:
    """Take in one rack's row, whose columns are in `table.column_of`. Coming to a new rack is no jump."""
    track, candidates, row, start = table.tracks[slot], table.candidates[slot], batch.rows[at], batch.start[at]
    reach, elsewhere = _NO_GAIN if row.member else p.USUAL_GAINS, batch.fits[start + ELSEWHERE].misfits
    # Elsewhere only faint reads are expected, so a read is loud if supposing a louder tag helps there.
    is_loud = MISFIT_UNIT * (np.int64(elsewhere[_NO_GAIN]) - elsewhere[GAINS - 1]) >= p.LOUD * row.weighed
    is_loud &= row.signal > track.signal - p.HANDOVER_DB
    if not is_loud and row.noise < p.JUMP_DB**2:
        return
    best = np.inf
    for number in range(1, track.candidates):
        if table.column_of[number] != ELSEWHERE:
            best = min(best, _misfit(batch.fits[start + table.column_of[number]], reach))
    if row.misfit + best > p.GOOD_MISFIT * row.weighed:
        return
    is_jump, is_left = row.noise >= p.JUMP_DB**2, False
    for is_restart in (False, True):
        for number in range(1, track.candidates):
            candidate, column = candidates[number], table.column_of[number]
            if candidate.agrees or is_restart:
                is_jump |= column == ELSEWHERE and not is_restart
                is_known = column != ELSEWHERE
                agrees = _misfit(batch.fits[start + column], reach) < best + p.RULED_OUT if is_known else not is_loud
                candidate.agrees, is_left = agrees, is_left or agrees
        if is_left:
            track.jumps += is_restart and is_jump and not is_new
            return


@lean
def judge_jumps(table: Any, slot: int, rounds: float) -> None:
    track = table.tracks[slot]
    track.jumps = min(track.jumps * math.exp(-rounds / p.JUMP_MEMORY), 2 * p.MOST_JUMPS)
    if track.duplicated != (track.jumps > p.MOST_JUMPS / (3 if track.duplicated else 1)):
        track.duplicated = not track.duplicated
        write(table, slot, DUPLICATED if track.duplicated else UNIQUE)
