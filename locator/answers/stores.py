"""The store of any folder: its own, or one made from what an earlier release left there."""

import shutil
import sqlite3
import tempfile
import weakref
from contextlib import closing
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.errors import RacklocError
from ...schemas.settings.plan import HistorySettings
from ...schemas.tables import PRESENCE, schema_of
from ..history.frames import frames
from ..history.retention import thin
from ..history.store import KEPT, Store
from ..storage.files import Files, is_local
from ..storage.layout import DATASETS, JOB, MODELS, OFFSETS, STORE, SUMMARY
from .results import Results

_MOST_VERIFIED = 16 << 20  # bytes of a store that is read whole whenever it is opened


def store_of(folder: Results) -> Store:
    """To read. It is a temporary copy if the folder is remote or has no store, or if a job was killed as it wrote and
    the folder is read-only. A job of this release makes its store before it starts.
    """
    path = f"{folder.path}/{STORE}"
    if not folder.files.exists(path):
        store = temporary_store()
        take_up(folder, store)
        return store
    if not is_local(path):
        store = temporary_store()
        store.path.write_bytes(folder.files.read(path))
    elif _needs_recovery(store := Store(path)):
        store = temporary_store()
        for suffix in ("-journal", ""):
            shutil.copyfile(path + suffix, f"{store.path}{suffix}")
    if store.path.stat().st_size <= _MOST_VERIFIED:
        store.verify()
    return store


def temporary_store() -> Store:
    store = Store(Path(folder := tempfile.mkdtemp(prefix="rackloc-"), STORE), durable=False)
    weakref.finalize(store, shutil.rmtree, folder, ignore_errors=True)
    return store


def _needs_recovery(store: Store) -> bool:
    try:
        store.facts()
    except RacklocError as error:
        if getattr(error.__cause__, "sqlite_errorname", "") != "SQLITE_READONLY_ROLLBACK":
            raise
        return True
    return False


def inherit(models: str | None, files: Files, store: Store) -> None:
    """Begin a new run's store with the past of the run whose `models` folder it goes on from, if any."""
    store.path.unlink(missing_ok=True)
    earlier = (models or "").removesuffix(f"/{MODELS}")
    if models and any(files.exists(f"{earlier}/{name}") for name in (SUMMARY, JOB, OFFSETS)):
        source = store_of(Results(earlier, files))
        with closing(sqlite3.connect(source.path, 120)) as old, closing(sqlite3.connect(store.path)) as new:
            old.backup(new)
    elif not models:
        store.note({"whole": True})
    store.begin_run()


def take_up(folder: Results, store: Store) -> None:
    """Fill a store from a replay's datasets, or from the frames of a live job."""
    store.add({})
    if folder.summary is None:
        for dataset in ("places", "health", "tracks"):  # places first, since the history begins where they do
            found = frames(folder.path, dataset)
            for start in range(0, len(found), 1000):
                times, batches = zip(*found[start : start + 1000], strict=True)
                store.add({dataset: pa.Table.from_batches(batches)}, times[-1])
    else:
        add_datasets(folder, store, HistorySettings())
        store.note({"whole": not folder.summary.get("continued")})


def add_datasets(folder: Results, store: Store, settings: HistorySettings) -> None:
    """A replay's rows, in order of time but for the positions."""

    def tables(dataset: str) -> list[pa.Table]:
        has = dataset == "health" or folder.files.exists(f"{folder.path}/{dataset}")
        return list(folder.batches(dataset, schema_of(DATASETS[dataset]).names)) if has else []

    rows = {
        name: pa.concat_tables(found) for name in KEPT if name not in ("places", "tracks") and (found := tables(name))
    }
    rows["places"] = places = folder.changes()
    if not folder.files.exists(f"{folder.path}/presence"):
        rows["presence"] = _last_heard(folder, places)
    store.add({name: table.sort_by("time") for name, table in rows.items()})
    if folder.files.exists(f"{folder.path}/tracks"):
        for table in folder.batches("tracks", schema_of("track").names):
            store.add({"tracks": table})
    thin(store, settings)


def _last_heard(folder: Results, places: pa.Table) -> pa.Table:
    """The presence rows that a replay of an earlier release lacks, from the times of its predictions."""
    departures = places.filter(pc.equal(places["kind"], "departed")).select(["time", "tag"]).to_pylist()
    by_tag: dict[str, list[dict]] = {}
    for row in departures:
        by_tag.setdefault(row["tag"], []).append(row | {"state": "departed"})
    for table in folder.batches("predictions", ["time", "tag"]) if by_tag else ():
        table = table.filter(pc.is_in(table["tag"], pa.array(by_tag, pa.string())))
        heard = table.group_by("tag").aggregate([("time", "list")])
        for tag, times in zip(heard["tag"].to_pylist(), heard["time_list"], strict=True):
            times = times.values.to_numpy()
            for row in by_tag[tag]:
                if len(before := times[times <= row["time"]]):
                    row["last_heard"] = max(row.get("last_heard", 0), int(before.max()))
    return pa.Table.from_pylist([row for rows in by_tag.values() for row in rows if "last_heard" in row], PRESENCE)
