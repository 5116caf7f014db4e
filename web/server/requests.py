"""Reading a request's parameters, and answering with JSON, a page at a time."""

import bisect
from collections.abc import Callable, Sequence
from typing import Any

import orjson
import pyarrow as pa
from aiohttp import web

from ...locator.answers.current import AssetIndex
from ...schemas.wording import natural
from .run import as_json, parse_time

DEFAULT_LIMIT, MOST_LIMIT = 1_000, 10_000


class Refusal(Exception):
    def __init__(self, status: int, reason: str) -> None:
        self.status, self.reason = status, reason


def answer(content: Any, status: int = 200) -> web.Response:
    return web.Response(body=orjson.dumps(content), status=status, content_type="application/json")


def time_in(request: web.Request, name: str) -> int | None:
    try:
        return parse_time(request.query[name]) if name in request.query else None
    except (ValueError, OverflowError):
        raise Refusal(400, f"{name} must be a time with its zone, such as 2026-03-02T06:00:00Z") from None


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


def _by_offset(request: web.Request, total: int, items: Callable[[int, int], list[Any]]) -> web.Response:
    start = min(_number_in(request, "offset", 0, 0, 10**12), total)
    end = min(start + _number_in(request, "limit", DEFAULT_LIMIT, 1, MOST_LIMIT), total)
    return _paged(request, items(start, end), total, {"offset": end} if end < total else None)


def page_of(request: web.Request, items: list[Any]) -> web.Response:
    return _by_offset(request, len(items), lambda start, end: items[start:end])


def page_of_rows(request: web.Request, table: pa.Table) -> web.Response:
    if (order := request.query.get("order", "oldest")) not in ("oldest", "newest"):
        raise Refusal(400, "order must be oldest or newest")

    def rows(start: int, end: int) -> list[Any]:
        found = table.slice(start if order == "oldest" else len(table) - end, end - start).to_pylist()
        return list(map(as_json, found if order == "oldest" else reversed(found)))

    return _by_offset(request, len(table), rows)


def page_of_tags(request: web.Request, assets: AssetIndex, tags: Sequence[str]) -> web.Response:
    """Pages begin after a tag, so that arrivals and departures between two requests neither hide nor repeat one."""
    start = bisect.bisect(tags, natural(request.query["after"]), key=natural) if "after" in request.query else 0
    end = start + _number_in(request, "limit", DEFAULT_LIMIT, 1, MOST_LIMIT)
    places = [assets.places[tag].as_json() for tag in tags[start:end]]
    return _paged(request, places, len(tags), {"after": tags[end - 1]} if end < len(tags) else None)
