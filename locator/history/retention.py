"""Bounds a store: old rows go, and positions are thinned as they age."""

import sqlite3

from ...schemas.clock import microseconds
from ...schemas.settings.plan import HistorySettings
from .store import Store

STEPS = (60, 3_600, 86_400)  # seconds between an asset's positions, in each older quarter of them
POSITION_BYTES = 170  # of one with an EPC, with its index
_LEAST_HOURS = 1  # so that whatever follows the store has time to read a row
_AT_ONCE = 200_000  # rows removed in one transaction


def trim(store: Store, settings: HistorySettings, now: int) -> None:
    """Age is by the wall clock at writing, so that a reader with a wrong clock cannot empty the history."""
    with store.writing() as connection:
        for dataset in ("places", "presence", "tracks"):
            _expire(connection, dataset, now - microseconds(3_600 * max(settings.hours, _LEAST_HOURS)))
    thin(store, settings)


def _expire(connection: sqlite3.Connection, dataset: str, before: int) -> None:
    """Each tag's last two rows stay: a departure, and the place before it if the departure does not say."""
    facts = dict(connection.execute("SELECT name, value FROM facts"))
    done = facts.get(f"expired {dataset}", 0)
    query = f"SELECT seq, time, written FROM {dataset} WHERE seq > ? ORDER BY seq LIMIT {_AT_ONCE}"
    end, latest = done, 0
    for seq, time, written in connection.execute(query, (done,)):
        if written >= before:
            break
        end, latest = seq, max(latest, min(time, before))
    if dataset == "tracks":
        connection.execute("DELETE FROM tracks WHERE seq <= ?", (end,))
    elif end > done:
        tags = f"SELECT tag FROM {dataset} WHERE seq > {done} AND seq <= {end}"
        rank = "row_number() OVER (PARTITION BY tag ORDER BY seq DESC) AS age"
        old = f"SELECT seq, {rank} FROM {dataset} WHERE tag IN ({tags}) AND seq <= {end}"
        if connection.execute(f"DELETE FROM {dataset} WHERE seq IN (SELECT seq FROM ({old}) WHERE age > 2)").rowcount:
            facts |= {"begins": max(facts["begins"], latest), "whole": False}
        facts[f"expired {dataset}"] = end
        connection.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?)", facts.items())


def most_whole(settings: HistorySettings) -> int:
    """The positions in each quarter."""
    return int(settings.megabytes * 1e6 / POSITION_BYTES / (len(STEPS) + 1))


def thin(store: Store, settings: HistorySettings) -> None:
    """What overflows a quarter passes to the next, where an asset keeps its last position in each step."""
    facts, end = store.facts(), 2**62
    for step in (*STEPS, None):
        start = facts.get(f"thinned {step}", 0)
        newest = "SELECT time FROM tracks WHERE time >= ? AND time < ? ORDER BY time DESC LIMIT 1 OFFSET ?"
        if overflow := store.ask(newest, (start, end, most_whole(settings))):
            edge, span = overflow[0][0] + 1, "FROM tracks WHERE time >= ?1 AND time < ?2"
            size = microseconds(step or 0)
            kept = f"SELECT seq FROM (SELECT seq, max(time) {span} GROUP BY tag, time / {size})" if step else ""
            with store.writing() as connection:
                connection.execute(
                    f"DELETE {span} AND seq NOT IN ({kept})", (start - start % size if step else 0, edge)
                )
                connection.execute("INSERT OR REPLACE INTO facts VALUES (?, ?)", (f"thinned {step}", edge))
            start = edge
        end = start


def coarsest_step(store: Store) -> int | None:
    """The seconds between an asset's oldest positions, if any were thinned."""
    facts = store.facts()
    return max((step for step in STEPS if f"thinned {step}" in facts), default=None)
