"""Keeps a bounded history in a live job's folder, for the live page and the report."""

import logging
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa

from ...locator.answers.history import KEPT, SUFFIX, frame, segments
from ...locator.storage.layout import HISTORY
from ...schemas.clock import microseconds
from ...schemas.settings.plan import HistorySettings
from ..logs import Throttle

_log = logging.getLogger(__name__)
_PARTS = 16  # a segment holds this share of the hours, or of the megabytes


@dataclass
class _Segment:
    path: Path
    began: float
    size: int = 0


class Recorder:
    """One worker's writer. Kafka has the rows already, so nothing is synced, and a failure costs only a gap."""

    def __init__(self, folder: Path, settings: HistorySettings, clock: Callable[[], float] = time.time) -> None:
        self.folder, self.clock = folder, clock
        self.seconds, self.bytes = settings.hours * 3600, settings.megabytes * 1e6
        self._open: dict[str, _Segment] = {}
        self._written = 0
        self._pruned, self._warnings = -float("inf"), Throttle(seconds=600)

    def append(self, dataset: str, table: pa.Table) -> None:
        now = self.clock()
        try:
            if len(table) and self.seconds and self.bytes:
                self._append(dataset, table, now)
            if now - self._pruned >= self.seconds / _PARTS:
                self._prune(now)
        except OSError as error:
            if self._warnings.allows():
                _log.warning("The history in %s has a gap, but the job goes on: %s", self.folder, error)

    def _append(self, dataset: str, table: pa.Table, now: float) -> None:
        self._written = max(self._written + 1, microseconds(now))
        segment = self._open.pop(dataset, None)  # put back only after the write, so that a failed one ends the segment
        if not segment or self._is_over(segment, now):
            (folder := self.folder / HISTORY / dataset).mkdir(parents=True, exist_ok=True)
            segment = _Segment(folder / f"{self._written}-{secrets.token_hex(4)}{SUFFIX}", now)
            self._prune(now)
        with segment.path.open("ab") as file:
            segment.size += file.write(frame(table, self._written))
        self._open[dataset] = segment

    def _is_over(self, segment: _Segment, now: float) -> bool:
        full = segment.size >= self.bytes / _PARTS or now - segment.began >= self.seconds / _PARTS
        return full or not segment.path.exists()

    def _prune(self, now: float) -> None:
        """Any writer removes anyone's segments, those that were written to longest ago first."""
        self._pruned = now
        for dataset in KEPT:
            room = self.bytes - self.bytes / _PARTS
            for path, status in sorted(segments(self.folder, dataset).items(), key=lambda each: -each[1].st_mtime_ns):
                if room <= 0 or now - status.st_mtime > self.seconds:
                    Path(path).unlink(missing_ok=True)
                room -= status.st_size
