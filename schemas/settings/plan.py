"""The `[plan]` and `[history]` sections of the site file, which only the pages and the API use."""

from typing import Literal, Self

from pydantic import Field, model_validator

from .base import Section
from .input import Name
from .racks import Coordinate

Direction = Literal["right", "left", "down", "up"]


class FloorPlan(Section):
    """A picture of one floor, and how the reference tags' coordinates lie on it."""

    picture: str = Field(min_length=1)  # a PNG, JPEG, GIF, WebP or SVG file of up to 16 MiB, relative to the site file
    scale: Coordinate = Field(gt=0)  # the length of one pixel, in the coordinates' unit
    origin: tuple[Coordinate, Coordinate] = (0.0, 0.0)  # the pixel of x = 0, y = 0, from the left and from the top
    x: Direction = "right"  # the way that x grows on the picture
    y: Direction = "down"  # the way that y grows; a drawing from CAD usually has "up"
    unit: Name = "m"  # the name of the coordinates' unit, as the page shows it
    floor: Name | None = None  # the reference tags' `floor`, if they are on several

    @model_validator(mode="after")
    def _axes_cross(self) -> Self:
        if (self.x in ("right", "left")) == (self.y in ("right", "left")):
            raise ValueError(f"x runs {self.x} and y runs {self.y}: one must run right or left, the other up or down")
        return self


class HistorySettings(Section):
    """How much of its past a run keeps in its folder. Alerts, alarms and each asset's last place are always kept."""

    hours: float = Field(87_660.0, ge=0, le=1e6)  # a live job removes older places and positions; ten years by default
    megabytes: float = Field(1000.0, ge=0, le=1e6)  # about the most that positions take; the older are thinned to fit
