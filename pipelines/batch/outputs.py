"""Writes a replay's folder. Parts gather in a hidden folder, and take their places only when all are there."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.parquet as pq

from ...formats.files.sealed import parquet_of
from ...locator.answers.results import Results, fingerprint
from ...locator.answers.stores import add_datasets
from ...locator.history.store import Store
from ...locator.storage.layout import DATASETS, JOB, MODELS, REPORT, STAGING, STORE, SUMMARY, VIEW, snapshot_name
from ...schemas.errors import InputError
from ...schemas.settings.plan import HistorySettings
from ...schemas.tables import schema_of
from .. import stores
from .parts import TALLIES

_WRITTEN = "written.json"  # lists the files of the bundles that succeeded
_MOVING = f"{STAGING}/moving"  # marks a run that has begun to move its files into place
_RESULTS = (*DATASETS, MODELS, STORE)


class RunFolder:
    def __init__(self, path: str) -> None:
        self.name, self.path = path, stores.resolve(path)
        self.staging = f"{self.path}/{STAGING}"

    @contextmanager
    def claimed(self, overwrite: bool) -> Iterator[None]:
        """Keeps other runs out. If this one fails, the folder is left as it was."""
        is_new = not stores.exists(self.path)
        with stores.owning(self.path):
            self._check(overwrite)
            stores.remove(self.staging)
            stores.write(f"{self.staging}/started", b"")
            try:
                yield
            except InputError:
                if is_new:
                    stores.remove(self.path)
                raise
            finally:
                if not self._has(_MOVING):
                    stores.remove(self.staging)

    def _check(self, overwrite: bool) -> None:
        if self._has(JOB):
            raise InputError(f"{self.name} belongs to a live job. Choose another --out.")
        if self._has(_MOVING) and not self._has(SUMMARY):
            return  # a run was killed in its very last step
        in_the_way = [name for name in (SUMMARY, VIEW, *_RESULTS) if self._has(name)]
        if in_the_way and not self._is_finished():
            raise InputError(f"{self.name} has a {in_the_way[0]} that is not a replay's. Choose another --out.")
        if in_the_way and not overwrite:
            raise InputError(f"{self.name} holds a finished run. Choose another --out, or replace it with --overwrite.")

    def _is_finished(self) -> bool:
        try:
            return {"format", "racks", "rejections"} <= set(json.loads(stores.read(f"{self.path}/{SUMMARY}")))
        except (OSError, ValueError, TypeError):
            return False

    def results(self) -> list[str]:
        """The paths that a run replaces."""
        return [f"{self.path}/{name}" for name in (SUMMARY, REPORT, VIEW, *_RESULTS)]

    def _has(self, name: str) -> bool:
        return stores.exists(f"{self.path}/{name}")

    def list_written(self, paths: list[str]) -> None:
        """Runs on a worker, once the pipeline has written all its files."""
        stores.write(f"{self.staging}/{_WRITTEN}", json.dumps(list(map(_folder_and_name, paths))).encode())

    def drop_unlisted(self) -> None:
        """A step that failed and was tried again may have left files with the same rows."""
        listed = set(json.loads(stores.read(f"{self.staging}/{_WRITTEN}")))
        for path in (path for folder in (*DATASETS, TALLIES) for path in self._staged(folder)):
            if _folder_and_name(path) not in listed:
                stores.remove(path)

    def snapshot(self, rack: str) -> bytes:
        return stores.read(f"{self.staging}/{MODELS}/{snapshot_name(rack)}")

    def tallies(self) -> list[dict[str, Any]]:
        return [tally for path in self._staged(TALLIES) for tally in orjson.loads(stores.read(path))]

    def rejected(self) -> Iterator[pa.Table]:
        for path in self._staged("rejected"):
            yield pq.ParquetFile(pa.BufferReader(stores.read(path))).read(["origin", "reason", "code"])

    def _staged(self, folder: str) -> list[str]:
        return list(stores.files_under(f"{self.staging}/{folder}"))

    def finish(self, summary: dict[str, Any], view: bytes, store: Store, history: HistorySettings) -> None:
        """`store` is local, and holds what the run has inherited."""
        for dataset, record in DATASETS.items():
            if not self._staged(dataset):  # an empty dataset still opens, and has its columns
                path = f"{self.staging}/{dataset}/empty.parquet"
                stores.write(path, parquet_of(schema_of(record).empty_table()))
        summary["snapshots"] = {
            path.rpartition("/")[2]: fingerprint(stores.read(path)) for path in self._staged(MODELS)
        }
        add_datasets(Results(self.staging, stores.FILES, summary), store, history)
        stores.put(store.path, f"{self.staging}/{STORE}")
        stores.write(staged_summary := f"{self.staging}/{SUMMARY}", json.dumps(summary, indent=2).encode())
        stores.write(f"{self.path}/{_MOVING}", b"")
        for name in (SUMMARY, REPORT):
            stores.remove(f"{self.path}/{name}")
        for name in _RESULTS:
            stores.remove(f"{self.path}/{name}")
            stores.move(f"{self.staging}/{name}", f"{self.path}/{name}")
        stores.write(f"{self.path}/{VIEW}", view)
        stores.move(staged_summary, f"{self.path}/{SUMMARY}")
        stores.remove(self.staging)


def _folder_and_name(path: str) -> str:
    """The same on every worker, wherever the run's folder is mounted."""
    return "/".join(path.split("/")[-2:])
