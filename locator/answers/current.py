"""Every tag's answer, kept current: the snapshots, and on top of them the rows that a live job has written since."""

import bisect
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from ...schemas.values.tags import spellings
from ...schemas.wording import natural
from ..fusion.reports import SHARDS, shard_number
from .past import Past, place_of, with_position
from .places import Place
from .saved import Saved


class AssetIndex:
    """The assets that are present: by tag, in order, and by location."""

    def __init__(self, places: Mapping[str, Place]) -> None:
        self.places = dict(places)
        self.order = sorted(places, key=natural)
        self.contents = defaultdict[str | None, set[str]](set)
        for tag, place in places.items():
            self.contents[place.location].add(tag)

    def put(self, tag: str, place: Place | None) -> None:
        if old := self.places.get(tag):
            self.contents[old.location].discard(tag)
            if not self.contents[old.location]:
                del self.contents[old.location]
        if place:
            self.places[tag] = place
            self.contents[place.location].add(tag)
            if not old:
                bisect.insort(self.order, tag, key=natural)
        elif old:
            del self.places[tag], self.order[bisect.bisect_left(self.order, natural(tag), key=natural)]


class Answers:
    def __init__(self, saved: Saved, past: Past, live: bool) -> None:
        self.saved, self.past, self.live = saved, past, live
        answers = {tag: self._answer(tag) for tag in (*saved.present, *past.places.last)}
        self.now = AssetIndex({tag: place for tag, place in answers.items() if place})

    def find(self, text: str) -> Place | None:
        """As `places.find`, from the index."""
        forms = spellings(text)
        for tag in forms:
            if heard := [place for place in (self.saved.references.get(tag), self.now.places.get(tag)) if place]:
                return max(heard, key=lambda place: place.last_heard or 0)
        return next(filter(None, map(self.past.departed, forms)), None)

    def refresh(self, tags: Iterable[str]) -> list[Place]:
        """Bring these tags up to date with `saved` and `past`. Returns the answers that have changed."""
        changed = []
        for tag in tags:
            old, new = self.now.places.get(tag), self._answer(tag)
            if new != old:
                self.now.put(tag, new)
                if new and (not old or _essentials(new) != _essentials(old)):
                    changed.append(new)
                elif old and not new:
                    gone = Place(tag, "departed", old.location, old.rack, None, None, None)
                    changed.append(self.past.departed(tag) or gone)
        return changed

    def _answer(self, tag: str) -> Place | None:
        saved = self.saved.present.get(tag)
        if not self.live:
            return saved
        place, row = saved, self.past.places.last.get(tag)
        if row and self._is_ahead(row, saved):
            if row["kind"] == "departed":
                return None
            place = place_of(row)
            if saved and row["kind"] == "moved":
                heard = max(row["time"], saved.last_heard or 0)
                place = place._replace(last_heard=heard, x=saved.x, y=saved.y, radius=saved.radius, floor=saved.floor)
        track = self.past.tracks.last.get(tag)
        if place and track and (not saved or track["time"] > (saved.last_heard or 0)):
            return with_position(place, track)._replace(stale=False)
        return place

    def _is_ahead(self, row: dict[str, Any], saved: Place | None) -> bool:
        """Whether no snapshot has this row yet. One that has wins, since the history may have gaps or old names."""
        if saved and row["time"] <= (saved.since or 0):
            return False
        return row["written"] >= self.saved.reached.get(SHARDS[shard_number(row["tag"])], 0)


def _essentials(place: Place) -> Place:
    """Without what changes at every read: the time, and confidence in steps of under 5%."""
    return place._replace(last_heard=None, confidence=place.confidence and round(place.confidence * 20))
