"""A real PostgreSQL on loopback, which demands a password."""

import contextlib
import glob
import json
import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import psutil
import psycopg
import pyarrow.parquet as pq
from psycopg.rows import dict_row

from rackloc.formats.messages.encoding import encode_messages
from rackloc.locator.storage.layout import DATASETS
from rackloc.pipelines.services.process import LOOPBACK, Process, free_ports
from rackloc.schemas.errors import RacklocError

PASSWORD = "open-sesame-41"
TABLES = {"places": "places", "presence": "presence", "alerts": "alerts", "health": "alarms"}  # by dataset


def find_postgresql():
    """The folder of its programs."""
    if found := shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None):
        return Path(found).resolve().parent
    raise RacklocError("PostgreSQL is not installed: apt-get install postgresql, or brew install postgresql.")


class PostgreSQL:
    """It will not run as root, so root runs it as `nobody`, in a folder that `nobody` can reach."""

    def __init__(self):
        self.folder = Path(tempfile.mkdtemp(prefix="rackloc-postgresql-"))
        (self.port,) = free_ports(1)
        self.process = Process("PostgreSQL", self.folder / "log")
        self.as_user = []
        if os.geteuid() == 0:
            shutil.chown(self.folder, "nobody")
            self.as_user = ["setpriv", "--reuid=nobody", "--regid=65534", "--clear-groups"]
        (self.folder / "password").write_text(PASSWORD)
        options = ["--username=crib", "--pwfile=password", "--auth=scram-sha-256", "-E", "UTF8", "--no-locale", "-N"]
        command = [*self.as_user, find_postgresql() / "initdb", "data", *options]
        subprocess.run(command, cwd=self.folder, check=True, capture_output=True)

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        (self.folder / "data/postmaster.pid").unlink(missing_ok=True)
        options = ["-D", self.folder / "data", "-h", LOOPBACK, "-p", self.port, "-k", ""]
        self.process.start([*self.as_user, *map(str, [find_postgresql() / "postgres", *options])])
        self.process.wait_until(self._answers)

    def _answers(self):
        with contextlib.suppress(psycopg.OperationalError):
            return query(self.url(), "SELECT 1")

    def kill(self):
        """kill -9 all of its processes. Each leads a group of its own."""
        server = psutil.Process(self.process.pid)
        server.suspend()
        for child in server.children():
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()
        self.process.kill()

    def stop(self):
        if pid := self.process.pid:
            os.kill(pid, signal.SIGQUIT)  # it then writes nothing more
        self.process.stop()
        shutil.rmtree(self.folder, ignore_errors=True)

    def url(self, database="postgres"):
        return f"postgresql://crib:{PASSWORD}@{LOOPBACK}:{self.port}/{database}"

    def new_database(self, options=""):
        name = f"test_{secrets.token_hex(4)}"
        query(self.url(), f"CREATE DATABASE {name} {options}")
        return self.url(name)


def query(url, text, *values):
    with psycopg.connect(url, autocommit=True, row_factory=dict_row) as connection:
        cursor = connection.execute(text, values or None)
        return cursor.fetchall() if cursor.description else None


def rows_in(url):
    """Each table's rows, by id."""
    return {table: _by_id(query(url, f"SELECT * FROM {table}")) for table in TABLES.values()}


def rows_replayed(folder):
    """What `rows_in` should give, from a replay's Parquet and the ids of its messages."""
    tables = {}
    for dataset, name in TABLES.items():
        table = pq.read_table(Path(folder, dataset))
        ids = [json.loads(message)["id"] for message in encode_messages(DATASETS[dataset], table, "json")]
        if dataset == "health":
            table = table.drop_columns(["accuracy", "rules", "alarms"])
        rows = [row | {"id": id} for row, id in zip(table.to_pylist(), ids, strict=True)]
        tables[name] = _by_id(row for row in rows if row.get("kind") != "status")
    return tables


def _by_id(rows):
    """PostgreSQL prints a `real` in its fewest digits, so both sides are rounded to one."""
    return {
        row["id"]: {
            name: np.float32(each) if isinstance(each, float) else each for name, each in row.items() if name != "seq"
        }
        for row in rows
    }
