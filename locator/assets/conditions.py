"""Which assets an alert is for, from when its condition holds, and how to say so."""

from collections.abc import Callable, Sequence
from datetime import datetime, time, timedelta
from zoneinfo import ZoneInfo

from ...schemas.clock import microseconds
from ...schemas.settings.alerts import Alert
from ...schemas.settings.assets import Asset, Register
from ...schemas.values.tags import following
from ...schemas.values.times import EPOCH, MICROSECOND, since_epoch
from ...schemas.wording import duration, some
from ..tracking.places import Change
from .clock import ANYWHERE
from .state import DEPARTED, NEVER_SEEN, PRESENT, AlertState, AssetState


def chooser(alert: Alert, register: Register) -> Callable[[Asset], bool]:
    is_listed = following(alert.tags or ())

    def chooses(asset: Asset) -> bool:
        if alert.home_by and not asset.home:
            return False
        if not (alert.kind or alert.tags):
            return asset.tag in register.by_tag or not register.by_tag
        return asset.kind in (alert.kind or ()) or any(map(is_listed, (asset.name, *asset.tags)))

    return chooses


def next_time_of_day(times: Sequence[time], after: int, zone: ZoneInfo) -> int | None:
    """A time that summer time skips comes as much later, and one that it repeats counts the first time."""
    try:
        today = (EPOCH + after * MICROSECOND).astimezone(zone).date()
        moments = [datetime.combine(today + timedelta(days), at, zone) for days in (0, 1) for at in times]
    except OverflowError:  # a log with no times
        return None
    return min(moment for moment in map(since_epoch, moments) if moment >= after)


def onset(
    alert: Alert, state: AlertState, asset: AssetState, home: str | None, change: Change | None, zone: ZoneInfo
) -> int | None:
    """From when the condition holds, if nothing else changes. `change` is the change of place just taken, if any."""
    now, is_home = asset.time, home is not None and asset.location == home
    if alert.home_by:
        if is_home or state.raised:
            return None if is_home else now
        # A departure shows a minute or so late, and a moment at home ends no stay elsewhere.
        left = now if change is None else asset.heard if asset.status == DEPARTED else asset.since
        return state.onset or next_time_of_day(alert.home_by, left, zone)
    if alert.unheard_for:
        return None if asset.status == PRESENT else asset.heard + microseconds(alert.unheard_for)
    if alert.longest_stay:
        return None if is_home or not asset.location else asset.since + microseconds(alert.longest_stay)
    if alert.only_in:
        if asset.status == NEVER_SEEN or (asset.status == PRESENT and not asset.location):
            return state.onset  # an unknown place decides nothing
        return None if asset.location in alert.only_in else state.onset or now
    if change is None:
        return state.onset
    if change.kind == "arrived" or is_home or (state.onset and asset.location and asset.location == state.origin):
        return None
    if change.door in (alert.through or ()) and not state.onset:
        state.door, state.origin = change.door, change.previous
        return now
    return state.onset


def hiding_places(alert: Alert, asset: AssetState, home: str | None) -> Sequence[str]:
    """Where the asset would give no cause for the alert, and may be unheard while the readers there are dead."""
    if alert.through or (asset.status == PRESENT and (not alert.home_by or (asset.is_sure and not asset.stale))):
        return ()
    return alert.only_in or [home or ANYWHERE]


def message(alert: Alert | None, state: AlertState, asset: AssetState, entry: Asset, zone: ZoneInfo) -> str:
    """For an alert that has just been raised or cleared. None stands for one that is no longer set for the asset."""
    where = _whereabouts(asset)
    if alert is None:
        return f"The alert has been changed, or is no longer for {entry.name}."
    if not state.raised:
        return f"{entry.name} {where}."
    if alert.home_by and state.onset:
        due = (EPOCH + state.onset * MICROSECOND).astimezone(zone)
        return f"{entry.name} was due back in {entry.home} by {due:%H:%M}. It {where}."
    if alert.unheard_for:
        return f"{entry.name} has not been heard for {duration(asset.time - asset.heard)}. It {where}."
    if alert.longest_stay:
        return f"{entry.name} has been in {asset.location} for {duration(asset.time - asset.since)}."
    if alert.only_in:
        return f"{entry.name} {where}, but may only be in {some(alert.only_in)}."
    return f"{entry.name} has left {state.origin or 'an unknown place'} by the door {state.door}."


def _whereabouts(asset: AssetState) -> str:
    if asset.status == NEVER_SEEN:
        return "has never been seen"
    if asset.status == DEPARTED:
        door = f" by the door {asset.door}" if asset.door else ""
        return f"has departed from {asset.last_location or 'an unknown place'}{door}"
    return f"{'was last heard' if asset.stale else 'is'} in {asset.location or 'an unknown place'}"
