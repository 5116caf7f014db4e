"""The kernel of `Places`: each tag's rows from all racks, an instant at a time, into its track."""

from typing import Any

import numpy as np

from ...model.network.default.tagged import ELSEWHERE, GAINS, MISFIT_UNIT
from ...schemas.clock import MICROSECONDS, YEAR
from ...schemas.compiling import LEAN, kernel, lean
from . import parameters as p
from . import place_filter
from .duplicates import judge_jumps, note_jump
from .lapses import doubt_others, lapse
from .place_filter import GAIN_PRIOR, NONE, UNKNOWN
from .rows import CARRIED, FORGOTTEN, HEARD, LOST, MISSED, PASSES, STILL_RESTS
from .tracks import (
    ARRIVED,
    CLOCK,
    FAINT,
    FUSED,
    GONE,
    HEARD_AGAIN,
    HOLDING,
    MOVED,
    NOW,
    PASSED,
    RESTED,
    STEPS,
    VACANT,
    WRITTEN,
    admit,
    choose_rack,
    hold_of,
    index,
    let_go,
    make_room,
    write,
)

_FRESH = 10_000_000  # microseconds within which carried answers compete by their signal
_LATEST = 30_000_000  # microseconds by which a row may be merely late. Beyond that, its clock is taken to be behind.
_CARRIED_DOUBT = 0.001  # the belief in another location, beside a carried answer


@lean
def _locates(batch: Any, at: int) -> bool:
    """Whether the row's rack knows any location. A door's seldom does, and then has no part in the filter."""
    column = 1
    while column < batch.width[at] and not batch.fits[batch.start[at] + column].known:
        column += 1
    return column < batch.width[at]


@lean
def _note_heard(table: Any, slot: int, hold: Any, batch: Any, at: int, settings: Any) -> None:
    """A rack that knows no location holds a tag only while no other does, and only for as long as it hears it."""
    track, row, locates = table.tracks[slot], batch.rows[at], _locates(batch, at)
    time = row.time if track.time - row.time < _LATEST else track.time
    is_aside = not locates and (track.candidates > 1 or batch.door[at] >= 0)
    is_loud = locates and not row.faint and row.signal > track.signal - p.HANDOVER_DB
    if is_loud and hold.state != HOLDING and track.rounds > p.LEVEL_MEMORY:
        track.drift = max(track.drift, (2 * settings.moving_db) ** 2)  # a new rack hears it well, so it is moving
    hold.state = HOLDING if not is_aside and (hold.state == HOLDING or not row.faint) else FAINT
    hold.heard, hold.patience, hold.doubted = time, int(row.patience * MICROSECONDS), not locates
    hold.breadth, hold.idle, hold.rows = row.breadth * locates, 0.0, min(hold.rows + 1, p.LEVEL_MEMORY)
    hold.signal += (row.signal - hold.signal) / hold.rows
    track.heard = max(track.heard, time)
    if track.stale and hold.state == HOLDING:
        track.stale = 0
        write(table, slot, np.int64(HEARD_AGAIN))
    if row.at_door != STILL_RESTS:
        change = write(table, slot, PASSED if row.at_door == PASSES else RESTED)
        change.time, change.rack, change.door, change.signal = time, hold.rack, batch.door[at], row.signal


@lean
def _carry(table: Any, slot: int, hold: Any, batch: Any, at: int) -> None:
    """Take over an answer, unless the tag has one from evidence, or from a rack that hears it better."""
    track, row = table.tracks[slot], batch.rows[at]
    location = UNKNOWN if row.weighed else NONE
    for column in range(1, batch.width[at]):
        if batch.fits[batch.start[at] + column].known:
            location = batch.location[batch.named[at] + column]
    if hold.state != HOLDING:
        hold.state, hold.signal, hold.rows = HOLDING, row.signal, p.LEVEL_MEMORY
        hold.heard, hold.patience, hold.doubted = track.time, p.UNKNOWN_PATIENCE * MICROSECONDS, 0
    is_better = (location >= 0, row.signal) > (track.location >= 0, track.signal)
    if track.recent_reads or not (track.location == NONE or is_better or row.time - track.heard > _FRESH):
        return
    track.location = track.said = location
    track.rack, track.signal, track.since, track.heard = batch.rack[at], row.signal, row.since, track.time
    track.confidence, track.rounds, track.misfit, track.reads = row.confidence, p.LEVEL_MEMORY, row.misfit, row.weighed
    for candidate in table.candidates[slot, : track.candidates]:
        candidate.chance = 1.0 if candidate.location == location else _CARRIED_DOUBT
        for gain in range(GAINS):
            candidate.belief[gain] = GAIN_PRIOR[gain] * candidate.chance


