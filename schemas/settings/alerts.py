"""The `[[alerts]]` of the site file. Durations are seconds of record time."""

import re
from datetime import time
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from .base import Section
from .input import Name
from .racks import Names
from .tracking import Seconds

CONDITIONS = ("only_in", "home_by", "longest_stay", "unheard_for", "through")


def _time_of_day(value: Any) -> time:
    if isinstance(value, time) and value.tzinfo is None:
        return value
    if isinstance(value, str) and (found := re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::([0-5]\d))?", value.strip())):
        return time(*map(int, found.groups("0")))  # type: ignore[arg-type]
    raise ValueError(f'{str(value)!r} is not a time of day; write it by the 24-hour clock, as in "18:00"')


TimesOfDay = Annotated[
    tuple[time, ...],
    BeforeValidator(lambda value: [*map(_time_of_day, value if isinstance(value, list | tuple) else [value])]),
]


class Alert(Section):
    """Write `[[alerts]]` once for each. It has one condition, and is for all assets unless `kind` or `tags` is set."""

    name: Name  # the alert's own name, as its rows and notices give it
    kind: Names | None = Field(None, min_length=1)  # the kinds of asset that it is for
    tags: Names | None = Field(None, min_length=1)  # assets that it is for: names, tags, or their beginnings and *
    only_in: Names | None = Field(None, min_length=1)  # raise it when an asset is in another location, or departs
    home_by: TimesOfDay | None = Field(None, min_length=1)  # when it is not home at a time of day, such as "18:00"
    longest_stay: Seconds | None = None  # when it has been this long in one location other than its home
    unheard_for: Seconds | None = None  # when it has departed, and no reader has heard it for this long
    through: Names | None = Field(None, min_length=1)  # when it leaves a location by one of these doors
    grace: float = Field(0.0, ge=0, le=1e9)  # how long the condition must last before the alert is raised

    @field_validator("longest_stay", "unheard_for", "grace", mode="before")
    @classmethod
    def _in_seconds(cls, value: Any) -> Any:
        if value is not None and not re.fullmatch(r"-?[\d.]+(e[+-]?\d+)?", str(value)):
            raise ValueError(f"{str(value)!r} is not a number of seconds; for two hours, write 7200")
        return value

    @model_validator(mode="after")
    def _one_condition(self) -> Self:
        if len(given := [name for name in CONDITIONS if getattr(self, name)]) != 1:
            has = f"it has {' and '.join(given)}; write an alert for each" if given else "it has none"
            raise ValueError(f"an alert needs one of {', '.join(CONDITIONS)}, and {has}")
        return self

    @property
    def condition(self) -> str:
        return next(name for name in CONDITIONS if getattr(self, name))
