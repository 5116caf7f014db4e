"""Finds the locations that the user has renamed since a rack learned them."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from ...schemas.settings.site import History

Renames = dict[str, str | None]  # all at once, so two may swap; None forgets a location


def corrections(
    locations: Collection[str],
    teachers: Mapping[str, tuple[str, int]],
    references: Mapping[str, History],
    renamed: Mapping[str, str],
) -> Renames:
    """`teachers` has each reference tag's location and time when it was last heard, and `renamed` is the site file's.

    A location is corrected when the list now has its tags elsewhere *at that time*: a move has a later `since`, and a
    tag that is silent or no longer listed says nothing. If they now have several locations, it is forgotten.
    """
    listed = defaultdict[str, set[str]](set)
    for tag, (location, heard) in teachers.items():
        then = [place for since, place in references.get(tag, ()) if since <= heard]
        if then and then[-1]:
            listed[location].add(then[-1])
    found: Renames = {old: min(new) if len(new) == 1 else None for old, new in listed.items() if old not in new}
    if found:  # a name that is still in use stays, unless its tags took a name that is new or is itself given up
        in_use = {place for history in references.values() for _, place in history}
        found = {
            old: new
            for old, new in found.items()
            if old not in in_use or new in found or (new and new not in locations)
        }
    return {old: new or None for old, new in (found | dict(renamed)).items() if old in locations}


def in_words(renames: Renames) -> list[str]:
    return [
        f"The location {old!r} is now {new!r}, and keeps what was learned."
        if new
        else f"The location {old!r} is forgotten."
        for old, new in sorted(renames.items())
    ]
