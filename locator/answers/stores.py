"""The store of any folder: its own, or one made from what an earlier release left there."""

import shutil
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...schemas.clock import microseconds
from ...schemas.errors import InputError, RacklocError
from ...schemas.settings.plan import HistorySettings
from ...schemas.tables import PRESENCE, TRACKS, schema_of
from ..history.frames import frames
from ..history.retention import STEPS, most_whole, thin
from ..history.store import KEPT, Store
from ..storage.files import is_local
from ..storage.layout import DATASETS, STORE, SUMMARY
from .results import Results, fingerprint

_MOST_VERIFIED = 16 << 20  # bytes of a store that is read whole whenever it is opened


def store_of(folder: Results, *, positions: bool = True) -> Store:
    """To read. It is a temporary copy if the folder is remote or has no store, or if a job was killed as it wrote and
    the folder is read-only. One that is made is ready sooner without the `positions`.
    """
    path = f"{folder.path}/{STORE}"
    if not folder.files.exists(path):
        store = temporary_store()
        take_up(folder, store, positions=positions)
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
    if _run_of(folder) not in (None, store.identity):
        raise InputError(
            f"{path} comes from another or an older run than {SUMMARY}. Restore this run's own, or delete it."
        )
    return store


def _run_of(replay: Results) -> str | None:
    snapshots = (replay.summary or {}).get("snapshots")
    return snapshots and fingerprint(repr(sorted(snapshots.items())).encode())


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


def take_up(folder: Results, store: Store, *, positions: bool = True) -> None:
    """Fill a store from a replay's datasets, or from the frames of a live job."""
    store.add({})
    if folder.summary is None:
        for dataset in ("places", "health", *["tracks"] * positions):  # the history begins where the places do
            found = frames(folder.path, dataset)
            for start in range(0, len(found), 1000):
                times, batches = zip(*found[start : start + 1000], strict=True)
                store.add({dataset: pa.Table.from_batches(batches)}, times[-1])
    else:
        add_datasets(folder, store, HistorySettings() if positions else None)
        store.note({"whole": not folder.summary.get("continued")})


def add_datasets(folder: Results, store: Store, settings: HistorySettings | None) -> None:
    """A replay's rows, in order of time but for the positions, which are left out if there are no `settings`.

    The same replay gives the same bytes: its rows count as written when they happened, and its snapshots name it.
    """

    def tables(dataset: str) -> list[pa.Table]:
        has = folder.files.exists(f"{folder.path}/{dataset}")
        return list(folder.batches(dataset, schema_of(DATASETS[dataset]).names)) if has else []

    rows = {
        name: pa.concat_tables(found) for name in KEPT if name not in ("places", "tracks") and (found := tables(name))
    }
    rows["places"] = places = folder.changes()
    if "presence" not in rows and folder.files.exists(f"{folder.path}/predictions"):
        rows["presence"] = _last_heard(folder, places)
    ended = max(pc.max(table["time"].cast(pa.int64())).as_py() or 1 for table in rows.values())
    store.add({name: table.sort_by("time") for name, table in rows.items()}, ended)
    if settings and folder.files.exists(f"{folder.path}/tracks"):
        for table in _positions(folder, most_whole(settings)):
            store.add({"tracks": table}, ended)
        thin(store, settings)
    if run := _run_of(folder):
        store.note({"identity": run})


def _positions(folder: Results, most: int) -> Iterator[pa.Table]:
    """Without most of those that the store would thin out at once, since adding them takes far longer than reading."""
    times = np.concatenate([[0], *(table["time"].to_numpy() for table in folder.batches("tracks", ["time"]))])
    edge = np.partition(times, at := max(len(times) - 1 - most, 0))[at]
    for table in folder.batches("tracks", TRACKS.names):
        time = table["time"].to_numpy()
        steps = pa.table({"tag": table["tag"], "step": time // microseconds(STEPS[0]), "row": np.arange(len(table))})
        is_kept = time >= edge
        is_kept[steps.group_by(["tag", "step"]).aggregate([("row", "max")])["row_max"].to_numpy()] = True
        yield table.filter(is_kept)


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
