"""`rackloc serve` as users run it, and folders for it to serve."""

import http.client
import json
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, urlsplit

import pyarrow as pa

from rackloc.locator.history.store import Store
from rackloc.locator.storage.layout import DATASETS, STORE
from rackloc.model.simulator.drawing import write_site
from rackloc.model.simulator.hall import Hall
from rackloc.schemas.tables import schema_of
from tests.support import replayed, saved

PATIENCE = 60  # seconds; only a failing test waits so long
HALL = Hall(seconds=90, assets=4, columns=2, rows=1, floors=2, one_reader=True, dwell=20)


class Reply(NamedTuple):
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def json(self):
        return json.loads(self.body)


class Server:
    def __init__(self, folder, *options, tls=None):
        self.command = [sys.executable, "-m", "rackloc.cli", "serve", str(folder), *map(str, options)]
        self.port, self.tls = 0, tls

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        assert self.stop() == (0, "")

    def start(self):
        """Again on the same port, if it ran before."""
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        self.process = subprocess.Popen([*self.command, "--port", str(self.port)], **pipes)
        line = self.process.stdout.readline()
        assert line, self.process.stderr.read()
        self.url = line.split()[-1]
        self.port = urlsplit(self.url).port
        return self

    def stop(self):
        """Its exit code, and whatever it said other than a warning about the folder."""
        self.process.terminate()
        said = self.process.communicate(timeout=PATIENCE)[1].splitlines()
        return self.process.returncode, "\n".join(line for line in said if "Serving what was last read" not in line)

    def connect(self):
        if self.tls:
            return http.client.HTTPSConnection("127.0.0.1", self.port, timeout=PATIENCE, context=self.tls)
        return http.client.HTTPConnection("127.0.0.1", self.port, timeout=PATIENCE)

    def ask(self, path, method="GET", **headers):
        with closing(self.connect()) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            return Reply(response.status, response.headers, response.read())

    def get(self, path):
        reply = self.ask(path)
        assert reply.status == 200, reply.body
        return reply.json

    def tag(self, tag, part=""):
        return self.get(f"/api/tags/{quote(tag, safe='')}{part}")

    @contextmanager
    def listening(self):
        """Gives a function that waits for the next event of a name, and returns its data."""

        def next_event(name):
            deadline = time.monotonic() + PATIENCE
            while response.readline() != f"event: {name}\n".encode():
                assert time.monotonic() < deadline, f"no {name} event came"
            return json.loads(response.readline().removeprefix(b"data: "))

        with closing(self.connect()) as connection:
            connection.request("GET", "/api/stream")
            response = connection.getresponse()
            next_event("status")
            yield next_event


def eventually(condition):
    deadline = time.monotonic() + PATIENCE
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.1)
    return outcome


def rows(dataset, *records):
    return pa.Table.from_pylist(list(records), schema_of(DATASETS[dataset]))


def record(folder, dataset, *records):
    """As a new worker of a live job would."""
    Store(Path(folder, STORE)).add({dataset: rows(dataset, *records)})


def change(time, tag, location, previous=None, kind="moved"):
    confidence = None if kind == "departed" else 0.75
    place = {"location": location, "previous": previous, "rack": "hall", "confidence": confidence}
    return {"time": time, "tag": tag, "kind": kind, **place}


def replayed_hall(tmp_path_factory):
    """Two floors with plans. Shared by all tests, so not to be changed."""
    folder = tmp_path_factory.getbasetemp() / "replayed-hall"
    if not folder.exists():
        folder.mkdir()
        site = write_site(HALL, folder)
        site.write_text(f'time_zone = "Asia/Tokyo"\n{site.read_text()}')
        replayed(saved(pa.concat_tables(HALL.tables()), folder / "log.parquet"), "--site", site, out=folder / "out")
    return folder / "out"
