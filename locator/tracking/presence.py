"""Which tags a rack is hearing, and the chances that each antenna has had to hear them."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from string import hexdigits
from typing import NamedTuple, Self

import numpy as np

from ...schemas.clock import microseconds
from ...schemas.packing import pack, unpack
from ...schemas.settings.tracking import TrackerSettings
from ...schemas.state_table import StateTable, grown
from ...schemas.values.tags import spellings
from ..data.columns import distinct
from ..data.step import Step
from .parameters import LEVEL_MEMORY
from .rows import ROW
from .silences import ANTENNA, CLOCK, LINK, TAG, Output, Rack, measure

# A name in the table begins with the tag's part, since one tag may play both in turn.
ASSET, REFERENCE = "a", "r"


class Measurements(NamedTuple):
    """A step's observations in their order, with rows between them for the tags that were missed or lost."""

    rows: np.ndarray  # (n,) ROW, with `tag` as a slot, or -1 for a tag that is not followed
    observation: np.ndarray  # (n,) the row in the step, or -1 for a silence
    tags: list[str]  # by slot
    is_reference: np.ndarray  # by slot, and then False for the slot -1
    antennas: list[str]
    rss: np.ndarray  # (n, A) dBm; NaN if unheard
    chances: np.ndarray  # (n, A)


class Presence:
    """Follows each tag's pace. It learns nothing about locations."""

    def __init__(self, settings: TrackerSettings, max_tags: int) -> None:
        self.settings, self.max_tags = settings, max_tags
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
        rack = Rack(self.clock, self.antennas, tags.rows, links, order, counts, depart_after, self.max_tags)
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
        names, is_reference = [name[1:] for name in tags.names], [name[0] == REFERENCE for name in tags.names]
        tags.compact()
        return Measurements(
            rows, observation, names, np.array([*is_reference, False]), self.antenna_names, rss, chances
        )

    def _add_antennas(self, new: list[str]) -> None:
        """Antennas are kept in order of name, so that sums over them do not depend on how steps were split."""
        names = [*self.antenna_names, *new]
        order = sorted(range(len(names)), key=names.__getitem__)
        self.antenna_names, self.antennas = sorted(names), grown(self.antennas, len(names))[order]
        self.tags.grids["links"] = self.tags.grid("links", len(names)).take(order, 1)

    def _slots(self, step: Step) -> np.ndarray:
        """(n,) each observation's row in the table, or -1 if its tag is anonymous or not to be followed."""
        keys, which = distinct(2 * step.tag + (step.label >= 0))
        follows, names = following(self.settings.follow), []
        for key in keys.tolist():
            tag, is_reference = step.tags[key // 2], key % 2
            names.append((REFERENCE if is_reference else ASSET) + tag if tag and (is_reference or follows(tag)) else "")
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
        return pack("presence", 1, names | {"antennas": self.antenna_names}, arrays | parts)

    @classmethod
    def from_bytes(cls, data: bytes, settings: TrackerSettings, max_tags: int) -> Self:
        state, presence = unpack(data, "presence", 1), cls(settings, max_tags)
        presence.tags.restore(state)
        presence.clock, presence.antennas = state.arrays["clock"].view(CLOCK), state.arrays["antennas"].view(ANTENNA)
        presence.antenna_names = state.meta["antennas"]
        return presence


@lru_cache(maxsize=8)
def following(entries: Sequence[str] | None) -> Callable[[str], bool]:
    """The test that the `follow` setting stands for. Input stores an EPC in upper case, however it was written.

    >>> [following(("drill", "30ab*"))(tag) for tag in ("drill", "drill-2", "30AB0001")]
    [True, False, True]
    """
    if entries is None:
        return lambda tag: True
    tags = {form for entry in entries for form in spellings(entry)}
    written = [entry[:-1] for entry in entries if entry.endswith("*")]
    prefixes = (*written, *(prefix.upper() for prefix in written if set(prefix) <= set(hexdigits)))
    return lambda tag: tag in tags or tag.startswith(prefixes)