@lean
def _add_row(table: Any, candidates: int, batch: Any, row: int) -> None:
    """Add a row to the instant. To its rack, the locations that it does not know are all elsewhere."""
    start, instant, column_of = batch.start[row], table.instant, table.column_of
    for at in range(candidates):
        column_of[at] = ELSEWHERE
    for column in range(1, batch.width[row]):
        at = table.candidate_of[batch.location[batch.named[row] + column]]
        if at and batch.fits[start + column].known:
            column_of[at] = column
    for at in range(candidates):
        fit = batch.fits[start + column_of[at]]
        instant.expected[at] += fit.expected
        instant.hearing[at] += fit.hearing
        for gain in range(GAINS):
            instant.misfits[at, gain] += batch.rows[row].misfit + MISFIT_UNIT * fit.misfits[gain]


@lean
def _gather(table: Any, slot: int, batch: Any, rows: np.ndarray) -> tuple[float, bool]:
    """Sum an instant's rows. Returns the reads that were weighed, and whether any of those was more than faint."""
    track, holds, weighed, is_firm = table.tracks[slot], table.holds[slot], 0.0, False
    table.instant.misfits.fill(0.0)
    table.instant.hearing.fill(0.0)
    table.instant.expected.fill(0.0)
    index(table, slot, np.bool_(True))
    for at in rows:
        hold = hold_of(track, holds, batch, at)
        if batch.rows[at].kind <= MISSED and hold >= 0:
            _add_row(table, track.candidates, batch, at)
            if batch.rows[at].weighed:
                note_jump(table, slot, batch, at, holds[hold].rows <= 1)
            weighed += batch.rows[at].weighed
            is_firm |= batch.rows[at].weighed > 0 and holds[hold].state == HOLDING
    index(table, slot, np.bool_(False))
    return weighed, is_firm


@lean
def _count_rounds(track: Any, holds: Any, batch: Any, rows: np.ndarray, breadth: int) -> tuple[float, float]:
    """Update a track's drift and age. Returns the rounds that were heard, and the share of a round that was missed."""
    reads = repeats = drift = noise = missed = 0.0
    for at in rows:
        row, hold = batch.rows[at], hold_of(track, holds, batch, at)
        if not _locates(batch, at):
            continue
        if row.kind == HEARD:
            reads, repeats = reads + max(row.heard, 1) / breadth, repeats + row.repeats
            drift, noise = drift + row.drift * row.repeats, noise + row.noise * row.repeats
        elif row.kind == MISSED and hold >= 0:
            holds[hold].idle += 1.0
            missed += max(holds[hold].breadth, 1) / breadth
    if repeats:
        # Antennas that took no part count as steady: a few by themselves often drift by chance.
        share = min(repeats / breadth, 1.0)
        track.drift += (drift / max(breadth, repeats) - track.drift) * share
        track.noise += (noise / repeats - track.noise) * share / min(track.rounds + 1, p.LEVEL_MEMORY)
    rounds = reads if track.rounds or repeats else 0.0  # the first round lasts until an antenna hears the tag again
    track.rounds += rounds
    for at in range(track.racks):
        holds[at].idle += rounds if holds[at].state >= FAINT else 0.0
    return rounds, missed


@lean
def _has_left_a_rack(track: Any, candidates: Any, holds: Any) -> bool:
    """Whether the rack that hears the tag best does not know its location. It may have been read there just once."""
    best = 0
    for at in range(track.racks):
        best |= (holds[at].state != VACANT and holds[at].rack == track.rack) << at
    return best != 0 and not candidates[place_filter.find(candidates, track.location)].racks & best


