"""Puts the page, the API and the checks together, and listens."""

import asyncio
import logging
import os
import re
import signal
from collections.abc import Callable
from pathlib import Path
from typing import Any

import yaml
from aiohttp import web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from ...locator.answers.current import NotKept, UnknownTag
from ...schemas.errors import RacklocError
from .access import Access
from .api import Api
from .metrics import Metrics
from .requests import Refusal, answer
from .run import HEALTHY
from .watch import Watch

_log = logging.getLogger(__name__)
_HERE = Path(__file__).parent
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data:; base-uri 'none'; form-action 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-store",
}
_REFUSAL_HEADERS = {401: {"WWW-Authenticate": 'Basic realm="rackloc", charset="UTF-8"'}, 405: {"Allow": "GET, HEAD"}}


def description() -> dict[str, Any]:
    return yaml.safe_load((_HERE / "openapi.yaml").read_text(encoding="utf-8"))


def application(watch: Watch, access: Access) -> web.Application:
    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            if request.path != "/health":
                access.check(request)
            return await handler(request)
        except Refusal as refusal:
            status, reason = refusal.status, refusal.reason
        except RacklocError as error:
            status, reason = {UnknownTag: 404, NotKept: 400}.get(type(error), 503), str(error)
        except web.HTTPMethodNotAllowed:
            status, reason = 405, "this server only reads: use GET"
        except web.HTTPNotFound:
            status, reason = 404, "there is no such route; /api/openapi.json lists them"
        except Exception:
            _log.exception("Could not answer for %r.", request.path)
            status, reason = 500, "the server failed; its log has the cause"
        response = answer({"error": reason}, status)
        response.headers.update(_REFUSAL_HEADERS.get(status, {}))
        return response

    async def add_headers(request: web.Request, response: web.StreamResponse) -> None:
        for name, value in _HEADERS.items():
            response.headers.setdefault(name, value)

    async def health(request: web.Request) -> web.Response:
        state = watch.status()["state"]
        return web.Response(text="ok\n") if state in HEALTHY else web.Response(status=503, text=f"{state}\n")

    async def metrics(request: web.Request) -> web.Response:
        return web.Response(body=generate_latest(Metrics(watch)), headers={"Content-Type": CONTENT_TYPE_LATEST})

    app, api, described = web.Application(middlewares=[guard]), Api(watch), description()
    app.on_response_prepare.append(add_headers)
    app.add_routes([web.get("/health", health), web.get("/metrics", metrics)])
    app.router.add_get("/api/openapi.json", _fixed(lambda: answer(described)))
    for path, methods in described["paths"].items():
        if path.startswith("/api/"):
            handler = _strict(getattr(api, methods["get"]["operationId"]), methods["get"].get("parameters", ()))
            app.router.add_get(re.sub(r"\{(\w+)\}", r"{\1:[^/]+}", path), handler)
    for file in (_HERE / "page").iterdir():
        if file.suffix in _MEDIA_TYPES:
            app.router.add_get("/" if file.name == "index.html" else f"/{file.name}", _file(file))
    return app


def _fixed(make: Callable[[], web.Response]) -> Handler:
    async def handler(request: web.Request) -> web.Response:
        return make()

    return handler


def _file(path: Path) -> Handler:
    text = path.read_text(encoding="utf-8")
    return _fixed(lambda: web.Response(text=text, content_type=_MEDIA_TYPES[path.suffix]))


def _strict(handler: Handler, parameters: list[dict[str, Any]]) -> Handler:
    """Refuses unknown parameters, since a misspelt filter would give the whole list as if it were the answer."""
    known = [parameter["name"] for parameter in parameters if parameter["in"] == "query"]

    async def checked(request: web.Request) -> web.StreamResponse:
        for name in request.query:
            if name not in known:
                raise Refusal(400, f"there is no parameter {name!r}; this route takes {', '.join(known) or 'none'}")
        return await handler(request)

    return checked


async def serve(watch: Watch, access: Access, on_started: Callable[[str], None]) -> None:
    """Until SIGINT or SIGTERM. `on_started` gets the page's address."""
    quiet = logging.Logger(__name__)  # aiohttp logs a malformed request's line, which may hold the token
    quiet.addHandler(logging.NullHandler())
    runner = web.AppRunner(application(watch, access), access_log=None, logger=quiet, shutdown_timeout=1)
    await runner.setup()
    try:
        await web.TCPSite(runner, *access.address, ssl_context=access.tls).start()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror or error
        raise RacklocError(f"cannot listen on {access.address}: {cause}. Choose another --host or --port.") from None
    watching = asyncio.create_task(watch.forever())
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, watching.cancel)
    on_started(f"http{'s' if access.tls else ''}://{access.address._replace(port=runner.addresses[0][1])}/")
    await asyncio.wait([watching])
    watch.feed.end()
    await runner.cleanup()
    if not watching.cancelled():
        watching.result()
