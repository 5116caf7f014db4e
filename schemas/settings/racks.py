"""The site file's racks, doors and reference tags."""

from datetime import datetime
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from .base import Section
from .input import Name


def _one_or_many(value: Any) -> Any:
    return [value] if isinstance(value, str | int) else value


def _coordinate(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("it should be a number")
    return value.replace(",", ".") if isinstance(value, str) else value


Coordinate = Annotated[float, BeforeValidator(_coordinate)]
Names = Annotated[tuple[Name, ...], BeforeValidator(_one_or_many)]


class Rack(Section):
    """Whole readers, and single antennas by reader."""

    readers: Names = ()  # readers whose antennas all belong to this rack
    antennas: dict[Name, Names] = Field(default_factory=dict)  # single antennas, as in `{ dock = [1, 2] }`

    @model_validator(mode="after")
    def _not_empty(self) -> Self:
        if not self.readers and not any(self.antennas.values()):
            raise ValueError(f"a {type(self).__name__.lower()} needs readers or antennas")
        return self


class Door(Rack):
    """The readers or antennas that watch a door. They stay in their racks, and need no reference tags."""

    readers: Names = ()  # readers whose antennas all watch this door
    antennas: dict[Name, Names] = Field(default_factory=dict)  # single antennas, as in `{ crib = [4] }`


class Reference(Section):
    """A tag is at `location` from `since` (or always) until its next entry. With no location it is an asset."""

    tag: Name  # a name, or an EPC or MAC address in any spelling
    location: Name | None = None  # where the tag is; leave it out of a later entry to make the tag an asset
    since: datetime | None = None  # when the entry starts to hold; if unset, always
    rack: Name | None = None  # the one rack that learns from the tag; if unset, every rack that hears it
    x: Coordinate | None = None  # the tag's coordinates, in one unit for all tags
    y: Coordinate | None = None  # give both x and y, or neither
    floor: Name | None = None  # the floor or plan that the coordinates are on

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.location is None and self.since is None:
            raise ValueError(f"tag {self.tag!r} has no location")
        if (self.x is None) != (self.y is None):
            raise ValueError(f"tag {self.tag!r} needs both x and y, or neither")
        return self
