"""Settings of the default profile. docs/reference/model.md explains each."""

from typing import Literal

from pydantic import Field

from .base import Section


class DefaultSettings(Section):
    """One setting for all sites. Counts are of reference observations, and 0 turns a mechanism off."""

    profile: Literal["default"] = "default"

    # Memberships and output.
    zone_width: float = Field(4.0, ge=0.5, le=30)  # a zone rule's first width, in dB
    spot_width: float = Field(1.5, ge=0.5, le=30)  # a spot rule's first width, in dB
    footprint: float = Field(0.5, ge=0.1, le=1)  # the lower jump positions over the upper; 1 makes the network type-1
    membership_floor: float = Field(1e-4, ge=1e-6, le=0.1)  # added to each density, per dB, to forgive an outlier
    tag_spread: float = Field(3.0, ge=0, le=30)  # how much of a tag's own gain a prediction forgives, in dB
    linear_weight: float = Field(1.0, ge=0, le=10)  # the weight of the consequents in the zone vote
    spot_odds: float = Field(0.4, gt=0, le=1000)  # the odds that an asset is where a reference tag has been
    calibrate: bool = True  # whether the sharpness of predictions is learned

    # The rule base.
    max_rules: int = Field(160, ge=1, le=4096)  # the most zone and spot rules; time and state grow with it
    grow_mistakes: int = Field(4, ge=0, le=1_000_000)  # mistakes for each new spot rule
    grow_distance: float = Field(2.5, ge=0, le=100)  # widths from the best spot rule that call for a new one
    merge_distance: float = Field(1.5, ge=0, le=100)  # widths within which two spot rules merge
    prune_support: float = Field(0.8, ge=0, lt=1)  # the least support that keeps a spot rule; a new one has 1
    settle_below: float = Field(0.01, ge=0, le=0.25, exclude=True)  # accepted, with no effect

    # Change.
    zone_memory: int = Field(200, ge=2, le=1_000_000)  # the observations that a zone rule remembers
    spot_memory: int = Field(50, ge=2, le=1_000_000)  # the observations that a spot rule remembers
    step_threshold: float = Field(2.0, ge=0, le=100)  # the least step, in dB, that all rules follow together
    dead_after: int = Field(30, ge=0, le=1_000_000)  # missed reads after which predictions leave an antenna out
