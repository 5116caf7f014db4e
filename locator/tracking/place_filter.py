"""The forward filter over one tag's location and gain, and the rule that turns its belief into an answer. Compiled.

A tag's W `candidates` are the locations of the racks that hear it. Candidate 0 stands for all others: it is never the
answer, and only gives a new candidate its start.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...model.network.default.tagged import ELSEWHERE, GAIN_STEP, GAINS
from ...schemas.compiling import lean
from . import parameters as p

UNKNOWN = -1  # a place unlike any that was learned
NONE = -2  # no answer has been given

CANDIDATE = np.dtype(
    [
        ("racks", "<i8"),  # a bit for each of the tag's racks that knows the location
        ("location", "<i4"),
        ("expected", "<f4"),  # hearings lately, had the tag been a reference tag there
        ("recent", "<f4"),  # the log likelihood of the last rounds
        ("misfit", "<f4"),  # of the signals of those rounds
        ("chance", "<f4"),  # that the tag is here, by a filter that soon forgets
        ("belief", "<f4", (GAINS,)),  # that it is here, with each gain
        ("agrees", "<i4"),  # with every clear read since the tag last jumped
    ]
)
GAIN_DB = GAIN_STEP * (np.arange(GAINS) - GAINS // 2)
_BELL = np.exp(-0.5 * (GAIN_DB / p.GAIN_SPREAD) ** 2)
GAIN_PRIOR = _BELL / _BELL.sum()
_LEAST_FACTOR = math.exp(-p.MOST_EVIDENCE)
_LEAST = 1e-20  # of a belief, so that none is ruled out for good


class Instant(NamedTuple):
    """Working space: what all racks said of one tag at one instant."""

    misfits: np.ndarray  # (W, GAINS) of the signal
    hearing: np.ndarray  # (W,) log likelihoods of what was heard, and then also of what was missed
    expected: np.ndarray  # (W,) hearings of a reference tag there
    gains: np.ndarray  # (GAINS,) the belief in each gain
    prices: np.ndarray  # (GAINS,) what it adds to a misfit to suppose each gain


@lean
def probability(candidate: Any) -> float:
    total, belief = 0.0, candidate.belief
    for gain in range(GAINS):
        total += belief[gain]
    return total


@lean
def find(candidates: Any, location: int) -> int:
    """A location's candidate, or 0."""
    for at in range(1, len(candidates)):
        if candidates[at].location == location:
            return at
    return 0


@lean
def motion(track: Any, settings: Any) -> float:
    """From 0 (at rest) to 1 (moving). A drift of `moving_db` gives a half, unless noise alone explains it."""
    ratio = (track.drift / max(settings.moving_db**2, p.NOISE_SHARE * track.noise)) ** 2
    return 1.0 if track.location == UNKNOWN else ratio / (1.0 + ratio)


@lean
def normalise(candidates: Any, gains: np.ndarray) -> None:
    """Make the locations' beliefs and chances sum to 1, and fill `gains` (GAINS,) with the belief in each gain."""
    total = chances = 0.0
    for at in range(1, len(candidates)):
        total, chances = total + probability(candidates[at]), chances + candidates[at].chance
    for candidate in candidates:
        candidate.chance = min(max(candidate.chance / chances, _LEAST), 1.0)
    scale = 1.0 / total
    for gain in range(GAINS):
        gains[gain] = most = 0.0
        for at in range(1, len(candidates)):
            belief = candidates[at].belief
            belief[gain] = max(belief[gain] * scale, _LEAST)
            gains[gain] += belief[gain]
            most = max(most, belief[gain])
        belief = candidates[ELSEWHERE].belief
        belief[gain] = max(min(belief[gain] * scale, most), _LEAST)


@lean
def forget_gain(candidates: Any) -> None:
    for candidate in candidates:
        there = probability(candidate)
        for gain in range(GAINS):
            candidate.belief[gain] = there * GAIN_PRIOR[gain]


@lean
def predict(track: Any, candidates: Any, gains: np.ndarray, rounds: float, settings: Any) -> None:
    """Let the tag move, the more readily the more its signal drifts. At rest, favour the location that it has."""
    moving, others = motion(track, settings), len(candidates) - 1
    moved = 1.0 - math.exp(-rounds * (moving / settings.moving_memory + p.UNSEEN_MOVES))
    changed, forgotten = p.GAIN_CHANGE * min(rounds, 1.0), 1.0 - math.exp(-rounds * p.FORGETTING)
    each = moved / others
    firmness = math.sqrt(settings.resting_memory) * min(track.rounds / p.YOUNG, 1.0) * (1.0 - moving) ** 3
    bonus = math.exp(min(rounds * p.REST_BONUS * firmness, p.MOST_EVIDENCE))
    for candidate in candidates:
        belief, scale = candidate.belief, bonus if candidate.location == track.location >= 0 else 1.0
        there = probability(candidate) * (1.0 - moved) + each
        for gain in range(GAINS):
            kept = belief[gain] * (1.0 - moved) + each * gains[gain]
            belief[gain] = scale * (kept * (1.0 - changed) + changed * there * GAIN_PRIOR[gain])
        candidate.chance += forgotten * (1.0 / others - candidate.chance)


