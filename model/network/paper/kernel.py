"""Algorithm 1 of the paper over a chunk of rows, compiled and cached."""

import math

import numpy as np

from ....schemas.compiling import kernel
from ..interface import Scores
from .growth import first_rule, hypothetical_rule, is_significant
from .kalman import apply_step, kalman_step, output_gradient, premise_gradient, reset_covariance
from .layers import compiled, fire, reduce_type, sub_model, winning_rule
from .state import LOWER, UPPER, Constants, Mixture, RuleBase, Workspace


@compiled
def forward(base: RuleBase, counts: np.ndarray, x: np.ndarray, slope: float, work: Workspace) -> float:
    """Fill the workspace's firing and outputs, and return the largest log R in the network."""
    strongest = -math.inf
    for o in range(len(counts)):
        model, firing = sub_model(base, o), work.firing[o, : counts[o]]
        strongest = max(strongest, fire(model, x, slope, work.terms, firing))
        reduce_type(model, x, firing, work.outputs[o])
    return strongest


@compiled
def log_softplus(value: float) -> float:
    if value < -30.0:
        return value
    return math.log(value if value > 30.0 else math.log1p(math.exp(value)))


@compiled
def answer(counts: np.ndarray, work: Workspace, softness: float, membership: float, scores: Scores, n: int) -> None:
    """The output layer: write row `n` of the scores. Probabilities follow the outputs, softly cut off at 0."""
    best, highest, rules = -1, -math.inf, 0
    for o in range(len(counts)):
        output = work.outputs[o, LOWER] + work.outputs[o, UPPER] if counts[o] else -math.inf
        work.evidence[o] = log_softplus(output / softness)
        rules += counts[o]
        if output > highest:
            best, highest = o, output
    if best < 0:
        return
    total, most = 0.0, work.evidence[best]
    for o in range(len(counts)):
        work.evidence[o] = math.exp(work.evidence[o] - most)
        total += work.evidence[o]
    for o in range(len(counts)):
        scores.probabilities[n, o] = work.evidence[o] / total
    scores.predicted[n], scores.confidence[n], scores.rules[n] = best, scores.probabilities[n, best], rules
    # The paper's output is y_l + y_r, so twice each of them gives an interval about it.
    scores.lower[n] = 2.0 * min(work.outputs[best, LOWER], work.outputs[best, UPPER])
    scores.upper[n] = 2.0 * max(work.outputs[best, LOWER], work.outputs[best, UPPER])
    scores.novelty[n] = 1.0 - membership


@compiled
def learn(
    model: RuleBase,
    firing: np.ndarray,
    output: float,
    x: np.ndarray,
    target: float,
    mixture: Mixture,
    edges: np.ndarray,
    constants: Constants,
    work: Workspace,
) -> int:
    """Add a rule to one sub-model, or else adjust its winning rule. Returns the number of its rules."""
    rules, winner = len(firing), winning_rule(firing)
    if rules == 0:
        first_rule(model, x, mixture, constants)
    else:
        hypothetical_rule(model, rules, winner, x, mixture, constants)
    has_room = rules + 1 < len(model.support)
    if rules == 0 or (has_room and is_significant(model, rules, mixture, constants.vigilance)):
        reset_covariance(model.covariance[rules], edges, constants.initial_covariance)
        older = model.covariance[:rules]
        older *= ((rules + 1) ** 2 + 1) / (rules + 1) ** 2  # makes up for the new rule
        model.support[rules] = target
        return rules + 1
    output_gradient(model, winner, x, firing, work.gradient)
    premise_gradient(model, winner, x, firing, output, constants.slope, work.terms, work.gradient)
    kalman_step(model.covariance[winner], edges, work.gradient, target - output, constants, work.step)
    apply_step(model, winner, work.step, constants.min_gap)
    model.support[winner] += target
    return rules


@kernel(error_model="numpy", nogil=True, _nrt=False)
def test_then_train(
    inputs: np.ndarray,
    labels: np.ndarray,
    base: RuleBase,
    counts: np.ndarray,
    mixture: Mixture,
    edges: np.ndarray,
    constants: Constants,
    work: Workspace,
    scores: Scores,
) -> None:
    """Score each row of `inputs` (n, I), then learn it unless its label is -1. `counts` (M,) are the rules."""
    for n in range(len(inputs)):
        x = inputs[n]
        strongest = forward(base, counts, x, constants.slope, work)
        answer(counts, work, constants.softness, math.exp(strongest / len(x)), scores, n)
        if labels[n] < 0:
            continue
        for o in range(len(counts)):
            model, firing = sub_model(base, o), work.firing[o, : counts[o]]
            output, target = work.outputs[o, LOWER] + work.outputs[o, UPPER], 1.0 if o == labels[n] else 0.0
            counts[o] = learn(model, firing, output, x, target, mixture, edges, constants, work)
