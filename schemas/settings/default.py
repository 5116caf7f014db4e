"""Settings of the default profile. docs/reference/model.md explains each."""

from typing import Literal

from pydantic import Field

from .base import Section


class DefaultSettings(Section):
    """One setting for all sites. Counts are of reference observations, and 0 turns a mechanism off."""

    profile: Literal["default"] = "default"

    # Memberships and output.
    zone_width: float = Field(4.0, ge=0.5, le=30)  # dB
    spot_width: float = Field(1.5, ge=0.5, le=30)  # dB
    footprint: float = Field(0.5, ge=0.1, le=1)  # the lower jump positions as a share of the upper
    membership_floor: float = Field(1e-4, ge=1e-6, le=0.1)  # per dB
    tag_spread: float = Field(3.0, ge=0, le=30)  # dB
    linear_weight: float = Field(1.0, ge=0, le=10)
    spot_odds: float = Field(0.4, gt=0, le=1000)
    calibrate: bool = True

    # The rule base.
    max_rules: int = Field(160, ge=1, le=4096)
    grow_mistakes: int = Field(4, ge=0, le=1_000_000)
    grow_distance: float = Field(2.5, ge=0, le=100)  # widths
    merge_distance: float = Field(1.5, ge=0, le=100)  # widths
    prune_support: float = Field(0.8, ge=0, lt=1)
    settle_below: float = Field(0.01, ge=0, le=0.25, exclude=True)  # accepted, with no effect

    # Change.
    zone_memory: int = Field(200, ge=2, le=1_000_000)
    spot_memory: int = Field(50, ge=2, le=1_000_000)
    step_threshold: float = Field(2.0, ge=0, le=100)  # dB
    dead_after: int = Field(30, ge=0, le=1_000_000)
