"""An output folder of `replay` or `stream`, opened for reading."""

import difflib
import hashlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import orjson
import pyarrow as pa
import pyarrow.parquet as pq

from ...formats.files.sealed import is_damaged
from ...schemas.errors import InputError, SnapshotError
from ...schemas.tables import PLACES
from ..fusion.shard import Shard
from ..history.frames import frames
from ..history.store import Store
from ..rack.locator import Locator
from ..storage.files import LOCAL, Files
from ..storage.layout import JOB, MODELS, OFFSETS, SHARD_SUFFIX, SNAPSHOT_SUFFIX, STAGING, STORE, SUMMARY, snapshot_name
from ..storage.snapshots import open_shards, open_snapshot

_ARROW_ROWS, _PYTHON_ROWS = 200_000, 10_000  # in memory at once, as a table and as dictionaries
_MOST_COMPARED = 20_000  # names, in the search for a close one
_LATER_COLUMNS = frozenset({"name", "door"})  # which the places of earlier releases lack
_SUMMARY_KEYS = {"records", "used", "duplicates", "rejected", "rejections", "racks"}


class Results:
    """A finished replay, which has a `summary`, or the folder of a live job, which has snapshots and a history."""

    def __init__(self, path: str | Path, files: Files = LOCAL, summary: dict[str, Any] | None = None) -> None:
        """A replay that is about to finish gives its `summary`."""
        self.path, self.files = str(path).rstrip("/") or "/", files
        self.summary = summary
        if not files.is_folder(self.path):
            problem = "is a file" if files.exists(self.path) else "does not exist"
            raise InputError(f"{path} {problem}; give the --out folder of `rackloc replay` or `rackloc stream`")
        if self._has(SUMMARY):
            self.summary = _read_summary(f"{self.path}/{SUMMARY}", files)
        elif not summary and not self._has(JOB, OFFSETS):
            if self._has(STAGING, MODELS, "predictions"):
                raise InputError(f"the replay in {path} has not finished: it has no summary.json")
            raise InputError(f"{path} holds no results; give the --out folder of `rackloc replay` or `rackloc stream`")

    def _has(self, *names: str) -> bool:
        return any(self.files.exists(f"{self.path}/{name}") for name in names)

    @property
    def live(self) -> bool:
        return self.summary is None

    def locators(self, racks: Collection[str] = ()) -> Iterator[Locator]:
        """The state of the named racks, or of all."""
        saved = dict.fromkeys(self.files.ending(models := f"{self.path}/{MODELS}", SNAPSHOT_SUFFIX))
        for rack in dict.fromkeys(racks):
            if (path := f"{models}/{snapshot_name(rack)}") not in saved:
                names = [locator.rack for locator in self.locators()]
                raise InputError(f"{self.path} has no rack called {rack!r}{suggestion(rack, names)}")
            yield self._locator(path)
        if racks:
            return
        for rack in self.summary["racks"] if self.summary else ():
            if (path := f"{models}/{snapshot_name(rack)}") not in saved:
                raise InputError(f"{self.path} is damaged: the snapshot {path} of the rack {rack!r} is missing")
        if self.live and not saved:
            raise InputError(f"the live job in {self.path} has saved no rack yet; try again once records have arrived")
        for path in saved:
            with suppress(FileNotFoundError):  # the rack has just expired
                yield self._locator(path)

    def _locator(self, path: str) -> Locator:
        locator = open_snapshot(data := self.files.read(path), path)
        self._vouch_for(path, data)
        return locator

    def _vouch_for(self, path: str, snapshot: bytes) -> None:
        """A replay's summary lists its snapshots, unless it is of an earlier release."""
        listed = (self.summary or {}).get("snapshots")
        if listed is not None and listed.get(Path(path).name) != fingerprint(snapshot):
            raise SnapshotError(
                f"{path} comes from another or an older run than {self.path}/{SUMMARY}. Restore this run's own, or "
                "replay again. To go on from mixed snapshots on purpose, give --models a copy of them in a new folder."
            )

    def changes(self) -> pa.Table:
        """A replay's changes of place, or a live job's latest, by time in microseconds."""
        tables = [in_microseconds(PLACES.empty_table())]
        if self.summary:
            # A replay of the first release has no places, only its racks' events.
            tables += self.batches("places" if self.summary.get("format", 1) > 1 else "events", PLACES.names)
            return pa.concat_tables(tables).sort_by("time")
        if self._has(STORE):
            newest = Store(f"{self.path}/{STORE}").between("places", None, None, newest_first=True, limit=_ARROW_ROWS)
            return pa.Table.from_pylist(newest[::-1], tables[0].schema)
        found = [in_microseconds(pa.table(batch)) for _, batch in frames(self.path, "places")]
        table = pa.concat_tables(tables + found, promote_options="default")
        return table.group_by(PLACES.names, use_threads=False).aggregate([]).sort_by("time")  # a crash repeats rows

    def events(self) -> Iterator[dict[str, Any]]:
        """A replay's changes of place, in order of time. Any error is raised by the call, before the first event."""
        if self.live:
            raise InputError(
                f"{self.path} belongs to a live job, whose places are in Kafka; convert them with "
                "`rackloc tail places --bootstrap-servers HOST:PORT --json --no-follow | rackloc epcis -`"
            )
        table = self.changes().sort_by([("time", "ascending"), ("tag", "ascending")])
        return (event for batch in table.to_batches(_PYTHON_ROWS) for event in batch.to_pylist())

    def shards(self) -> dict[str, Shard]:
        shards = open_shards(models := f"{self.path}/{MODELS}", files=self.files)
        for path in () if self.live else self.files.ending(models, SHARD_SUFFIX):
            self._vouch_for(path, self.files.read(path))
        return shards

    def batches(self, dataset: str, columns: Sequence[str]) -> Iterator[pa.Table]:
        """The time, in microseconds, and other columns of a replay's Parquet dataset, a piece at a time."""
        if self.live:
            return
        folder = f"{self.path}/{dataset}"
        names = [Path(path).name for path in self.files.ending(folder, ".parquet")]
        if not (names := [name for name in names if not name.startswith("_")]):
            raise InputError(f"{self.path} is damaged: {folder} is missing or empty")
        for path in (f"{folder}/{name}" for name in names):
            try:
                with self.files.open(path) as source, pq.ParquetFile(source) as file:
                    if is_damaged(source):
                        raise OSError("it fails its checksum")
                    for batch in file.iter_batches(_ARROW_ROWS, columns=list(columns)):
                        table = pa.Table.from_batches([batch])
                        for name in _LATER_COLUMNS.intersection(columns).difference(table.column_names):
                            table = table.append_column(name, pa.nulls(len(table), pa.string()))
                        yield in_microseconds(table.select(columns))
            except (pa.ArrowException, OSError, KeyError, UnicodeDecodeError) as error:
                raise InputError(f"{path} is damaged: {error}") from error


def fingerprint(data: bytes) -> str:
    return hashlib.blake2b(data, digest_size=8).hexdigest()


def in_microseconds(table: pa.Table) -> pa.Table:
    return table.set_column(table.column_names.index("time"), "time", table["time"].cast(pa.int64()))


def suggestion(name: str, names: Collection[str]) -> str:
    """The end of a message about a name that was not found."""
    close = [other for other in names if name.casefold() in other.casefold()][:3]
    folded = {other.casefold(): other for other in list(names)[:_MOST_COMPARED]}
    close = close or [folded[other] for other in difflib.get_close_matches(name.casefold(), folded, 3)]
    return f"; did you mean {' or '.join(map(repr, close))}?" if close else ""


def _read_summary(path: str, files: Files) -> dict[str, Any]:
    try:
        summary = orjson.loads(files.read(path))
    except orjson.JSONDecodeError as error:
        raise InputError(f"{path} is damaged: {error}") from error
    if not isinstance(summary, dict) or not summary.keys() >= _SUMMARY_KEYS or not isinstance(summary["racks"], dict):
        raise InputError(f"{path} is not the summary of a rackloc replay")
    return summary
