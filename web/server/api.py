"""The routes under /api. openapi.yaml describes each, and says which parameters it takes."""

import asyncio
import base64
from contextlib import suppress

from aiohttp import web

from ...locator.answers import roll_call, stays
from ...locator.answers.current import AssetIndex
from ...locator.answers.names import fold
from ...locator.answers.reasons import reasons
from ...locator.answers.results import Results
from ...schemas.errors import RacklocError
from ...schemas.values.tags import spellings
from ...schemas.wording import natural
from .feed import MOST_CLIENTS, event
from .requests import Refusal, answer, choice_in, page_of, page_of_rows, page_of_tags, table_of, time_in
from .watch import Watch

_SLOWEST = 30  # seconds for a client to take one event


class Api:
    """A route's method has the name of its operation."""

    def __init__(self, watch: Watch) -> None:
        self.watch = watch

    async def tags(self, request: web.Request) -> web.Response:
        assets, query = await self._assets(request), request.query
        tags = _contents(assets, query["location"] or None) if "location" in query else assets.order
        if "rack" in query:
            tags = [tag for tag in tags if assets.places[tag].rack == query["rack"]]
        if text := query.get("q"):
            names = self.watch.run.answers.names
            part, forms = fold(text), set(map(names.key, spellings(text)))
            texts = ((tag, (names.name(tag) or "", *names.tags(tag))) for tag in tags)
            tags = [tag for tag, own in texts if tag in forms or any(part in each.casefold() for each in own)]
        return page_of_tags(request, assets, tags)

    async def tag(self, request: web.Request) -> web.Response:
        answers, text, moment = self.watch.run.answers, request.match_info["tag"], self._time(request)
        place = answers.find(text) if moment is None else await asyncio.to_thread(answers.find, text, moment)
        return answer(place.as_json())

    async def why(self, request: web.Request) -> web.Response:
        watch, answers = self.watch, self.watch.run.answers
        tag = answers.leading_tag(answers.key_of(request.match_info["tag"]))
        try:
            return answer(await asyncio.to_thread(lambda: reasons(Results(watch.path, watch.files), tag)))
        except (RacklocError, OSError) as error:
            raise Refusal(503, f"the snapshots cannot be read just now: {error}") from None

    async def history(self, request: web.Request) -> web.Response:
        return await self._rows(request, "places")

    async def track(self, request: web.Request) -> web.Response:
        return await self._rows(request, "tracks")

    async def locations(self, request: web.Request) -> web.Response:
        return page_of(request, self.watch.run.locations(await self._assets(request, positions=False)))

    async def contents(self, request: web.Request) -> web.Response:
        assets, name = await self._assets(request), request.match_info["location"]
        racks = self.watch.run.answers.saved.racks.values()
        if name not in assets.contents and not any(name in rack["locations"] for rack in racks):
            raise Refusal(404, f"there is no location called {name!r}")
        return page_of_tags(request, assets, _contents(assets, name))

    async def places(self, request: web.Request) -> web.Response:
        return await self._rows(request, "places")

    async def missing(self, request: web.Request) -> web.StreamResponse:
        missing = await asyncio.to_thread(roll_call.roll_call, self.watch.run.answers, self._time(request))
        return await table_of(request, "missing", roll_call.COLUMNS, (roll_call.as_json(*each) for each in missing))

    async def stays(self, request: web.Request) -> web.StreamResponse:
        since, until = self._time(request, "since"), self._time(request, "until")
        if since is not None and until is not None and until < since:
            raise Refusal(400, "until is before since")
        summary = choice_in(request, "summary", "locations", "use")
        found = await asyncio.to_thread(stays.Stays, self.watch.run.answers, since, until, request.query.get("tag"))
        return await table_of(request, summary or "stays", stays.COLUMNS[summary], found.rows(summary))

    async def alerts(self, request: web.Request) -> web.Response:
        run = self.watch.run
        rows = await asyncio.to_thread(run.answers.alerts, self._time(request))
        if "tag" in request.query:
            tags = run.answers.names.tags(run.answers.key_of(request.query["tag"]))
            rows = [row for row in rows if row["tag"] in tags]
        return page_of(request, map(run.as_json, rows))

    async def alert_history(self, request: web.Request) -> web.Response:
        return await self._rows(request, "alerts")

    async def health(self, request: web.Request) -> web.Response:
        return answer(self.watch.status())

    async def racks(self, request: web.Request) -> web.Response:
        return page_of(request, self.watch.run.racks())

    async def alarms(self, request: web.Request) -> web.Response:
        return page_of(request, await asyncio.to_thread(self.watch.run.answers.alarms, self._time(request)))

    async def alarm_history(self, request: web.Request) -> web.Response:
        return await self._rows(request, "health")

    async def site(self, request: web.Request) -> web.Response:
        return answer(self.watch.run.site())

    async def plan(self, request: web.Request) -> web.Response:
        plans = {str(number): plan for number, plan in enumerate(self.watch.run.view.plans)}
        if (plan := plans.get(request.match_info["number"])) is None:
            raise Refusal(404, "there is no such plan")
        inert = {"Content-Security-Policy": "sandbox; default-src 'none'; style-src 'unsafe-inline'; img-src data:"}
        return web.Response(body=base64.b64decode(plan.picture), content_type=plan.media_type, headers=inert)

    async def stream(self, request: web.Request) -> web.StreamResponse:
        if len(self.watch.feed.clients) >= MOST_CLIENTS:
            raise Refusal(503, f"{MOST_CLIENTS} clients are listening already")
        response = web.StreamResponse(headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"})
        if request.method == "HEAD":
            return response
        with self.watch.feed.joined() as client, suppress(ConnectionError, TimeoutError):
            client.offer(b"retry: 1000\n" + event("status", self.watch.status()))
            await response.prepare(request)
            while message := await client.next():
                async with asyncio.timeout(_SLOWEST):
                    await response.write(message)
        if request.transport:
            request.transport.abort()
        return response

    def _time(self, request: web.Request, name: str = "at") -> int | None:
        return time_in(request, name, self.watch.run.view)

    async def _assets(self, request: web.Request, positions: bool = True) -> AssetIndex:
        answers = self.watch.run.answers
        if (moment := self._time(request)) is None:
            return answers.now
        return await asyncio.to_thread(lambda: AssetIndex(answers.everything(moment, positions=positions)))

    async def _rows(self, request: web.Request, dataset: str) -> web.Response:
        tag = request.match_info.get("tag", request.query.get("tag"))
        return await asyncio.to_thread(page_of_rows, request, self.watch.run, dataset, tag)


def _contents(assets: AssetIndex, location: str | None) -> list[str]:
    tags = assets.contents.get(location, set())
    is_few = len(tags) * 100 < len(assets.order)  # then sorting them is quicker than looking through all
    return sorted(tags, key=natural) if is_few else [tag for tag in assets.order if tag in tags]
