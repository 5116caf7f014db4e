"""Reading a request's parameters, and answering with JSON, a page at a time."""

import asyncio
import bisect
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import datetime
from typing import Any

import orjson
from aiohttp import web

from ...formats.files.spreadsheet import csv_pieces
from ...locator.answers.current import AssetIndex
from ...locator.answers.view import View
from ...locator.history.store import Row
from ...schemas.errors import InputError, RacklocError
from ...schemas.values.times import since_epoch
from ...schemas.wording import natural
from .run import Run

_UNESCAPED_PLUS = re.compile(r"(:\d\d(?:\.\d+)?) (?=\d\d(?::?\d\d)?$)")  # before an offset, it has become a space
DEFAULT_LIMIT, MOST_LIMIT = 1_000, 10_000


class Refusal(Exception):
    def __init__(self, status: int, reason: str) -> None:
        self.status, self.reason = status, reason


def answer(content: Any, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(content), status=status, content_type="application/json")


def time_in(request: web.Request, name: str, view: View) -> int | None:
    if name not in request.query:
        return None
    text = _UNESCAPED_PLUS.sub(r"\1+", request.query[name])
    with suppress(ValueError, OverflowError):
        if (moment := datetime.fromisoformat(text)).tzinfo:
            return since_epoch(moment)  # a bound may lie outside the years of a log
    try:
        return view.time_of(text)
    except InputError as error:
        raise Refusal(400, f"{name}: {error}") from None


def choice_in(request: web.Request, name: str, *choices: str) -> str | None:
    if (choice := request.query.get(name)) not in (None, *choices):
        raise Refusal(400, f"{name} must be {' or '.join(choices)}")
    return choice


def _number_in(request: web.Request, name: str, default: int, least: int, most: int) -> int:
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 19 and least <= int(text) <= most):
        raise Refusal(400, f"{name} must be a whole number from {least} to {most}")
    return int(text)


def _paged(request: web.Request, items: list[Any], total: int, following: dict[str, Any] | None) -> web.Response:
    response = answer(items)
    response.headers["X-Total-Count"] = str(total)
    if following:
        response.headers["Link"] = f'<{request.rel_url.update_query(following)}>; rel="next"'
    return response


def _bounds(request: web.Request) -> tuple[int, int]:
    start = _number_in(request, "offset", 0, 0, 10**12)
    return start, start + _number_in(request, "limit", DEFAULT_LIMIT, 1, MOST_LIMIT)


def page_of(request: web.Request, items: Iterable[Any]) -> web.Response:
    """Only the page's own items are held."""
    (start, end), page, total = _bounds(request), [], 0
    for total, item in enumerate(items, 1):
        if start < total <= end:
            page.append(item)
    return _paged(request, page, total, {"offset": end} if end < total else None)


def page_of_rows(request: web.Request, run: Run, dataset: str, tag: str | None = None) -> web.Response:
    """The stored rows of every asset or of one. It reads the store, so call it off the event loop."""
    answers, (start, end) = run.answers, _bounds(request)
    since, until = time_in(request, "since", run.view), time_in(request, "until", run.view)
    newest_first = choice_in(request, "order", "oldest", "newest") == "newest"
    chosen = dataset, since, until, None if tag is None else answers.names.tags(answers.key_of(tag))
    rows = answers.store.between(*chosen, newest_first=newest_first, offset=start, limit=end - start)
    total = answers.store.count(*chosen)
    return _paged(request, list(map(run.as_json, rows)), total, {"offset": end} if end < total else None)


async def table_of(request: web.Request, name: str, columns: Sequence[str], rows: Iterable[Row]) -> web.StreamResponse:
    """A page of JSON, or all of the rows as a CSV file. They are made off the event loop."""
    if choice_in(request, "format", "json", "csv") != "csv":
        return await asyncio.to_thread(page_of, request, rows)
    pieces = csv_pieces(columns, rows)
    piece = await asyncio.to_thread(next, pieces, b"")
    headers = {"Content-Type": "text/csv; charset=utf-8", "Content-Disposition": f'attachment; filename="{name}.csv"'}
    response = web.StreamResponse(headers=headers)
    await response.prepare(request)
    try:
        while piece and request.method != "HEAD":
            await response.write(piece)
            piece = await asyncio.to_thread(next, pieces, b"")
    except (RacklocError, ConnectionError):
        if request.transport:
            request.transport.abort()  # so that a part of the file cannot pass for the whole
    return response


def page_of_tags(request: web.Request, assets: AssetIndex, tags: Sequence[str]) -> web.Response:
    """Pages begin after a tag, so that arrivals and departures between two requests neither hide nor repeat one."""
    start = bisect.bisect(tags, natural(request.query["after"]), key=natural) if "after" in request.query else 0
    end = start + _number_in(request, "limit", DEFAULT_LIMIT, 1, MOST_LIMIT)
    places = [assets.places[tag].as_json() for tag in tags[start:end]]
    return _paged(request, places, len(tags), {"after": tags[end - 1]} if end < len(tags) else None)
