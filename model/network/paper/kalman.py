"""The decoupled extended Kalman filter on a sub-model's winning rule, compiled. `state.Layout` gives the order."""

import math

import numpy as np

from .layers import blend, compiled, consequent, grade_terms, view
from .state import LOWER, UPPER, Constants, RuleBase


@view
def consequent_part(vector: np.ndarray, antennas: int, side: int) -> np.ndarray:
    """(1 + I,) of a vector (Z,)."""
    return vector[side * (1 + antennas) : (side + 1) * (1 + antennas)]


@view
def design_part(vector: np.ndarray, antennas: int) -> np.ndarray:
    """(2,) of a vector (Z,)."""
    return vector[2 * (1 + antennas) : 2 * (2 + antennas)]


@view
def membership_part(vector: np.ndarray, antennas: int, grades: int, i: int) -> np.ndarray:
    """One antenna's centre, lower jumps and upper jumps (1 + 2 G,) of a vector (Z,)."""
    start = 2 * (2 + antennas) + i * (1 + 2 * grades)
    return vector[start : start + 1 + 2 * grades]


@compiled
def output_gradient(model: RuleBase, winner: int, x: np.ndarray, firing: np.ndarray, gradient: np.ndarray) -> None:
    """Fill the consequents' and the design factors' part of H = dy/dparameters (Z,)."""
    by_design = design_part(gradient, len(x))
    for side in (LOWER, UPPER):
        by_weight = consequent_part(gradient, len(x), side)
        by_weight[0] = blend(firing[winner], model.design[side])
        for i in range(len(x)):
            by_weight[1 + i] = by_weight[0] * x[i]
        by_design[side] = 0.0
        for j in range(len(firing)):
            by_design[side] += (firing[j, UPPER] - firing[j, LOWER]) * consequent(model.consequents[j, side], x)


@compiled
def premise_gradient(
    model: RuleBase,
    winner: int,
    x: np.ndarray,
    firing: np.ndarray,
    output: float,
    slope: float,
    terms: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Fill the centres' and the jumps' part of H (Z,), by the chain y <- log R <- log Q."""
    left, right = consequent(model.consequents[winner, LOWER], x), consequent(model.consequents[winner, UPPER], x)
    upper_vote = model.design[LOWER] * left + model.design[UPPER] * right
    lower_vote = left + right - upper_vote
    by_log_firing = (firing[winner, LOWER] * (lower_vote - output), firing[winner, UPPER] * (upper_vote - output))
    grades = len(terms)
    for i in range(len(x)):
        part = membership_part(gradient, len(x), grades, i)
        offset = x[i] - model.centres[winner, i]
        by_all_jumps = 0.0
        for bound in (LOWER, UPPER):
            total, shift = grade_terms(abs(offset), model.jumps[winner, bound, i], slope, terms)
            unshift = math.exp(-shift)
            for r in range(grades):
                by_jump = by_log_firing[bound] * slope * (terms[r] / total) * (1.0 - terms[r] * unshift)
                part[1 + bound * grades + r] = by_jump
                by_all_jumps += by_jump
        # Moving the centre towards x does what widening every jump does.
        part[0] = by_all_jumps if offset >= 0.0 else -by_all_jumps


@compiled
def reset_covariance(covariance: np.ndarray, edges: np.ndarray, variance: float) -> None:
    covariance[:], cell = 0.0, 0
    for block in range(len(edges) - 1):
        size = edges[block + 1] - edges[block]
        covariance[cell : cell + size**2 : size + 1] = variance  # the block's diagonal
        cell += size**2


@compiled
def project(covariance: np.ndarray, edges: np.ndarray, gradient: np.ndarray, product: np.ndarray) -> float:
    """Fill `product` with P H, and return H' P H."""
    cell, variance = 0, 0.0
    for block in range(len(edges) - 1):
        h, ph = gradient[edges[block] : edges[block + 1]], product[edges[block] : edges[block + 1]]
        for row in range(len(h)):
            ph[row] = 0.0
        # P is symmetric, so whole rows can be added up, which vectorises without reordering any sum.
        for row in range(len(h)):
            cells, factor = covariance[cell : cell + len(h)], h[row]
            for column in range(len(h)):
                ph[column] += cells[column] * factor
            cell += len(h)
        for row in range(len(h)):
            variance += h[row] * ph[row]
    return variance


@compiled
def shrink(covariance: np.ndarray, edges: np.ndarray, root: np.ndarray, constants: Constants) -> None:
    """P - root root', which is (I - G H') P in a form that stays exactly symmetric; then the process noise."""
    cell = 0
    for block in range(len(edges) - 1):
        part = root[edges[block] : edges[block + 1]]
        for row in range(len(part)):
            cells, factor = covariance[cell : cell + len(part)], part[row]
            for column in range(len(part)):
                cells[column] -= factor * part[column]
            if cells[row] < constants.initial_covariance:
                cells[row] += constants.process_noise
            cell += len(part)


@compiled
def kalman_step(
    covariance: np.ndarray,
    edges: np.ndarray,
    gradient: np.ndarray,
    error: float,
    constants: Constants,
    step: np.ndarray,
) -> None:
    """Update P, and fill `step` (Z,) with the gain times the error."""
    variance = project(covariance, edges, gradient, step)
    if not variance >= 0.0:  # rounding has left P indefinite
        reset_covariance(covariance, edges, constants.initial_covariance)
        variance = project(covariance, edges, gradient, step)
    scale = 1.0 / math.sqrt(constants.learning_rate + variance)
    for z in range(len(step)):
        step[z] *= scale
    shrink(covariance, edges, step, constants)
    for z in range(len(step)):
        step[z] *= scale * error


@compiled
def apply_step(model: RuleBase, winner: int, step: np.ndarray, gap: float) -> None:
    """Add `step` (Z,) to the parameters, keeping 0 <= q_l < q_r <= 1 and 0 < lower jump < upper jump."""
    jumps = model.jumps[winner]
    _, antennas, grades = jumps.shape
    for side in (LOWER, UPPER):
        model.coverage[winner, side] = math.nan
        part = consequent_part(step, antennas, side)
        for i in range(1 + antennas):
            model.consequents[winner, side, i] += part[i]
    part = design_part(step, antennas)
    model.design[LOWER] = min(max(model.design[LOWER] + part[LOWER], 0.0), 1.0 - gap)
    model.design[UPPER] = min(max(model.design[UPPER] + part[UPPER], model.design[LOWER] + gap), 1.0)
    for i in range(antennas):
        part = membership_part(step, antennas, grades, i)
        model.centres[winner, i] += part[0]
        for r in range(grades):
            jumps[LOWER, i, r] = max(jumps[LOWER, i, r] + part[1 + r], gap)
            jumps[UPPER, i, r] = max(jumps[UPPER, i, r] + part[1 + grades + r], jumps[LOWER, i, r] + gap)
