"""The `[tracker]` and `[health]` sections of the site file. Durations are seconds of record time."""

from typing import Annotated

from pydantic import Field

from .base import Section

Seconds = Annotated[float, Field(ge=0.001, le=1e9)]


class TrackerSettings(Section):
    """How evidence becomes a settled location. The memories are in rounds: seconds, for a tag read once a second."""

    moving_memory: Seconds = 1.0  # the rounds for which a moving asset is expected to stay in one location
    resting_memory: Seconds = 30.0  # how firmly a resting asset's place is held; raise it against flapping
    moving_db: float = Field(2.0, gt=0)  # the drift of its signal, in dB, that is halfway between resting and moving
    margin: float = Field(0.2, ge=0, lt=1)  # how far a rival location must lead; near 1, it needs many rounds
    unknown_above: float = Field(0.9, gt=0, le=1)  # the novelty above which the place is unknown; 1 turns that off
    depart_after: Seconds | None = None  # None: by each tag's own pace
    follow: tuple[Annotated[str, Field(min_length=1)], ...] | None = None  # tags, and prefixes that end in *


class HealthSettings(Section):
    """How often a rack reports, and when it raises an alarm."""

    period: float = Field(60.0, ge=1, le=1e9)  # seconds between status rows
    accuracy_window: int = Field(500, ge=1, le=10**9)  # the reference observations in the rolling accuracy
    silent_after: Seconds = 60.0  # the least silence of a rack or an antenna that raises an alarm
    missing_after: Seconds = 120.0  # the least silence of a reference tag that raises an alarm
    moved_after: Seconds = 60.0  # how long a moved tag, a changed antenna or a swap must last
    moved_db: float = Field(3.0, gt=0)  # the least change in a reference tag's signal that counts, in dB
