"""Finds snapshots or a history that were restored from another or an older run, by holding each to the other."""

from ...schemas.clock import microseconds
from ...schemas.errors import InputError
from ...schemas.wording import some
from ..fusion.reports import SHARDS, shard_number
from ..history.store import Row
from ..storage.layout import MODELS, SHARD_SUFFIX, STORE, shard_name
from .current import Answers, contradicts
from .places import Place

_MARGIN = microseconds(300)  # far more than a live job's saves lag its rows, at the usual snapshot interval


def doubts(answers: Answers) -> list[str]:
    """Sentences on what does not fit in a live job's folder. A replay's is refused instead.

    A live job's snapshots are always a little behind its rows, so a row counts only once the job has gone well past it.
    """
    saved, folder = answers.saved, answers.folder
    if not saved.reached or "snapshots" in (folder.summary or {}):  # it has no shards, or `Results` has checked them
        return []
    margin = _MARGIN + 3 * microseconds(answers.view.snapshot_interval)
    inherited, shards, racks = answers.store.first_cursor("places"), set(), set()
    for tag, place in saved.present.items():
        row = answers.past.places.get(tag)
        if row and row["seq"] > inherited and not (folder.live and row["written"] + margin > saved.progress):
            if contradicts(row, place):
                shards.add(shard_name(SHARDS[shard_number(tag)]))
            elif folder.live and row["rack"] == place.rack and row["time"] > saved.ends.get(row["rack"], 0) + margin:
                racks.add(row["rack"])
    # The history is never behind the snapshots. The rows in memory may be for a moment, so the store has the last word.
    suspects = [tag for tag, place in saved.present.items() if _lacks(answers.past.places.get(tag), place, margin)]
    rows = answers.store.last("places", None, suspects) if folder.live else []
    found, models = [], f"{folder.path}/{MODELS}"
    if lacking := sorted(row["tag"] for row in rows if _lacks(row, saved.present[row["tag"]], margin)):
        found.append(
            f"{folder.path}/{STORE} is older than the snapshots: it lacks changes of place of {some(lacking)}. "
            "Answers for earlier times may be wrong."
        )
    if shards:
        found.append(
            f"The shards {some(sorted(shards))} in {models} are older than the history, and hold assets that have "
            f"since moved or left. Restore this run's own, or delete all *{SHARD_SUFFIX} files there to go on from "
            "the racks' own answers."
        )
    if racks:
        found.append(
            f"The snapshots of the racks {some(sorted(racks))} in {models} are missing, or older than the history."
        )
    if found and not folder.live:
        raise InputError(" ".join(found))
    return found


def _lacks(last: Row | None, saved: Place, margin: int) -> bool:
    is_other = last is not None and (last["kind"] == "departed" or last["location"] != saved.location)
    return last is not None and is_other and last["time"] + margin < (saved.since or 0)
