"""Rule initialisation and the mGT2DS growth test for one sub-model, compiled."""

import math

import numpy as np

from .layers import compiled
from .state import LOWER, UPPER, Constants, Mixture, RuleBase


@compiled
def place_jumps(jumps: np.ndarray, antenna: int, width: float, constants: Constants) -> None:
    """Spread one antenna's jumps, in a rule's (2, I, G), evenly about an upper width."""
    grades = jumps.shape[2]
    for r in range(grades):
        jumps[UPPER, antenna, r] = (r + 1) * max(width, constants.min_width) / ((grades + 1) / 2)
        jumps[LOWER, antenna, r] = constants.footprint * jumps[UPPER, antenna, r]


@compiled
def mixed(weights: np.ndarray, values: np.ndarray) -> float:
    """The mixture's mean or variance on one antenna, from those of its components (H,)."""
    total = 0.0
    for h in range(len(weights)):
        total += weights[h] * values[h]
    return total


@compiled
def first_rule(model: RuleBase, x: np.ndarray, mixture: Mixture, constants: Constants) -> None:
    for i in range(len(x)):
        model.centres[0, i] = x[i]
        place_jumps(model.jumps[0], i, math.sqrt(mixed(mixture.weights, mixture.variances[:, i])), constants)
    model.consequents[0, LOWER], model.consequents[0, UPPER] = constants.lower_consequent, constants.upper_consequent
    model.design[LOWER], model.design[UPPER] = constants.q_left, constants.q_right


@compiled
def hypothetical_rule(
    model: RuleBase, slot: int, winner: int, x: np.ndarray, mixture: Mixture, constants: Constants
) -> None:
    """A rule at `x`, as wide as `x` is far from the mixture's mean, with the winner's consequents."""
    for i in range(len(x)):
        model.centres[slot, i] = x[i]
        place_jumps(model.jumps[slot], i, abs(x[i] - mixed(mixture.weights, mixture.means[:, i])), constants)
    for side in (LOWER, UPPER):
        model.coverage[slot, side] = math.nan
        for i in range(1 + len(x)):
            model.consequents[slot, side, i] = model.consequents[winner, side, i]


@compiled
def gaussian_width(jumps: np.ndarray) -> float:
    """Sigma of the Gaussian that stands in for a membership with these jumps (G,): `place_jumps`, undone."""
    least = jumps[0]
    for r in range(1, len(jumps)):
        least = min(least, jumps[r])
    return least * (len(jumps) + 1) / 2


@compiled
def log_add(a: float, b: float) -> float:
    """log(exp(a) + exp(b))."""
    high, low = max(a, b), min(a, b)
    return high if low == -math.inf else high + math.log(1.0 + math.exp(low - high))


@compiled
def log_coverage(centre: np.ndarray, jumps: np.ndarray, mixture: Mixture) -> float:
    """log (pi^(I/2) det(Sigma)^(1/2) N A')^(1/2): how much input a centre (I,) with these jumps (I, G) covers."""
    log_volume, volume = len(centre) / 2 * math.log(math.pi), 1.0
    for i in range(len(centre)):
        volume *= gaussian_width(jumps[i])
        if not 1e-200 < volume < 1e200:
            log_volume, volume = log_volume + math.log(volume), 1.0
    log_density = -math.inf
    for h in range(len(mixture.weights)):
        distance = 0.0
        for i in range(len(centre)):
            variance = gaussian_width(jumps[i]) ** 2 / 2 + mixture.variances[h, i]
            distance += (centre[i] - mixture.means[h, i]) ** 2 / variance
        log_density = log_add(log_density, math.log(mixture.weights[h]) - distance)
    return (log_volume + math.log(volume) + log_density) / 2


@compiled
def log_significance(model: RuleBase, j: int, mixture: Mixture) -> float:
    """log E_j. The design factors are within [0, 1], so E_l and E_r are not negative and their terms simply add."""
    upper_share = model.design[LOWER] + model.design[UPPER]
    total = -math.inf
    for bound in (LOWER, UPPER):
        if math.isnan(model.coverage[j, bound]):
            model.coverage[j, bound] = log_coverage(model.centres[j], model.jumps[j, bound], mixture)
        squares = 0.0
        for weight in model.consequents[j, bound]:
            squares += weight**2
        factor = (upper_share if bound == UPPER else 2.0 - upper_share) * math.sqrt(squares)
        total = log_add(total, math.log(factor) + model.coverage[j, bound])
    return total


@compiled
def is_significant(model: RuleBase, rules: int, mixture: Mixture, vigilance: float) -> bool:
    """Whether the hypothetical rule, in the slot after the first `rules`, has E >= rho times the sum of theirs."""
    allowance = log_significance(model, rules, mixture) - math.log(vigilance)
    existing = -math.inf
    for j in range(rules):
        existing = log_add(existing, log_significance(model, j, mixture))
        if existing > allowance:
            return False
    return True
