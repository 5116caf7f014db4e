"""Whether the register, the alerts and the reference tags agree. A misspelling here would pass for an answer."""

import difflib
import logging
from collections.abc import Iterable, Iterator

from ...schemas.settings.alerts import Alert
from ...schemas.settings.assets import Asset, Register
from ...schemas.settings.site import ALWAYS, Site
from ...schemas.values.tags import following, spellings
from ...schemas.wording import natural, some

_log = logging.getLogger("rackloc")
Fault = tuple[tuple[str | int, ...], str]  # the setting's key, and what is wrong
_USUAL_TAGS = 4  # of one asset; more suggest that the names are those of sorts
_LIKE_A_NAME = 0.8  # difflib's ratio


def disagreements(site: Site) -> Iterator[Fault]:
    yield from _of_register(site)
    for index, alert in enumerate(site.alerts):
        yield from ((("alerts", index, key), reason) for key, reason in _of_alert(alert, site))


def _of_register(site: Site) -> Iterator[Fault]:
    references, homes, names = site.reference_history(), set(), dict[str, str]()
    for index, entry in enumerate(site.assets):
        history = references.get(entry.tag)
        if history and history[0][0] == ALWAYS and all(location for _, location in history):
            reason = f"tag {entry.tag!r} of {entry.name!r} is also the reference tag of {history[-1][1]!r}"
            yield ("assets", index, "tag"), f"{reason}, so it would never be located; take it off one of the lists"
        if (other := _with_tag(entry.name, site.register)) and other.name != entry.name:
            yield ("assets", index, "name"), f"the name {entry.name!r} is a tag of {other.name!r}; choose another"
        if (first := names.setdefault(entry.name.casefold(), entry.name)) != entry.name:
            reason = f"the names {first!r} and {entry.name!r} differ only in case"
            yield ("assets", index, "name"), f"{reason}; spell them alike if they are one asset"
        if entry.home and entry.home not in homes:
            homes.add(entry.home)
            if why := _unknown_location(entry.home, site):
                yield ("assets", index, "home"), f"the home of {entry.name!r} is {entry.home!r}, but {why}"
    if crowded := [asset.name for asset in site.register.by_name.values() if len(asset.tags) > _USUAL_TAGS]:
        advice = "If they are on different things, give each thing its own name"
        _log.warning("Over %d tags count as one asset for each of: %s. %s.", _USUAL_TAGS, some(crowded), advice)


def _of_alert(alert: Alert, site: Site) -> Iterator[tuple[str, str]]:
    register = site.register
    assets = register.by_name.values()
    kinds = {asset.kind for asset in assets if asset.kind}
    for kind in alert.kind or ():
        if kind not in kinds:
            advice = _suggest(kind, kinds) if kinds else "give --assets a register that has a kind column"
            yield "kind", f"no asset is of the kind {kind!r}; {advice}"
        elif others := {each for each in kinds if each.casefold() == kind.casefold()} - {*(alert.kind or ())}:
            yield "kind", f"the register has both {kind!r} and {min(others)!r}; spell them alike, or list both here"
    chosen = [asset for asset in assets if asset.kind in (alert.kind or ()) or not (alert.kind or alert.tags)]
    for entry in alert.tags or ():
        fits = following((entry,))
        chosen += (found := [asset for asset in assets if any(map(fits, (asset.name, *asset.tags)))])
        if not found and (reason := _misspelling(entry, register)):
            yield "tags", reason
    if alert.home_by and not any(asset.home for asset in chosen):
        yield "home_by", "none of its assets has a home; give --assets a register that has a home for them"
    for location in alert.only_in or ():
        if why := _unknown_location(location, site):
            yield "only_in", f"{location!r} is listed, but {why}"


def _with_tag(text: str, register: Register) -> Asset | None:
    return next((register.by_tag[tag] for tag in spellings(text) if tag in register.by_tag), None)


def _misspelling(entry: str, register: Register) -> str | None:
    """An entry that chooses no asset of the register may still be meant for tags that are not in it."""
    if entry.endswith("*"):
        if names := [name for name in register.by_name if name.casefold().startswith(entry[:-1].casefold())]:
            return f"no name or tag begins as {entry!r} does; did you mean '{names[0][: len(entry) - 1]}*'?"
    elif name := _closest(entry, register.by_name, _LIKE_A_NAME):
        return f"no asset is called {entry!r}; did you mean {name!r}? If it is a tag, add it to the register"
    return None


def _unknown_location(location: str, site: Site) -> str | None:
    """With no reference tags listed, the log has the labels, and any name may be among them."""
    listed = {entry.location for entry in site.references if entry.location}
    if location in listed:
        return None
    if (new := site.renamed.get(location)) is not None:
        return f"[renamed] makes that {new!r}" if new else "[renamed] forgets that location"
    if not listed or location in site.renamed.values():
        return None
    return f"no reference tag is listed there, so nothing can be found there; {_suggest(location, listed)}"


def _closest(word: str, words: Iterable[str], cutoff: float = 0.6) -> str | None:
    folded = {each.casefold(): each for each in words}
    return next((folded[each] for each in difflib.get_close_matches(word.casefold(), folded, 1, cutoff)), None)


def _suggest(word: str, words: set[str]) -> str:
    close = _closest(word, sorted(words))
    return f"did you mean {close!r}?" if close else f"there are {some(sorted(words, key=natural), 8)}"
