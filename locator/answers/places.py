"""One answer for each tag, from a run's snapshots."""

import time
from typing import Any, NamedTuple

import pyarrow.compute as pc

from ...schemas.clock import iso
from ...schemas.errors import RacklocError
from ...schemas.values.tags import normalise_tag, spellings
from ...schemas.wording import natural
from ..fusion.selection import best_estimates
from ..rack.locator import Locator
from ..tracking.tracker import Whereabouts
from .results import Results, suggestion


class Place(NamedTuple):
    """Times are microseconds since the epoch."""

    tag: str
    status: str  # present, departed or reference
    location: str | None  # None: unknown. For a departed tag, the last one known.
    rack: str
    since: int | None
    confidence: float | None
    last_heard: int | None
    stale: bool = False  # its rack has gone silent, so it may have moved or left unseen
    x: float | None = None  # in the unit of the reference tags' coordinates
    y: float | None = None
    radius: float | None = None  # the true position is within this distance 9 times in 10
    floor: str | None = None

    def as_json(self) -> dict[str, Any]:
        return self._asdict() | {
            "since": None if self.since is None else iso(self.since),
            "confidence": None if self.confidence is None else round(self.confidence, 3),
            "last_heard": None if self.last_heard is None else iso(self.last_heard),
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
        places = {}
        selected = best_estimates(self._estimates, time.time_ns() // 1000)
        for one in sorted(found + selected, key=lambda one: natural(one.tag)):
            stale = one.rack in self._silent and one.last_heard < self._silent[one.rack]
            places[one.tag] = Place(
                one.tag, "present", one.location, one.rack, one.since, one.confidence, one.last_heard, stale
            )._replace(**positions.get(one.tag, {}))
        return places


def gather(folder: Results) -> Survey:
    survey = Survey(folder)
    for locator in folder.locators():
        survey.add(locator)
    return survey


def find(folder: Results, text: str) -> Place:
    """Where one tag is, or where it was before it departed. The text is tried as it stands, and then as an EPC."""
    places = gather(folder)
    present = places.present()
    for tag in spellings(text):
        if heard := [place for place in (places.references.get(tag), present.get(tag)) if place]:
            return max(heard, key=lambda place: place.last_heard or 0)
    for tag in spellings(text):
        if departed := _departed(folder, tag):
            return departed
    cause = "has not been heard lately by the live job" if folder.live else "was never located by the replay"
    raise RacklocError(f"{text!r} {cause} in {folder.path}{suggestion(normalise_tag(text), present)}")


def _departed(folder: Results, tag: str) -> Place | None:
    changes = folder.changes()
    events = changes.filter(pc.equal(changes["tag"], tag)).to_pylist()
    if not events or (folder.live and events[-1]["kind"] != "departed"):  # the snapshots may not have its arrival yet
        return None
    known = next((event for event in reversed(events) if event["location"] or event["previous"]), events[-1])
    times = (
        pc.max(batch["time"].filter(pc.equal(batch["tag"], tag))).as_py()
        for batch in folder.batches("predictions", ["time", "tag"])
    )
    heard = max((last for last in times if last is not None), default=None)
    return Place(
        tag, "departed", known["location"] or known["previous"], known["rack"], events[-1]["time"], None, heard
    )
