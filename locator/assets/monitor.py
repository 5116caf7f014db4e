"""Follows a shard's assets through their changes, and raises and clears their alerts."""

import heapq
import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

from ...schemas.clock import YEAR, microseconds
from ...schemas.settings.alerts import Alert
from ...schemas.settings.assets import Asset
from ...schemas.settings.site import Site
from ..tracking.places import OF_PLACES, Change, Whereabouts
from . import conditions, doors
from .clock import ANYWHERE, SiteClock
from .state import DEPARTED, FLICKER, NEVER_SEEN, PRESENT, AlertState, AssetState

Row = dict[str, Any]
_BACKOFF = 4  # times as long that an alert must be over, if it came back within `_RELAPSE` times its last wait
_RELAPSE, _LONGEST_WAIT = 10, microseconds(3600)
_LONGEST_DOUBT = microseconds(8 * 3600)  # that an alert waits for a dead reader, which may never come back


class AssetMonitor:
    """Whatever falls due is dated then, and is found by the asset's next change or the clock's next step alike.

    It keeps nothing for a site that has neither alerts nor doors.
    """

    def __init__(self, site: Site, clock: SiteClock) -> None:
        self.site, self.clock, self.zone = site, clock, ZoneInfo(site.local_zone)
        self.states: dict[str, AssetState] = {}
        self.is_started = False  # whether the states have been matched to the site, which may have been edited
        self._alerts = {alert.name: alert for alert in site.alerts}
        self._choosers = [(alert, conditions.chooser(alert, site.register)) for alert in site.alerts]
        self._deadlines: list[tuple[int, str]] = []  # a heap, by the site's clock, which may hold some that are past
        self._queued: dict[str, int] = {}  # each asset's entry there that counts
        self._places: list[Change] = []
        self._rows: list[Row] = []
        self._fused = 0

    @property
    def is_needed(self) -> bool:
        return bool(self.site.alerts or self.site.doors or self.states)

    def adopt(self, present: Iterable[Whereabouts], stale: set[str]) -> None:
        """Take on the assets that arrived before the site had alerts or doors."""
        for tag, rack, location, since, _, heard, _ in present:
            if location and tag not in self.states and tag not in self.site.register.first_tags:
                self.states[tag] = AssetState(heard, since, heard, PRESENT, location, location, rack, tag in stale)

    def follow(self, changes: Sequence[Change], registered: Iterable[str]) -> tuple[list[Change], list[Row]]:
        """Returns the changes with their doors, and the alerts' rows. `registered` are the shard's own assets."""
        for change in changes:
            self._fused = change.fused
            if not self.is_started:
                self._start(self.clock.start(change.fused) or change.time, registered)
            if change.kind == "clock":
                self._step(change.time)
            else:
                self._take(change)
        done, self._places, self._rows = (self._places, self._rows), [], []
        return done

    def _entry(self, tag: str) -> Asset:
        return self.site.register.by_tag.get(tag) or Asset(tag, (tag,), None, None, {})

    def _start(self, time: int, registered: Iterable[str]) -> None:
        """An asset that has never been seen counts as unheard from now."""
        self.is_started = True
        for tag in registered if self.site.alerts else ():
            self.states.setdefault(tag, AssetState(time, time, time))
        for tag, asset in sorted(self.states.items()):
            self._match_alerts(tag, asset, time)
            self._queue(tag, asset)
        if not (self.site.alerts or self.site.doors):
            self.states.clear()

    def _match_alerts(self, tag: str, asset: AssetState, time: int) -> None:
        """Give the asset a state for each alert that is for it. This changes nothing unless the site has changed."""
        entry = self._entry(tag)
        rules = {
            alert.name: zlib.crc32(ascii((alert.condition, getattr(alert, alert.condition), entry.home)).encode())
            for alert, chooses in self._choosers
            if tag == entry.tag and chooses(entry)
        }
        for name in sorted(rules.keys() | asset.alerts.keys()):
            if (old := asset.alerts.get(name)) and old.rule == rules.get(name):
                continue
            asset.time = max(asset.time, time)
            if (old := asset.alerts.pop(name, None)) and old.raised:
                old.raised = False
                self._write(tag, asset, name, None, old)
            if name in rules:
                asset.alerts[name] = AlertState(rules[name])
                self._review(tag, asset, name, None)

    def _take(self, change: Change) -> None:
        if (asset := self.states.get(change.tag)) is None:
            if len(self.states) >= self.site.limits.tags:
                self._forget_departed()
            asset = self.states[change.tag] = AssetState(change.time, change.time, change.time)
            self._match_alerts(change.tag, asset, change.time)
        self._catch_up(change.tag, asset, change.time)
        asset.time, asset.heard, asset.lag = max(asset.time, change.time), change.heard, change.lag
        if change.kind in OF_PLACES:
            watched = self.clock.watched_from(ANYWHERE, change.time + change.lag, change.fused)
            was_absent = asset.status == DEPARTED or watched == change.time + change.lag
            self._move(asset, change._replace(door=doors.door_of(asset, change, was_absent)))
            home = self._entry(change.tag).home or ANYWHERE
            asset.is_sure = self.clock.watched_from(home, change.time + change.lag, change.fused) == watched
        elif change.kind in ("passed", "rests"):
            doors.note_read(asset, change)
            for name in asset.alerts:  # it has been heard, at least
                self._review(change.tag, asset, name, None)
        elif change.kind in ("stale", "heard"):
            asset.stale = change.kind == "stale"
        self._queue(change.tag, asset)

    def _forget_departed(self) -> None:
        """Make room, by the half of the departed tags outside the register that were heard longest ago."""
        unlisted = self.states.keys() - self.site.register.by_tag.keys()
        gone = sorted((self.states[tag].heard, tag) for tag in unlisted if self.states[tag].status != PRESENT)
        for _, tag in gone[: (len(gone) + 1) // 2]:
            asset = self.states.pop(tag)
            for name, state in asset.alerts.items():
                if state.raised:
                    state.raised = False
                    self._write(tag, asset, name, None, state)

    def _move(self, asset: AssetState, change: Change) -> None:
        self._places.append(change)
        asset.move(change)
        for name in asset.alerts:
            self._review(change.tag, asset, name, change)

    def _review(self, tag: str, asset: AssetState, name: str, change: Change | None) -> None:
        state = asset.alerts[name]
        over = None if state.onset is not None and state.onset <= asset.time else state.over
        state.onset = conditions.onset(self._alerts[name], state, asset, self._entry(tag).home, change, self.zone)
        holds = state.onset is not None and state.onset <= asset.time
        state.over = None if holds or not state.raised else over or asset.time

    def _due(self, tag: str, asset: AssetState, *, if_watched: bool) -> tuple[int, str] | None:
        """The next time at which something falls due, with the alert's name, or "" for leaving by a door."""
        leaves = doors.leaves_at(asset) if asset.status != NEVER_SEEN or tag in self.site.register.by_tag else None
        times = [] if leaves is None else [(leaves, "")]
        for name, state in asset.alerts.items():
            alert = self._alerts[name]
            if state.raised:
                if state.over is not None and (state.onset is None or state.onset > state.over + state.wait):
                    times.append((state.over + state.wait, name))
            elif state.onset is not None and (alert.home_by or not asset.stale):
                time = max(state.onset + microseconds(alert.grace), asset.time)
                latest = state.onset + microseconds(alert.grace) + _LONGEST_DOUBT
                for location in conditions.hiding_places(alert, asset, self._entry(tag).home) if if_watched else ():
                    watched = self.clock.watched_from(location, time + asset.lag, self._fused)
                    time = max(time, min(watched - asset.lag, latest) if watched else latest)
                times.append((time, name))
        return min(times, default=None)

    def _catch_up(self, tag: str, asset: AssetState, until: int) -> None:
        while (due := self._due(tag, asset, if_watched=True)) and 0 < until - due[0] < YEAR:
            asset.time, name = max(asset.time, due[0]), due[1]
            if not name:
                assert asset.passed
                left = Change(
                    asset.time, tag, "departed", None, asset.last_location, asset.rack, door=asset.passed.door
                )
                signal, asset.passed = asset.signal or asset.passed.signal, None
                self._move(asset, left._replace(heard=asset.heard, signal=signal))
                continue
            state = asset.alerts[name]
            state.raised, state.over = not state.raised, None
            if not state.raised:
                state.cleared = asset.time
            elif state.cleared is not None and asset.time - state.cleared < _RELAPSE * state.wait:
                state.wait = min(_BACKOFF * state.wait, _LONGEST_WAIT)
            else:
                state.wait = FLICKER
            self._write(tag, asset, name, self._alerts[name], state)

    def _queue(self, tag: str, asset: AssetState) -> None:
        due = self._due(tag, asset, if_watched=False)
        if due and due[0] + asset.lag < self._queued.get(tag, due[0] + asset.lag + 1):
            self._queued[tag] = due[0] + asset.lag
            heapq.heappush(self._deadlines, (self._queued[tag], tag))

    def _step(self, now: int) -> None:
        tags = []
        while self._deadlines and self._deadlines[0][0] < now:
            time, tag = heapq.heappop(self._deadlines)
            if self._queued.get(tag) == time:
                del self._queued[tag]
                tags.append(tag)
        for tag in sorted(self.states.keys() & tags):
            self._catch_up(tag, self.states[tag], now - self.states[tag].lag)
            self._queue(tag, self.states[tag])

    def _write(self, tag: str, asset: AssetState, name: str, alert: Alert | None, state: AlertState) -> None:
        self._rows.append(
            {
                "time": asset.time,
                "alert": name,
                "tag": tag,
                "name": self.site.register.name_of(tag),
                "state": "raised" if state.raised else "cleared",
                "location": asset.location,
                "message": conditions.message(alert, state, asset, self._entry(tag), self.zone),
            }
        )

    def rename(self, locations: Mapping[str, str | None]) -> None:
        for asset in self.states.values():
            asset.location = asset.location and locations.get(asset.location, asset.location)
            asset.last_location = asset.last_location and locations.get(asset.last_location, asset.last_location)
