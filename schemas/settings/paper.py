"""The constants of the published eT2QFNN, and of the guards that it needs on real streams."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .base import Section


class PaperSettings(Section):
    """The `paper` profile. Values without a unit apply to the scaled input, `(rss - rss_origin) / rss_unit`."""

    profile: Literal["paper"] = "paper"  # chooses this profile; `--profile` overrides it

    # The input.
    rss_origin: float = Field(-60.0, ge=-1000, le=1000)  # the dBm that the network sees as 0
    rss_unit: float = Field(10.0, ge=0.01, le=1000)  # the dB that the network sees as 1
    unheard_rss: float = Field(-100.0, ge=-1000, le=1000)  # the dBm given to an antenna that heard nothing

    # Memberships.
    slope: float = Field(10.0, gt=0, le=1000)  # beta: the steepness of a membership's steps
    grades: int | None = Field(None, ge=1, le=32)  # n_s; if unset, half the antennas, from 2 to `max_grades`
    max_grades: int = Field(4, ge=2, le=32)  # the most grades, where `grades` is unset
    footprint: float = Field(0.7, gt=0, lt=1)  # delta_1: a new rule's lower width over its upper width

    # The first rule.
    lower_consequent: float = Field(0.4, ge=-1000, le=1000)  # each lower weight of a first rule
    upper_consequent: float = Field(0.6, ge=-1000, le=1000)  # each upper weight of a first rule
    q_left: float = Field(0.4, ge=0, le=1)  # q_l at the start
    q_right: float = Field(0.7, ge=0, le=1)  # q_r at the start

    # Growth.
    history: int = Field(50, ge=1, le=100_000)  # N_history: the observations that the mixture is fitted to
    components: int = Field(2, ge=1, le=64)  # H: the Gaussians in the mixture
    mixture_iterations: int = Field(50, ge=1, le=10_000)  # rounds of expectation-maximisation
    vigilance: float = Field(0.65, gt=0, le=1)  # rho: the share of the other rules' significance that a new one needs
    max_rules: int = Field(16, ge=1, le=256)  # the most rules for one location

    # The Kalman filter.
    learning_rate: float = Field(0.001, ge=1e-9, le=1e9)  # eta: the measurement noise; more takes smaller steps
    initial_covariance: float = Field(1.0, gt=0, le=1e6)  # the diagonal of a new rule's P
    process_noise: float = Field(0.0, ge=0, le=1)  # added at each update to each variance below its first value
    full_covariance: int = Field(128, ge=0, le=4096)  # the most parameters of a rule that share one full P

    # Guards.
    min_width: float = Field(0.1, ge=1e-6, le=1000)  # the least width of a new rule or of the mixture
    min_gap: float = Field(0.001, ge=1e-9, le=0.5)  # the least jump, and the least upper minus lower value

    # The answer.
    softness: float = Field(0.05, ge=1e-6, le=1000)  # outputs within this of 0 still get some probability

    @model_validator(mode="after")
    def _design_factors_are_ordered(self) -> Self:
        if self.q_left >= self.q_right:
            raise ValueError("q_left must be below q_right")
        return self
