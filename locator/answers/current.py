"""Every asset's answer, now or at an earlier time.

The answers for now are the snapshots', and on top of them the rows that a live job has written since. Those for an
earlier time come from the store.
"""

import bisect
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping

from ...schemas.clock import MICROSECONDS, microseconds, wall_clock
from ...schemas.errors import InputError, RacklocError
from ...schemas.settings.assets import Register
from ...schemas.values.tags import normalise_tag
from ...schemas.wording import natural
from ..fusion.reports import SHARDS, shard_number
from ..fusion.shard import DUPLICATE
from ..history.store import KEPT, Row, Store
from .names import Names, best, never_seen
from .past import Past, with_position
from .places import Place
from .results import Results, suggestion
from .saved import Saved, Snapshots
from .stores import store_of
from .view import View

_DAY = microseconds(86_400)
_SETTLING = microseconds(60)  # a position from longer before a change of place is of the place before


class UnknownTag(RacklocError):
    """A text means no asset or reference tag, or several."""


class NotKept(InputError):
    """The history cannot answer for a time."""


class AssetIndex:
    """The assets that are present: by tag, in order, and by location."""

    def __init__(self, places: Mapping[str, Place]) -> None:
        self.places = {tag: place for tag, place in places.items() if place.status == "present"}
        self.order = sorted(self.places, key=natural)
        self.contents = defaultdict[str | None, set[str]](set)
        for tag, place in self.places.items():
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
    """Assets go by their keys, as `Names` gives them. One thread may follow the folder while others ask."""

    def __init__(self, folder: Results, given: View | None = None, store: Store | None = None) -> None:
        """What is `given` replaces the folder's own register, plans and time zone."""
        self.folder, self.view = folder, (given or View()).over(View.stored_in(folder))
        self.snapshots = Snapshots(folder)
        saved = self.snapshots.read() or Saved()
        self.store = store = store or store_of(folder)
        self._cursors, self._facts = store.last_cursors(), store.facts()
        self.names = Names(Register(self.view.assets), store.ask("SELECT tag, name FROM names"))
        self.past = past = Past.at(store, None, ("places", "presence", "alerts", "health"))
        past.find_positions(None, len(past.places) if folder.live else 0)
        self.latest: int | None = None  # the time of the latest record
        self.written: int | None = None  # live: when the job last wrote a snapshot or a row
        self._advance([*past.places.values(), *past.tracks.values()])
        self.adopt(saved)
        self.now = AssetIndex(self.everything())

    def adopt(self, saved: Saved) -> None:
        self.saved = saved
        heard = [place.last_heard or 0 for places in (saved.present, saved.references) for place in places.values()]
        self._advance([{"time": time, "written": saved.written} for time in heard + list(saved.ends.values())])

    def _advance(self, rows: list[Row]) -> None:
        """Live, times over a day ahead are left out, or one wrong clock would hide that all others have stopped."""
        times, limit = list(filter(None, [self.latest, *(row["time"] for row in rows)])), wall_clock() + _DAY
        self.latest = max([each for each in times if each < limit or not self.folder.live] or times, default=None)
        if self.folder.live:
            self.written = max(filter(None, [self.written, *(row["written"] for row in rows)]), default=None)

    def follow(self) -> dict[str, list[Row]]:
        """Take in what a live job has added, and return it by dataset. Call `refresh` with its tags."""
        ends = self.store.last_cursors()
        batches = {
            name: self.store.after(name, self._cursors[name]) for name in KEPT if ends[name] > self._cursors[name]
        }
        if batches:
            self._facts = self.store.facts()
        for name, (rows, cursor) in batches.items():
            self.past.take(name, rows)
            self._advance(rows if name in ("places", "tracks") else [])
            self._cursors[name] = cursor
        return {name: rows for name, (rows, _) in batches.items() if rows}

    def refresh(self, tags: Iterable[str]) -> list[Place]:
        """Bring the index up to date for these tags. Returns the answers that have changed."""
        changed = []
        for key in map(self.names.key, tags):
            old, new = self.now.places.get(key), self.names.answer(key, self._now)
            if new and new.status == "present":
                self.now.put(key, new)
                changed += [new] if not old or _essentials(new) != _essentials(old) else []
            elif old:
                self.now.put(key, None)
                gone = Place(key, "departed", old.location, old.rack, None, None, old.last_heard, asset=old.asset)
                changed.append(new if new and new.status == "departed" else gone)
        return changed

    @property
    def begins(self) -> int | None:
        """The whole second from which the history can answer."""
        first = self._facts.get("begins", self.latest)
        first = min(filter(None, [first, self.saved.first]), default=None) if self.is_whole else first
        return first and first - first % MICROSECONDS

    @property
    def is_whole(self) -> bool:
        """Whether nothing was recorded before the history begins."""
        return bool(self._facts.get("whole"))

    def require(self, time: int) -> None:
        if self.folder.live:
            self._facts = self.store.facts()  # the job may have removed rows
        if (begins := self.begins) is None:
            raise NotKept(f"no history is kept yet, so there is no answer for {self.view.in_words(time)}")
        if time < begins:
            asked, first = map(self.view.in_words, (time, begins))
            raise NotKept(f"{asked} is before the kept history, which begins at {first}")

    def key_of(self, text: str) -> str:
        known = (self.saved.references, self.saved.present, self.past.places)
        keys = self.names.matches(text, lambda tag: any(tag in tags for tags in known))
        if len(keys) > 1:
            raise UnknownTag(f"{text!r} could be {' or '.join(repr(self.names.name(key)) for key in keys)}")
        if not keys:
            cause = "has not been heard by the live job" if self.folder.live else "was never located by the replay"
            close = suggestion(text, self.names.register.by_name) or suggestion(normalise_tag(text), self._keys())
            raise UnknownTag(f"{text!r} {cause}{close}")
        return keys[0]

    def find(self, text: str, time: int | None = None) -> Place:
        """The answer for a name or a tag."""
        key = self.key_of(text)
        if self._is_earlier(time) and self._now(key) is self.saved.references.get(key, ()):
            raise NotKept(f"{text!r} is a reference tag, whose location is given and has no history")
        return self.everything(time, [key], positions=True).get(key) or never_seen(key)

    def leading_tag(self, key: str) -> str:
        """The one of an asset's tags whose place is the answer."""
        return place.tag if (place := best(map(self._now, self.names.tags(key)))) else key

    def everything(
        self, time: int | None = None, keys: list[str] | None = None, *, positions: bool = False
    ) -> dict[str, Place]:
        """Each asset that is registered, or had been seen by then. Earlier `positions` are found only if asked for."""
        place_of: Callable[[str], Place | None] = self._now
        if time is not None and self._is_earlier(time):
            tags = None if keys is None else [tag for key in keys for tag in self.names.tags(key)]
            place_of = self.tags_at(time, tags, positions=positions).get
        answers = (self.names.answer(key, place_of) for key in keys or self._keys())
        return {place.tag: place for place in answers if place}

    def _is_earlier(self, time: int | None) -> bool:
        if time is not None:
            self.require(time)
        return time is not None and time < (self.latest or 0)

    def _keys(self) -> list[str]:
        tags = [*self.names.register.by_tag, *self.saved.present, *self.past.places]
        return list(dict.fromkeys(map(self.names.key, tags)))

    def alarms(self, time: int | None = None) -> list[Row]:
        """The open ones."""
        if time is not None:
            self.require(time)
            return Past.at(self.store, time, ["health"]).open_alarms()
        racks = sorted(self.saved.racks.items(), key=lambda rack: natural(rack[0]))
        of_racks = [{"rack": name, **alarm} for name, rack in racks for alarm in rack["health"]["alarms"]]
        return of_racks + [alarm for alarm in self.past.open_alarms() if alarm["kind"] == DUPLICATE]

    def alerts(self, time: int | None = None) -> list[Row]:
        """The rows that raised the open ones, by time."""
        past = Past.at(self.store, time, ["alerts"]) if self._is_earlier(time) else self.past
        return sorted(past.alerts.values(), key=lambda row: (row["time"], row["alert"], row["tag"]))

    def _now(self, tag: str) -> Place | None:
        place, stored = self.saved.present.get(tag), self.past.place(tag, self.names.register)
        if stored and self.folder.live and self._is_ahead(row := self.past.places[tag], place):
            if place and row["kind"] == "moved":
                heard = max(row["time"], place.last_heard or 0)
                stored = with_position(stored, place._asdict())._replace(last_heard=heard)
            place = stored
        reference = self.saved.references.get(tag)
        if not place or place.status == "departed":
            gone = stored._replace(door=self.past.doors.get(tag)) if stored and stored.status == "departed" else None
            return reference or gone
        if reference and (reference.last_heard or 0) >= (place.last_heard or 0):
            return reference
        if (track := self.past.tracks.get(tag)) and (place.x is None or track["time"] > (place.last_heard or 0)):
            if track["time"] > (place.last_heard or 0):
                place = place._replace(last_heard=track["time"], stale=False)
            place = with_position(place, track)
        if (heard := self.past.overdue_since(tag, place.last_heard)) is not None:
            place = place._replace(stale=True, last_heard=heard)
        door = self.past.doors.get(tag) if stored and stored.status == "present" else None
        return place._replace(door=door) if door else place

    def _is_ahead(self, row: Row, saved: Place | None) -> bool:
        """Whether no snapshot has this row yet. One that has wins, since the history may have old names."""
        if row["seq"] <= self._facts.get("inherited places", 0) or (saved and row["time"] <= (saved.since or 0)):
            return False
        is_recent = row["written"] >= self.saved.reached.get(SHARDS[shard_number(row["tag"])], 0)
        return is_recent or (saved is not None and contradicts(row, saved))

    def tags_at(self, time: int, tags: list[str] | None = None, *, positions: bool = False) -> dict[str, Place]:
        """Each tag's own place at an earlier time."""
        past = Past.at(self.store, time, ("places", "presence", "health"), tags)
        past.find_positions(time, len(self.past.places) if positions else 0)
        places = {tag: place for tag in past.places if (place := past.place(tag, self.names.register))}
        # A tag may have been placed before the rows begin. Its next row says where, or else the snapshots do.
        unplaced = [tag for tag in tags or list(self.past.places) if tag not in places]
        for row in self.store.next("places", time, unplaced):
            if row["kind"] != "arrived":
                location = past.renames.previous(row)
                places[row["tag"]] = Place(row["tag"], "present", location, row["rack"], None, None, None)
        for tag, place in self.saved.present.items():
            if tag not in self.past.places and (place.since or 0) <= time:
                places[tag] = Place(tag, "present", place.location, place.rack, place.since, None, None)
        unheard = self.store.next("presence", time, tags, f"last_heard < {time:d}")  # and later found to be so
        later = {row["tag"]: row["last_heard"] for row in unheard}
        silent, still_silent = past.silent_racks(), self.past.silent_racks()
        for tag, place in places.items():
            if place.status == "present":
                heard = later.get(tag) or (self._now(tag) or place).last_heard or time
                quiet = silent.get(place.rack or "")
                if (
                    quiet
                    and (place.since or 0) < quiet <= time <= heard
                    and still_silent.get(place.rack or "") != quiet
                ):
                    heard = quiet - 1  # the rack came back, and only then heard it again
                overdue = past.overdue_since(tag, place.since)
                stale = overdue is not None or heard < (quiet or 0)
                place = place._replace(last_heard=overdue or min(heard, time), stale=stale)
                if (track := past.tracks.get(tag)) and track["time"] >= (place.since or 0) - _SETTLING:
                    place = with_position(place, track)
            places[tag] = place._replace(door=door) if (door := past.doors.get(tag)) else place
        return places | {tag: one for tag, one in self.saved.references.items() if tag not in places}


def contradicts(row: Row, saved: Place) -> bool:
    """Whether a change of place came after all that a snapshot knows of the tag."""
    is_other = row["kind"] == "departed" or row["location"] != saved.location
    return is_other and row["time"] > max(saved.since or 0, saved.last_heard or 0)


def _essentials(place: Place) -> Place:
    """Without what changes at every read: the time, and confidence in steps of under 5%."""
    return place._replace(last_heard=None, confidence=place.confidence and round(place.confidence * 20))
