"""Turns one rack's observations into evidence."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from string import hexdigits
from typing import Self

import numpy as np

from ...schemas.clock import microseconds
from ...schemas.packing import pack, unpack
from ...schemas.settings.tracking import TrackerSettings
from ...schemas.values.tags import spellings
from ..data.columns import distinct
from ..data.state_table import StateTable, grown
from ..data.step import Step
from .evidence import FORGOTTEN, GAINS, HEARD, Evidence, regrouped
from .fingerprints import FINGERPRINT, LOCATION, SUMMARY
from .listening import Rows, Sheet, listen
from .presence import ANTENNA, CLOCK, TAG, TRACE
from .weighing import Rack

# A name in the table begins with the tag's part, since one tag may play both in turn.
_ASSET, _REFERENCE = "a", "r"


class Witness:
    """Learns fingerprints from the reference tags and each tag's pace, and says what it heard and missed of assets."""

    def __init__(self, rack: str, settings: TrackerSettings, max_tags: int) -> None:
        self.rack, self.settings, self.max_tags = rack, settings, max_tags
        self._follows = following(settings.follow)
        self.clock = np.zeros(1, CLOCK)
        self._tags = StateTable("tags", TAG, traces=TRACE)
        self._antenna_names: list[str] = []
        self._location_names: list[str] = []
        self._antennas, self._locations = np.zeros(0, ANTENNA), np.zeros(0, LOCATION)
        self._fingerprints = np.zeros((0, 0), FINGERPRINT)

    def testify(self, step: Step) -> Evidence:
        """The rows are in order of time. Within an instant, those of silent tags come first, and then by tag."""
        rows, tags = self._rows(step), self._tags
        rack, depart_after = self._rack(), microseconds(self.settings.depart_after or 0)
        room = int(np.count_nonzero(step.label < 0)) * 9 // 8 + 2 * len(tags.rows) + 1
        parts, done = list[list[np.ndarray]](), 0
        while not parts or done < len(step.time):
            blank = Evidence.blank(self.rack, [], self._location_names, room)
            sheet = Sheet(blank.rows, blank.misfits, blank.expected, np.zeros(1, np.int64))
            done = listen(rack, rows, done, sheet, depart_after, self.max_tags)
            parts.append([array[: sheet.written[0]] for array in sheet[:3]])
        written, misfits, expected = parts[0] if len(parts) == 1 else map(np.concatenate, zip(*parts, strict=True))
        by_name = sorted(range(len(tags.names)), key=tags.names.__getitem__)
        written["tag"] = np.argsort(by_name)[written["tag"]]
        names = [tags.names[slot][1:] for slot in by_name]
        tags.compact()
        evidence = Evidence(self.rack, names, blank.locations, written, misfits, expected)
        return evidence.take(np.lexsort((written["tag"], written["kind"] == HEARD, written["time"])))

    def farewell(self) -> Evidence:
        names = [self._tags.names[slot] for slot in self._tags.present()]
        assets = [name[1:] for name in names if name.startswith(_ASSET)]
        evidence = Evidence.blank(self.rack, assets, self._location_names, len(assets))
        evidence.time[:], evidence.tag[:], evidence.rows["kind"] = self.clock["time"], range(len(assets)), FORGOTTEN
        return evidence

    def hold(self, tags: Sequence[str], listened: np.ndarray) -> None:
        """Hold these assets, as last heard at those readings of the clock, with nothing known of their pace."""
        slots = self._tags.slots([_ASSET + tag for tag in tags], range(len(tags)))
        for field, value in {"present": 1, "label": -1, "firm": 1, "listened": listened, "due": listened}.items():
            self._tags.rows[field][slots] = value

    def rename(self, locations: Mapping[str, str | None]) -> None:
        """Of two locations that become one, the fingerprints are added up."""
        self._location_names, groups = regrouped(self._location_names, locations)
        labels = np.full(len(self._locations), -1, np.int32)
        for label, (first, *others) in enumerate(groups):
            labels[[first, *others]] = label
            for other in others:
                _add_fingerprints(self._fingerprints[first], self._fingerprints[other])
                for field in ("members", "learned"):
                    self._locations[field][first] += self._locations[field][other]
                self._locations["known"][first] |= self._locations["known"][other]
        kept = np.array([group[0] for group in groups], np.intp)
        self._locations, self._fingerprints = self._locations.take(kept), self._fingerprints.take(kept, 0)
        tags = self._tags.rows
        references = np.flatnonzero(tags["label"] >= 0)
        tags["label"][references] = labels[tags["label"][references]]
        tags["present"][references] = tags["label"][references] >= 0
        self._tags.compact()

    def to_bytes(self) -> bytes:
        order = self._order()
        names, arrays = self._tags.stored(traces=order.tolist())
        meta = {**names, "antennas": sorted(self._antenna_names), "locations": self._location_names}
        parts = {
            "clock": self.clock,
            "antennas": self._antennas.take(order),
            "locations": self._locations,
            "fingerprints": self._fingerprints.take(order, 1),
        }
        return pack("witness", 1, meta, {**arrays, **{name: part.tobytes() for name, part in parts.items()}})

    @classmethod
    def from_bytes(cls, data: bytes, rack: str, settings: TrackerSettings, max_tags: int) -> Self:
        state, witness = unpack(data, "witness", 1), cls(rack, settings, max_tags)
        witness._tags.restore(state)
        witness._antenna_names, witness._location_names = state.meta["antennas"], state.meta["locations"]
        witness.clock = state.arrays["clock"].view(CLOCK)
        witness._antennas = state.arrays["antennas"].view(ANTENNA)
        witness._locations = state.arrays["locations"].view(LOCATION)
        shape = len(witness._locations), len(witness._antennas)
        witness._fingerprints = state.arrays["fingerprints"].view(FINGERPRINT).reshape(shape)
        return witness

    def _order(self) -> np.ndarray:
        return np.array(sorted(range(len(self._antenna_names)), key=self._antenna_names.__getitem__), np.intp)

    def _rows(self, step: Step) -> Rows:
        """Make room for whatever is new in the step, and give its rows the rack's own numbers."""
        self._antenna_names += [step.antennas[column] for column in step.new_antennas(self._antenna_names)]
        numbers = {name: at for at, name in enumerate(dict.fromkeys([*self._location_names, *step.locations]))}
        self._location_names = list(numbers)
        shape = len(self._location_names), len(self._antenna_names)
        if shape != self._fingerprints.shape:
            self._locations, self._antennas = grown(self._locations, shape[0]), grown(self._antennas, shape[1])
            self._fingerprints = grown(self._fingerprints, *shape)
        keys, which = distinct(2 * step.tag + (step.label >= 0))
        names = [self._name(step.tags[key // 2], bool(key % 2)) for key in keys.tolist()]
        columns, scores = {name: column for column, name in enumerate(step.antennas)}, step.scores
        return Rows(
            np.ascontiguousarray(step.time, np.int64),
            self._tags.slots(names, range(len(names)))[which],
            np.ascontiguousarray(step.label, np.int32),
            np.ascontiguousarray(step.rss, np.float32),
            np.array([columns.get(name, -1) for name in self._antenna_names], np.int32),
            np.array([numbers[name] for name in step.locations], np.int32),
            np.ascontiguousarray(scores.predicted, np.int32),
            np.ascontiguousarray(scores.probabilities, np.float32),
            np.ascontiguousarray(scores.novelty, np.float32),
        )

    def _name(self, tag: str, is_reference: bool) -> str:
        """Empty for a tag that is not held."""
        if not tag or not (is_reference or self._follows(tag)):
            return ""
        return (_REFERENCE if is_reference else _ASSET) + tag

    def _rack(self) -> Rack:
        locations, antennas = self._fingerprints.shape
        return Rack(
            self.clock,
            self._antennas,
            self._locations,
            self._fingerprints,
            self._tags.rows,
            self._tags.grid("traces", antennas),
            self._order(),
            counts=np.zeros(3, np.int64),
            summaries=np.zeros(antennas, SUMMARY),
            signal=np.zeros(antennas),
            shares=np.zeros(locations),
            fits=np.zeros((1 + locations, GAINS)),
            products=np.zeros((1 + locations, GAINS)),
            faint=np.zeros(GAINS),
        )


@lru_cache(maxsize=8)
def following(entries: tuple[str, ...] | None) -> Callable[[str], bool]:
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


def _add_fingerprints(kept: np.ndarray, other: np.ndarray) -> None:
    """Each is one location's, (A,)."""
    share = other["heard"] / np.maximum(kept["heard"] + other["heard"], 1e-9)
    distance = other["mean"] - kept["mean"]
    kept["scatter"] += distance**2 * kept["heard"] * share
    kept["mean"] += distance * share
    for field in ("chances", "heard", "scatter", "passing", "counts"):
        kept[field] += other[field]
