"""The quantum layer and the rule layer: from an observation to each rule's lower and upper firing strength."""

import numpy as np

from .arithmetic import HALF, ONE, TWO, ZERO, compiled, exp, f32, log, stage
from .state import LANES, LOWER, UPPER, Record, Rules, Shapes, Signal

GRADES = np.array([0.55, 1.65], np.float32)  # the upper jump positions, in widths; the second is three times the first
WIDEST = f32(4)  # no membership of a rule is wider than this many of its mean widths

STEEPNESS = f32(2.5)  # a rule's slope, per mean width
_ANTENNA_SPREAD = f32(7)  # dB: a difference on one antenna alone says little about the tag's gain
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
def _tag_offsets(rules: Rules, shapes: Shapes, signal: Signal, settings: Record, columns: int) -> None:
    """Set `offset` (C,) to the part of the difference from each rule that all antennas share.

    That part is forgiven as the tag's own gain. `firing` (2, C) starts at the price of doing so.
    """
    offset, antennas, firing = signal.offset, signal.product[0], signal.firing
    for j in range(columns):
        offset[j] = antennas[j] = ZERO
    for i in range(len(signal.rss)):
        rss = signal.rss[i]
        if signal.live[i] and rss == rss:
            for j in range(columns):
                offset[j] += shapes.chance[i, j] * (rss - rules.centre[i, j])
                antennas[j] += shapes.chance[i, j]
    variance = settings.tag_spread * settings.tag_spread
    for j in range(columns):
        pull = offset[j] / (antennas[j] * variance + _ANTENNA_SPREAD * _ANTENNA_SPREAD)
        offset[j] = pull * variance
        firing[LOWER, j] = firing[UPPER, j] = -HALF * pull * pull * variance


@compiled
def _multiply_heard(rules: Rules, shapes: Shapes, signal: Signal, floor: float, i: int, columns: int) -> None:
    """Multiply `product` (2, C) by antenna i's memberships, scaled to unit area. One exponential serves all grades."""
    rss, product = signal.rss[i], signal.product
    for j in range(columns):
        growth = exp(shapes.slope[j] * abs(rss - signal.offset[j] - rules.centre[i, j]))
        lower = membership(growth, shapes.jump[LOWER, i, j]) * shapes.height[LOWER, i, j]
        upper = membership(growth, shapes.jump[UPPER, i, j]) * shapes.height[UPPER, i, j]
        product[LOWER, j] *= shapes.chance[i, j] * (lower + floor)
        product[UPPER, j] *= shapes.chance[i, j] * (upper + floor)


@compiled
def _multiply_unheard(shapes: Shapes, product: np.ndarray, i: int, columns: int) -> None:
    for side in range(2):
        for j in range(columns):
            product[side, j] *= ONE - shapes.chance[i, j]


@stage
def fire(rules: Rules, shapes: Shapes, signal: Signal, settings: Record, used: int) -> None:
    """Set `firing` (2, C) to the logarithm of the product of each rule's memberships, over the live antennas."""
    columns, antennas = (used + LANES - 1) // LANES * LANES, len(signal.rss)
    _tag_offsets(rules, shapes, signal, settings, columns)
    for first in range(0, antennas, _FACTORS):
        for side in range(2):
            for j in range(columns):
                signal.product[side, j] = ONE
        for i in range(first, min(first + _FACTORS, antennas)):
            if signal.live[i] and signal.rss[i] == signal.rss[i]:
                _multiply_heard(rules, shapes, signal, settings.membership_floor, i, columns)
            elif signal.live[i]:
                _multiply_unheard(shapes, signal.product, i, columns)
        for side in range(2):
            for j in range(columns):
                signal.firing[side, j] += log(signal.product[side, j])
