"""Real receivers on loopback, and rows for them."""

import email
import email.policy
import json
import threading
from contextlib import contextmanager
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pyarrow as pa
from aiosmtpd.controller import Controller

from rackloc.locator.storage.layout import DATASETS
from rackloc.pipelines.services.process import LOOPBACK, free_ports, wait_for
from rackloc.schemas.tables import schema_of
from tests.support import START


def eventually(condition):
    assert wait_for(condition, 60)  # only a failing test waits so long


def at(seconds):
    return START + timedelta(seconds=seconds)


def add(store, **datasets):
    """Each row's `time` and `last_heard` are seconds from the start."""

    def timed(row):
        return row | {name: at(row[name]) for name in ("time", "last_heard") if name in row}

    store.add(
        {name: pa.Table.from_pylist([*map(timed, rows)], schema_of(DATASETS[name])) for name, rows in datasets.items()}
    )


def alert(time, name="Wrench", state="raised", **more):
    message = f"{name} is not home."
    return {"time": time, "alert": "late", "tag": name[:6], "name": name, "state": state, "message": message} | more


def alarm(time, kind="silent_rack", state="raised", rack="crib", subject="crib"):
    return {"time": time, "rack": rack, "kind": kind, "subject": subject, "state": state}


class Webhook:
    """`status` says what to answer to a notice. `taken` has those that got 200."""

    def __init__(self):
        (self.port,) = free_ports(1)
        self.url = f"http://{LOOPBACK}:{self.port}/hooks/private-path"
        self.status = lambda notice: 200
        self.taken, self.headers, self.server = [], [], None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()

    def start(self):
        hook = self

        class Handler(BaseHTTPRequestHandler):
            def do_POST(self):
                notice = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
                hook.headers.append(self.headers)
                if (status := hook.status(notice)) == 200:
                    hook.taken.append(notice)
                self.send_response(status)
                self.send_header("Location", "/login")
                self.end_headers()

            def do_GET(self):
                self.send_response(200)
                self.end_headers()

            def log_message(self, *_):
                pass

        self.server = ThreadingHTTPServer((LOOPBACK, self.port), Handler)
        threading.Thread(target=self.server.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self):
        if self.server:
            self.server.shutdown()
            self.server.server_close()
        self.server = None

    @property
    def names(self):
        return [notice.get("name") or notice["kind"] for notice in self.taken]


class Mailbox:
    """`full` has the addresses that are turned away for now, and `banned` a word for which a mail is refused."""

    def __init__(self):
        (self.port,) = free_ports(1)
        self.mails, self.full, self.banned = [], set(), None

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        if address in self.full:
            return "452 mailbox full"
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, _server, _session, envelope):
        mail = email.message_from_bytes(envelope.content, policy=email.policy.default)
        if self.banned and self.banned in mail.get_content():
            return "554 content refused"
        assert envelope.rcpt_tos == [mail["To"]]
        self.mails.append(mail)
        return "250 OK"

    @contextmanager
    def serving(self, **options):
        (controller := Controller(self, LOOPBACK, self.port, **options)).start()
        try:
            yield self
        finally:
            controller.stop()