@lean
def weigh_silence(track: Any, candidates: Any, instant: Any, heard: float, rounds: float) -> None:
    """Add to `instant.hearing` the likelihood of being `heard` so often: a negative binomial about what was expected.

    The tag's own readiness to be heard scales what is expected, so that a slow tag's silence does not pass for a
    place where tags are hard to hear. A location is also excused for slow reference tags, but only by the fourth
    root, since more would hide real silence.
    """
    kept, hearings = math.exp(-rounds / p.RATE_MEMORY), p.HEARING_WEIGHT * heard
    track.hearings, track.expected = kept * track.hearings + hearings, kept * track.expected
    for at in range(1, len(candidates)):
        track.expected += p.HEARING_WEIGHT * instant.expected[at] * probability(candidates[at])
    rate = (track.hearings + p.RATE_PRIOR) / (track.expected + p.RATE_PRIOR)
    for at in range(len(candidates)):
        expected, candidate = p.HEARING_WEIGHT * instant.expected[at], candidates[at]
        candidate.expected = kept * candidate.expected + expected
        own = rate * math.sqrt(math.sqrt((track.expected + p.RATE_PRIOR) / (candidate.expected + p.RATE_PRIOR)))
        silence = (p.BURSTS + hearings) * math.log1p(own * expected / p.BURSTS)
        instant.hearing[at] = p.HEARING_WEIGHT * instant.hearing[at] + hearings * math.log(own) - silence


@lean
def update(candidates: Any, instant: Any, rounds: float) -> None:
    """Multiply in the instant's likelihoods."""
    best, kept = -np.inf, math.exp(-rounds / p.RECENT_MEMORY)
    for at in range(1, len(candidates)):
        for gain in range(GAINS):
            best = max(best, instant.hearing[at] - p.SIGNAL_WEIGHT * instant.misfits[at, gain])
    likeliest = 0.0
    for share in instant.gains:
        likeliest = max(likeliest, share)
    for gain in range(GAINS):
        instant.prices[gain] = math.log(likeliest / instant.gains[gain])
    for at in range(len(candidates)):
        candidate, likelihood, misfit = candidates[at], 0.0, np.inf
        for gain in range(GAINS):
            fit = instant.hearing[at] - p.SIGNAL_WEIGHT * instant.misfits[at, gain] - best
            factor = math.exp(min(fit, p.MOST_EVIDENCE)) if fit > -p.MOST_EVIDENCE else _LEAST_FACTOR
            candidate.belief[gain] *= factor
            likelihood += instant.gains[gain] * factor
            misfit = min(misfit, instant.misfits[at, gain] + instant.prices[gain])
        candidate.chance *= likelihood
        candidate.recent = kept * candidate.recent + math.log(likelihood)
        candidate.misfit = kept * candidate.misfit + misfit
    normalise(candidates, instant.gains)


@lean
def follow_misfit(track: Any, candidates: Any, weighed: float, rounds: float) -> None:
    """Update how badly even the best location explains the tag, after that many more reads were `weighed`."""
    track.recent_reads = math.exp(-rounds / p.RECENT_MEMORY) * track.recent_reads + weighed
    if weighed:
        least = 2 * p.UNKNOWN_MISFIT * track.recent_reads  # so that one wild read does not make a place unknown
        for at in range(1, len(candidates)):
            least = min(least, candidates[at].misfit)
        track.reads = math.exp(-rounds / p.MISFIT_MEMORY) * track.reads + weighed
        track.misfit += (least / track.recent_reads - track.misfit) * weighed / track.reads


@lean
def decide(track: Any, candidates: Any, rounds: float, settings: Any) -> int:
    """The settled location, after so many more `rounds`. A rival must lead for long enough, and fit well enough.

    One change at rest may put a poor answer right. Each further one makes the next take longer, until the tag moves.
    """
    # An antenna's error at one spot lasts, so it takes several antennas to show that a place is unlike all others.
    antennas = max(track.recent_reads / p.RECENT_MEMORY, 1.0)
    excess = (track.misfit - p.TYPICAL_MISFIT) * math.sqrt(antennas) / (settings.unknown_misfit - p.TYPICAL_MISFIT)
    if track.location == UNKNOWN and excess > p.KNOWN_AGAIN:
        return UNKNOWN
    if excess > (p.WARY if track.location == track.doubted >= 0 else 1.0):
        track.doubted = track.location
        return UNKNOWN
    best, held = 1, find(candidates, track.location)
    for at in range(2, len(candidates)):
        best = at if probability(candidates[at]) > probability(candidates[best]) else best
    rival, holder = candidates[best], candidates[held]
    moving = motion(track, settings)
    resting, track.flaps = (1.0 - moving) ** 3, track.flaps * math.exp(-rounds * moving**2)
    if held and best != held:
        caution = p.CAUTION * p.SIGNAL_WEIGHT * (track.misfit - p.USUAL_MISFIT) * track.recent_reads
        is_clear = caution <= 0 or rival.recent - holder.recent > caution * min(track.rounds / p.YOUNG, 1.0)
        track.lead = track.lead + rounds * (probability(rival) - probability(holder)) if is_clear else 0.0
        damping = p.FLAP_ROUNDS * resting * max(track.flaps - 1.0, 0.0)
        if track.lead <= settings.margin / (1.0 - settings.margin) + damping:
            return track.location
        track.flaps = min(track.flaps + resting, settings.resting_memory)
    track.lead, track.doubted = 0.0, track.doubted if track.doubted == rival.location else NONE
    return rival.location


@lean
def confidence(track: Any, candidates: Any) -> float:
    """The chance that the settled location is right. It is less for a tag that fits nowhere well."""
    if track.location < 0:
        return np.nan
    chance = math.sqrt(candidates[find(candidates, track.location)].chance) / max(track.misfit / p.USUAL_MISFIT, 1.0)
    return p.LEAST_CONFIDENCE + (p.MOST_CONFIDENCE - p.LEAST_CONFIDENCE) * chance
