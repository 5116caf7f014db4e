"""The health of one rack: rolling accuracy, and alarms about its antennas and reference tags."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pyarrow as pa

from ...schemas.clock import iso
from ...schemas.compiling import as_record
from ...schemas.packing import pack, unpack
from ...schemas.settings.tracking import HealthSettings, TrackerSettings
from ...schemas.state_table import StateTable
from ...schemas.tables import HEALTH
from ...schemas.wording import natural
from ..data.step import Step
from ..tracking.equipment import Equipment
from ..tracking.tracker import Tracker, Weighed
from .baseline import LINK
from .checks import CHANGED, MISSING, MOVED, SILENT, STATUS, SWAPPED, Row, advance
from .state import ANTENNA, RACK, REFERENCE, Observed, Watched
from .upgrades import upgraded

KINDS = ("status", "silent_antenna", "missing_reference", "moved_reference", "swapped_antennas", "changed_antenna")
_NO_ASSETS = TrackerSettings(follow=())
_FORGOTTEN = -2  # the label of a tag whose location is gone, until the next step drops it and clears its alarms

History = Sequence[tuple[int, str | None]]


class Health:
    """Gives a status row each period, and a row whenever an alarm is raised or cleared.

    `references` maps each listed tag to the times from which its locations hold. Only tags that this rack has heard
    are watched, since the others may belong to another rack. Rows and bytes depend on the sequence of rows alone.
    """

    def __init__(self, rack: str, settings: HealthSettings, references: Mapping[str, History]) -> None:
        self.rack = rack
        self.settings = settings
        self.references = references
        self._state = np.zeros(1, RACK)
        self._antennas = StateTable("antennas", ANTENNA)
        self._tags = StateTable("tags", REFERENCE, links=LINK)
        self._locations: list[str] = []
        self._own: Tracker | None = None

    def update(self, step: Step, weighed: Weighed | None = None, equipment: Equipment | None = None) -> pa.Table | None:
        """Take the next observations, and return the health rows that fall due, if any.

        `weighed` is what the rack's rules made of the step. A monitor that is used without them has rules of its own.
        """
        if not len(step.time):
            return None
        if weighed is None:
            self._own = self._own or Tracker(self.rack, _NO_ASSETS)
            weighed = self._own.weigh(step)
        antennas, tags = self._antennas, self._tags
        if (locations := list(step.locations)) != self._locations:
            self._relabel(self._locations, locations)
        slots = tags.slots(step.tags, step.tags_among(step.label >= 0))
        antennas.slots(step.antennas, step.new_antennas(antennas.names))
        columns = {name: at for at, name in enumerate(weighed.antennas)}
        listed = np.array([name in self.references for name in tags.names], np.bool_)
        links = tags.grid("links", len(antennas.names))
        seen = Observed(
            np.ascontiguousarray(step.time),
            slots[step.tag],
            step.label,
            step.scores.predicted,
            step.scores.rules,
            step.signals(antennas.names),
            np.ascontiguousarray(weighed.anchored),
            np.array([columns.get(name, -1) for name in antennas.names], np.int32),
        )
        may_be_quiet = np.array([*map((equipment or Equipment()).may_be_quiet, antennas.names)], bool)
        watched = Watched(self._state, antennas.rows, tags.rows, links, as_record(self.settings), may_be_quiet)
        rows = advance(watched, seen, listed, self._ends(listed, step))
        table = self._table(rows) if rows else None
        tags.compact()
        return table

    def finish(self) -> pa.Table | None:
        """The status of the period still open, at the last observation's time. The state does not change."""
        state = self._state[0]
        if not state["started"]:
            return None
        accuracy = float(state["accuracy"]) if state["scored"] else math.nan
        return self._table([(int(state["time"]), STATUS, -1, False, accuracy, state["rules"], state["alarms"], 0)])

    def summary(self) -> dict[str, Any]:
        """The rolling accuracy, the open alarms and each antenna's state, ready for JSON."""
        state = self._state[0]
        return {
            "time": iso(state["time"]) if state["started"] else None,
            "accuracy": round(float(state["accuracy"]), 4) if state["scored"] else None,
            "rules": int(state["rules"]),
            "reference_tags": len(self._tags.names),
            "alarms": [
                *self._alarms(SILENT, self._antennas, "quiet"),
                *self._alarms(MISSING, self._tags, "quiet"),
                *self._alarms(MOVED, self._tags, "raised"),
                *self._alarms(CHANGED, self._antennas, "raised"),
                *_joined(self._alarms(SWAPPED, self._antennas, "swapped")),
            ],
            "antennas": {
                self._antennas.names[slot]: _describe(self._antennas.rows[slot]) for slot in self._antennas.present()
            },
        }

    def reference_tags(self) -> dict[str, tuple[str, int]]:
        """The location of each reference tag that is watched, and when it was last heard."""
        rows = zip(self._tags.names, self._tags.rows["label"].tolist(), self._tags.rows["heard"].tolist(), strict=True)
        return {name: (self._locations[label], heard) for name, label, heard in sorted(rows) if label >= 0}

    def rename(self, locations: Mapping[str, str | None]) -> None:
        """Give locations new names, which merges those that then share one. None forgets a location and its tags."""
        names = [locations.get(name, name) for name in self._locations]
        self._relabel(names, [name for name in dict.fromkeys(names) if name is not None])
        if self._own:
            self._own.rename(locations)

    def shift(self, delta_us: int) -> None:
        """Move every remembered time, after the rack's clock was reset by this much."""
        if self._state["started"][0]:
            self._state["time"] += delta_us
        for rows in (self._antennas.rows, self._tags.rows):
            rows["heard"] += delta_us
            for flag in {"quiet", "raised", "swapped"}.intersection(rows.dtype.names or ()):
                rows[f"{flag}_since"] += delta_us * rows[flag].astype(np.int64)
        if self._own:
            self._own.shift(delta_us)

    def to_bytes(self) -> bytes:
        antennas, antenna_arrays = self._antennas.stored()
        tags, tag_arrays = self._tags.stored(links=self._antennas.present())
        parts = {"state": self._state.tobytes(), "own": self._own.to_bytes() if self._own else b""}
        return pack(
            "health", 3, {**antennas, **tags, "locations": self._locations}, parts | antenna_arrays | tag_arrays
        )

    @classmethod
    def from_bytes(cls, data: bytes, rack: str, settings: HealthSettings, references: Mapping[str, History]) -> Self:
        state, health = unpack(data, "health", 3), cls(rack, settings, references)
        state.arrays.update(upgraded(state) if state.version < 3 else {})
        health._state, health._locations = state.arrays["state"].view(RACK), state.meta["locations"]
        health._antennas.restore(state)
        health._tags.restore(state)
        if own := state.arrays["own"].tobytes():
            health._own = Tracker.from_bytes(own, rack, _NO_ASSETS)
        return health

    def _relabel(self, names: Sequence[str | None], locations: list[str]) -> None:
        """Make the tags' labels, which now stand for `names`, codes into `locations`."""
        codes: dict[str | None, int] = {name: code for code, name in enumerate(locations)}
        labels = self._tags.rows["label"]
        labels[labels >= 0] = np.array([codes.get(name, _FORGOTTEN) for name in names], np.int32)[labels[labels >= 0]]
        self._locations = locations

    def _ends(self, listed: np.ndarray, step: Step) -> np.ndarray:
        """The coming (time, slot) at which the site moves or retires a tag: from then on, it is not to be missed."""
        now = int(self._state["time"][0] if self._state["started"][0] else step.time[0])
        ended = (self._tags.rows["listed"] > listed) | (self._tags.rows["label"] == _FORGOTTEN)
        ends = [(now, slot) for slot in np.flatnonzero(ended).tolist()]
        for slot, name in enumerate(self._tags.names):
            if len(history := self.references.get(name, ())) > 1:
                changes = itertools.pairwise(history)
                ends += [(time, slot) for (_, before), (time, after) in changes if time > now and after != before]
        return np.array(sorted(ends), np.int64).reshape(-1, 2)

    def _subject(self, kind: int, slot: int) -> str | None:
        return (
            None
            if kind == STATUS
            else (self._antennas if kind in (SILENT, SWAPPED, CHANGED) else self._tags).names[slot]
        )

    def _alarms(self, kind: int, table: StateTable, flag: str) -> list[dict[str, str]]:
        return [
            {"kind": KINDS[kind], "subject": table.names[slot], "since": iso(table.rows[f"{flag}_since"][slot])}
            for slot in table.present()
            if table.rows[flag][slot]
        ]

    def _table(self, rows: list[Row]) -> pa.Table:
        def alarm(row: Row) -> tuple[Any, ...]:
            """The rows of swapped antennas make one alarm."""
            return row[-1], row[1], "" if row[1] == SWAPPED else self._subject(row[1], row[2]) or "", row[3]

        rows.sort(key=lambda row: alarm(row)[:-1])
        groups = [list(group) for _, group in itertools.groupby(rows, alarm)]
        subjects = [_listed(self._subject(row[1], row[2]) or "" for row in group) or None for group in groups]
        times, kinds, _, raised, accuracies, rules, alarms, _ = zip(*(group[0] for group in groups), strict=True)
        columns = {
            "time": times,
            "rack": [self.rack] * len(groups),
            "kind": [KINDS[kind] for kind in kinds],
            "subject": subjects,
            "state": [
                None if kind == STATUS else "raised" if up else "cleared"
                for kind, up in zip(kinds, raised, strict=True)
            ],
            "accuracy": [None if math.isnan(accuracy) else accuracy for accuracy in accuracies],
            "rules": [int(count) if kind == STATUS else None for kind, count in zip(kinds, rules, strict=True)],
            "alarms": [int(count) if kind == STATUS else None for kind, count in zip(kinds, alarms, strict=True)],
        }
        return pa.Table.from_pydict(columns, HEALTH)


def _listed(names: Iterable[str]) -> str:
    return ", ".join(sorted(names, key=natural))


def _joined(alarms: list[dict[str, str]]) -> list[dict[str, str]]:
    return [alarms[0] | {"subject": _listed(alarm["subject"] for alarm in alarms)}] if alarms else []


def _describe(antenna: np.void) -> dict[str, Any]:
    hears_references = bool(antenna["references"])
    return {
        "silent": bool(antenna["quiet"]),
        "last_heard": iso(antenna["heard"]),
        "reference_share": round(float(antenna["share"]), 3),
        "reference_dbm": round(float(antenna["level"]), 1) if hears_references else None,
    }
