"""Decides by which door an asset left or came, from the passes that racks report."""

from ...schemas.clock import microseconds
from ..tracking.places import Change
from .state import PRESENT, AssetState, Pass

_PASSING = microseconds(30)  # the longest that going through a door takes
_BEYOND = microseconds(120)  # the longest from a door to the next room, or out of every reader's reach
_WALK = microseconds(300)  # the longest from a door to the first location inside
_FAINTER_DB = 15.0  # than the tag's best antenna heard it: a door that hears it so faintly is far from it
_ALIKE_DB = 6.0  # within which two reads are at one level, but for fading


def note_read(asset: AssetState, change: Change) -> None:
    """Of a door's reads at about one time, the loudest is the pass. A tag that rests there passes if it has left."""
    assert change.door
    if change.kind == "rests" and asset.status == PRESENT:
        return
    asset.rack = asset.rack or change.rack
    new = Pass(change.door, change.time, change.time, change.signal)
    if (old := asset.passed) and old.door == new.door and abs(new.signal - old.signal) < _ALIKE_DB:
        first = old.first if old.last >= asset.since else new.first
        asset.passed = Pass(new.door, first, new.last, max(old.signal, new.signal))
    elif not old or new.last - old.last > _BEYOND or new.signal > old.signal:
        asset.passed = new


def _is_near(passed: Pass, best: float) -> bool:
    """A door that has long heard a tag at one level must hear it about as loudly as its `best` antenna does."""
    return passed.signal >= best - (_ALIKE_DB if passed.last - passed.first > _BEYOND else _FAINTER_DB)


def door_of(asset: AssetState, change: Change, was_absent: bool) -> str | None:
    """The door for a change of place. `was_absent`: the site was running before, and did not have the asset."""
    if asset.passed is None or not _is_near(asset.passed, change.signal):
        return None
    door, time = asset.passed.door, asset.passed.last
    if change.kind == "moved":  # the door no longer hears it
        return door if asset.since <= time < change.time <= time + _BEYOND else None
    if change.kind == "departed" and change.time - change.heard < _PASSING:
        return None  # it is still at the door
    asset.passed = None
    is_used = was_absent and change.time - time <= _WALK if change.kind == "arrived" else change.heard - time <= _BEYOND
    return door if is_used else None


def leaves_at(asset: AssetState) -> int | None:
    """An asset that has no place, and passes a further door, is leaving by that unless it arrives in the meantime."""
    if asset.status == PRESENT or not asset.passed or asset.passed.door == asset.door:
        return None
    return asset.passed.last + _WALK if asset.signal is None or _is_near(asset.passed, asset.signal) else None
