"""What one rack makes of its assets."""

import sys
from collections.abc import Mapping, Sequence, Set
from typing import Self

import numpy as np
import pyarrow as pa

from ...schemas.packing import Unpacked, pack, unpack
from ...schemas.settings.tracking import TrackerSettings
from ...schemas.tables import EVENTS
from ..data.step import Step
from .evidence import CARRIED, UNLEARNED, Evidence
from .format1 import read_format1
from .places import MAX_TAGS, Places
from .places import Whereabouts as Whereabouts
from .witness import Witness


class Tracker:
    """Gives evidence about a rack's assets, and reports when they arrive, move and depart by that evidence alone.

    Events, evidence and bytes depend on the sequence of rows alone. While `max_tags` assets are present, no other is
    followed.
    """

    def __init__(self, rack: str, settings: TrackerSettings, max_tags: int = MAX_TAGS) -> None:
        self.rack = rack
        self.settings = settings
        self.max_tags = max_tags
        self._witness = Witness(rack, settings, max_tags)
        self._places = Places(settings, sys.maxsize)

    @property
    def tags(self) -> list[str]:
        """The assets that are present, sorted."""
        return [asset.tag for asset in self.whereabouts()]

    @property
    def untracked(self) -> int:
        """The observations passed over because `max_tags` assets were present."""
        return int(self._witness.clock["untracked"][0])

    def update(self, step: Step) -> pa.Table | None:
        """Take the next observations, and return the events that they settle, if any."""
        return self.observe(step)[0]

    def observe(self, step: Step) -> tuple[pa.Table | None, Evidence]:
        """The same, with this rack's evidence for the site's `Places`."""
        evidence = self._witness.testify(step)
        # Each row is an instant by itself, since a step may end between two observations of one time.
        changes = self._places.follow([evidence], [np.arange(len(evidence))])
        return None if changes is None else changes.select(EVENTS.names), evidence

    def whereabouts(self) -> list[Whereabouts]:
        """Every asset that is present, by tag."""
        return self._places.whereabouts()

    def carried(self) -> Evidence:
        """Rows that hand the present assets, as they stand, to a `Places` that has never seen them."""
        return _carried(self.rack, self.whereabouts(), self._places.unanswered())

    def farewell(self) -> Evidence:
        """Rows that tell the site that this rack has forgotten all its assets."""
        return self._witness.farewell()

    def rename(self, locations: Mapping[str, str | None]) -> None:
        """Give locations new names, all at once. None forgets one, and two of one name become one."""
        self._witness.rename(locations)
        self._places.rename(locations)

    def shift(self, delta_us: int) -> None:
        """Move every remembered time, after the rack's clock was reset by this much."""
        if self._witness.clock["started"][0]:
            self._witness.clock["time"] += delta_us
        self._places.shift(delta_us)

    def to_bytes(self) -> bytes:
        return pack("tracker", 2, {}, {"witness": self._witness.to_bytes(), "places": self._places.to_bytes()})

    @classmethod
    def from_bytes(cls, data: bytes, rack: str, settings: TrackerSettings, max_tags: int = MAX_TAGS) -> Self:
        state, tracker = unpack(data, "tracker", 2), cls(rack, settings, max_tags)
        if state.version == 1:
            tracker._take_over(state)
        else:
            tracker._witness = Witness.from_bytes(state.arrays["witness"].tobytes(), rack, settings, max_tags)
            tracker._places = Places.from_bytes(state.arrays["places"].tobytes(), settings, sys.maxsize)
        return tracker

    def _take_over(self, state: Unpacked) -> None:
        clock, assets, listened, unanswered = read_format1(state, self.rack)
        for field, value in clock.items():
            self._witness.clock[field] = value
        self._witness.hold([asset.tag for asset in assets], listened)
        self._places.follow([_carried(self.rack, assets, unanswered)])


def _carried(rack: str, assets: Sequence[Whereabouts], unanswered: Set[str]) -> Evidence:
    """A carried row knows one location, which is the answer."""
    assets = sorted(assets, key=lambda asset: (asset.last_heard, asset.tag))
    locations = sorted({asset.location for asset in assets if asset.location is not None})
    evidence = Evidence.blank(rack, [asset.tag for asset in assets], locations, len(assets))
    evidence.expected[:, 1:] = UNLEARNED
    for at, (asset, row) in enumerate(zip(assets, evidence.rows, strict=True)):
        row["time"], row["since"], row["tag"], row["kind"] = asset.last_heard, asset.since, at, CARRIED
        row["signal"], row["confidence"] = asset.signal, asset.confidence or 0.0
        row["novelty"] = np.nan if asset.tag in unanswered else asset.location is None
        if asset.location is not None:
            evidence.expected[at, 1 + locations.index(asset.location)] = 0.0
    return evidence
