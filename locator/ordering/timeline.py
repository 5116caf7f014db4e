"""How far a rack has got, on its two clocks."""

from bisect import bisect_left
from typing import Any, Self

import numpy as np

from ...schemas.clock import MICROSECONDS
from .admitting import deadline
from .rules import AGE, DOUBT, FAR, FOREVER, HEARD, MARKS, NEVER, READER, Line, close

_LEAP = 10 * MICROSECONDS
_STORED = ("closed", "first", "newest", "now", "passed", "crowd")
_NO_PAIRS = np.empty((0, 2), np.int64)


def _mark(name: str) -> Any:
    at = (MARKS.names or ()).index(name)
    return property(lambda self: self._marks.item(at), lambda self, value: self._marks.__setitem__(at, value))


class Timeline:
    """Holds the `Line` that the kernels work on, and its readers' names. `window` and `delay` are settings."""

    window, delay, trial, leap = map(_mark, ("window", "delay", "trial", "leap"))
    closed, first, newest, now, passed, crowd = map(_mark, _STORED)
    _latest_arrival, _latest_time = map(_mark, ("latest_arrival", "latest_time"))
    _closings_start, _closings_end, _closures_end = map(_mark, ("closings_start", "closings_end", "closures_end"))

    def __init__(self, window: int, delay: int) -> None:
        pause = window + delay
        self._marks = np.array([window, delay, pause, window + pause, _LEAP + 2 * pause, *[NEVER] * 7, 0, 0, 0, 0])
        self.line = Line(self._marks.view(MARKS)[0], np.zeros(0, READER), _NO_PAIRS, _NO_PAIRS)
        self.names: list[str] = []  # of `line.readers`
        self.tail: list[int] = []  # the times of a replay's last few observations

    def __reduce__(self) -> tuple[Any, ...]:
        """A plain copy would part the marks from their record."""
        return self.from_state, (self.window, self.delay, self.state())

    @property
    def deadline(self) -> int | None:
        """The next arrival time at which something happens without any new record."""
        return None if (due := deadline(self.line)) == FOREVER else due

    @property
    def is_live(self) -> bool:
        """Whether this job has had a record on time since the last reset."""
        return self._latest_arrival != NEVER

    @property
    def has_doubts(self) -> bool:
        return bool(self.line.readers["is_doubted"].any())

    def drop_doubts(self) -> None:
        self.line.readers["is_doubted"] = 0

    def was_misled(self, start: int) -> bool:
        """Whether a log that starts then shows that the one before ended on wrong times, and is not just a repeat."""
        if self.newest - start > AGE:
            return True
        repeats = start in self.tail or start - start % self.window in self.tail
        return bool(self.tail) and self.tail[0] < start < self.newest - FAR and not repeats

    def slots(self, names: list[str]) -> np.ndarray:
        """Each one's place in `line.readers`. When some are new, those of which nothing is known make way."""
        if not set(names).issubset(self.names):
            readers = self.line.readers
            known = (readers["is_heard"] | readers["is_doubted"] | readers["is_corrected"]).nonzero()[0]
            kept = [self.names[slot] for slot in known.tolist()]
            self.names = sorted({*kept, *names})
            self.line = self.line._replace(readers=np.zeros(len(self.names), READER))
            self.line.readers[self.slots(kept)] = readers[known]
        return np.array([bisect_left(self.names, name) for name in names], np.intp)

    def reserve(self, records: int) -> None:
        """Make room for all that so many records can schedule and close. The kernels check no bounds."""
        closings, closures = np.empty((2, self._closings_end + self._closures_end + 4 * records + 2, 2), np.int64)
        closings[: self._closings_end] = self.line.closings[: self._closings_end]
        closures[: self._closures_end] = self.line.closures[: self._closures_end]
        self.line = Line(self.line.marks, self.line.readers, closings, closures)

    @property
    def closings(self) -> np.ndarray:
        return self.line.closings[self._closings_start : self._closings_end]

    def close(self, bound: int) -> None:
        if self._closures_end == len(self.line.closures):
            self.reserve(0)
        close(self.line, bound)

    def take_closures(self) -> np.ndarray:
        """The (arrival, `closed`) of each closure since the last call."""
        closures, self._closures_end = self.line.closures[: self._closures_end].copy(), 0
        return closures

    def shrink(self) -> None:
        """Give up what `reserve` set aside. The closures must have been taken."""
        self.line = Line(self.line.marks, self.line.readers, self.closings.copy(), _NO_PAIRS)
        self._closings_start, self._closings_end = 0, len(self.line.closings)

    def restart(self) -> None:
        """Begin a new era, in which any time is acceptable."""
        self.closed = self.first = self.newest = self.passed = self._latest_arrival = NEVER
        self.tail, self._closings_end, self._closures_end = [], self._closings_start, 0
        self.line.readers[:] = 0

    def forget_arrivals(self) -> None:
        """Another job takes over, whose arrival clock has nothing to do with this one."""
        self.now = self.passed = self._latest_arrival = NEVER
        self.crowd, self._closings_end = 0, self._closings_start
        self.line.readers["is_heard"] = 0
        self.drop_doubts()

    def state(self) -> dict[str, Any]:
        rows = [dict(zip(READER.names or (), row, strict=True)) for row in self.line.readers.tolist()]
        readers = dict(zip(self.names, rows, strict=True))
        doubts = {name: {key: row[key] for key in DOUBT} for name, row in readers.items() if row["is_doubted"]}
        return {name: getattr(self, name) for name in _STORED} | {
            "tail": self.tail,
            "latest": (self._latest_arrival, self._latest_time) if self.is_live else None,
            "closings": self.closings.tolist(),
            "heard": {name: {key: row[key] for key in HEARD} for name, row in readers.items() if row["is_heard"]},
            "corrections": {name: row["correction"] for name, row in readers.items() if row["is_corrected"]},
            "doubts": {name: row | {"due": None} if row["due"] == FOREVER else row for name, row in doubts.items()},
        }

    @classmethod
    def from_state(cls, window: int, delay: int, state: dict[str, Any]) -> Self:
        timeline = cls(window, delay)
        for name in _STORED:
            setattr(timeline, name, state.get(name, getattr(timeline, name)))
        timeline.tail, timeline._closings_end = state.get("tail", []), len(state["closings"])
        timeline._latest_arrival, timeline._latest_time = arrival, time = state["latest"] or (NEVER, NEVER)
        timeline.names = sorted({*state["heard"], *state["corrections"], *state["doubts"]})
        rows = [_stored_reader(name, state, time - arrival) for name in timeline.names]
        closings = np.array(state["closings"], np.int64).reshape(-1, 2)
        timeline.line = timeline.line._replace(readers=np.array(rows, READER), closings=closings)
        return timeline


def _stored_reader(name: str, state: dict[str, Any], lead: int) -> tuple[int, ...]:
    fields: dict[str, int] = {}
    if isinstance(heard := state["heard"].get(name), dict):
        fields |= {"is_heard": 1, **heard}
    elif heard is not None:  # the first release kept only each arrival
        fields |= {"is_heard": 1, "arrival": heard, "time": heard + lead, "since": heard, "lead": min(lead, 0)}
    if doubt := state["doubts"].get(name):
        fields |= {"is_doubted": 1, "left": NEVER} | {key: doubt[key] for key in DOUBT if key in doubt}
        fields["due"] = FOREVER if doubt["due"] is None else doubt["due"]
    if name in state["corrections"]:
        fields |= {"is_corrected": 1, "correction": state["corrections"][name]}
    return tuple(fields.get(key, 0) for key in READER.names or ())
