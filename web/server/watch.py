"""Follows a run's folder, and sends what changes to the feed. Files are read off the event loop."""

import asyncio
import logging
import time
from collections.abc import Awaitable, Callable, Iterable

from ...locator.answers.view import View
from ...locator.history.store import Row
from ...locator.storage.files import Files, is_local
from ...schemas.errors import RacklocError
from .feed import Feed
from .run import Run, identity

_log = logging.getLogger(__name__)
_ROWS_EVERY, _SNAPSHOTS_EVERY, _REMOTE_EVERY, _STATUS_EVERY = 0.1, 0.5, 30.0, 2.0  # seconds
_REST = 4  # times as long as reading the snapshots took, so that a large site leaves the server time to answer
_AT_ONCE = 500  # tags that are refreshed between two chances to answer a request


class Watch:
    """While the folder cannot be read, the last run that could is served, and `status` has the problem."""

    def __init__(self, path: str, files: Files, given: View) -> None:
        self.path, self.files, self.given = path, files, given
        self.run = Run(path, files, given)
        self.feed = Feed()
        self._problems: dict[str, str] = {}

    def status(self) -> Row:
        return self.run.status(next(iter(self._problems.values()), None))

    async def forever(self) -> None:
        await asyncio.gather(
            self._repeat(self._follow_rows, _ROWS_EVERY),
            self._repeat(self._follow_snapshots, _SNAPSHOTS_EVERY if is_local(self.path) else _REMOTE_EVERY, _REST),
            self._repeat(self._send_status, _STATUS_EVERY),
        )

    async def _repeat(self, step: Callable[[], Awaitable[None]], every: float, rest: float = 0) -> None:
        while True:
            began = time.monotonic()
            try:
                await step()
                self._problems.pop(step.__name__, None)
            except (RacklocError, OSError) as error:
                if self._problems.get(step.__name__) != str(error):
                    _log.warning("Serving what was last read, since %s", error)
                self._problems[step.__name__] = str(error)
            await asyncio.sleep(max(every, rest * (time.monotonic() - began)))

    async def _follow_rows(self) -> None:
        run = self.run
        rows = await asyncio.to_thread(run.answers.follow) if run.folder.live else {}
        if not rows or run is not self.run:
            return
        await self._refresh(
            run, (row["tag"] for name in ("places", "presence", "tracks") for row in rows.get(name, ()))
        )
        for name in ("places", "presence", "alerts", "health") if self.feed.clients else ():
            for start in range(0, len(rows.get(name, ())), _AT_ONCE):
                self.feed.send(name, list(map(run.as_json, rows[name][start : start + _AT_ONCE])))
                await asyncio.sleep(0)

    async def _follow_snapshots(self) -> None:
        run = self.run
        if await asyncio.to_thread(identity, self.path, self.files) != run.identity:
            self.run = await asyncio.to_thread(Run, self.path, self.files, self.given)
            self.feed.send("reset", self.status())
        elif saved := await asyncio.to_thread(run.answers.snapshots.read):
            run.answers.adopt(saved)
            await self._refresh(run, [*saved.present, *run.answers.now.places])
            await asyncio.to_thread(run.review)

    async def _refresh(self, run: Run, tags: Iterable[str]) -> None:
        distinct = list(dict.fromkeys(tags))
        for start in range(0, len(distinct), _AT_ONCE):
            changed = run.answers.refresh(distinct[start : start + _AT_ONCE])
            if changed and self.feed.clients and run is self.run:
                self.feed.send("tags", [place.as_json() for place in changed])
            await asyncio.sleep(0)

    async def _send_status(self) -> None:
        self.feed.send("status", self.status())
