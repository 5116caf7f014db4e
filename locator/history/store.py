"""A run's places, presence, alerts, alarms and positions, in one SQLite file.

Any number of processes may add and read. Each call opens the file for itself and holds its lock only briefly. The
journal is SQLite's rollback journal, since its write-ahead log cannot be shared between machines.
"""

import secrets
import sqlite3
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import orjson
import pyarrow as pa
import pyarrow.compute as pc

from ...formats.messages.encoding import message_ids, record_columns
from ...schemas.clock import wall_clock
from ...schemas.errors import InputError, RacklocError
from ...schemas.tables import schema_of
from ..storage.layout import DATASETS

Row = dict[str, Any]  # a dataset's columns and its message's `id`, with `time` in microseconds
SUBJECTS = {  # for each dataset that is kept, the columns that say what a row is about
    "places": ("tag",),
    "presence": ("tag",),
    "alerts": ("tag", "alert"),
    "health": ("subject", "kind", "rack"),  # only alarms are kept
    "tracks": (),  # an index by tag would rewrite a page for every tag at every commit
}
KEPT = tuple(SUBJECTS)
FORMAT = 1
_PATIENCE = 120  # seconds to wait for another process's lock
_CHUNK = 50_000  # rows held as Python objects at once
_END = 2**63 - 1  # later than any time
_PASSAGE = "(door NOT NULL OR kind != 'moved')"  # the places that say by which door a tag came or left
_FAULTS_OF_THE_SYSTEM = ("BUSY", "LOCKED", "FULL", "IOERR", "CANTOPEN", "READONLY", "PERM", "NOMEM")


class Batch(NamedTuple):
    rows: list[Row]
    cursor: int  # to ask for the rows after these


