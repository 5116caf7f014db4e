"""The validated site."""

import logging
from collections import ChainMap
from collections.abc import Mapping
from datetime import date
from functools import cached_property
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator

from ..values.problem import Problem
from ..values.tags import mac_digits, parse_tag
from ..values.times import EPOCH, MICROSECOND, parse_time, refuse_spreadsheet_days, since_epoch
from ..wording import some
from .alerts import Alert
from .assets import AssetEntry, Register
from .base import EntryError, Section
from .input import InputSettings, Limits, Name, known_zone
from .model import ModelSettings, model_settings
from .notify import NotifySettings
from .plan import FloorPlan, HistorySettings
from .racks import Door, Names, Rack, Reference
from .tracking import HealthSettings, TrackerSettings

_log = logging.getLogger(__name__)
ALWAYS = -(2**63)
History = list[tuple[int, str | None]]


class Site(Section):
    window: float = Field(1.0, ge=0.001, le=86_400)  # seconds of reads that make one observation
    reorder_delay: float = Field(2.0, ge=0, le=86_400)  # seconds that a live job waits for delayed records
    model: ModelSettings = Field(default_factory=model_settings)
    tracker: TrackerSettings = TrackerSettings()
    health: HealthSettings = HealthSettings()
    limits: Limits = Limits()
    input: InputSettings = InputSettings()
    racks: dict[Name, Rack] = Field(default_factory=dict)
    doors: dict[Name, Door] = Field(default_factory=dict)
    retired: Names = ()  # readers that are out of use: their silence raises no alarm, and holds no asset
    references: tuple[Reference, ...] = ()
    assets: tuple[AssetEntry, ...] = ()
    alerts: tuple[Alert, ...] = ()
    notify: NotifySettings = Field(NotifySettings(), exclude=True, repr=False)
    renamed: dict[Name, Name | Literal[""]] = Field(default_factory=dict)  # new names of locations; "" forgets one
    time_zone: str | None = None  # the site's zone, for alerts, EPCIS and the live page; if unset, `input.time_zone`
    plan: tuple[FloorPlan, ...] = ()  # write `[[plan]]` once for each floor, if there are several
    history: HistorySettings = HistorySettings()

    @field_validator("plan", mode="before")
    @classmethod
    def _one_or_many(cls, plans: Any) -> Any:
        return [plans] if isinstance(plans, Mapping | FloorPlan) else plans

    @field_validator("plan")
    @classmethod
    def _one_plan_each(cls, plans: tuple[FloorPlan, ...]) -> tuple[FloorPlan, ...]:
        floors = [plan.floor for plan in plans]
        for index, floor in enumerate(floors):
            if floor in floors[:index]:
                raise EntryError(
                    (index,), "two plans are of one floor; give each its `floor`, as the reference tags do"
                )
        return plans

    @field_validator("time_zone")
    @classmethod
    def _known_zone(cls, zone: str | None) -> str | None:
        return zone and known_zone(zone)

    @field_validator("renamed")
    @classmethod
    def _no_chains(cls, renamed: dict[str, str]) -> dict[str, str]:
        for old, new in renamed.items():
            if new in renamed:  # renames are applied at every start, so a chain would move on each time
                raise EntryError((old,), f"{new!r} is itself renamed; give each location its final name")
        return renamed

    @property
    def local_zone(self) -> str:
        return self.time_zone or self.input.time_zone

    @field_validator("window", "reorder_delay", mode="before")
    @classmethod
    def _seconds(cls, value: Any) -> Any:
        if isinstance(value, bool):
            raise ValueError("it should be a number of seconds")
        return value

    @field_validator("racks", "doors")
    @classmethod
    def _in_one_group_each(cls, groups: dict[str, Rack]) -> dict[str, Rack]:
        _routes(groups)
        return groups

    @field_validator("assets")
    @classmethod
    def _entries_agree(cls, assets: tuple[AssetEntry, ...], info: ValidationInfo) -> tuple[AssetEntry, ...]:
        if info.data.get("input", InputSettings()).normalise_tags:  # a MAC address keeps the spelling listed first
            listed = [*assets[::-1], *info.data.get("references", ())]
            macs = {digits: entry.tag for entry in listed if (digits := mac_digits(entry.tag))}
            assets = tuple(e.model_copy(update={"tag": macs.get(mac_digits(e.tag) or "", e.tag)}) for e in assets)
        Register(assets)
        return assets

    @field_validator("alerts", mode="before")
    @classmethod
    def _in_double_brackets(cls, alerts: Any) -> Any:
        if isinstance(alerts, Mapping):
            raise ValueError('begin each alert with [[alerts]], in double brackets, and then name = "..."')
        return alerts

    @field_validator("alerts")
    @classmethod
    def _named_once_with_known_doors(cls, alerts: tuple[Alert, ...], info: ValidationInfo) -> tuple[Alert, ...]:
        for index, alert in enumerate(alerts):
            if any(other.name == alert.name for other in alerts[:index]):
                raise EntryError((index, "name"), f"two alerts are named {alert.name!r}")
            for door in alert.through or ():
                if door not in info.data.get("doors", [door]):
                    doors = f"the doors are {some(list(info.data['doors']))}" if info.data["doors"] else ""
                    advice = doors or "describe it under [doors.NAME]"
                    raise EntryError((index, "through"), f"there is no door {door!r}; {advice}")
        return alerts

    @field_validator("references", "assets", mode="before")
    @classmethod
    def _read_entries(cls, entries: Any, info: ValidationInfo) -> Any:
        if isinstance(entries, Mapping):
            field = "name" if info.field_name == "assets" else "location"
            entries = [{"tag": tag, field: value} for tag, value in entries.items()]
        if not isinstance(entries, list | tuple):
            return entries
        settings = info.data.get("input", InputSettings())
        return [_read_entry(index, entry, settings) for index, entry in enumerate(entries)]

    @field_validator("references")
    @classmethod
    def _one_place_at_a_time(cls, references: tuple[Reference, ...]) -> tuple[Reference, ...]:
        seen: dict[tuple[Any, ...], Reference] = {}
        for index, entry in enumerate(references):
            first = seen.setdefault((entry.tag, entry.since, entry.rack), entry)
            if first.location != entry.location:
                raise EntryError(
                    (index,),
                    f"tag {entry.tag!r} is at both {first.location!r} and {entry.location!r}; "
                    "if it was moved, give the later entry a `since` time",
                )
            if first != entry:  # only a warning, since the first release ignored coordinates and took such lists
                _log.warning("The tag %r is listed twice with different coordinates. The first are used.", entry.tag)
        return tuple(seen.values())

    def rack_of(self, reader: str, antenna: str) -> str:
        """An antenna that no rack lists belongs to a rack named after its reader."""
        routes = self._rack_by_antenna
        return routes.get((reader, antenna)) or routes.get((reader, None), reader)

    def door_of(self, reader: str, antenna: str) -> str | None:
        routes = self._door_by_antenna
        return routes.get((reader, antenna)) or routes.get((reader, None))

    @cached_property
    def register(self) -> Register:
        return Register(self.assets)

    @cached_property
    def watched_locations(self) -> list[str]:
        """The locations whose readers must be working before an alert says that an asset is missing."""
        homes = {entry.home for entry in self.assets if entry.home and self.alerts}
        return sorted(homes.union(*(alert.only_in or () for alert in self.alerts)))

    def reference_history(self, rack: str | None = None) -> Mapping[str, History]:
        """Each reference tag's (from, location) in time order, in one rack or in all.

        Times are microseconds, or `ALWAYS`. The location is None while the tag is an asset or in another rack.
        """
        if rack is None:
            return {tag: _history(entries, None) for tag, entries in self._entries_by_tag.items()}
        own = {tag: _history(self._entries_by_tag[tag], rack) for tag in sorted(self._tags_by_rack.get(rack, ()))}
        return ChainMap(own, self._history_in_every_rack) if own else self._history_in_every_rack

    @cached_property
    def _history_in_every_rack(self) -> dict[str, History]:
        """Shared, since thousands of racks times thousands of tags would not fit in memory."""
        return {tag: _history(self._entries_by_tag[tag], "") for tag in sorted(self._tags_by_rack.get(None, ()))}

    @cached_property
    def stored(self) -> dict[str, Any]:
        """The settings that a rack's snapshot keeps, for whoever opens it with no site file."""
        return self.model_dump(mode="json", include={"window", "reorder_delay", "tracker", "health"})

    @cached_property
    def reference_tags(self) -> frozenset[str]:
        return frozenset(self._entries_by_tag)

    @cached_property
    def listed_tags(self) -> frozenset[str]:
        """The reference tags and those of the register. A log's tags take their spelling."""
        return self.reference_tags.union(self.register.by_tag)

    @cached_property
    def _rack_by_antenna(self) -> dict[tuple[str, str | None], str]:
        return _routes(self.racks)

    @cached_property
    def _door_by_antenna(self) -> dict[tuple[str, str | None], str]:
        return _routes(self.doors)

    @cached_property
    def _entries_by_tag(self) -> dict[str, list[Reference]]:
        entries: dict[str, list[Reference]] = {}
        for entry in sorted(self.references, key=lambda entry: (entry.tag, entry.rack or "")):
            entries.setdefault(entry.tag, []).append(entry)
        return entries

    @cached_property
    def _tags_by_rack(self) -> dict[str | None, set[str]]:
        tags: dict[str | None, set[str]] = {}
        for entry in self.references:
            tags.setdefault(entry.rack, set()).add(entry.tag)
        return tags

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        for cached in vars(copy).keys() - type(self).model_fields.keys():
            del vars(copy)[cached]
        return copy


