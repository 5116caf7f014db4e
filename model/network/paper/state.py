"""The arrays that the kernel works on.

M counts the locations, K the rules that one may have, I the antennas, G the grades, H the mixture's components and
Z a rule's parameters. An axis of length 2 holds the lower then the upper value, or q_l then q_r.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from ....schemas.settings.paper import PaperSettings

LOWER, UPPER = 0, 1
Constants = Any  # a NumPy record of the settings that are floats, which the kernel reads as attributes


def constants_of(settings: PaperSettings) -> Constants:
    values = {name: value for name, value in settings if isinstance(value, float)}
    return np.array(tuple(values.values()), [(name, "f8") for name in values])[()]


class Mixture(NamedTuple):
    """The input density, as Gaussians with diagonal covariance."""

    weights: np.ndarray  # (H,) alpha
    means: np.ndarray  # (H, I) v
    variances: np.ndarray  # (H, I)


class RuleBase(NamedTuple):
    """Every location's sub-model, or one of them without the first axis. The slot after the last rule is scratch."""

    consequents: np.ndarray  # (M, K + 1, 2, 1 + I) Omega, the intercept first
    centres: np.ndarray  # (M, K + 1, I) m
    jumps: np.ndarray  # (M, K + 1, 2, I, G) theta
    support: np.ndarray  # (M, K + 1) the samples of its own location that a rule has won
    covariance: np.ndarray  # (M, K + 1, cells) the blocks of P, one after another
    coverage: np.ndarray  # (M, K + 1, 2) `growth.log_coverage`, cached; NaN once the premise has changed
    design: np.ndarray  # (M, 2) q_l and q_r

    @classmethod
    def empty(cls, locations: int, max_rules: int, layout: "Layout") -> Self:
        slots = (locations, max_rules + 1)
        return cls(
            consequents=np.zeros((*slots, 2, 1 + layout.antennas)),
            centres=np.zeros((*slots, layout.antennas)),
            jumps=np.zeros((*slots, 2, layout.antennas, layout.grades)),
            support=np.zeros(slots),
            covariance=np.zeros((*slots, len(layout.rows))),
            coverage=np.full((*slots, 2), np.nan),
            design=np.zeros((locations, 2)),
        )


class Workspace(NamedTuple):
    """What one sample leaves for its next step, so that the kernel allocates nothing."""

    firing: np.ndarray  # (M, K, 2) each rule's share of its sub-model's total firing
    outputs: np.ndarray  # (M, 2) y_l and y_r
    evidence: np.ndarray  # (M,) the probabilities before they are normalised
    terms: np.ndarray  # (G,) see `layers.grade_terms`
    gradient: np.ndarray  # (Z,) H
    step: np.ndarray  # (Z,) P H, and then the change to the parameters

    @classmethod
    def empty(cls, locations: int, max_rules: int, layout: "Layout") -> Self:
        return cls(
            firing=np.zeros((locations, max_rules, 2)),
            outputs=np.zeros((locations, 2)),
            evidence=np.zeros(locations),
            terms=np.zeros(layout.grades),
            gradient=np.zeros(layout.size),
            step=np.zeros(layout.size),
        )


class Layout:
    """The order of a rule's Z parameters, and which of them share a block of the covariance.

    First come the lower and the upper consequents, q_l and q_r. Then, antenna by antenna, come the centre, the lower
    jumps and the upper jumps. P is one block up to `full_covariance` parameters. Beyond that, the consequents and
    design factors keep a block, and each antenna's membership has its own.
    """

    def __init__(self, antennas: int, grades: int, full_covariance: int) -> None:
        self.antennas, self.grades = antennas, grades
        head, membership = 2 * (1 + antennas) + 2, 1 + 2 * grades
        self.size = head + antennas * membership
        inner = [] if self.size <= full_covariance else range(head, self.size, membership)
        self.edges = np.array([0, *inner, self.size])
        # The row and the column of P for each stored cell.
        block = np.searchsorted(self.edges, np.arange(self.size), side="right")
        self.rows, self.columns = np.nonzero(block[:, None] == block)
        # P is symmetric: a snapshot holds the cells in `triangle`, and `mirror` spreads them out again.
        cells = np.minimum(self.rows, self.columns) * self.size + np.maximum(self.rows, self.columns)
        _, self.triangle, self.mirror = np.unique(cells, return_index=True, return_inverse=True)

    def places_in(self, wider: "Layout") -> np.ndarray:
        """(Z,): where each parameter stands in a layout with more antennas."""
        added, weights = wider.antennas - self.antennas, 1 + self.antennas
        places = np.arange(self.size)
        return places + added * (places >= weights) + added * (places >= 2 * weights)