class Store:
    """To follow a dataset, start from `first_cursor`, call `after` with each cursor that it returns, and save that
    cursor together with `identity`. A cursor means nothing in a store of another identity.

    Besides its dataset's columns, a table has `seq`, the order of adding; `written`, the wall clock then; and `crc`,
    which is checked at every read, since SQLite has no checksums of its own.
    """

    def __init__(self, path: str | Path, *, durable: bool = True) -> None:
        """A store that is not `durable` is quicker to fill, and is spoilt by a crash."""
        self.path, self.durable = Path(path).absolute(), durable

    @property
    def identity(self) -> str:
        return self.facts()["identity"]

    def first_cursor(self, dataset: str) -> int:
        """Where this run's own rows begin. Those before came from an earlier run or release."""
        return self.facts().get(f"inherited {dataset}", 0)

    def last_cursor(self, dataset: str) -> int:
        return self.last_cursors()[dataset]

    def last_cursors(self) -> dict[str, int]:
        (ends,) = self.ask("SELECT " + ", ".join(f"(SELECT coalesce(max(seq), 0) FROM {name})" for name in KEPT))
        return dict(zip(KEPT, ends, strict=True))

    def after(self, dataset: str, cursor: int, limit: int = 10_000) -> Batch:
        """The next rows in the order of adding, each once. None are left if `rows` is empty."""
        rows = self.rows(dataset, "WHERE seq > ? ORDER BY seq LIMIT ?", (cursor, limit))
        return Batch(rows, rows[-1]["seq"] if rows else cursor)

    def add(self, tables: Mapping[str, pa.Table], written: int | None = None) -> None:
        """Add each dataset's rows, but for those whose id it has. When this returns, they survive a power cut."""
        with self.writing() as connection:
            for dataset, table in tables.items():
                _insert(connection, dataset, table, written or wall_clock())
            if firsts := [pc.min(table["time"].cast(pa.int64())).as_py() for table in tables.values() if len(table)]:
                connection.execute("INSERT OR IGNORE INTO facts VALUES ('begins', ?)", (min(firsts),))

    def begin_run(self) -> None:
        """Make it a new run's store, which inherits the rows that it has."""
        self.note({"identity": secrets.token_hex(8)})
        self.note({f"inherited {dataset}": end for dataset, end in self.last_cursors().items()})

    def facts(self) -> dict[str, Any]:
        """Among them `begins`, the earliest time that it can answer for, and `whole`, if the first run began then."""
        return dict(self.ask("SELECT name, value FROM facts"))

    def note(self, facts: Mapping[str, Any]) -> None:
        with self.writing() as connection:
            connection.executemany("INSERT OR REPLACE INTO facts VALUES (?, ?)", facts.items())

    def last(self, dataset: str, time: int | None, tags: Iterable[str] | None = None, only: str = "1") -> list[Row]:
        """Each subject's last row up to a time, or with no time the one that was added last.

        Of those, it gives `only` the ones that meet a condition in SQL.
        """
        if time is None:
            return self._of_each(dataset, "subject.seq", tags, only)
        return self._of_each(dataset, _nearest(dataset, f"time <= {time:d}", "DESC"), tags, only)

    def next(self, dataset: str, time: int, tags: Iterable[str] | None = None, only: str = "1") -> list[Row]:
        """Each subject's first row after a time."""
        return self._of_each(dataset, _nearest(dataset, f"time > {time:d}", "ASC"), tags, only)

    def last_passages(self, time: int | None, tags: Iterable[str] | None = None) -> list[Row]:
        """Each tag's last arrival, departure or move through a door, if it names a door."""
        until = f"time <= {_END if time is None else time:d} AND {_PASSAGE}"
        return self._of_each("places", _nearest("places", until, "DESC", "passage"), tags, "door NOT NULL")

    def _of_each(self, dataset: str, seq: str, tags: Iterable[str] | None, only: str) -> list[Row]:
        """One search of an index for each subject, so the length of the history hardly matters."""
        where, values = _selection(None, None, tags)
        return self.rows(dataset, f"WHERE seq IN (SELECT {seq} FROM last_{dataset} subject {where}) AND {only}", values)

    def last_positions(self, time: int | None, among: int) -> list[Row]:
        """Each tag's last position, among so many of the latest up to a time."""
        latest = "SELECT seq, tag, time FROM tracks WHERE time <= ? ORDER BY time DESC LIMIT ?"
        lasts = f"SELECT seq FROM (SELECT seq, max(time) FROM ({latest}) GROUP BY tag)"
        return self.rows("tracks", f"WHERE seq IN ({lasts})", (_END if time is None else time, among))

    def between(
        self,
        dataset: str,
        since: int | None,
        until: int | None,
        tags: Iterable[str] | None = None,
        *,
        newest_first: bool = False,
        offset: int = 0,
        limit: int = -1,
    ) -> list[Row]:
        """By time. Both bounds are included."""
        (where, values), way = _selection(since, until, tags), "DESC" if newest_first else "ASC"
        return self.rows(dataset, f"{where} ORDER BY time {way}, seq {way} LIMIT ? OFFSET ?", (*values, limit, offset))

    def count(self, dataset: str, since: int | None, until: int | None, tags: Iterable[str] | None = None) -> int:
        where, values = _selection(since, until, tags)
        return self.ask(f"SELECT count(*) FROM {dataset} {where}", values)[0][0]

    def rows(self, dataset: str, clauses: str, values: Sequence[Any] = ()) -> list[Row]:
        """What the SQL that follows `FROM dataset` selects, with `seq` and `written`."""
        names, rows = [*_columns(dataset), "written", "seq"], []
        for *row, seq, crc in self.ask(f"SELECT {', '.join(names)}, crc FROM {dataset} {clauses}", values):
            if _crc(tuple(row)) != crc:
                raise self._damaged(f"row {seq} of {dataset} fails its checksum")
            rows.append(dict(zip(names, (*row, seq), strict=True)))
        return rows

    def ask(self, query: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._connected("rw") as connection:  # SQLite opens it read-only if it must
            return connection.execute(query, values).fetchall()

    def verify(self) -> None:
        """Read the whole file, and hold each index to its table."""
        if (verdict := self.ask("PRAGMA integrity_check(1)")[0][0]) != "ok":
            raise self._damaged(" ".join(verdict.split()))

    @contextmanager
    def writing(self) -> Iterator[sqlite3.Connection]:
        """One transaction. It makes the store if there is none."""
        with self._connected("rwc") as connection:
            connection.execute(f"PRAGMA synchronous = {'EXTRA' if self.durable else 'OFF'}")
            connection.execute(f"PRAGMA journal_mode = {'DELETE' if self.durable else 'OFF'}")
            connection.execute("PRAGMA cache_size = -65536")  # kB
            connection.execute("PRAGMA secure_delete = FAST")  # so that the bytes do not depend on what was replaced
            connection.execute("BEGIN IMMEDIATE")
            if not connection.execute("SELECT 1 FROM sqlite_master").fetchall():
                for statement in _schema():
                    connection.execute(statement)
            yield connection
            connection.execute("COMMIT")

    @contextmanager
    def _connected(self, mode: str) -> Iterator[sqlite3.Connection]:
        address = f"{self.path.as_uri()}?mode={mode}"
        try:
            with closing(sqlite3.connect(address, _PATIENCE, isolation_level=None, uri=True)) as connection:
                if connection.execute("PRAGMA user_version").fetchone()[0] > FORMAT:
                    raise InputError(f"{self.path} is damaged, or comes from a newer rackloc")
                yield connection
        except (sqlite3.Error, UnicodeDecodeError) as error:
            if getattr(error, "sqlite_errorname", "_").split("_")[1] in _FAULTS_OF_THE_SYSTEM:
                raise RacklocError(f"cannot use {self.path}: {error}") from error
            raise self._damaged(str(error)) from error

    def _damaged(self, cause: str) -> InputError:
        return InputError(f"{self.path} is damaged: {cause}. Restore it, or delete it to go on without its history.")


def _columns(dataset: str) -> list[str]:
    return [*schema_of(DATASETS[dataset]).names, "id"]


def _selection(since: int | None, until: int | None, tags: Iterable[str] | None) -> tuple[str, list[Any]]:
    listed = None if tags is None else orjson.dumps(list(tags)).decode()
    conditions = {"time >= ?": since, "time <= ?": until, "tag IN (SELECT value FROM json_each(?))": listed}
    given = {condition: value for condition, value in conditions.items() if value is not None}
    return f"WHERE {' AND '.join(given)}" if given else "", list(given.values())


def _nearest(dataset: str, condition: str, way: str, index: str = "subject") -> str:
    same = " AND ".join(f"{column} = subject.{column}" for column in SUBJECTS[dataset])
    rows = f"{dataset} INDEXED BY {dataset}_by_{index} WHERE {same} AND {condition}"
    return f"(SELECT seq FROM {rows} ORDER BY time {way}, seq {way} LIMIT 1)"


def _crc(row: tuple[Any, ...]) -> int:
    return zlib.crc32(ascii(row).encode())


def _schema() -> Iterator[str]:
    yield f"PRAGMA user_version = {FORMAT}"
    yield "CREATE TABLE facts (name TEXT PRIMARY KEY, value) WITHOUT ROWID"
    yield f"INSERT INTO facts VALUES ('identity', '{secrets.token_hex(8)}')"
    yield "CREATE TABLE names (tag TEXT PRIMARY KEY, name TEXT) WITHOUT ROWID"  # the last that each tag had
    for dataset, subject in SUBJECTS.items():
        # An id is a hash that covers the time. Leading with the time keeps new entries together in the index.
        columns = f"seq INTEGER PRIMARY KEY AUTOINCREMENT, {', '.join(_columns(dataset))}, written, crc"
        yield f"CREATE TABLE {dataset} ({columns}, UNIQUE (time, id))"
        if key := ", ".join(subject):
            yield f"CREATE INDEX {dataset}_by_subject ON {dataset} ({key}, time)"
            yield f"CREATE TABLE last_{dataset} ({key}, seq, PRIMARY KEY ({key})) WITHOUT ROWID"
    yield f"CREATE INDEX places_by_passage ON places (tag, time) WHERE {_PASSAGE}"


def _insert(connection: sqlite3.Connection, dataset: str, table: pa.Table, written: int) -> None:
    table = table.filter(table["state"].is_valid()) if dataset == "health" else table
    (last,) = connection.execute(f"SELECT coalesce(max(seq), 0) FROM {dataset}").fetchone()
    marks = ", ".join("?" * (len(_columns(dataset)) + 2))
    for start in range(0, len(table), _CHUNK):
        part = table.slice(start, _CHUNK)
        columns = [
            *map(_values, record_columns(DATASETS[dataset], part).values()),
            message_ids(DATASETS[dataset], part),
        ]
        rows = ((*row, _crc(row)) for row in zip(*columns, [written] * len(part), strict=True))
        connection.executemany(f"INSERT OR IGNORE INTO {dataset} VALUES (NULL, {marks})", rows)
    new = f"FROM {dataset} NOT INDEXED WHERE seq > {last}"
    if key := ", ".join(SUBJECTS[dataset]):
        connection.execute(f"INSERT OR REPLACE INTO last_{dataset} SELECT {key}, max(seq) {new} GROUP BY {key}")
    if dataset == "places":
        named = f"SELECT tag, name, max(seq) {new} AND name NOT NULL GROUP BY tag"
        connection.execute(f"INSERT OR REPLACE INTO names SELECT tag, name FROM ({named})")


def _values(column: pa.Array) -> list[Any]:
    """As SQLite gives them back: it has no times, and takes NaN for null."""
    if pa.types.is_floating(column.type):
        column = pc.if_else(pc.is_nan(column), None, column)
    return (column.cast(pa.int64()) if pa.types.is_timestamp(column.type) else column).to_pylist()
