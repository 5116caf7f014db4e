"""What a source has decided from the wall clock, stored before anything acts on it.

With it, a message that is read again gets the arrival that it had before, and a new one arrives after every watermark
that was ever given out. Each share of the partitions appends lines of JSON to a file of its own, and now and then
rewrites it without what the saved positions have made needless. All the files are read, so the shares may change.
"""

import json
import os
import re
from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...locator.data.records import kafka_offset, logical_offset
from ...schemas.errors import InputError
from .folder import JobFolder, Position, save

_FORMAT = 1
_NAME = re.compile(r"(\d+)-of-(\d+)\.jsonl")
_MOST_LINES = 200  # that are appended between two rewritings
_CLOCK_ERROR = 60_000_000  # a timestamp further in the future is ignored


class Stretch(NamedTuple):
    """The messages that one poll was the first to read from a partition. Times are microseconds."""

    end: int  # the position after them
    floor: int  # they arrive between these two
    ceiling: int
    lag: int  # how far the partition's timestamps ran behind the wall clock


class Cut(NamedTuple):
    """Offsets that the broker lost after they had been read, and gives to other messages. It may be empty."""

    first: int
    end: int


@dataclass
class Trail:
    """How one partition has been read."""

    stretches: list[Stretch] = field(default_factory=list)
    cuts: list[Cut] = field(default_factory=list)
    epoch: int = -1  # the leader epoch at the last offset read
    taken: int = 0  # the offset after the last message; transaction markers may follow it

    @property
    def end(self) -> int:
        """The position after all that has been read."""
        read = self.stretches[-1].end if self.stretches else 0
        return max(read, logical_offset(self.cuts[-1].first, len(self.cuts))) if self.cuts else read

    @property
    def end_offset(self) -> int:
        return kafka_offset(self.end)

    @property
    def lag(self) -> int:
        """As it was last measured."""
        return self.stretches[-1].lag if self.stretches else 0

    def arrivals(self, positions: np.ndarray, timestamps: np.ndarray, earliest: int) -> np.ndarray:
        """Of consecutive messages that the stretches cover. `timestamps` are Kafka's milliseconds."""
        first, last = (
            bisect_right(self.stretches, at, key=lambda each: each.end) for at in positions[[0, -1]].tolist()
        )
        stretches = np.array(self.stretches[first : last + 1], np.int64)
        _, floor, ceiling, lag = stretches[np.searchsorted(stretches[:, 0], positions, "right")].T
        stamped = np.where(is_credible(timestamps, ceiling), timestamps * 1000 + lag, 0)
        return np.maximum.accumulate(np.maximum(np.minimum(stamped, ceiling), np.maximum(floor, earliest)))

    def forget(self, saved: Position) -> None:
        """What precedes a saved position is in the snapshots. Should it be read again, it need only be early enough."""
        if self.stretches and saved.position < self.stretches[0].end and self.stretches[0].floor == 0:
            return
        kept = [
            each._replace(floor=max(each.floor, saved.arrival)) for each in self.stretches if each.end > saved.position
        ]
        self.stretches = [Stretch(saved.position, 0, saved.arrival, self.lag), *kept]


def is_credible(timestamps: np.ndarray, now: np.ndarray | int) -> np.ndarray:
    return (timestamps > 0) & (timestamps <= (now + _CLOCK_ERROR) // 1000)


class Journal:
    def __init__(self, folder: JobFolder, share: int, shares: int) -> None:
        self.folder, self.share, self.shares = folder, share, shares
        self.path = folder.arrivals / f"{share}-of-{shares}.jsonl"
        self.trails: dict[int, Trail] = {}
        self._watermarks: dict[tuple[int, int], int] = {}  # by share and shares
        self._lines = 0
        self._left: tuple[int, int] | None = None  # the file's inode and size after the last write

    def refresh(self) -> None:
        """Reads the folder, unless this object was the last to write its file."""
        if self._left and self._left == _identity(self.path):
            return
        self.trails, self._watermarks = {}, {}
        for path in sorted(self.folder.arrivals.glob("*.jsonl")):
            if name := _NAME.fullmatch(path.name):
                self._watermarks[int(name[1]), int(name[2])], trails = _read(path)
                for number, trail in trails.items():
                    if number % self.shares == self.share and trail.end >= self.trails.get(number, trail).end:
                        self.trails[number] = trail
        self._rewrite()

    def promised(self, number: int) -> int:
        """The highest watermark that has been given out for a partition, even one that did not exist then."""
        return max((at for (share, shares), at in self._watermarks.items() if number % shares == share), default=0)

    def record(self, watermark: int, changed: Mapping[int, int]) -> None:
        """Stores the watermark, and the trails that have `changed`, each with its count of new stretches."""
        before = self._watermarks.get((self.share, self.shares), 0)
        if watermark <= before and not changed:
            return
        self._watermarks[self.share, self.shares] = max(before, watermark)
        self._left = None  # should the write fail, what is in memory does not count
        if self._lines >= _MOST_LINES:
            self._rewrite()
        else:
            append(self.path, self._line(changed))
            self._lines, self._left = self._lines + 1, _identity(self.path)

    def _rewrite(self) -> None:
        for number, trail in self.trails.items():
            if (saved := self.folder.position(number)) and saved.position <= trail.end:
                trail.forget(saved)
        save({self.path: self._line({number: len(trail.stretches) for number, trail in self.trails.items()})})
        self._lines, self._left = 0, _identity(self.path)

    def _line(self, changed: Mapping[int, int]) -> bytes:
        partitions = {}
        for number, count in changed.items():
            trail = self.trails[number]
            partitions[number] = vars(trail) | {"stretches": trail.stretches[len(trail.stretches) - count :]}
        watermark = self._watermarks.get((self.share, self.shares), 0)
        return json.dumps({"format": _FORMAT, "watermark": watermark, "partitions": partitions}).encode() + b"\n"


def append(path: Path, data: bytes) -> None:
    with path.open("ab") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def check(folder: JobFolder) -> None:
    """Refuses a folder whose journal cannot be read."""
    for path in folder.arrivals.glob("*.jsonl"):
        _read(path)


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        status = path.stat()
    except FileNotFoundError:
        return None
    return status.st_ino, status.st_size


def _read(path: Path) -> tuple[int, dict[int, Trail]]:
    """A last line with no end was cut short by a crash, so nothing has acted on it."""
    watermark, trails = 0, dict[int, Trail]()
    for number, line in enumerate(path.read_bytes().split(b"\n")[:-1], 1):
        try:
            fields: dict[str, Any] = json.loads(line)
            if (version := fields["format"]) != _FORMAT:
                raise InputError(f"{path} comes from a newer rackloc (format {version}; this release reads {_FORMAT})")
            watermark = int(fields["watermark"])
            for partition, added in fields["partitions"].items():
                trail = trails.setdefault(int(partition), Trail())
                trail.stretches += [Stretch(*each) for each in added["stretches"]]
                trail.cuts = [Cut(*each) for each in added["cuts"]]
                trail.epoch, trail.taken = added["epoch"], added["taken"]
        except InputError:
            raise
        except (ValueError, KeyError, AttributeError, TypeError) as error:
            raise InputError(
                f"{path}:{number} is damaged. Restore it, or start on a new --out with --models."
            ) from error
    return watermark, trails
