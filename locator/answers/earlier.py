"""What a run takes over from the one that it goes on from, besides the snapshots."""

import sqlite3
from contextlib import closing

from ...schemas.errors import InputError
from ...schemas.wording import natural
from ..history.renames import note_renames
from ..history.store import Store
from ..storage.layout import JOB, MODELS, OFFSETS, STORE, SUMMARY, snapshot_name
from ..storage.snapshots import Models
from .agreement import doubts
from .current import Answers
from .results import Results
from .stores import store_of, temporary_store


def inherit(models: Models | None, store: Store) -> list[str]:
    """Begin a new run's store, with the earlier run's history. Returns warnings of what that run's folder lacks."""
    store.path.unlink(missing_ok=True)
    warnings: list[str] = []
    shards = models.shards().values() if models else ()
    if models is None:
        store.note({"whole": True})
    else:
        racks = {each.rack for shard in shards for each in shard.places.whereabouts()}
        path = models.folder.removesuffix(f"/{MODELS}")
        if path != models.folder and any(models.files.exists(f"{path}/{name}") for name in (SUMMARY, JOB, OFFSETS)):
            folder = Results(path, models.files)
            if folder.summary:
                racks.update(folder.summary["racks"])
                folder.summary["racks"] = {}  # so that a missing snapshot is not refused
            warnings = _copy_history(folder, store)
        warnings += [
            f"The snapshot of the rack {rack!r} is missing from {models.folder}, so that rack starts again."
            for rack in sorted(racks, key=natural)
            if not models.files.exists(f"{models.folder}/{snapshot_name(rack)}")
        ]
    note_renames(store, shards, models.renamed if models else None)
    store.begin_run()
    return warnings


def _copy_history(folder: Results, store: Store) -> list[str]:
    warnings = []
    try:
        source = store_of(folder)
    except InputError as error:
        if folder.files.exists(f"{folder.path}/{STORE}"):
            raise
        warnings.append(f"This run goes on without the earlier one's history, since {error}.")
        (source := temporary_store()).add({})
    warnings += doubts(Answers(folder, store=source))
    with closing(sqlite3.connect(source.path)) as old, closing(sqlite3.connect(store.path)) as new:
        old.backup(new)
    return warnings
