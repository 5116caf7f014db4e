"""The tracker's compiled kernel: from each observation's scores to a settled location."""

import math
from typing import Any

import numpy as np
from numba import njit

ARRIVED, MOVED, DEPARTED = 0, 1, 2
UNKNOWN = -1  # a place unlike any that was learned
PENDING = -2  # heard, but the model has given no answer yet
LONGEST_STEP = 0.25  # of `depart_after`: the most that one silence of the whole rack counts for
KNOWN_AGAIN = 0.75  # of `unknown_above`: the novelty under which an unknown place is known again
MEMORY_PER_REST = 0.5  # seconds of memory gained by each second in one place

CLOCK = np.dtype(
    [
        ("time", "<i8"),  # of the last row
        ("listened", "<i8"),  # microseconds, less the long silences of the whole rack
        ("started", "<i8"),
        ("untracked", "<i8"),  # observations of tags for which there was no room
    ]
)
ASSET = np.dtype(
    [
        ("present", "<i4"),
        ("location", "<i4"),
        ("since", "<i8"),
        ("heard", "<i8"),
        ("listened", "<i8"),  # the rack's clock when it was last heard
        ("weight", "<f8"),  # the observations in the running means, discounted by age
        ("novelty", "<f8"),
        ("signal", "<f8"),  # dBm at the strongest antenna
    ]
)
SCORE = np.dtype([("vote", "<f4"), ("probability", "<f4")])  # running means for one asset and location


@njit(cache=True, inline="always")
def _strongest(rss: np.ndarray) -> float:
    strongest = -200.0
    for value in rss:
        if value > strongest:
            strongest = value
    return strongest


@njit(cache=True, inline="always")
def _share_of_newest(asset: Any, time: int, limits: Any) -> float:
    """Age the running means, and return the newest observation's share in them.

    What has just moved is likely to move again and what has rested to stay, so the memory grows with the rest.
    """
    rest = (time - asset.since) * 1e-6
    memory = min(limits.moving_memory + MEMORY_PER_REST * rest, max(limits.resting_memory, limits.moving_memory))
    asset.weight = asset.weight * math.exp((asset.heard - time) * 1e-6 / memory) + 1.0
    return 1.0 / asset.weight


@njit(cache=True, inline="always")
def _vote(scores: Any, probabilities: np.ndarray, best: int, novelty: float, share: float) -> None:
    """Votes are relative to the best location, so a hesitant model moves an asset too. A novel signal has no vote."""
    scale = (1.0 - novelty) / max(probabilities[best], 1e-9)
    for location in range(len(probabilities)):
        score = scores[location]
        score.vote += share * (probabilities[location] * scale - score.vote)
        score.probability += share * (probabilities[location] - score.probability)


@njit(cache=True, inline="always")
def _choose(asset: Any, scores: Any, limits: Any) -> int:
    """The settled location, given the smoothed `scores` (M,). Both kinds of change need a margin."""
    if asset.novelty > limits.unknown_above * (KNOWN_AGAIN if asset.location == UNKNOWN else 1.0):
        return UNKNOWN
    best = 0
    for location in range(1, len(scores)):
        if scores[location].vote > scores[best].vote:
            best = location
    if asset.location < 0 or scores[best].vote * (1.0 - limits.margin) > scores[asset.location].vote:
        return best
    return asset.location


@njit(cache=True)
def _depart(clock: Any, assets: Any, scores: Any, present: list[int], timeout: int, events: list[Any]) -> int:
    """Drop the assets unheard for longer than `timeout`; return when the longest unheard of the rest was heard."""
    oldest = clock.listened
    for position in range(len(present) - 1, -1, -1):
        slot = present[position]
        asset = assets[slot]
        if clock.listened - asset.listened <= timeout:
            oldest = min(oldest, asset.listened)
            continue
        if asset.location != PENDING:
            events.append((clock.time, slot, DEPARTED, UNKNOWN, np.int64(asset.location), np.nan))
        asset.present = 0
        for score in scores[slot]:
            score.vote = score.probability = 0.0
        present[position] = present[-1]
        present.pop()
    return oldest


@njit(cache=True)
def settle(
    clocks: Any,
    assets: Any,
    scores: Any,
    settings: Any,
    times: np.ndarray,
    slots: np.ndarray,
    labels: np.ndarray,
    rss: np.ndarray,
    predicted: np.ndarray,
    probabilities: np.ndarray,
    novelty: np.ndarray,
) -> list[tuple[int, int, int, int, int, float]]:
    """Advance over n rows. `scores` is (assets, M); an event is (time, slot, kind, location, previous, confidence)."""
    clock, limits = clocks[0], settings[0]
    events = [(0, 0, 0, 0, 0, 0.0) for _ in range(0)]
    present = [slot for slot in range(len(assets)) if assets[slot].present]
    timeout = int(limits.depart_after * 1e6)
    oldest = 0
    for row in range(len(times)):
        time = times[row]
        if not clock.started:
            clock.started, clock.time = 1, time
        if time > clock.time:
            clock.listened += min(time - clock.time, int(LONGEST_STEP * timeout))
            clock.time = time
            if clock.listened - oldest > timeout:
                oldest = _depart(clock, assets, scores, present, timeout, events)
        slot = np.int64(slots[row])
        if slot < 0 or labels[row] >= 0:
            continue
        asset = assets[slot]
        if not asset.present:
            if len(present) >= limits.max_tags:
                clock.untracked += 1
                continue
            present.append(slot)
            asset.present, asset.location, asset.since, asset.heard = 1, PENDING, time, time
            asset.weight = asset.novelty = 0.0
            asset.signal = _strongest(rss[row])
        if predicted[row] >= 0:
            share = _share_of_newest(asset, max(time, asset.heard), limits)
            _vote(scores[slot], probabilities[row], predicted[row], novelty[row], share)
            asset.novelty += share * (novelty[row] - asset.novelty)
            asset.signal += share * (_strongest(rss[row]) - asset.signal)
            location = np.int64(_choose(asset, scores[slot], limits))
            if location != asset.location:
                kind = ARRIVED if asset.location == PENDING else MOVED
                confidence = np.float64(scores[slot, location].probability) if location >= 0 else np.nan
                events.append((time, slot, kind, location, np.int64(asset.location), confidence))
                asset.location, asset.since = location, time
        asset.heard, asset.listened = max(time, asset.heard), clock.listened
    return events
