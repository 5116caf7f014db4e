"""The kernel of `Places`: each tag's rows from all racks, an instant at a time, into one story. Compiled."""

from typing import Any

import numpy as np

from ...schemas.compiling import kernel
from .belief import GAIN_PRIOR, correct, fit_rates, normalise, predict
from .book import ARRIVED, GONE, HOLDING, MOVED, STRAY, VACANT, admit, hold_of, index, let_go, make_room, survey, write
from .compiled import OPTIONS, compiled
from .evidence import CARRIED, ELSEWHERE, FORGOTTEN, GAINS, HEARD, LOST, MISFIT_UNIT, MISSED, UNLEARNED
from .motion import motion
from .settling import NONE, UNKNOWN, choose, confidence, find, is_ready

STRAY_SHARE = 0.25  # of a read, that a stray one counts for in a round
MEMORY = 10.0  # rows in the means of signal and novelty, and rounds in that of noise
FRESH = 10_000_000  # microseconds within which carried answers compete by their signal


@compiled
def _add_row(book: Any, cells: int, heap: Any, row: int) -> None:
    """Add a row to the instant's `fits` and `expected`. To its rack, the other cells are all elsewhere."""
    start, fits, misfits, column_of = heap.start[row], book.fits, heap.misfits, book.column_of
    for at in range(cells):
        column_of[at] = ELSEWHERE
    for column in range(1, heap.width[row]):
        at = book.cell_of[heap.location[heap.named[row] + column]]
        if at and heap.expected[start + column] != UNLEARNED:
            column_of[at] = column
    for at in range(cells):
        source = start + column_of[at]
        book.expected[at] += heap.expected[source]
        for gain in range(GAINS):
            fits[at, gain] -= MISFIT_UNIT * misfits[source, gain]


@compiled
def _note_heard(story: Any, hold: Any, row: Any, limits: Any) -> None:
    if not row.stray and hold.state != HOLDING and story.rounds > MEMORY:
        story.drift = max(
            story.drift, (2 * limits.moving_db) ** 2
        )  # to be heard well by a new rack is a sign of motion
    hold.state = STRAY if row.stray else HOLDING
    hold.breadth, hold.idle, hold.rows = row.breadth, 0.0, min(hold.rows + 1, MEMORY)
    hold.signal += (row.signal - hold.signal) / hold.rows
    story.heard = story.time


@compiled
def _carry(book: Any, slot: int, heap: Any, row: int) -> None:
    """Take over an answer, unless the tag has one from evidence, or from a rack that hears it better."""
    story, carried = book.stories[slot], heap.rows[row]
    cells, hold = book.cells[slot, : story.cells], book.holds[slot, hold_of(story, book.holds[slot], heap.rack[row])]
    location = NONE if np.isnan(carried.novelty) else UNKNOWN
    for column in range(1, heap.width[row]):
        if heap.expected[heap.start[row] + column] != UNLEARNED:
            location = heap.location[heap.named[row] + column]
    if hold.state != HOLDING:
        hold.state, hold.signal, hold.rows = HOLDING, carried.signal, MEMORY
    is_better = (location >= 0, carried.signal) > (story.location >= 0, story.signal)
    if story.reads or not (story.location == NONE or is_better or carried.time - story.heard > FRESH):
        return
    story.location = story.said = location
    story.rack, story.signal, story.since, story.heard = heap.rack[row], carried.signal, carried.since, story.time
    story.confidence, story.rounds = carried.confidence, MEMORY
    story.novelty, story.novelties = (0.0, 0.0) if location == NONE else (carried.novelty, MEMORY)
    for cell in cells:
        for gain in range(GAINS):
            cell.belief[gain] = GAIN_PRIOR[gain] * (1.0 if cell.location == location else 0.001)


@compiled
def _gather(book: Any, slot: int, heap: Any, rows: np.ndarray) -> float:
    """Sum an instant's rows into `fits` and `expected`. Returns the hearings to set against the latter."""
    story, heard = book.stories[slot], 0.0
    book.fits.fill(0.0)
    book.expected.fill(0.0)
    index(book, slot, np.bool_(True))
    for at in rows:
        if heap.rows[at].kind <= MISSED and hold_of(story, book.holds[slot], heap.rack[at]) >= 0:
            _add_row(book, story.cells, heap, at)
            heard += heap.rows[at].weight
    index(book, slot, np.bool_(False))
    return heard


