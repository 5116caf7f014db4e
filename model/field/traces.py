"""A tag's smoothed signal at each antenna: a Kalman filter that loosens when the signals drift. Compiled.

Signals are smoothed, and not positions, since most of the error at a spot is the same each second: a tag that has
stood for an hour is known no better than its steady signals allow.
"""

import math
from typing import Any

import numpy as np
from numba.extending import register_jitable

from . import parameters as p

_SECOND = 1e6
_NEPER = 10 / math.log(10)  # dB for a factor of e in power
_FADING_DB = 10.0  # what is beyond this is a move or a fault, and one such read must not outweigh all others
_LEAN_BY_CHANCE = p.LEAN_SHARE / (2 - p.LEAN_SHARE)  # the variance of `lean` at rest

TRACE = np.dtype(
    [
        ("rack", "<i8"),
        ("antenna", "<i8"),
        ("time", "<i8"),  # of the last hearing
        ("field", "<i4"),  # the antenna's, at that hearing
        ("gap", "<f4"),  # seconds: the longest silence lately
        ("level", "<f4"),  # dBm
        ("variance", "<f4"),  # of the level
        ("lean", "<f4"),  # the running mean of its surprises, in standard deviations
    ]
)


@register_jitable
def _blended(level: float, signal: float, share: float) -> float:
    """The mean, in dBm, of that share of the signal and the rest of the level. As powers, a deep fade counts little."""
    fading = min(max(signal - level, -_FADING_DB), _FADING_DB)
    return level + _NEPER * math.log1p(share * math.expm1(fading / _NEPER)) + share * (signal - level - fading)


@register_jitable
def power_excess(variance: Any) -> Any:
    """The dB by which the mean of signals' powers, as in traces and fields, is above the mean of their dB."""
    return np.minimum(variance / (2 * _NEPER), _NEPER)


@register_jitable
def _surprise(level: float, signal: float, noise: float) -> float:
    """In dB, and zero on average: most signals are a little under the mean of their powers."""
    return signal - level + power_excess(noise)


@register_jitable
def is_current(trace: Any, now: int) -> bool:
    return (now - trace.time) / _SECOND <= p.GAPS * max(trace.gap, 1.0)


@register_jitable
def admit(tag: Any, traces: Any, rack: int, antenna: int, rss: float) -> int:
    """The antenna's place among the tag's traces, or -1 if they are all current and louder."""
    weakest, least = -1, rss
    for at in range(tag.traces):
        if traces[at].antenna == antenna:
            return at
        level = traces[at].level - 1000 * (not is_current(traces[at], tag.time))
        if level < least:
            weakest, least = at, level
    if tag.traces < len(traces):
        weakest = tag.traces
        tag.traces += 1
    if weakest >= 0:
        trace = traces[weakest]
        trace.rack, trace.antenna, trace.time, trace.gap = rack, antenna, tag.time, p.FIRST_GAP
        trace.level, trace.variance, trace.lean = rss, 1e6, 0.0
    return weakest


@register_jitable
def smooth(tag: Any, traces: Any, signals: np.ndarray, headers: Any, seconds: float) -> None:
    """Advance by that long, and take in one signal for each trace, NaN where there is none."""
    leaning, current, seconds = 0.0, 0, min(seconds, p.LONGEST_STEP)
    for at in range(tag.traces):
        trace = traces[at]
        trace.variance += p.AT_REST * seconds
        if not np.isnan(signals[at]):
            noise = headers[trace.field].noise
            deviations = _surprise(trace.level, signals[at], noise) / math.sqrt(trace.variance + noise)
            trace.lean += p.LEAN_SHARE * (deviations - trace.lean)
            trace.gap = max((tag.time - trace.time) / _SECOND, p.GAP_FADING * trace.gap)
            trace.time = tag.time
        if is_current(trace, tag.time):
            leaning, current = leaning + trace.lean**2, current + 1
    unrest = max(leaning / max(current, 1) / _LEAN_BY_CHANCE - p.CALM, 0.0)
    for at in range(tag.traces):
        trace = traces[at]
        trace.variance += p.ON_THE_MOVE * unrest * seconds
        if not np.isnan(signals[at]):
            noise = headers[trace.field].noise
            share = trace.variance / (trace.variance + noise)
            trace.level = _blended(trace.level, signals[at], share)
            trace.variance = share * noise


@register_jitable
def release(tag: Any, traces: Any, rack: int) -> None:
    """Drop the traces of a rack that has lost the tag, and those of racks that fell silent without saying so."""
    kept = 0
    for at in range(tag.traces):
        trace = traces[at]
        if trace.rack != rack and (is_current(trace, tag.time) or tag.time - trace.time < p.ABANDONED * _SECOND):
            traces[kept] = trace
            kept += 1
    tag.traces = kept
