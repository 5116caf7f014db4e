"""Decides by which door an asset left or came, from the passes that racks report."""

from ...schemas.clock import microseconds
from ..tracking.parameters import DOOR_DB
from ..tracking.places import Change
from .state import DEPARTED, AssetState

_PASSING = microseconds(30)  # the longest that going through a door takes, with the reads on either side of it
_WALK = microseconds(300)  # the longest from a door to the first location inside


def note_pass(asset: AssetState, change: Change) -> None:
    """Of two doors that hear a tag at about the same time, it passes the one that hears it louder."""
    assert change.door
    door, time, signal = asset.passed or (change.door, change.time, change.signal)
    if change.time - time > _PASSING or change.signal > signal:
        door, signal = change.door, change.signal
    asset.passed = door, change.time if door == change.door else time, signal


def door_of(asset: AssetState, change: Change, was_absent: bool) -> str | None:
    """The door for a change of place. `was_absent`: the site was running before, and did not have the asset."""
    if asset.passed is None:
        return None
    door, time, signal = asset.passed
    if change.kind == "departed":  # the door was the last to hear it
        is_used = change.heard - time <= _PASSING
    elif change.kind == "arrived":
        is_used = was_absent and change.time - time <= _WALK
    else:  # it has been through the door, and not just come near it
        is_used = asset.since <= time < change.time <= time + _PASSING and signal > change.signal - DOOR_DB
    if change.kind != "moved":
        asset.passed = None
    return door if is_used else None


def leaves_at(asset: AssetState) -> int | None:
    """A departed asset that passes a further door is leaving by that, unless it arrives in the meantime."""
    if asset.status == DEPARTED and asset.passed and asset.passed[0] != asset.door:
        return asset.passed[1] + _WALK
    return None
