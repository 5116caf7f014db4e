"""The routes under /api. openapi.yaml describes each, and says which parameters it takes."""

import asyncio
import base64
from contextlib import suppress

from aiohttp import web

from ...locator.answers.current import AssetIndex
from ...locator.answers.places import Place
from ...locator.answers.reasons import reasons
from ...locator.answers.results import Results
from ...locator.answers.series import Series
from ...schemas.errors import RacklocError
from ...schemas.values.tags import spellings
from ...schemas.wording import natural
from .feed import MOST_CLIENTS, event
from .requests import Refusal, answer, page_of, page_of_rows, page_of_tags, time_in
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
            part, forms = text.casefold(), set(spellings(text))
            tags = [tag for tag in tags if part in tag.casefold() or tag in forms]
        return page_of_tags(request, assets, tags)

    async def tag(self, request: web.Request) -> web.Response:
        return answer(self._find(request).as_json())

    async def why(self, request: web.Request) -> web.Response:
        tag, watch = self._find(request).tag, self.watch
        try:
            return answer(await asyncio.to_thread(lambda: reasons(Results(watch.path, watch.files), tag)))
        except (RacklocError, OSError) as error:
            raise Refusal(503, f"the snapshots cannot be read just now: {error}") from None

    async def history(self, request: web.Request) -> web.Response:
        return self._rows_of_tag(request, self.watch.run.answers.past.places)

    async def track(self, request: web.Request) -> web.Response:
        return self._rows_of_tag(request, self.watch.run.answers.past.tracks)

    async def locations(self, request: web.Request) -> web.Response:
        return page_of(request, self.watch.run.locations(await self._assets(request)))

    async def contents(self, request: web.Request) -> web.Response:
        assets, name = await self._assets(request), request.match_info["location"]
        racks = self.watch.run.answers.saved.racks.values()
        if name not in assets.contents and not any(name in rack["locations"] for rack in racks):
            raise Refusal(404, f"there is no location called {name!r}")
        return page_of_tags(request, assets, _contents(assets, name))

    async def places(self, request: web.Request) -> web.Response:
        series, bounds = self.watch.run.answers.past.places, (time_in(request, "since"), time_in(request, "until"))
        return page_of_rows(request, await asyncio.to_thread(series.between, *bounds))

    async def health(self, request: web.Request) -> web.Response:
        return answer(self.watch.status())

    async def racks(self, request: web.Request) -> web.Response:
        return page_of(request, self.watch.run.racks())

    async def alarms(self, request: web.Request) -> web.Response:
        run, moment = self.watch.run, time_in(request, "at")
        return page_of(request, run.alarms() if moment is None else run.answers.past.alarms_at(moment))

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

    async def _assets(self, request: web.Request) -> AssetIndex:
        answers = self.watch.run.answers
        if (moment := time_in(request, "at")) is None:
            return answers.now
        present = dict(answers.now.places)
        return await asyncio.to_thread(lambda: AssetIndex(answers.past.at(moment, present)))

    def _find(self, request: web.Request) -> Place:
        run, text = self.watch.run, request.match_info["tag"]
        if place := run.answers.find(text):
            return place
        cause = "has not been heard lately by the live job" if run.folder.live else "was never located by the replay"
        raise Refusal(404, f"{text!r} {cause}")

    def _rows_of_tag(self, request: web.Request, series: Series) -> web.Response:
        tag = self._find(request).tag
        return page_of_rows(request, series.of(tag, time_in(request, "since"), time_in(request, "until")))


def _contents(assets: AssetIndex, location: str | None) -> list[str]:
    tags = assets.contents.get(location, set())
    is_few = len(tags) * 100 < len(assets.order)  # then sorting them is quicker than looking through all
    return sorted(tags, key=natural) if is_few else [tag for tag in assets.order if tag in tags]
