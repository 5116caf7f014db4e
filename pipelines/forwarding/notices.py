"""Tells one receiver of each alert and alarm in a live job's history, from a cursor in the job's folder."""

import heapq
import logging
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Literal, NamedTuple

import filelock
import orjson
from pydantic import BaseModel, ValidationError

from ...locator.history.store import Row, Store
from ...locator.storage.durable import save
from ...locator.storage.layout import NOTICES, rack_filename
from ...schemas.errors import InputError
from ...schemas.settings.site import Site
from ..logs import Throttle
from .following import POLL, cause_of
from .rows import holds
from .senders import Notice, Refused, Sender
from .wording import notice_of

_log = logging.getLogger(__name__)
_DATASETS = ("alerts", "health")
_REFUSALS = 3  # of one notice, before it is set aside


class _Cursor(NamedTuple):
    """The last row that needs no sending."""

    seq: int = 0
    id: str = ""
    written: int = 0

    @classmethod
    def at(cls, row: Row) -> "_Cursor":
        return cls(*(row[name] for name in cls._fields))


class _Progress(BaseModel):
    format: Literal[1] = 1
    alerts: _Cursor = _Cursor()
    health: _Cursor = _Cursor()


class Notifier:
    def __init__(self, sender: Sender, folder: Path, site: Site) -> None:
        self.name, self._sender, self._site = sender.name, sender, site
        self._file = folder / NOTICES / f"{rack_filename(sender.name)}.json"
        self._lock = filelock.FileLock(self._file.with_suffix(".lock"), thread_local=False)
        self._batch, self._refusals, self._warnings = sender.batch, 0, Throttle(seconds=3600)

    def begin(self, store: Store) -> None:
        """A receiver that is new to the folder is told only of the rows that are added from now on."""
        if self._file.exists():
            self._progress()  # so that a damaged file is refused at the start
        else:
            lasts = [(name, row) for name in _DATASETS for row in store.rows(name, "ORDER BY seq DESC LIMIT 1")]
            self._advance(_Progress(), lasts)

    def step(self, store: Store) -> float:
        if not self._has_lock():
            return POLL
        progress = self._progress()
        queues = [[(name, row) for row in self._due(store, name, getattr(progress, name))] for name in _DATASETS]
        due = list(heapq.merge(*queues, key=lambda each: each[1]["written"]))[: self._batch]
        if not due:
            return POLL
        notices = [notice_of(*each, self._site) for each in due]
        try:
            self._sender.send(notices)
        except Refused as refusal:
            if notices[1:]:  # halving finds the one that it refuses
                self._batch = len(notices) // 2
                return 0
            self._refusals += 1
            if self._refusals < _REFUSALS:
                return POLL * self._refusals
            self._set_aside(notices[0], cause_of(refusal))
        self._advance(progress, due)
        is_behind = len(due) == self._batch
        self._batch, self._refusals = self._sender.batch, 0
        return 0 if is_behind else self._sender.interval

    def close(self) -> None:
        self._lock.release()

    def _has_lock(self) -> bool:
        """A second process stands by, and takes over when the first one ends."""
        try:
            if not self._lock.is_locked:
                self._lock.acquire(blocking=False)
        except filelock.Timeout:
            if self._warnings.allows():
                _log.warning("Another process sends this folder's notices to %s. This one stands by.", self.name)
        return self._lock.is_locked

    def _due(self, store: Store, dataset: str, cursor: _Cursor) -> list[Row]:
        seq = cursor.seq
        if not holds(store, dataset, seq, cursor.id):  # the history was restored or deleted, or is still empty
            older = store.ask(f"SELECT max(seq) FROM {dataset} WHERE written <= ?", [cursor.written])[0][0]
            seq = max(older or 0, store.first_cursor(dataset))
        return store.after(dataset, seq, self._batch).rows

    def _progress(self) -> _Progress:
        try:
            return _Progress.model_validate_json(self._file.read_bytes())
        except ValidationError:
            raise InputError(
                f"{self._file} is damaged, or comes from a newer rackloc. Without it, only new notices are sent."
            ) from None

    def _advance(self, progress: _Progress, rows: Sequence[tuple[str, Row]]) -> None:
        cursors = {dataset: _Cursor.at(row) for dataset, row in rows}
        save({self._file: progress.model_copy(update=cursors).model_dump_json().encode()})

    def _set_aside(self, notice: Notice, cause: str) -> None:
        with (path := self._file.with_suffix(".refused.jsonl")).open("ab") as file:
            file.write(orjson.dumps(notice | {"refusal": cause}) + b"\n")
            file.flush()
            os.fsync(file.fileno())
        _log.warning("Not sent to %s, since %s, and kept in %s: %s", self.name, cause, path, notice["text"])
