"""The table of tracks: which racks hold each tag, and which candidate locations they bring. Compiled."""

from typing import Any, NamedTuple

import numpy as np

from ...model.network.default.tagged import ELSEWHERE, GAINS
from ...schemas.compiling import lean
from . import parameters as p
from .place_filter import GAIN_PRIOR, NONE, UNKNOWN, Instant

KINDS = (
    "arrived",
    "moved",
    "departed",
    "stale",
    "heard",
    "passed",
    "rests",
    "duplicated",
    "unique",
    "clock",
)  # of change
ARRIVED, MOVED, DEPARTED, STALE, HEARD_AGAIN, PASSED, RESTED, DUPLICATED, UNIQUE, CLOCK = range(len(KINDS))
MOST_RACKS = 62  # for one tag, each with a bit of an integer; a further one takes the place of the longest unheard
HELD, UNTRACKED, WRITTEN, STEPS, NOW, FUSED = range(6)  # in `Table.counts`

TRACK = np.dtype(
    [
        ("present", "<i4"),  # in the table, which it is until every rack has forgotten it
        ("held", "<i4"),  # by a rack, however faintly
        ("candidates", "<i4"),
        ("racks", "<i4"),
        ("location", "<i4"),
        ("said", "<i4"),  # the location in its last row: another after a renaming
        ("doubted", "<i4"),  # the location that it had before it was last unknown, until it has another
        ("rack", "<i4"),  # that hears it best, or -1 while all hear it faintly
        ("time", "<i8"),  # the latest of any row
        ("since", "<i8"),
        ("heard", "<i8"),
        ("rounds", "<f8"),  # its age
        ("lead", "<f8"),  # a rival's lead in probability, summed over the rounds for which it has led
        ("hearings", "<f8"),  # lately
        ("expected", "<f8"),  # and those of a reference tag where it is believed to be
        ("drift", "<f8"),
        ("noise", "<f8"),
        ("misfit", "<f8"),  # the mean for a read
        ("reads", "<f8"),  # in that mean
        ("recent_reads", "<f8"),  # in its candidates' misfits
        ("signal", "<f8"),
        ("confidence", "<f8"),
        ("lag", "<i8"),  # by which its last row was behind the site's clock, as those of a wrong clock are
        ("flaps", "<f8"),  # its changes of place at rest, since it last moved
        ("jumps", "<f8"),  # lately, between locations that exclude each other
        ("duplicated", "<i2"),  # those are too many for one tag
        ("stale", "<i2"),
        ("member", "<i4"),  # which of an asset's several tags was heard last
    ]
)
VACANT, GONE, FAINT, HOLDING = range(4)
HOLD = np.dtype(  # of one rack on one tag
    [
        ("rack", "<i4"),
        ("state", "<i2"),
        ("breadth", "<i2"),  # the rack's antennas that hear it
        ("signal", "<f4"),  # dBm, a running mean
        ("rows", "<f4"),  # in that mean
        ("idle", "<f4"),  # rounds and misses since it heard the tag
        ("member", "<i2"),  # an asset's several tags each have their own
        ("doubted", "<i2"),  # it lapses after that silence, even if the rack says nothing
        ("heard", "<i8"),
        ("patience", "<i8"),  # the silence after which the rack would lose the tag
    ]
)
CHANGE = np.dtype(
    [
        ("time", "<i8"),
        ("tag", "<i4"),
        ("kind", "<i4"),
        ("location", "<i4"),
        ("previous", "<i4"),
        ("rack", "<i4"),
        ("confidence", "<f4"),
        ("door", "<i4"),  # that was passed
        ("signal", "<f4"),  # dBm at that door, or otherwise the track's
        ("heard", "<i8"),
        ("lag", "<i8"),
        ("fused", "<i8"),  # the fusion time at which it was made
    ]
)


class Batch(NamedTuple):
    """The n rows of several racks' evidence, with their fits laid end to end."""

    rows: Any  # (n,) ROW, with `tag` as a slot in the table
    rack: np.ndarray  # (n,)
    width: np.ndarray  # (n,) a row's number of fits
    start: np.ndarray  # (n,) where they start in `fits`
    named: np.ndarray  # (n,) and where their locations start in `location`
    fits: Any  # FIT
    location: np.ndarray
    order: np.ndarray  # (n,)
    instants: np.ndarray  # where each begins in `order`, and where the last ends
    fused: np.ndarray  # (n,) each row's fusion time
    door: np.ndarray  # (n,) the door that it passes, or -1


class Table(NamedTuple):
    """T tracks with room for W candidates and R racks each, and room to work in."""

    tracks: Any  # (T,) TRACK
    candidates: Any  # (T, W) CANDIDATE
    holds: Any  # (T, R) HOLD
    counts: np.ndarray  # tags held, instants passed over, changes written, steps taken; the site's and the fusion time
    changes: Any  # CHANGE
    candidate_of: np.ndarray  # for each location, its candidate in the track in hand, or 0
    column_of: np.ndarray  # (W,) each candidate's column in the row in hand
    instant: Instant
    is_retired: np.ndarray  # by rack


@lean
def _begin(track: Any, candidates: Any) -> None:
    """Forget all of a tag's past but its time."""
    track.location = track.said = track.doubted = NONE
    track.candidates, track.rack, track.since = 1, -1, track.time
    track.rounds = track.lead = track.hearings = track.expected = track.drift = track.noise = 0.0
    track.misfit = track.reads = track.recent_reads = track.signal = track.confidence = 0.0
    track.flaps = track.jumps = 0.0
    track.duplicated = track.stale = track.member = 0
    other = candidates[ELSEWHERE]
    other.racks, other.location, other.chance, other.agrees = 0, NONE, 1.0, 0
    other.expected = other.recent = other.misfit = 0.0
    for gain in range(GAINS):
        other.belief[gain] = GAIN_PRIOR[gain]


