"""What a folder's snapshots say, read again as a live job replaces them."""

import os
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from ..fusion.shard import Shard
from ..rack.locator import Locator
from ..storage.layout import MODELS, SHARD_SUFFIX, SNAPSHOT_SUFFIX
from ..storage.snapshots import open_snapshot
from .places import Place, Survey
from .results import Results

Stamp = tuple[int, int, int]  # a file's time of change in nanoseconds, its size and its inode


@dataclass(frozen=True)
class Saved:
    present: dict[str, Place] = field(default_factory=dict)
    references: dict[str, Place] = field(default_factory=dict)
    racks: dict[str, dict[str, Any]] = field(default_factory=dict)  # each one's summary
    reached: dict[str, int] = field(default_factory=dict)  # for each shard, a wall time before which it has every row
    written: int | None = None  # live: when the newest snapshot was
    first: int | None = None  # the time of the first record that any rack observed
    ends: dict[str, int] = field(default_factory=dict)  # and of each rack's last
    progress: int = 0  # live: the latest arrival time that any snapshot has reached


def stamp(path: str) -> Stamp | None:
    try:
        status = os.stat(path)
    except (FileNotFoundError, NotADirectoryError):
        return None
    return status.st_mtime_ns, status.st_size, status.st_ino


class Snapshots(Results):
    """Decodes a live job's rack only when its file has changed. A job that has saved no rack yet has none."""

    def __init__(self, folder: Results) -> None:
        self.path, self.files, self.summary = folder.path, folder.files, folder.summary
        self._stamps: dict[str, Stamp | None] | None = None
        self._racks: dict[str, tuple[Stamp | None, Locator, dict[str, Any]]] = {}
        self._shards: dict[str, Shard] = {}

    def locators(self, racks: Collection[str] = ()) -> Iterator[Locator]:
        return (locator for _, locator, _ in self._racks.values()) if self.live else super().locators(racks)

    def shards(self) -> dict[str, Shard]:
        return self._shards

    def read(self) -> Saved | None:
        """None if nothing has changed since the last call."""
        models, suffixes = f"{self.path}/{MODELS}", (SNAPSHOT_SUFFIX, SHARD_SUFFIX) if self.live else ()
        stamps = {path: stamp(path) for suffix in suffixes for path in self.files.ending(models, suffix)}
        if stamps == self._stamps:
            return None
        opened = {}
        for path in (path for path in stamps if path.endswith(SNAPSHOT_SUFFIX)):
            with suppress(FileNotFoundError):  # the rack has just expired
                opened[path] = self._rack(path, stamps[path])
        self._racks = opened
        self._shards = super().shards()
        survey, firsts, ends, revisions = Survey(self), [], {}, [0]
        for locator in self.locators():
            survey.add(locator)
            firsts.append(locator.silence.first)
            ends[locator.rack] = locator.silence.last
            revisions.append(locator.revision)
        racks = (
            self.summary["racks"] if self.summary else {one.rack: summary for _, one, summary in self._racks.values()}
        )
        reached = {name: shard.reached for name, shard in self._shards.items()}
        written = max((each[0] // 1000 for each in stamps.values() if each), default=None)
        self._stamps, self._shards = stamps, {}
        first, progress = min(filter(None, firsts), default=None), max([*revisions, *reached.values()])
        return Saved(survey.present(), survey.references, racks, reached, written, first, ends, progress)

    def _rack(self, path: str, now: Stamp | None) -> tuple[Stamp | None, Locator, dict[str, Any]]:
        if path in self._racks and self._racks[path][0] == now:
            return self._racks[path]
        locator = open_snapshot(self.files.read(path), path)
        return now, locator, locator.summary()
