"""Which tags a rack is hearing, and the chances that each antenna has had to hear them."""

from typing import NamedTuple

import numpy as np

from ...schemas.clock import microseconds
from ...schemas.packing import Unpacked, converted, layout, pack, unpack
from ...schemas.settings.tracking import TrackerSettings
from ...schemas.state_table import StateTable, grown
from ...schemas.values.tags import following
from ..data.columns import distinct
from ..data.step import Step
from .equipment import Equipment
from .parameters import LEVEL_MEMORY
from .passes import Passes
from .rows import HEARD, ROW
from .silences import ANTENNA, CLOCK, LINK, TAG, Output, Rack, measure

# A name in the table begins with the tag's part, since one tag may play both in turn.
ASSET, REFERENCE = "a", "r"
# As version 1 stored them.
_ANTENNA_1 = layout("<i8 chances instant")
_TAG_1 = layout("<i4 present lost", "<i8 is_reference hearings listened overdue due", "<f8 pace longest most_missed")
_LINK_1 = layout("<i8 told heard_at", "<f4 reads level fast missed")


class Measurements(NamedTuple):
    """A step's observations in their order, with rows between them for the tags that were missed or lost."""

    rows: np.ndarray  # (n,) ROW, with `tag` as a slot, or -1 for a tag that is not followed
    observation: np.ndarray  # (n,) the row in the step, or -1 for a silence
    tags: list[str]  # by slot
    is_reference: np.ndarray  # by slot, and then False for the slot -1
    antennas: list[str]
    rss: np.ndarray  # (n, A) dBm; NaN if unheard
    chances: np.ndarray  # (n, A); -1 for a read that only repeats a cached level
    doors: list[str]


class Presence:
    """Follows each tag's pace. It learns nothing about locations."""

    def __init__(self, settings: TrackerSettings, max_tags: int, equipment: Equipment | None = None) -> None:
        self.settings, self.max_tags, self.equipment = settings, max_tags, equipment or Equipment()
        self.passes = Passes(self.equipment.door_of)
        self.clock = np.zeros(1, CLOCK)
        self.tags = StateTable("tags", TAG, links=LINK)
        self.antenna_names: list[str] = []
        self.antennas = np.zeros(0, ANTENNA)

    def measure(self, step: Step) -> Measurements:
        if new := step.new_antennas(self.antenna_names):
            self._add_antennas([step.antennas[column] for column in new])
        slots, rss, tags = self._slots(step), step.signals(self.antenna_names), self.tags
        links, depart_after = tags.grids["links"], microseconds(self.settings.depart_after or 0)
        order = np.array(sorted(range(len(tags.names)), key=tags.names.__getitem__), np.int64)
        counts = np.zeros(3, np.int64)
        quiet = np.array([*map(self.equipment.may_be_quiet, self.antenna_names)], bool)
        rack = Rack(self.clock, self.antennas, tags.rows, links, order, counts, depart_after, self.max_tags, quiet)
        times, labels = np.ascontiguousarray(step.time, np.int64), np.ascontiguousarray(step.label, np.int32)
        output = Output(np.zeros(0, ROW), labels[:0], rss[:0], np.zeros(1, np.int64))
        done = 0
        while done < len(times):
            room = 2 * len(output.rows) or len(times) + 2 * len(tags.rows) + 1
            output = Output._make([*(grown(part, room, *part.shape[1:]) for part in output[:3]), output.written])
            done = measure(rack, times, slots, labels, rss, done, output)
        rows, observation, chances = (part[: output.written[0]] for part in output[:3])
        if len(rows) > len(rss):
            rss = np.vstack([rss, np.full(rss.shape[1], np.nan, np.float32)])[observation]
        names = [name[1:] for name in tags.names]
        is_reference = np.array([*(name[0] == REFERENCE for name in tags.names), False])
        tags.compact()
        doors = list[str]()
        if self.equipment.site.doors:
            wanted = (rows["kind"] == HEARD) & (rows["tag"] >= 0) & ~is_reference[rows["tag"]]
            doors = self.passes.mark(rows, wanted, names, rss, self.antenna_names)
        return Measurements(rows, observation, names, is_reference, self.antenna_names, rss, chances, doors)

    def _add_antennas(self, new: list[str]) -> None:
        """Antennas are kept in order of name, so that sums over them do not depend on how steps were split."""
        names = [*self.antenna_names, *new]
        order = sorted(range(len(names)), key=names.__getitem__)
        self.antenna_names, self.antennas = sorted(names), grown(self.antennas, len(names))[order]
        self.tags.grids["links"] = self.tags.grid("links", len(names)).take(order, 1)

    def _slots(self, step: Step) -> np.ndarray:
        """(n,) each observation's row in the table, or -1 if its tag is anonymous or not to be followed."""
        keys, which = distinct(2 * step.tag + (step.label >= 0))
        follows, registered, names = following(self.settings.follow), self.equipment.site.register.by_tag, []
        for key in keys.tolist():
            tag, is_reference = step.tags[key // 2], key % 2
            is_followed = tag and (is_reference or tag in registered or follows(tag))
            names.append((REFERENCE if is_reference else ASSET) + tag if is_followed else "")
        return self.tags.slots(names, range(len(names)))[which]

    def levels(self, tag: str) -> dict[str, float]:
        """An asset's mean dBm at each antenna that has heard it lately. Empty if the rack does not hold it."""
        (slot,) = self.tags.slots([ASSET + tag], ())
        if slot < 0 or self.tags.rows["lost"][slot]:
            return {}
        links, most = self.tags.grids["links"][slot], LEVEL_MEMORY * self.tags.rows["most_missed"][slot]
        named = zip(self.antenna_names, links, strict=True)
        return {name: float(link["level"]) for name, link in named if link["reads"] and link["missed"] <= most}

    def to_bytes(self) -> bytes:
        names, arrays = self.tags.stored()
        parts = {"clock": self.clock.tobytes(), "antennas": self.antennas.tobytes()}
        meta = {"antennas": self.antenna_names, "visits": sorted(self.passes.visits.items())}
        return pack("presence", 2, names | meta, arrays | parts)

    def restore(self, data: bytes) -> None:
        state = unpack(data, "presence", 2)
        if state.version == 1:
            self.take_over(StateTable("tags", _TAG_1, links=_LINK_1).restore(state), "links", state)
        else:
            self.tags.restore(state)
            self.antenna_names, self.antennas = state.meta["antennas"], state.arrays["antennas"].view(ANTENNA)
            self.passes.visits = {(door, tag): tuple(visit) for (door, tag), visit in state.meta["visits"]}
        self.clock = state.arrays["clock"].view(CLOCK)

    def take_over(self, tags: StateTable, links: str, stored: Unpacked) -> None:
        """The tags and antennas of an earlier format. Every antenna is taken to hear reference tags."""
        tags.rows, tags.grids = converted(tags.rows, TAG), {"links": converted(tags.grids[links], LINK)}
        self.tags, self.antenna_names = tags, stored.meta["antennas"]
        self.antennas = converted(stored.arrays["antennas"].view(_ANTENNA_1), ANTENNA)
        self.antennas["references"] = 1
