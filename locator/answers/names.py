"""Which tags are one asset, and what it is called."""

from collections.abc import Callable, Iterable

from ...schemas.settings.assets import Asset, Register
from ...schemas.values.tags import spellings
from .places import Place


class Names:
    """An asset has the tags that the register lists for it, and any unlisted tag that once had its name."""

    def __init__(self, register: Register, stored: Iterable[tuple[str, str]]) -> None:
        self.register = register
        self._assets = dict(register.by_tag)
        self._tags = {asset.tag: asset.tags for asset in register.by_name.values()}
        self._folded: dict[str, list[Asset]] = {}
        for asset in register.by_name.values():
            self._folded.setdefault(fold(asset.name), []).append(asset)
        for tag, name in stored:
            if tag not in self._assets and (owner := register.by_name.get(name)):
                self._assets[tag] = owner
                self._tags[owner.tag] += (tag,)

    def key(self, tag: str) -> str:
        """The tag that stands for the asset."""
        return asset.tag if (asset := self._assets.get(tag)) else tag

    def tags(self, key: str) -> tuple[str, ...]:
        return self._tags.get(key, (key,))

    def name(self, tag: str) -> str | None:
        return asset.name if (asset := self._assets.get(tag)) else None

    def matches(self, text: str, is_known: Callable[[str], bool]) -> list[str]:
        """The keys that a text may mean: as a name, as a tag in any spelling, or else as a name in another case."""
        if asset := self.register.by_name.get(text):
            return [asset.tag]
        for tag in spellings(text):
            if tag in self._assets or is_known(tag):
                return [self.key(tag)]
        return [asset.tag for asset in self._folded.get(fold(text), ())]

    def answer(self, key: str, place_of: Callable[[str], Place | None]) -> Place | None:
        place, asset = best(map(place_of, self.tags(key))), self._assets.get(key)
        if asset is None and not (place and place.asset):
            return place
        return (place or never_seen(key))._replace(tag=key, asset=asset)


def best(places: Iterable[Place | None]) -> Place | None:
    """An asset's tags have places of their own only from when the register did not join them.

    It is where the present tag that changed last is. A departure of the whole asset, and not just of a tag, ends all
    earlier places.
    """
    known = list(filter(None, places))
    if len(known) > 1:
        left = max((one.since or 0 for one in known if one.asset), default=0)
        known = [one for one in known if (one.since or 0) >= left]
    return max(known, key=lambda one: (one.status != "departed", not one.stale, one.since or 0), default=None)


def never_seen(tag: str) -> Place:
    return Place(tag, "never_seen", None, None, None, None, None)


def fold(text: str) -> str:
    return " ".join(text.casefold().split())
