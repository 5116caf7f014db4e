"""Decides by which door an asset left or came, from the passes that racks report."""

from ...schemas.clock import microseconds
from ..tracking.parameters import DOOR_DB
from ..tracking.places import Change
from .state import PRESENT, AssetState

_PASSING = microseconds(30)  # the longest that going through a door takes
_BEYOND = microseconds(120)  # the longest from a door to the next room, or out of every reader's reach
_WALK = microseconds(300)  # the longest from a door to the first location inside
_FAINTER_DB = 15.0  # than the tag's best antenna heard it: a door that hears it so faintly is far from it


def note_read(asset: AssetState, change: Change) -> None:
    """Of a door's reads at about one time, the loudest is the pass. A tag that rests there passes if it has left."""
    assert change.door
    if change.kind == "rests" and asset.status == PRESENT:
        return
    asset.rack = asset.rack or change.rack
    if asset.passed is None or change.time - asset.passed[1] > _BEYOND or change.signal > asset.passed[2]:
        asset.passed = change.door, change.time, change.signal
    elif change.door == asset.passed[0] and change.signal > asset.passed[2] - DOOR_DB:
        asset.passed = change.door, change.time, asset.passed[2]


def door_of(asset: AssetState, change: Change, was_absent: bool) -> str | None:
    """The door for a change of place. `was_absent`: the site was running before, and did not have the asset."""
    if asset.passed is None or asset.passed[2] < change.signal - _FAINTER_DB:
        return None
    door, time, _ = asset.passed
    if change.kind == "moved":  # the door no longer hears it
        return door if asset.since <= time < change.time <= time + _BEYOND else None
    if change.kind == "departed" and change.time - change.heard < _PASSING:
        return None  # it is still at the door
    asset.passed = None
    is_used = was_absent and change.time - time <= _WALK if change.kind == "arrived" else change.heard - time <= _BEYOND
    return door if is_used else None


def leaves_at(asset: AssetState) -> int | None:
    """An asset that has no place, and passes a further door, is leaving by that unless it arrives in the meantime."""
    if asset.status == PRESENT or not asset.passed or asset.passed[0] == asset.door:
        return None
    return asset.passed[1] + _WALK if asset.signal is None or asset.passed[2] >= asset.signal - _FAINTER_DB else None
