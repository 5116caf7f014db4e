"""The Kalman filters that learn from a reference observation. Process noise keeps each of them adapting for ever."""

import numpy as np

from .arithmetic import HALF, ONE, ZERO, clip, compiled, f32
from .state import UNKNOWN, Record, Rules, Signal, Site

_LARGEST_INNOVATION = f32(30)  # dB
_NEVER = f32(1e-9)  # stands for 0, which a mean would approach through slow subnormal numbers
_DEVIATION = f32(np.sqrt(np.pi / 2))  # a normal standard deviation over its mean absolute deviation
_SHRINKAGE = f32(0.3)  # the share of a width that stays at its first value
_WIDTH_PRIOR = f32(4)  # observations that the first width is worth

_SITE_MEMORY = 500  # references
_LEAST_INFORMATION = f32(30)
_LARGEST_GRADIENT = f32(5)


@compiled
def kalman_gain(variance: float, memory: float) -> float:
    """For a random walk measured with unit noise. It is also the new variance, and levels off near 1 / memory."""
    predicted = variance + ONE / (memory * memory)
    return predicted / (predicted + ONE)


@compiled
def update_rule(rules: Rules, signal: Signal, j: int, first_width: float, memory: float) -> None:
    """Move rule j's hearing, centre and width toward the observation, on each live antenna."""
    for i in range(len(signal.rss)):
        if not signal.live[i]:
            continue
        heard = signal.rss[i] == signal.rss[i]
        gain = rules.hearing_variance[i, j] = kalman_gain(rules.hearing_variance[i, j], memory)
        rules.hearing[i, j] += gain * ((ONE if heard else _NEVER) - rules.hearing[i, j])
        if heard:
            _update_membership(rules, signal.rss[i], i, j, first_width, memory)
        elif rules.centre_variance[i, j] < ONE:
            rules.centre_variance[i, j] = min(rules.centre_variance[i, j] * (ONE + ONE / memory), ONE)


@compiled
def _update_membership(rules: Rules, rss: float, i: int, j: int, first_width: float, memory: float) -> None:
    if rules.centre_variance[i, j] == UNKNOWN:
        rules.centre[i, j], rules.width[i, j], rules.centre_variance[i, j] = rss, first_width, ONE
        return
    gain = rules.centre_variance[i, j] = kalman_gain(rules.centre_variance[i, j], memory)
    innovation = clip(rss - rules.centre[i, j], -_LARGEST_INNOVATION, _LARGEST_INNOVATION)
    rules.centre[i, j] += gain * innovation
    measured = _DEVIATION * abs(innovation) * np.sqrt(ONE - gain)
    target = measured + _SHRINKAGE * (first_width - measured)
    rules.width[i, j] += gain / (ONE + _WIDTH_PRIOR * gain) * (target - rules.width[i, j])


@compiled
def count_hearings(site: Site, signal: Signal, i: int, location: int, chances: float, kept: float) -> None:
    """Add to what antenna i has heard of a location, and to its chances for that, after fading both."""
    heard = ONE if signal.rss[i] == signal.rss[i] else ZERO
    site.heard[i, location] = kept * site.heard[i, location] + heard + _NEVER
    site.chances[i, location] = kept * site.chances[i, location] + (chances if chances > heard else heard) + _NEVER


@compiled
def update_sharpness(
    sharpness: Record, scores: np.ndarray, probabilities: np.ndarray, location: int, least: float, most: float
) -> None:
    """An extended Kalman step on the log loss of `probabilities` (2, M), a softmax of sharpness * `scores` (2, M)."""
    gradient = curvature = ZERO
    for side in range(2):
        mean = variance = ZERO
        for m in range(scores.shape[1]):
            mean += probabilities[side, m] * (scores[side, m] - scores[side, location])
        for m in range(scores.shape[1]):
            deviation = scores[side, m] - scores[side, location] - mean
            variance += probabilities[side, m] * deviation * deviation
        gradient -= HALF * mean
        curvature += HALF * variance
    sharpness.information += curvature + _NEVER - sharpness.information / f32(_SITE_MEMORY)
    step = clip(gradient, -_LARGEST_GRADIENT, _LARGEST_GRADIENT) / (sharpness.information + _LEAST_INFORMATION)
    sharpness.value = clip(sharpness.value + step, least, most)


@compiled
def update_misfit(totals: Record, misfit: float) -> None:
    """Follow the mean and variance of the references' misfit."""
    gain = ONE / f32(min(totals.references, _SITE_MEMORY))
    deviation = misfit - totals.misfit
    totals.misfit += gain * (deviation + _NEVER)
    totals.misfit_variance += gain * (deviation * deviation + _NEVER - totals.misfit_variance)
