"""The `[tracker]` and `[health]` sections of the site file. Durations are seconds of record time."""

from typing import Annotated

from pydantic import Field

from .base import Section

Seconds = Annotated[float, Field(ge=0.001, le=1e9)]


class TrackerSettings(Section):
    """How an asset's scores become a settled location."""

    moving_memory: Seconds = 2.0  # how far back the scores count just after a move
    resting_memory: Seconds = 15.0  # and after a long rest
    margin: float = Field(0.2, ge=0, lt=1)  # the lead in smoothed score that another location needs
    unknown_above: float = Field(0.8, gt=0, le=1)  # the smoothed novelty above which the place is unknown
    depart_after: Seconds = 60.0


class HealthSettings(Section):
    """How often a rack reports, and when it raises an alarm."""

    period: float = Field(60.0, ge=1, le=1e9)  # between status rows
    accuracy_window: int = Field(500, ge=1, le=10**9)  # reference observations
    silent_after: Seconds = 60.0
    missing_after: Seconds = 120.0
    moved_after: Seconds = 60.0
    moved_db: float = Field(3.0, gt=0)  # the least change, on each of two antennas, that suggests a move
