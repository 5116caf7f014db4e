"""What answers and pages need of the site file. A run stores it in its folder."""

import base64
from typing import Literal, Self
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from ...formats.site.pictures import read_picture
from ...schemas.clock import iso, to_the_second
from ...schemas.errors import InputError
from ...schemas.settings.assets import AssetEntry
from ...schemas.settings.plan import FloorPlan
from ...schemas.settings.site import ALWAYS, Site
from ...schemas.values.problem import Problem
from ...schemas.values.times import END_OF_TIME, EPOCH, MICROSECOND, TimeRules, parse_time, since_epoch
from ..storage.layout import VIEW
from .results import Results


class StoredPlan(FloorPlan):
    """Its `picture` is the content, in base64."""

    media_type: Literal["image/png", "image/jpeg", "image/gif", "image/webp", "image/svg+xml"]


class Marker(BaseModel):
    """A reference tag that has coordinates."""

    tag: str
    location: str
    x: float
    y: float
    floor: str | None


class View(BaseModel):
    format: Literal[1] = 1
    time_zone: str | None = None  # None: the site file named none
    snapshot_interval: float = 10.0
    plans: list[StoredPlan] = []
    references: list[Marker] = []
    assets: list[AssetEntry] = []  # the register
    day_first: bool | None = None

    @classmethod
    def of(cls, site: Site, snapshot_interval: float = 10.0) -> Self:
        """Each reference tag is where its latest entry puts it."""
        entries = sorted(site.references, key=lambda one: since_epoch(one.since) if one.since else ALWAYS)
        references = [
            Marker(
                tag=one.tag, location=site.renamed.get(one.location) or one.location, x=one.x, y=one.y, floor=one.floor
            )
            for one in {entry.tag: entry for entry in entries}.values()
            if one.location is not None and one.x is not None and one.y is not None
        ]
        plans = []
        for plan in site.plan:
            media_type, data = read_picture(plan.picture)
            plans.append(StoredPlan(**dict(plan) | {"picture": base64.b64encode(data).decode()}, media_type=media_type))
        zone = site.local_zone if site.time_zone or site.local_zone != "UTC" else None
        return cls(
            time_zone=zone,
            snapshot_interval=snapshot_interval,
            plans=plans,
            references=references,
            assets=list(site.assets),
            day_first=site.input.day_first,
        )

    @classmethod
    def stored_in(cls, folder: Results) -> Self:
        """A folder of the first release has none."""
        if not folder.files.exists(path := f"{folder.path}/{VIEW}"):
            return cls()
        try:
            return cls.model_validate_json(folder.files.read(path))
        except ValidationError:
            raise InputError(f"{path} is damaged, or comes from a newer rackloc. Delete it, and give --site.") from None

    def over(self, stored: "View") -> "View":
        """What this one lacks comes from the other."""
        own = {name: value for name in ("time_zone", "plans", "references", "assets") if (value := getattr(self, name))}
        return stored.model_copy(update=own)

    @property
    def zone(self) -> str:
        return self.time_zone or "UTC"

    def time_of(self, text: str) -> int:
        """A time that a person gave, read as a log's is. With no zone of its own, it is the site's."""
        try:
            time = parse_time(text, TimeRules(ZoneInfo(self.zone), self.day_first))
        except Problem as problem:
            raise InputError(str(problem)) from None
        if time is None:
            raise InputError(f"{text!r} is not a time: use ISO 8601 or an epoch number")
        return time

    def local(self, time: int | None) -> str | None:
        """To the second, on the site's clocks."""
        if time is None:
            return None
        offset = (EPOCH + min(time, END_OF_TIME) * MICROSECOND).astimezone(ZoneInfo(self.zone)).utcoffset()
        return to_the_second(time + (offset // MICROSECOND if offset else 0))

    def in_words(self, time: int) -> str:
        """For a sentence: on the site's clocks, and naming their zone."""
        return iso(time) if self.zone == "UTC" else f"{self.local(time)} {self.zone}"

    def to_bytes(self) -> bytes:
        return self.model_dump_json().encode()
