"""What a source has decided from the wall clock, stored before anything acts on it.

With it, a message that is read again gets the arrival that it had before, and a new one arrives after every watermark
that was ever emitted. Each split of the source (a `share` of the partitions) appends lines of JSON to its own file,
and now and then compacts it up to the saved cursors. All the files are read, so the number of splits may change.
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
from .folder import FORMAT, Cursor, JobFolder, parse, save

_NAME = re.compile(r"(\d+)-of-(\d+)\.jsonl")
_MOST_LINES = 200  # that are appended between two compactions
_CLOCK_ERROR = 60_000_000  # microseconds; a timestamp further in the future is ignored


class Stretch(NamedTuple):
    """The messages that one poll was the first to read from a partition. Times are microseconds."""

    end: int  # the logical offset after them
    floor: int  # their earliest arrival time
    ceiling: int  # their latest: the time of the poll
    lag: int  # how far the partition's timestamps ran behind the wall clock


class Truncation(NamedTuple):
    """Offsets that the broker lost after they had been read, and gives to other messages. It may be empty."""

    first: int
    end: int


@dataclass
class PartitionJournal:
    """How one partition has been read."""

    stretches: list[Stretch] = field(default_factory=list)
    truncations: list[Truncation] = field(default_factory=list)
    epoch: int = -1  # the leader epoch at the last offset read
    taken: int = 0  # the offset after the last message; transaction markers may follow it

    @property
    def end(self) -> int:
        """The logical offset after all that has been read."""
        read = self.stretches[-1].end if self.stretches else 0
        truncated_at = logical_offset(self.truncations[-1].first, len(self.truncations)) if self.truncations else 0
        return max(read, truncated_at)

    @property
    def end_offset(self) -> int:
        return kafka_offset(self.end)

    @property
    def lag(self) -> int:
        """As it was last measured."""
        return self.stretches[-1].lag if self.stretches else 0

    def arrivals(self, logical_offsets: np.ndarray, timestamps: np.ndarray, earliest: int) -> np.ndarray:
        """Of consecutive messages that the stretches cover. `timestamps` are Kafka's milliseconds."""
        first, last = (
            bisect_right(self.stretches, at, key=lambda each: each.end) for at in logical_offsets[[0, -1]].tolist()
        )
        stretches = np.array(self.stretches[first : last + 1], np.int64)
        _, floor, ceiling, lag = stretches[np.searchsorted(stretches[:, 0], logical_offsets, "right")].T
        stamped = np.where(is_credible(timestamps, ceiling), timestamps * 1000 + lag, 0)
        return np.maximum.accumulate(np.maximum(np.minimum(stamped, ceiling), np.maximum(floor, earliest)))

    def forget(self, saved: Cursor) -> None:
        """Merge the stretches before a saved cursor into one, whose `floor` is 0.

        Their messages are in the snapshots. If they are read again the racks drop them, so their exact arrivals no
        longer matter, as long as none is later than the cursor's.
        """
        if self.stretches and saved.logical_offset < self.stretches[0].end and self.stretches[0].floor == 0:
            return
        later = (each for each in self.stretches if each.end > saved.logical_offset)
        kept = [each._replace(floor=max(each.floor, saved.arrival)) for each in later]
        self.stretches = [Stretch(saved.logical_offset, 0, saved.arrival, self.lag), *kept]


def is_credible(timestamps: np.ndarray, now: np.ndarray | int) -> np.ndarray:
    """Which Kafka timestamps are set, and not far in the future."""
    return (timestamps > 0) & (timestamps <= (now + _CLOCK_ERROR) // 1000)


class Journal:
    def __init__(self, folder: JobFolder, share: int, shares: int) -> None:
        self.folder, self.share, self.shares = folder, share, shares
        self.path = folder.arrivals / f"{share}-of-{shares}.jsonl"
        self.partitions: dict[int, PartitionJournal] = {}
        self._watermarks: dict[tuple[int, int], int] = {}  # by share and shares
        self._lines = 0
        self._last_written: tuple[int, int] | None = None  # the file's inode and size after the last write

    def refresh(self) -> None:
        """Reads the folder, unless this object was the last to write its file."""
        if self._last_written and self._last_written == _identity(self.path):
            return
        self.partitions, self._watermarks = {}, {}
        for path in sorted(self.folder.arrivals.glob("*.jsonl")):
            if name := _NAME.fullmatch(path.name):
                self._watermarks[int(name[1]), int(name[2])], partitions = _read(path)
                for number, partition in partitions.items():
                    is_furthest = partition.end >= self.partitions.get(number, partition).end
                    if number % self.shares == self.share and is_furthest:
                        self.partitions[number] = partition
        self._compact()

    def promised(self, number: int) -> int:
        """The highest watermark that has been emitted for a partition, even one that did not exist then."""
        return max((at for (share, shares), at in self._watermarks.items() if number % shares == share), default=0)

    def record(self, watermark: int, changed: Mapping[int, int]) -> None:
        """Stores the watermark, and the partitions that have `changed`, each with its count of new stretches."""
        before = self._watermarks.get((self.share, self.shares), 0)
        if watermark <= before and not changed:
            return
        self._watermarks[self.share, self.shares] = max(before, watermark)
        self._last_written = None  # should the write fail, what is in memory does not count
        if self._lines >= _MOST_LINES:
            self._compact()
        else:
            append(self.path, self._line(changed))
            self._lines, self._last_written = self._lines + 1, _identity(self.path)

    def _compact(self) -> None:
        for number, partition in self.partitions.items():
            if (saved := self.folder.cursor(number)) and saved.logical_offset <= partition.end:
                partition.forget(saved)
        everything = {number: len(partition.stretches) for number, partition in self.partitions.items()}
        save({self.path: self._line(everything)})
        self._lines, self._last_written = 0, _identity(self.path)

    def _line(self, changed: Mapping[int, int]) -> bytes:
        partitions = {}
        for number, count in changed.items():
            partition = self.partitions[number]
            partitions[number] = {
                "stretches": partition.stretches[len(partition.stretches) - count :],
                "cuts": partition.truncations,
                "epoch": partition.epoch,
                "taken": partition.taken,
            }
        watermark = self._watermarks.get((self.share, self.shares), 0)
        return json.dumps({"format": FORMAT, "watermark": watermark, "partitions": partitions}).encode() + b"\n"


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


def _read(path: Path) -> tuple[int, dict[int, PartitionJournal]]:
    """The last watermark, and each partition's journal."""
    last, found = 0, dict[int, PartitionJournal]()

    def add(watermark: int, partitions: dict[str, Any]) -> int:
        for number, added in partitions.items():
            partition = found.setdefault(int(number), PartitionJournal())
            partition.stretches += [Stretch(*each) for each in added["stretches"]]
            partition.truncations = [Truncation(*each) for each in added["cuts"]]
            partition.epoch, partition.taken = added["epoch"], added["taken"]
        return int(watermark)

    # A last line with no end was cut short by a crash, so nothing has acted on it.
    for number, line in enumerate(path.read_bytes().split(b"\n")[:-1], 1):
        last = parse(line, f"{path}:{number}", add)
    return last, found
