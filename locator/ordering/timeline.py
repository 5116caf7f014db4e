"""How far a rack has got, in record time and in arrival time, and how a snapshot stores that."""

from bisect import bisect_left
from typing import Any, Self

import numpy as np

from ...schemas.clock import MICROSECONDS, YEAR
from .watermarks import FOREVER, HEADER, MAX_TRANSIT, NEVER, ON_TIME, READER, SUSPECT, Arrays, next_deadline

_MAX_JUMP = 10 * MICROSECONDS  # beyond the pauses that the window and the reorder delay allow for
# The header's fields, by the keys under which snapshots store them.
_STORED = {"closed": "watermark", "crowd": "buffered"} | {name: name for name in ("first", "newest", "now", "passed")}
_PER_RECORD = 4  # the most timers or advances that one record can cause, counting a second pass if it is held
_NO_PAIRS = np.empty((0, 2), np.int64)


def _field(name: str) -> Any:
    """A property for a field of the header. It gives a Python int, and is far quicker than a NumPy record."""
    at = (HEADER.names or ()).index(name)
    return property(lambda self: self._header.item(at), lambda self, value: self._header.__setitem__(at, value))


class Timeline:
    """Holds the `Arrays` that the kernels work on, and its readers' names. `window` and `delay` are settings."""

    window, delay, hold, max_jump, is_door = map(_field, ("window", "delay", "hold", "max_jump", "is_door"))
    watermark, buffered, first, newest, now, passed = map(_field, _STORED.values())
    _latest_arrival, _latest_time = map(_field, ("latest_arrival", "latest_time"))
    _timers_start, _timers_end, _advances_end = map(_field, ("timers_start", "timers_end", "advances_end"))

    def __init__(self, window: int, delay: int) -> None:
        pause = window + delay
        self._header = np.array([window, delay, pause, window + pause, _MAX_JUMP + 2 * pause, *[NEVER] * 7, *[0] * 5])
        self.arrays = Arrays(self._header.view(HEADER)[0], np.zeros(0, READER), _NO_PAIRS, _NO_PAIRS)
        self.names: list[str] = []  # of `arrays.readers`
        self.tail: list[int] = []  # the times of a replay's last few observations

    def __reduce__(self) -> tuple[Any, ...]:
        """In a plain copy, `arrays.rack` would no longer be a view of `_header`."""
        return self.from_state, (self.window, self.delay, self.state())

    @property
    def deadline(self) -> int | None:
        """The next arrival time at which something happens without any new record."""
        return None if (due := next_deadline(self.arrays)) == FOREVER else due

    @property
    def is_live(self) -> bool:
        """Whether this job has had a record on time since the last reset."""
        return self._latest_arrival != NEVER

    @property
    def has_suspects(self) -> bool:
        return bool(self.arrays.readers["is_suspect"].any())

    def clear_suspects(self) -> None:
        self.arrays.readers["is_suspect"] = 0

    def ended_on_wrong_times(self, start: int) -> bool:
        """Whether a new log that starts then shows the last one's final times to be wrong, and is no repeat."""
        if self.newest - start > YEAR:
            return True
        repeats = start in self.tail or start - start % self.window in self.tail
        return bool(self.tail) and self.tail[0] < start < self.newest - MAX_TRANSIT and not repeats

    def reader_indices(self, names: list[str]) -> np.ndarray:
        """Each reader's row in `arrays.readers`. Adding new readers drops those of which nothing is known."""
        if not set(names).issubset(self.names):
            readers = self.arrays.readers
            known = (readers["is_heard"] | readers["is_suspect"] | readers["is_corrected"]).nonzero()[0]
            kept = [self.names[index] for index in known.tolist()]
            self.names = sorted({*kept, *names})
            self.arrays = self.arrays._replace(readers=np.zeros(len(self.names), READER))
            self.arrays.readers[self.reader_indices(kept)] = readers[known]
        return np.array([bisect_left(self.names, name) for name in names], np.intp)

    def reserve(self, records: int) -> None:
        """Make room for all that so many records can schedule and close. The kernels check no bounds."""
        timers, advances = np.empty((2, self._timers_end + self._advances_end + _PER_RECORD * records + 2, 2), np.int64)
        timers[: self._timers_end] = self.arrays.timers[: self._timers_end]
        advances[: self._advances_end] = self.arrays.advances[: self._advances_end]
        self.arrays = Arrays(self.arrays.rack, self.arrays.readers, timers, advances)

    @property
    def timers(self) -> np.ndarray:
        return self.arrays.timers[self._timers_start : self._timers_end]

    def take_advances(self) -> np.ndarray:
        """The arrival and the new value of each rise of the watermark since the last call."""
        advances, self._advances_end = self.arrays.advances[: self._advances_end].copy(), 0
        return advances

    def shrink(self) -> None:
        """Give up what `reserve` set aside. The advances must have been taken."""
        self.arrays = Arrays(self.arrays.rack, self.arrays.readers, self.timers.copy(), _NO_PAIRS)
        self._timers_start, self._timers_end = 0, len(self.arrays.timers)

    def restart(self) -> None:
        """Begin a new epoch, in which any time is acceptable."""
        self.watermark = self.first = self.newest = self.passed = self._latest_arrival = NEVER
        self.tail, self._timers_end, self._advances_end = [], self._timers_start, 0
        self.arrays.readers[:] = 0

    def forget_arrivals(self) -> None:
        """Another job takes over, whose arrival clock has nothing to do with this one."""
        self.now = self.passed = self._latest_arrival = NEVER
        self.buffered, self._timers_end = 0, self._timers_start
        self.arrays.readers["is_heard"] = 0
        self.clear_suspects()

    def state(self) -> dict[str, Any]:
        rows = [dict(zip(READER.names or (), row, strict=True)) for row in self.arrays.readers.tolist()]
        readers = dict(zip(self.names, rows, strict=True))
        suspects = {name: {key: row[key] for key in SUSPECT} for name, row in readers.items() if row["is_suspect"]}
        return {key: getattr(self, name) for key, name in _STORED.items()} | {
            "tail": self.tail,
            "latest": (self._latest_arrival, self._latest_time) if self.is_live else None,
            "closings": self.timers.tolist(),
            "heard": {name: {key: row[key] for key in ON_TIME} for name, row in readers.items() if row["is_heard"]},
            "corrections": {name: row["correction"] for name, row in readers.items() if row["is_corrected"]},
            "doubts": {name: row | {"due": None} if row["due"] == FOREVER else row for name, row in suspects.items()},
        }

    @classmethod
    def from_state(cls, window: int, delay: int, state: dict[str, Any]) -> Self:
        timeline = cls(window, delay)
        for key, name in _STORED.items():
            setattr(timeline, name, state.get(key, getattr(timeline, name)))
        timeline.tail, timeline._timers_end = state.get("tail", []), len(state["closings"])
        timeline._latest_arrival, timeline._latest_time = arrival, time = state["latest"] or (NEVER, NEVER)
        timeline.names = sorted({*state["heard"], *state["corrections"], *state["doubts"]})
        rows = [_stored_reader(name, state, time - arrival) for name in timeline.names]
        timers = np.array(state["closings"], np.int64).reshape(-1, 2)
        timeline.arrays = timeline.arrays._replace(readers=np.array(rows, READER), timers=timers)
        return timeline


def _stored_reader(name: str, state: dict[str, Any], lead: int) -> tuple[int, ...]:
    fields: dict[str, int] = {}
    if isinstance(heard := state["heard"].get(name), dict):
        fields |= {"is_heard": 1, **heard}
    elif heard is not None:  # the first release kept only each arrival
        fields |= {"is_heard": 1, "arrival": heard, "time": heard + lead, "since": heard, "lead": min(lead, 0)}
    if suspect := state["doubts"].get(name):
        fields |= {"is_suspect": 1, "left": NEVER} | {key: suspect[key] for key in SUSPECT if key in suspect}
        fields["due"] = FOREVER if suspect["due"] is None else suspect["due"]
    if name in state["corrections"]:
        fields |= {"is_corrected": 1, "correction": state["corrections"][name]}
    return tuple(fields.get(key, 0) for key in READER.names or ())
