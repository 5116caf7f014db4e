"""Keeps a history's rows in PostgreSQL, exactly once by id. No message repeats the password."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import orjson

from ...locator.history.store import Row, Store
from ...schemas.errors import InputError, RacklocError
from ...schemas.settings.assets import Register
from .following import POLL
from .rows import COLUMNS, fields_of, holds

try:
    import psycopg
    from psycopg.conninfo import conninfo_to_dict
except ImportError:
    raise InputError("--database needs psycopg: pip install 'rackloc[postgresql]'") from None

_TABLES = {"places": "places", "presence": "presence", "alerts": "alerts", "health": "alarms"}  # by dataset
_RELATIONS = dict.fromkeys([*_TABLES.values(), "assets", "rackloc_cursors"], "TABLE")
_RELATIONS |= dict.fromkeys(["open_alerts", "open_alarms", "last_places", "whereabouts"], "VIEW")
_MARK = "Kept by rackloc"  # begins the comment on each, so that no one else's table of the same name is touched
_LOCK = int.from_bytes(b"rackloc")  # of the advisory lock that every transaction takes
_BATCH = 5000  # rows
# Without these, a server that vanishes would be waited for during hours.
_PATIENCE = {"connect_timeout": 10, "keepalives_idle": 30, "keepalives_interval": 10, "tcp_user_timeout": 60_000}


class Database:
    """Its cursors are in the database, and move in the same transaction as the rows."""

    def __init__(self, url: str, register: Register) -> None:
        self._parameters, self._register = _parameters_of(url), register
        self.name = f"PostgreSQL at {self._parameters.get('host') or os.environ.get('PGHOST') or 'its local socket'}"
        self.added = 0  # rows
        self._connection: psycopg.Connection[Any] | None = None

    def check(self) -> None:
        """Make the tables, and fail now if rows could not be added to them."""
        with contextlib.closing(self), self._naming_failures(), self._transaction() as connection:
            for dataset in _TABLES:
                _insert(connection, dataset, [])

    def load(self, store: Store) -> None:
        """All that the history has now."""
        with contextlib.closing(self), self._naming_failures():
            while not self.step(store):
                pass

    def step(self, store: Store) -> float:
        is_new = not self._connection
        with self._transaction() as connection:
            if is_new or not connection.execute("SELECT 1 FROM assets LIMIT 1").fetchone():
                _replace_assets(connection, self._register)
            taken = [self._take(connection, store, dataset) for dataset in _TABLES]
        return 0 if _BATCH in taken else POLL

    def close(self) -> None:
        if self._connection:
            self._connection.close()
        self._connection = None

    @contextlib.contextmanager
    def _naming_failures(self) -> Iterator[None]:
        try:
            yield
        except RacklocError as error:
            raise RacklocError(f"cannot send to {self.name}: {error}") from None

    @contextlib.contextmanager
    def _transaction(self) -> Iterator[psycopg.Connection[Any]]:
        try:
            connection = self._connection = self._connection or psycopg.connect(**self._parameters, autocommit=True)
            with connection.transaction():
                connection.execute("SELECT pg_advisory_xact_lock(%s)", [_LOCK])
                _make_tables(connection)
                yield connection
        except Exception as error:
            self.close()
            if isinstance(error, psycopg.Error):
                raise RacklocError(str(error).partition("\n")[0]) from None
            raise

    def _take(self, connection: psycopg.Connection[Any], store: Store, dataset: str) -> int:
        """A cursor counts only while both sides have its row, so a table that was emptied is filled again."""
        key = [store.identity, dataset]
        cursor = connection.execute(
            f"SELECT position, id FROM rackloc_cursors JOIN {_TABLES[dataset]} USING (id) "
            "WHERE history = %s AND dataset = %s",
            key,
        ).fetchone()
        if rows := store.after(dataset, cursor[0] if cursor and holds(store, dataset, *cursor) else 0, _BATCH).rows:
            self.added += _insert(connection, dataset, rows)
            connection.execute(
                "INSERT INTO rackloc_cursors VALUES (%s, %s, %s, %s) ON CONFLICT (history, dataset) "
                "DO UPDATE SET position = excluded.position, id = excluded.id",
                [*key, rows[-1]["seq"], rows[-1]["id"]],
            )
        return len(rows)


def _parameters_of(url: str) -> dict[str, Any]:
    """A password with a bare @ or / would spill into the host or the database's name, and from there into errors."""
    with contextlib.suppress(psycopg.Error, UnicodeError):
        found = conninfo_to_dict(url)
        is_spilt = any("@" in str(found.get(part)) for part in ("host", "port", "dbname"))
        if url.startswith(("postgresql://", "postgres://")) and not is_spilt:
            return _PATIENCE | found | {"client_encoding": "UTF8", "fallback_application_name": "rackloc"}
    raise InputError(
        "--database must be a URL, such as postgresql://USER@HOST:5432/NAME. "
        "Give the password in PGPASSWORD, or percent-encode it."
    )


def _make_tables(connection: psycopg.Connection[Any]) -> None:
    found = connection.execute(
        "SELECT relname, obj_description(oid, 'pg_class') FROM pg_class "
        "WHERE oid IN (SELECT to_regclass(unnest(%s::text[])))",
        [list(_RELATIONS)],
    ).fetchall()
    for name, comment in found:
        if not (comment or "").startswith(_MARK):
            raise RacklocError(f"its table {name} is not rackloc's; give rackloc a database or a schema of its own")
    if len(found) < len(_RELATIONS):
        if (encoding := connection.info.parameter_status("server_encoding")) != "UTF8":
            raise RacklocError(f"its encoding is {encoding}, which cannot hold every name; make a database in UTF8")
        connection.execute(Path(__file__).with_name("tables.sql").read_bytes())
        for name, kind in _RELATIONS.items():
            connection.execute(f"COMMENT ON {kind} {name} IS '{_MARK}, format 1.'")


def _insert(connection: psycopg.Connection[Any], dataset: str, rows: list[Row]) -> int:
    table, columns = _TABLES[dataset], ", ".join(COLUMNS[dataset])
    return connection.execute(
        f"INSERT INTO {table} ({columns}) SELECT {columns} FROM json_populate_recordset(NULL::{table}, %s) "
        "ON CONFLICT (id) DO NOTHING",
        [_json([fields_of(dataset, row) for row in rows])],
    ).rowcount


def _replace_assets(connection: psycopg.Connection[Any], register: Register) -> None:
    """A run that has no register leaves the table as it is."""
    if assets := [asset._asdict() for asset in register.by_name.values()]:
        connection.execute("DELETE FROM assets")
        connection.execute(
            "INSERT INTO assets SELECT * FROM json_populate_recordset(NULL::assets, %s)", [_json(assets)]
        )


def _json(rows: list[dict[str, Any]]) -> str:
    """PostgreSQL's text cannot hold NUL, which a register's further columns may have. It becomes U+FFFD."""
    return re.sub(
        r"\\(\\|u0000)", lambda found: found[0] if found[1] == "\\" else "\ufffd", orjson.dumps(rows).decode()
    )