@lean
def admit(table: Any, slot: int, time: int, max_tags: float) -> bool:
    """Whether the tag is held after this, which it is if there is room."""
    track = table.tracks[slot]
    if not track.held:
        if table.counts[HELD] >= max_tags:
            table.counts[UNTRACKED] += 1
            return False
        table.counts[HELD] += 1
        if not track.present:
            track.time, track.heard, track.racks = time, time, 0
        track.present, track.held, track.time = 1, 1, max(track.time, time)
        _begin(track, table.candidates[slot])
    return True


@lean
def hold_of(track: Any, holds: Any, batch: Any, row: int) -> int:
    """The hold that a row is about, or -1."""
    for at in range(track.racks):
        hold = holds[at]
        if hold.state != VACANT and hold.rack == batch.rack[row] and hold.member == batch.rows[row].member:
            return at
    return -1


@lean
def _release(track: Any, candidates: Any, holds: Any, at: int, state: int) -> None:
    """End a rack's hold, and drop the candidates that it alone knew."""
    hold, kept = holds[at], 1
    hold.state, hold.breadth, hold.signal, hold.rows, hold.idle = state, 0, 0.0, 0.0, 0.0
    if state == VACANT:
        hold.member = hold.doubted = hold.heard = hold.patience = 0
    for number in range(1, track.candidates):
        candidates[number].racks &= ~(1 << at)
        if candidates[number].racks or candidates[number].location == track.location:
            candidates[kept] = candidates[number]
            kept += 1
    track.candidates = kept


@lean
def _make_hold(track: Any, candidates: Any, holds: Any, batch: Any, row: int) -> int:
    """The hold that a row is about, or -1 if the table is too narrow."""
    at = hold_of(track, holds, batch, row)
    if at >= 0:
        return at
    at, stalest = np.int64(track.racks), -1.0
    for other in range(track.racks):
        hold = holds[other]
        staleness = np.inf if hold.state == VACANT else 1e30 if hold.state == GONE else hold.idle
        if staleness > stalest and (hold.state == VACANT or track.racks == MOST_RACKS):
            at, stalest = other, staleness
    if at == len(holds):
        return -1
    track.racks = max(track.racks, at + 1)
    _release(track, candidates, holds, at, np.int64(GONE))
    holds[at].rack, holds[at].member = batch.rack[row], batch.rows[row].member
    return at


@lean
def index(table: Any, slot: int, is_in_hand: bool) -> None:
    """Fill `candidate_of` for a track, or clear it again."""
    for at in range(1, table.tracks[slot].candidates):
        table.candidate_of[table.candidates[slot, at].location] = at if is_in_hand else 0


@lean
def make_room(table: Any, slot: int, batch: Any, row: int) -> bool:
    """Give the row's rack a hold, and its locations candidates. False if the table is too narrow: then try again."""
    track, candidates = table.tracks[slot], table.candidates[slot]
    hold = _make_hold(track, candidates, table.holds[slot], batch, row)
    if hold < 0:
        return False
    index(table, slot, np.bool_(True))
    has_room = True
    for column in range(1, batch.width[row]):
        location = batch.location[batch.named[row] + column]
        if not batch.fits[batch.start[row] + column].known:
            continue
        if not table.candidate_of[location]:
            has_room = track.candidates < len(candidates)
            if not has_room:
                break
            candidates[track.candidates] = candidates[ELSEWHERE]
            candidates[track.candidates].location, table.candidate_of[location] = location, track.candidates
            track.candidates += 1
        candidates[table.candidate_of[location]].racks |= 1 << hold
    index(table, slot, np.bool_(False))
    return has_room


@lean
def choose_rack(track: Any, holds: Any) -> int:
    """Note the rack that hears the tag best, allowing for how long ago. Returns the antennas in a round."""
    breadth, best = 0, -np.inf
    for at in range(track.racks):
        hold = holds[at]
        breadth += hold.breadth if hold.idle < p.IDLE_ROUNDS else 0
        if hold.state == HOLDING and hold.signal - hold.idle**2 > best:
            track.rack, track.signal, best = hold.rack, hold.signal, hold.signal - hold.idle**2
    return max(breadth, 1)


@lean
def write(table: Any, slot: int, kind: int) -> Any:
    track, change = table.tracks[slot], table.changes[table.counts[WRITTEN]]
    table.counts[WRITTEN] += 1
    change.time, change.tag, change.kind, change.rack = track.time, slot, kind, track.rack
    change.door, change.signal, change.heard = -1, track.signal, track.heard
    change.lag, change.fused = track.lag, table.counts[FUSED]
    if kind == DEPARTED:
        change.location, change.previous, change.confidence = UNKNOWN, track.location, np.nan
    else:
        change.location, change.previous, change.confidence = track.location, track.said, track.confidence
    return change


@lean
def let_go(table: Any, slot: int, hold: int, state: int) -> None:
    """End a hold, whose rack has lost or forgotten the tag. The tag departs with the last."""
    track, holds = table.tracks[slot], table.holds[slot]
    _release(track, table.candidates[slot], holds, hold, state)
    firmest = VACANT
    for at in range(track.racks):
        firmest = max(firmest, holds[at].state)
    if firmest < HOLDING and track.said != NONE:
        write(table, slot, np.int64(DEPARTED))
    if firmest < FAINT or (firmest < HOLDING and track.rack >= 0):
        if track.duplicated:
            write(table, slot, np.int64(UNIQUE))
        _begin(track, table.candidates[slot])
    table.counts[HELD] -= track.held and firmest < FAINT
    track.held, track.present = firmest >= FAINT, firmest > VACANT