def _routes(racks: Mapping[str, Rack]) -> dict[tuple[str, str | None], str]:
    routes: dict[tuple[str, str | None], str] = {}
    for name, rack in racks.items():
        members: list[tuple[str, str | None]] = [(reader, None) for reader in rack.readers]
        members += [(reader, antenna) for reader, antennas in rack.antennas.items() for antenna in antennas]
        for reader, antenna in members:
            if (other := routes.setdefault((reader, antenna), name)) != name:
                member = f"antenna {antenna!r} of reader {reader!r}" if antenna else f"reader {reader!r}"
                group = f"{type(rack).__name__.lower()} {other!r}"
                raise EntryError((name, "antennas" if antenna else "readers"), f"{member} is also in {group}")
    return routes


def _read_entry(index: int, entry: Any, settings: InputSettings) -> Any:
    """Spell the tag and read the time by the same rules as a log's."""
    if isinstance(entry, Section):
        entry = entry.model_dump()
    if not isinstance(entry, Mapping):
        return entry
    entry, key = dict(entry), "tag"
    try:
        if isinstance(entry.get(key), str):
            entry[key] = parse_tag(entry[key], settings.normalise_tags) or ""
        key = "since"
        if isinstance(entry.get(key), str | int | float | date):
            refuse_spreadsheet_days(str(entry[key]), settings.time_rules)
            time = parse_time(str(entry[key]), settings.time_rules)
            entry[key] = None if time is None else EPOCH + time * MICROSECOND
    except Problem as problem:
        raise EntryError((index, key), str(problem)) from None
    return entry


def _history(entries: list[Reference], rack: str | None) -> History:
    """`entries` has those for every rack first, so at equal times the one that names this rack wins."""
    changes: dict[int, str | None] = {}
    for entry in entries:
        since = ALWAYS if entry.since is None else since_epoch(entry.since)
        if rack is None or entry.rack in (None, rack):
            changes[since] = entry.location
        else:
            changes.setdefault(since, None)
    return sorted(changes.items(), key=lambda change: change[0])
