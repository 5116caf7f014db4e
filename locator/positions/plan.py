"""Where the site's reference tags stand."""

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import orjson

from ...schemas.settings.racks import Reference
from ...schemas.settings.site import ALWAYS, Site
from ...schemas.values.times import since_epoch

if TYPE_CHECKING:
    from ...model.field.lattice import Lattice

_last: list[tuple[tuple[Reference, ...], "Plan | None"]] = []  # every rack and shard of a site asks in turn


def plan_of(site: Site) -> "Plan | None":
    """None unless some floor has two different spots, which is the least that gives a scale."""
    for references, plan in _last:
        if references is site.references:
            return plan
    spots = {(entry.floor or "", entry.x, entry.y) for entry in site.references if _spot_name(entry)}
    plan = Plan(site.references) if len(spots) > len({floor for floor, *_ in spots}) else None
    _last[:] = [(site.references, plan)]
    return plan


class Plan:
    """A spot is a point at which a reference tag stands, at any time. Its name is its floor and coordinates."""

    def __init__(self, references: tuple[Reference, ...]) -> None:
        self._entries: dict[str, list[Reference]] = {}
        for entry in sorted(references, key=lambda entry: entry.rack or ""):
            self._entries.setdefault(entry.tag, []).append(entry)
        self._racks = {entry.rack for entry in references}
        self._anchors: dict[str, dict[str, tuple[int, str | None]]] = {}
        spots = sorted({(e.floor or "", e.x, e.y, name) for e in references if (name := _spot_name(e))})
        self.floors = sorted({floor for floor, *_ in spots})  # "" where the list names none
        self.locations = sorted({entry.location or "" for entry in references if _spot_name(entry)})
        self.spots = {name: number for number, (*_, name) in enumerate(spots)}
        self._points = [(x, y, self.floors.index(floor)) for floor, x, y, _ in spots]

    @cached_property
    def lattice(self) -> "Lattice":
        from ...model.field.lattice import Lattice

        points = np.array(self._points)
        return Lattice(points[:, :2], points[:, 2].astype(np.int64))

    def stays(self, tag: str, rack: str) -> list[tuple[int, str, Reference]]:
        """The tag's (from, name of its anchored rule, entry) in time order. An entry that names the rack wins a tie."""
        listed = (entry for entry in self._entries.get(tag, ()) if entry.rack in (None, rack))
        entries = {ALWAYS if entry.since is None else since_epoch(entry.since): entry for entry in listed}
        return [(since, f"{tag}\n{since}" if at else tag, entries[since]) for at, since in enumerate(sorted(entries))]

    def anchors(self, rack: str) -> dict[str, tuple[int, str | None]]:
        """The spot and the location of each anchored rule that has a spot."""
        key = rack if rack in self._racks else ""  # most racks are named by no entry, and share one answer
        if key not in self._anchors:
            stays = ((name, entry) for tag in self._entries for _, name, entry in self.stays(tag, key))
            self._anchors[key] = {name: (self.spots[_spot_name(e)], e.location) for name, e in stays if _spot_name(e)}
        return self._anchors[key]


def _spot_name(entry: Reference) -> str:
    if entry.x is None or entry.y is None or entry.location is None:
        return ""
    return orjson.dumps([entry.floor, entry.x + 0.0, entry.y + 0.0]).decode()  # adding makes -0.0 plain zero
