"""Stays: the spans of time that an asset spent in one location, and their sums."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ...schemas.clock import MICROSECONDS, iso
from ...schemas.errors import InputError
from ...schemas.wording import natural
from ..history.store import Row
from .current import Answers
from .places import Place

COLUMNS = {  # of the stays themselves, and of each summary
    None: ("tag", "name", "location", "start", "end", "seconds"),
    "locations": ("tag", "name", "location", "stays", "seconds", "share"),
    "use": ("tag", "name", "kind", "home", "seconds", "seconds_away", "trips", "share"),
}
_AT_ONCE = 50  # assets whose rows are held


class Stay(NamedTuple):
    is_present: bool  # or else it had departed
    location: str | None
    start: int
    end: int


class Stays:
    """The stays of every asset or of one, cut to a span. With no bounds, the span is all of the history."""

    def __init__(self, answers: Answers, since: int | None, until: int | None, asset: str | None = None) -> None:
        if since is not None and until is not None and until < since:
            end, start = map(answers.view.in_words, (until, since))
            raise InputError(f"the span ends at {end}, before it begins at {start}")
        for bound in (until, None if answers.is_whole else since):  # before a whole history there is nothing to lack
            if bound is not None:
                answers.require(bound)
        self.answers, self.keys = answers, None if asset is None else [answers.key_of(asset)]
        latest = answers.latest or 0
        self.start, self.end = max(since or 0, answers.begins or 0), latest if until is None else min(until, latest)

    def rows(self, summary: str | None = None) -> Iterator[Row]:
        """By asset, in order of name."""
        make = {None: _listed, "locations": _by_location, "use": _use}[summary]
        for place, stays in self._of_assets():
            for values in make(place, stays):
                yield dict(zip(COLUMNS[summary], (place.tag, place.name, *values), strict=True))

    def _of_assets(self) -> Iterator[tuple[Place, list[Stay]]]:
        answers, names = self.answers, self.answers.names
        assets = sorted(answers.everything(None, self.keys).values(), key=lambda one: natural(one.name or one.tag))
        before = answers.tags_at(self.start, self.keys and list(names.tags(self.keys[0])))
        for first in range(0, len(assets) if self.start < self.end else 0, _AT_ONCE):
            some, changes = assets[first : first + _AT_ONCE], defaultdict[str, list[Row]](list)
            tags = [tag for asset in some for tag in names.tags(asset.tag)]
            for row in answers.store.between("places", self.start + 1, self.end, tags):
                changes[names.key(row["tag"])].append(row | {"location": answers.past.renames.location(row)})
            for asset in some:
                opening = sorted(filter(None, map(before.get, names.tags(asset.tag))), key=lambda one: one.since or 0)
                if stays := self._fold([one for one in opening if one.status != "reference"], changes[asset.tag]):
                    yield asset, stays

    def _fold(self, opening: list[Place], changes: list[Row]) -> list[Stay]:
        """From when the asset was first seen. Its tags are joined as `names.best` does."""
        register = self.answers.names.register.by_name
        steps = [(self.start, one.tag, one.status, one.location, bool(one.asset)) for one in opening]
        steps += [(row["time"], row["tag"], row["kind"], row["location"], row["name"] in register) for row in changes]
        present: dict[str, str | None] = {}
        stays: list[Stay] = []
        ends = [*(step[0] for step in steps[1:]), self.end]
        for (time, tag, kind, location, is_named), end in zip(steps, ends, strict=False):
            present.pop(tag, None)
            if kind != "departed":
                present[tag] = location
            elif is_named:
                present.clear()
            if end > time:
                state = bool(present), next(reversed(present.values()), None)
                stays.append(Stay(*state, stays.pop().start if stays and stays[-1][:2] == state else time, end))
        return stays


def _listed(place: Place, stays: list[Stay]) -> Iterator[tuple]:
    for stay in (stay for stay in stays if stay.is_present):
        yield stay.location, iso(stay.start), iso(stay.end), (stay.end - stay.start) / MICROSECONDS


def _by_location(place: Place, stays: list[Stay]) -> Iterator[tuple]:
    """The shares leave out the time for which it had departed, so they may add up to less than 1."""
    times, counts = Counter[str | None](), Counter[str | None]()
    for stay in (stay for stay in stays if stay.is_present):
        times[stay.location] += stay.end - stay.start
        counts[stay.location] += 1
    for location, time in times.most_common():
        yield location, counts[location], time / MICROSECONDS, round(time / (stays[-1].end - stays[0].start), 4)


def _use(place: Place, stays: list[Stay]) -> Iterator[tuple]:
    """An asset is in use while it is not at home, which includes an unknown place and having departed."""
    kind, home = (place.asset.kind, place.asset.home) if place.asset else (None, None)
    whole = stays[-1].end - stays[0].start
    if home is None:
        yield kind, home, whole / MICROSECONDS, None, None, None
        return
    away = sum(stay.end - stay.start for stay in stays if stay.location != home)
    at_home = [True, *(stay.location == home for stay in stays)]
    trips = sum(was and not now for was, now in pairwise(at_home))
    yield kind, home, whole / MICROSECONDS, away / MICROSECONDS, trips, round(away / whole, 4)