@lean
def _filter(table: Any, slot: int, batch: Any, rows: np.ndarray, settings: Any) -> None:
    """Take in what the racks heard and missed at one instant, and settle."""
    track, holds, instant = table.tracks[slot], table.holds[slot], table.instant
    candidates, breadth = table.candidates[slot, : track.candidates], choose_rack(track, holds)
    rounds, missed = _count_rounds(track, holds, batch, rows, breadth)
    if len(candidates) == 1:
        return
    weighed, can_decide = _gather(table, slot, batch, rows)
    if weighed and batch.rows[rows[0]].member != track.member:  # another tag of the asset has a gain of its own
        track.member = batch.rows[rows[0]].member
        place_filter.forget_gain(candidates)
    place_filter.normalise(candidates, instant.gains)
    place_filter.weigh_silence(track, candidates, instant, weighed, rounds)
    place_filter.predict(track, candidates, instant.gains, rounds, settings)
    place_filter.update(candidates, instant, rounds)
    place_filter.follow_misfit(track, candidates, weighed, rounds)
    judge_jumps(table, slot, rounds)
    if track.location == NONE:
        can_decide = track.reads > 0 and track.rack >= 0 and (missed or max(breadth, track.rounds) >= p.FIRST_ANSWER)
    elif missed and track.location != UNKNOWN and _has_left_a_rack(track, candidates, holds):
        can_decide, rounds = True, rounds + missed
    if can_decide:
        location = UNKNOWN if track.duplicated else place_filter.decide(track, candidates, rounds, settings)
        if location != track.location:
            track.location, track.since = location, track.time
        track.confidence = place_filter.confidence(track, candidates)
        if location != track.said:
            write(table, slot, ARRIVED if track.said == NONE else MOVED)
            track.said = location


@lean
def _is_heard_again(batch: Any, rows: np.ndarray, rack: int) -> bool:
    """A rack looks at its silent tags as an instant begins, and may yet hear one in it."""
    again = False
    for at in rows:
        again |= batch.rack[at] == rack and batch.rows[at].kind == HEARD
    return again


@lean
def _advance_clock(table: Any, steps: np.ndarray, before: int) -> None:
    """Take the steps of the site's clock that come before this fusion time."""
    counts = table.counts
    while counts[STEPS] < len(steps) and steps[counts[STEPS], 0] < before:
        counts[FUSED], counts[NOW] = steps[counts[STEPS], 0], steps[counts[STEPS], 1]
        counts[STEPS] += 1
        for slot in range(len(table.tracks)):
            track = table.tracks[slot]
            if track.present and counts[NOW] - track.lag - track.time < YEAR:
                lapse(table, slot, counts[NOW] - track.lag)
        change = table.changes[counts[WRITTEN]]
        change.kind, change.time, change.fused, change.tag = CLOCK, counts[NOW], counts[FUSED], -1
        counts[WRITTEN] += 1


@kernel(**LEAN)
def update_tracks(table: Any, batch: Any, steps: np.ndarray, first: int, records: Any) -> int:
    """Take in the instants from `first` on, until one needs a wider table. Returns that one.

    `steps` (k, 2) has the fusion time and the new time of each step of the site's clock, in order.
    """
    settings = records[0]
    for instant in range(first, len(batch.instants) - 1):
        rows = batch.order[batch.instants[instant] : batch.instants[instant + 1]]
        slot, time = np.int64(batch.rows[rows[0]].tag), batch.rows[rows[0]].time
        track, holds = table.tracks[slot], table.holds[slot]
        _advance_clock(table, steps, batch.fused[rows[0]])
        table.counts[FUSED], is_heard, is_evidence = batch.fused[rows[0]], False, False
        lapse(table, slot, time)
        for at in rows:
            is_evidence |= batch.rows[at].kind <= MISSED and (_locates(batch, at) or track.candidates <= 1)
            is_heard |= batch.rows[at].kind in (HEARD, CARRIED)
        if not (admit(table, slot, time, settings.max_tags) if is_heard else track.present > 0):
            continue
        for at in rows:
            if batch.rows[at].kind in (HEARD, CARRIED) and not make_room(table, slot, batch, at):
                return instant
        track.time, track.lag = max(track.time, time), max(table.counts[NOW], time) - time
        for at in rows:
            row, hold = batch.rows[at], hold_of(track, holds, batch, at)
            if row.kind == HEARD and hold >= 0:
                _note_heard(table, slot, holds[hold], batch, at, settings)
            elif row.kind == CARRIED and hold >= 0:
                _carry(table, slot, holds[hold], batch, at)
        if is_evidence and track.held:
            _filter(table, slot, batch, rows, settings)
        for at in rows:
            kind = batch.rows[at].kind
            hold = hold_of(track, holds, batch, at) if kind in (LOST, FORGOTTEN) else -1
            if hold >= 0 and not _is_heard_again(batch, rows, batch.rack[at]):
                if holds[hold].state == HOLDING and not holds[hold].doubted:
                    doubt_others(track, holds, holds[hold])
                let_go(table, slot, np.int64(hold), GONE if kind == LOST else VACANT)
                lapse(table, slot, track.time + 1)
    _advance_clock(table, steps, np.iinfo(np.int64).max)
    return len(batch.instants) - 1
