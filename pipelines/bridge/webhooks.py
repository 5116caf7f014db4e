"""Takes `POST /reads/READER`, and answers 200 only once Kafka has the body."""

import asyncio
import base64
import gzip
import hmac
import io
import logging
import os
import zlib
from collections.abc import Callable
from contextlib import suppress

from aiohttp import web

from ...schemas.errors import RacklocError
from ...schemas.values.names import parse_name
from ...schemas.values.problem import Problem
from .outbox import KAFKA_TIMEOUT, Outbox, is_empty
from .settings import Listener

_READ_TIMEOUT = 10  # seconds for a request's headers, and again for its body
_IDLE_TIMEOUT = 75  # seconds for which a connection is kept between requests
_MOST_BODIES = 128  # that are read at one time
_HEADERS = {401: {"WWW-Authenticate": 'Basic realm="rackloc"'}, 405: {"Allow": "POST"}, 503: {"Retry-After": "1"}}

# The server logs a traceback for each malformed request, with the line at fault, which may hold the token.
_server_log = logging.Logger(__name__)
_server_log.addHandler(logging.NullHandler())


class _Refusal(Exception):
    def __init__(self, status: int, reason: str) -> None:
        self.status, self.reason = status, reason


class Webhooks:
    def __init__(self, listener: Listener, outbox: Outbox, healthy: Callable[[], bool]) -> None:
        self.listener, self.outbox, self.notices, self.healthy = listener, outbox, outbox.notices, healthy
        self._bodies = 0
        self._awaiting_request: set[web.RequestHandler] = set()  # connections with no authorised request so far
        self._server = web.Server(
            self._answer,
            access_log=None,
            logger=_server_log,
            auto_decompress=False,
            lingering_time=2,
            keepalive_timeout=_IDLE_TIMEOUT,
        )

    async def start(self) -> None:
        address, tls = self.listener.address, self.listener.tls
        try:
            self._listening = await asyncio.get_running_loop().create_server(
                self._accept, *address, ssl=tls, ssl_handshake_timeout=_READ_TIMEOUT if tls else None
            )
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
            raise RacklocError(f"cannot listen on {address}: {cause}") from None
        self.notices.say(f"Taking webhooks at http{'s' if tls else ''}://{address}/reads/READER.")

    async def stop(self) -> None:
        self._listening.close()
        self._server.pre_shutdown()
        await self._server.shutdown(0.5)

    def _accept(self) -> web.RequestHandler:
        """The server limits the wait for later requests on a connection, but not for the first."""
        connection = self._server()
        self._awaiting_request.add(connection)
        asyncio.get_running_loop().call_later(_READ_TIMEOUT, self._hang_up, connection)
        return connection

    def _hang_up(self, connection: web.RequestHandler) -> None:
        if connection in self._awaiting_request:
            self._awaiting_request.remove(connection)
            connection.force_close()

    async def _answer(self, request: web.BaseRequest) -> web.Response:
        if request.path == "/health" and request.method in ("GET", "HEAD"):
            response = web.Response(text="ok\n") if self.healthy() else web.Response(status=503, text="not carrying\n")
            response.force_close()
            return response
        try:
            await self._carry(request)
        except _Refusal as refusal:
            if refusal.status != 503:  # the sender keeps those, and Kafka's absence has its own warning
                warning = f"Refused a request from {request.remote} with {refusal.status}: {refusal.reason}."
                self.notices.left_out(f"refused with {refusal.status}", warning)
            response = web.Response(status=refusal.status, text=f"{refusal.reason}\n")
            response.headers.update(_HEADERS.get(refusal.status, {}))
            response.force_close()
            return response
        return web.Response()

    async def _carry(self, request: web.BaseRequest) -> None:
        self._authorise(request)
        self._awaiting_request.discard(request.protocol)
        reader = _reader(request)
        self._require_room()
        payload = await self._payload(request)
        if is_empty(payload):
            self.notices.left_out("empty")
            return
        self._require_room()
        stored: asyncio.Future[bool] = asyncio.Future()
        self.outbox.put([(reader.encode(), payload)], stored.set_result)
        await asyncio.wait([stored], timeout=KAFKA_TIMEOUT)
        if not stored.done():
            raise _Refusal(503, "Kafka has not confirmed the message: send it again")
        if not stored.result():
            raise _Refusal(413, "the body is over the input topic's max.message.bytes: send smaller batches")

    def _authorise(self, request: web.BaseRequest) -> None:
        if self.listener.token is None:
            if "Origin" in request.headers:  # any page that is open in a browser here can post to loopback
                raise _Refusal(403, "a web page may not post reads")
            return
        scheme, _, rest = request.headers.get("Authorization", "").partition(" ")
        offered = rest.strip().encode(errors="surrogateescape") if scheme.lower() == "bearer" else b""
        if scheme.lower() == "basic":
            with suppress(ValueError):
                offered = base64.b64decode(rest).partition(b":")[2]
        if not hmac.compare_digest(offered, self.listener.token.encode(errors="surrogateescape")):
            raise _Refusal(401, "give the token as a bearer token, or as the password of basic authentication")

    def _require_room(self) -> None:
        if self.outbox.kafka_is_away:
            raise _Refusal(503, "Kafka is away: send it again")
        if not self.outbox.room or self._bodies >= _MOST_BODIES:
            raise _Refusal(503, "the bridge can take no more now: send it again")

    async def _payload(self, request: web.BaseRequest) -> bytes:
        limit = self.outbox.max_bytes
        too_large = _Refusal(413, f"the body is over {limit:,} bytes: send smaller batches, or raise --max-bytes")
        if (request.content_length or 0) > limit:
            raise too_large
        body = bytearray()
        self._bodies += 1
        try:
            async with asyncio.timeout(_READ_TIMEOUT):
                if request.headers.get("Expect", "").lower() == "100-continue" and request.transport:
                    request.transport.write(b"HTTP/1.1 100 Continue\r\n\r\n")
                while len(body) <= limit and (chunk := await request.content.readany()):
                    body += chunk
        except TimeoutError:
            raise _Refusal(408, f"the body took over {_READ_TIMEOUT} s to arrive") from None
        finally:
            self._bodies -= 1
        if len(body) > limit or len(payload := _unpacked(bytes(body), request, limit + 1)) > limit:
            raise too_large
        return payload


def _reader(request: web.BaseRequest) -> str:
    match request.rel_url.parts:
        case ("/", "reads", name) | ("/", "reads", name, "") if name.strip():
            if request.method != "POST":
                raise _Refusal(405, "send reads with POST")
            try:
                parse_name(name)
            except Problem:
                raise _Refusal(400, "the reader's name is too long, or has a control character") from None
            return name
    raise _Refusal(404, "post to /reads/READER, with the reader's name in place of READER")


def _unpacked(body: bytes, request: web.BaseRequest, most: int) -> bytes:
    encoding = request.headers.get("Content-Encoding", "").lower()
    if not body or encoding in ("", "identity"):
        return body
    if encoding not in ("gzip", "x-gzip", "deflate"):
        raise _Refusal(415, "the Content-Encoding must be gzip, deflate or none")
    with suppress(OSError, EOFError, zlib.error):
        if encoding != "deflate":
            return gzip.GzipFile(fileobj=io.BytesIO(body)).read(most)
        stream = zlib.decompressobj()
        if len(payload := stream.decompress(body, most)) == most or (stream.eof and not stream.unused_data):
            return payload
    raise _Refusal(400, f"the body is not valid {encoding}")
