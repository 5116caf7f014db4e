"""One answer for each tag, from a run's snapshots."""

import time
from typing import Any, NamedTuple

from ...schemas.clock import iso
from ...schemas.settings.assets import Asset
from ...schemas.wording import natural
from ..fusion.selection import best_estimates
from ..rack.locator import Locator
from ..tracking.tracker import Whereabouts
from .results import Results


class Place(NamedTuple):
    """Times are microseconds since the epoch."""

    tag: str
    status: str  # present, departed, never_seen or reference
    location: str | None  # None: unknown. For a departed tag, the last one known.
    rack: str | None  # None: never seen
    since: int | None
    confidence: float | None
    last_heard: int | None
    stale: bool = False  # no working reader hears it or has missed it, so it may have moved or left unseen
    x: float | None = None  # in the unit of the reference tags' coordinates
    y: float | None = None
    radius: float | None = None  # the true position is within this distance 9 times in 10
    floor: str | None = None
    door: str | None = None  # by which it left or came
    asset: Asset | None = None  # if it is in the register

    @property
    def name(self) -> str | None:
        return self.asset.name if self.asset else None

    def as_json(self) -> dict[str, Any]:
        fields = self._asdict()
        name, tags, kind, home, details = fields.pop("asset") or (None, [self.tag], None, None, {})
        return fields | {
            "since": None if self.since is None else iso(self.since),
            "confidence": None if self.confidence is None else round(self.confidence, 3),
            "last_heard": None if self.last_heard is None else iso(self.last_heard),
            "name": name,
            "kind": kind,
            "home": home,
            "tags": list(tags),
            "details": dict(details),
        }


class Survey:
    """Gathers what a run's racks and shards believe."""

    def __init__(self, folder: Results) -> None:
        self.references: dict[str, Place] = {}
        self._shards = folder.shards()
        self._estimates: list[Whereabouts] = []
        self._silent: dict[str, int] = {}

    def add(self, locator: Locator) -> None:
        if not self._shards:
            self._estimates += locator.tracker.whereabouts()
        if stale := locator.silence.raised:
            self._silent[locator.rack] = locator.silence.since
        for tag, (location, heard) in locator.health.reference_tags().items():
            if tag not in self.references or heard > (self.references[tag].last_heard or 0):
                self.references[tag] = Place(tag, "reference", location, locator.rack, None, None, heard, stale)

    def present(self) -> dict[str, Place]:
        """The assets, sorted by tag."""
        found = [each for shard in self._shards.values() for each in shard.places.whereabouts()]
        positions = {tag: at._asdict() for shard in self._shards.values() for tag, at in shard.positions().items()}
        places, overdue = {}, {tag for shard in self._shards.values() for tag in shard.places.stale()}
        selected = best_estimates(self._estimates, time.time_ns() // 1000)
        for one in sorted(found + selected, key=lambda one: natural(one.tag)):
            stale = one.tag in overdue or (one.rack in self._silent and one.last_heard < self._silent[one.rack])
            places[one.tag] = Place(
                one.tag, "present", one.location, one.rack, one.since, one.confidence, one.last_heard, stale
            )._replace(**positions.get(one.tag, {}))
        return places
