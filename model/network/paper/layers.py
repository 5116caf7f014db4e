"""The forward pass of one sub-model, compiled. `x` is a scaled observation (I,).

Memberships and firing strengths are handled as logarithms, because their product underflows far from every rule.
"""

import math

import numpy as np
from numba import njit

from .state import LOWER, UPPER, RuleBase

# These functions allocate nothing, so they can do without the reference counting that would dominate their cost.
# They have no entry point for Python either, which shortens compilation: only compiled code may call them.
compiled = njit(error_model="numpy", _nrt=False, forceinline=True, no_cpython_wrapper=True, no_cfunc_wrapper=True)
# Without reference counting, a function can return a view of an array only by being written into its caller.
view = njit(inline="always")


@view
def sub_model(base: RuleBase, location: int) -> RuleBase:
    return RuleBase(
        base.consequents[location],
        base.centres[location],
        base.jumps[location],
        base.support[location],
        base.covariance[location],
        base.coverage[location],
        base.design[location],
    )


@compiled
def grade_terms(distance: float, jumps: np.ndarray, slope: float, terms: np.ndarray) -> tuple[float, float]:
    """Fill `terms` (G,) with each grade's sigmoid times exp(shift), and return their sum and that shift.

    The shift keeps the largest term at a half or more, however far the sample is from the centre.
    """
    widest = jumps[0]
    for r in range(1, len(jumps)):
        widest = max(widest, jumps[r])
    shift = max(0.0, slope * (distance - widest))
    scaled_one = math.exp(-shift) if shift else 1.0
    total = 0.0
    for r in range(len(jumps)):
        terms[r] = 1.0 / (scaled_one + math.exp(slope * (distance - jumps[r]) - shift))
        total += terms[r]
    return total, shift


@compiled
def log_firing(x: np.ndarray, centre: np.ndarray, jumps: np.ndarray, slope: float, terms: np.ndarray) -> float:
    """The quantum and rule layers: log R, from one rule's centre (I,) and its lower or upper jumps (I, G)."""
    logarithm, product = 0.0, 1.0
    for i in range(len(x)):
        total, shift = grade_terms(abs(x[i] - centre[i]), jumps[i], slope, terms)
        logarithm -= shift
        product *= total / len(terms)
        if product < 1e-200:
            logarithm, product = logarithm + math.log(product), 1.0
    return logarithm + math.log(product)


@compiled
def fire(model: RuleBase, x: np.ndarray, slope: float, terms: np.ndarray, firing: np.ndarray) -> float:
    """Fill `firing` (rules, 2) with R over the sum of all lower and upper R, and return the largest log R."""
    strongest = -math.inf
    for j in range(len(firing)):
        for bound in (LOWER, UPPER):
            firing[j, bound] = log_firing(x, model.centres[j], model.jumps[j, bound], slope, terms)
            strongest = max(strongest, firing[j, bound])
    total = 0.0
    for j in range(len(firing)):
        for bound in (LOWER, UPPER):
            firing[j, bound] = math.exp(firing[j, bound] - strongest)
            total += firing[j, bound]
    for j in range(len(firing)):
        for bound in (LOWER, UPPER):
            firing[j, bound] /= total
    return strongest


@compiled
def consequent(weights: np.ndarray, x: np.ndarray) -> float:
    """Omega (1 + I,) times the extended input."""
    value = weights[0]
    for i in range(len(x)):
        value += weights[1 + i] * x[i]
    return value


@compiled
def blend(firing: np.ndarray, q: float) -> float:
    """One rule's lower and upper firing (2,), mixed by a design factor."""
    return (1.0 - q) * firing[LOWER] + q * firing[UPPER]


@compiled
def reduce_type(model: RuleBase, x: np.ndarray, firing: np.ndarray, outputs: np.ndarray) -> None:
    """The output processing layer: fill `outputs` (2,) with y_l and y_r, whose sum is the sub-model's output."""
    for side in (LOWER, UPPER):
        outputs[side] = 0.0
        for j in range(len(firing)):
            outputs[side] += blend(firing[j], model.design[side]) * consequent(model.consequents[j, side], x)


@compiled
def winning_rule(firing: np.ndarray) -> int:
    winner = 0
    for j in range(1, len(firing)):
        if firing[j, LOWER] + firing[j, UPPER] > firing[winner, LOWER] + firing[winner, UPPER]:
            winner = j
    return winner
