"""The quantum layer and the rule layer: from an observation to each rule's lower and upper firing strength."""

from typing import Any

import numpy as np
from numba import uintp

from .arithmetic import HALF, ONE, TWO, ZERO, compiled, exp, f32, log, stack_space, stage
from .state import LANES, LOWER, UPPER, Record, Rules, Shapes, Signal

Block = Any  # a float for each of the `size` rules from column `first`

GRADES = np.array([0.55, 1.65], np.float32)  # the upper jump positions, in widths; the second is three times the first
WIDEST = f32(4)  # no membership of a rule is wider than this many of its mean widths

STEEPNESS = f32(2.5)  # a rule's slope, per mean width
_ANTENNA_SPREAD = f32(7)  # dB: a difference on one antenna alone says little about the tag's gain
_BLOCK = 256  # rules
_FACTORS = 3  # this many memberships can be multiplied with no underflow


@compiled
def hearing_chance(hearing: float, variance: float) -> float:
    """The share heard, as if there had been one more hit and one more miss."""
    return (hearing + variance) / (ONE + TWO * variance)


@compiled
def shape_rule(rules: Rules, shapes: Shapes, settings: Record, j: int) -> None:
    """Bring column j of `shapes` up to date with the rule."""
    weight = f32(1e-3)
    widths = weight * settings.zone_width
    for i in range(len(rules.width)):
        widths += rules.hearing[i, j] * rules.width[i, j]
        weight += rules.hearing[i, j]
    mean_width = widths / weight
    slope = shapes.slope[j] = STEEPNESS / mean_width
    for i in range(len(rules.width)):
        shapes.chance[i, j] = hearing_chance(rules.hearing[i, j], max(rules.hearing_variance[i, j], f32(1e-4)))
        reach = slope * GRADES[0] * min(rules.width[i, j], WIDEST * mean_width)
        shapes.jump[LOWER, i, j], shapes.height[LOWER, i, j] = _jump_and_height(reach * settings.footprint, slope)
        shapes.jump[UPPER, i, j], shapes.height[UPPER, i, j] = _jump_and_height(reach, slope)


@compiled
def _jump_and_height(reach: float, slope: float) -> tuple[float, float]:
    """`reach` is slope * the first jump position. The area under a grade is 2 softplus(slope * position) / slope."""
    jump = exp(-reach)
    return jump, slope / (f32(4) * reach + log((ONE + jump) * (ONE + jump * jump * jump)))


@compiled
def membership(growth: float, jump: float) -> float:
    """The mean over both grades of sigmoid(slope * (position - distance)), given exp(slope * distance)."""
    first = ONE + growth * jump
    second = ONE + growth * (jump * jump * jump)
    return HALF * (first + second) / (first * second)


@compiled
def _fill(block: Block, value: float, size: int) -> None:
    for k in range(size):
        block[k] = value


@compiled
def _tag_offsets(
    rules: Rules, shapes: Shapes, signal: Signal, spread: float, first: int, size: int, offset: Block, price: Block
) -> None:
    """The part of the difference from each rule that all antennas share is forgiven, at a price, as the tag's gain."""
    antennas, variance = stack_space(_BLOCK), spread * spread
    _fill(offset, ZERO, size)
    _fill(antennas, ZERO, size)
    for i in range(len(signal.rss)):
        rss = signal.rss[i]
        if signal.live[i] and rss == rss:
            for k in range(size):
                j = uintp(first + k)
                offset[k] += shapes.chance[i, j] * (rss - rules.centre[i, j])
                antennas[k] += shapes.chance[i, j]
    for k in range(size):
        pull = offset[k] / (antennas[k] * variance + _ANTENNA_SPREAD * _ANTENNA_SPREAD)
        offset[k] = pull * variance
        price[k] = -HALF * pull * pull * variance


@compiled
def _heard(rules: Rules, shapes: Shapes, floor: float, rss: float, i: int, j: int) -> tuple[float, float]:
    """Rule j's lower and upper factor for antenna i: memberships scaled to unit area, from one exponential."""
    growth = exp(shapes.slope[j] * abs(rss - rules.centre[i, j]))
    lower = membership(growth, shapes.jump[LOWER, i, j]) * shapes.height[LOWER, i, j]
    upper = membership(growth, shapes.jump[UPPER, i, j]) * shapes.height[UPPER, i, j]
    return shapes.chance[i, j] * (lower + floor), shapes.chance[i, j] * (upper + floor)


@compiled
def _multiply(
    rules: Rules, shapes: Shapes, floor: float, rss: float, i: int, first: int, size: int, blocks: tuple[Block, ...]
) -> None:
    """Multiply the lower and upper products by antenna i's factors."""
    offset, lower, upper = blocks
    if rss == rss:
        for k in range(size):
            factors = _heard(rules, shapes, floor, rss - offset[k], i, uintp(first + k))
            lower[k] *= factors[LOWER]
            upper[k] *= factors[UPPER]
    else:
        for k in range(size):
            lower[k] *= ONE - shapes.chance[i, uintp(first + k)]
            upper[k] *= ONE - shapes.chance[i, uintp(first + k)]


@stage
def _fire_block(rules: Rules, shapes: Shapes, signal: Signal, settings: Record, first: int, size: int) -> None:
    offset, lower, upper = stack_space(_BLOCK), stack_space(_BLOCK), stack_space(_BLOCK)
    log_lower, log_upper = stack_space(_BLOCK), stack_space(_BLOCK)
    _tag_offsets(rules, shapes, signal, settings.tag_spread, first, size, offset, log_lower)
    for k in range(size):
        log_upper[k] = log_lower[k]
    for start in range(0, len(signal.rss), _FACTORS):
        _fill(lower, ONE, size)
        _fill(upper, ONE, size)
        for i in range(start, min(start + _FACTORS, len(signal.rss))):
            if signal.live[i]:
                _multiply(
                    rules, shapes, settings.membership_floor, signal.rss[i], i, first, size, (offset, lower, upper)
                )
        for k in range(size):
            log_lower[k] += log(lower[k])
            log_upper[k] += log(upper[k])
    for k in range(size):
        signal.offset[uintp(first + k)] = offset[k]
    for k in range(size):
        signal.firing[LOWER, uintp(first + k)] = log_lower[k]
    for k in range(size):
        signal.firing[UPPER, uintp(first + k)] = log_upper[k]


@stage
def fire(rules: Rules, shapes: Shapes, signal: Signal, settings: Record, used: int) -> None:
    """Set `firing` (2, C) to the logarithm of the product of each rule's memberships, over the live antennas.

    Rules go a block at a time through arrays on the stack, so the vectorised loops need not check for overlap.
    """
    columns = (used + LANES - 1) // LANES * LANES  # which leaves those loops no remainder
    for first in range(0, columns, _BLOCK):
        _fire_block(rules, shapes, signal, settings, first, min(columns - first, _BLOCK))