@compiled
def _note_reads(story: Any, holds: Any, heap: Any, rows: np.ndarray, breadth: int) -> tuple[float, bool]:
    """Update a tag's running means. Returns the rounds that have passed, and whether a model gave a firm answer."""
    reads, repeats, has_answer = 0.0, 0, False
    for at in rows:
        row = heap.rows[at]
        if row.kind != HEARD:
            continue
        reads += max(row.heard, 1) * (STRAY_SHARE if row.stray else 1.0) / breadth
        repeats += row.repeats
        share = min(row.repeats / breadth, 1.0)
        story.drift += (row.drift - story.drift) * share
        story.noise += (row.noise - story.noise) * share / min(story.rounds + 1, MEMORY)
        if not np.isnan(row.novelty) and not row.stray:
            has_answer = True
            if heap.rack[at] == story.rack or not story.novelties:
                story.novelties = min(story.novelties + 1, MEMORY)
                story.novelty += (row.novelty - story.novelty) / story.novelties
    rounds = reads if story.rounds or repeats else 0.0  # the first round lasts until an antenna hears the tag again
    story.reads += reads
    story.rounds += rounds
    for at in range(story.racks):
        holds[at].idle += rounds if holds[at].state >= STRAY else 0.0
    return rounds, has_answer


@compiled
def _note_misses(story: Any, cells: Any, holds: Any, heap: Any, rows: np.ndarray) -> tuple[int, bool]:
    """Returns the antennas whose silence speaks for the rival, and whether any rack missed the tag.

    Those are of racks that do not know the rival: the tag may have passed another rack, and been read just once.
    """
    antennas, is_missed = 0, False
    for at in rows:
        hold = hold_of(story, holds, heap.rack[at]) if heap.rows[at].kind == MISSED else -1
        if hold >= 0:
            holds[hold].idle += 1.0
            rival, is_missed = find(cells, story.rival), True
            antennas += holds[hold].breadth if rival and not cells[rival].racks >> hold & 1 else 0
    return antennas, is_missed


@compiled
def _filter(book: Any, slot: int, heap: Any, rows: np.ndarray, limits: Any) -> None:
    """Take in what the racks heard and missed at one instant, and settle."""
    story, holds = book.stories[slot], book.holds[slot]
    cells, breadth = book.cells[slot, : story.cells], survey(story, holds)
    rounds, has_answer = _note_reads(story, holds, heap, rows, breadth)
    silent, is_missed = _note_misses(story, cells, holds, heap, rows)
    if len(cells) == 1:
        return
    moving = 1.0 if story.location == UNKNOWN else motion(story.drift, story.noise, limits.moving_db)
    normalise(cells, book.gains)
    predict(cells, book.gains, rounds, moving, limits)
    fit_rates(
        story, cells, find(cells, story.location), _gather(book, slot, heap, rows), book.expected, rounds, book.fits
    )
    correct(cells, book.gains, book.fits, rounds)
    if story.location == NONE:
        has_answer = story.novelties > 0 and (is_missed or is_ready(story, cells, breadth))
    if has_answer or silent:
        location = choose(story, cells, rounds + silent / breadth, moving, limits)
        if location != story.location:
            story.location, story.since = location, story.time
        story.confidence = confidence(story, cells)
        if location != story.said:
            write(book, slot, ARRIVED if story.said == NONE else MOVED)
            story.said = location


@compiled
def _is_heard_again(heap: Any, rows: np.ndarray, lost: int) -> bool:
    """A rack looks at its silent tags as an instant begins, and may yet hear one in it."""
    again = False
    for at in rows:
        again |= heap.rack[at] == heap.rack[lost] and heap.rows[at].kind == HEARD
    return again


@kernel(**OPTIONS)
def fuse(book: Any, heap: Any, first: int, settings: Any) -> int:
    """Take in the instants from `first` on, until one needs a wider table. Returns that one."""
    limits = settings[0]
    for instant in range(first, len(heap.instants) - 1):
        rows = heap.order[heap.instants[instant] : heap.instants[instant + 1]]
        slot, time = np.int64(heap.rows[rows[0]].tag), heap.rows[rows[0]].time
        story, holds = book.stories[slot], book.holds[slot]
        is_news, is_evidence = False, False
        for at in rows:
            kind = heap.rows[at].kind
            is_evidence |= kind <= MISSED
            is_news |= kind in (HEARD, CARRIED)
        if not (admit(book, slot, time, limits) if is_news else story.present > 0):
            continue
        for at in rows:
            if heap.rows[at].kind in (HEARD, CARRIED) and not make_room(book, slot, heap, at):
                return instant
        story.time = max(story.time, time)
        for at in rows:
            row, hold = heap.rows[at], hold_of(story, holds, heap.rack[at])
            if row.kind == HEARD and hold >= 0:
                _note_heard(story, holds[hold], row, limits)
            elif row.kind == CARRIED and hold >= 0:
                _carry(book, slot, heap, at)
        if is_evidence and story.held:
            _filter(book, slot, heap, rows, limits)
        for at in rows:
            kind = heap.rows[at].kind
            if kind in (LOST, FORGOTTEN) and not _is_heard_again(heap, rows, at):
                let_go(book, slot, heap.rack[at], GONE if kind == LOST else VACANT)
    return len(heap.instants) - 1
