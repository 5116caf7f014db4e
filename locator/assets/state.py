"""What a shard remembers of an asset for the sake of doors and alerts. Times are microseconds."""

from dataclasses import dataclass, field
from typing import Any, Self

from ...schemas.clock import microseconds
from ..tracking.places import Change

NEVER_SEEN, PRESENT, DEPARTED = "never_seen", "present", "departed"
FLICKER = microseconds(30)  # a place that lasts no longer may be a false move, and ends neither a stay nor an alert


@dataclass(slots=True)
class Pass:
    """A door's reads of an asset at about one level."""

    door: str
    first: int
    last: int
    signal: float  # dBm, the loudest


@dataclass(slots=True)
class AlertState:
    """Of one alert for one asset."""

    rule: int  # a checksum of the alert's condition and the asset's home, which shows when either is changed
    onset: int | None = None  # from when its condition holds, if nothing changes
    raised: bool = False
    over: int | None = None  # since when the condition of a raised alert has not held
    wait: int = FLICKER  # for which it must be over before the alert is cleared
    cleared: int | None = None  # when it last was
    door: str | None = None  # for `through`: the door that the asset left by,
    origin: str | None = None  # and the location that it left


@dataclass(slots=True)
class AssetState:
    time: int  # of its last change or alert
    since: int  # when it departed, or its stay began
    heard: int
    status: str = NEVER_SEEN
    location: str | None = None  # None unless it is present in a known location
    last_location: str | None = None  # the last that was known
    rack: str | None = None
    signal: float | None = None  # dBm at its best antenna, as of its last change of place
    stale: bool = False
    is_sure: bool = False  # its home was watched when it came to where it is, so it is not there unheard
    lag: int = 0  # by which its times are behind the site's clock
    door: str | None = None  # of its last change of place
    passed: Pass | None = None  # since it last arrived or departed
    earlier: tuple[str | None, int, int] | None = None  # the location, start and end of the stay before
    alerts: dict[str, AlertState] = field(default_factory=dict)

    def move(self, change: Change) -> None:
        """Take a change of place."""
        if change.location and change.location == self.location:
            return  # the location has only been renamed
        earlier, self.earlier = self.earlier, (self.location, self.since, change.time)
        is_back = earlier and change.location and change.location == earlier[0] and change.time - earlier[2] <= FLICKER
        self.since = earlier[1] if earlier and is_back else change.time
        self.status = DEPARTED if change.kind == "departed" else PRESENT
        self.location, self.last_location = change.location, change.location or self.last_location
        self.rack, self.door, self.signal, self.stale = change.rack, change.door, change.signal, False

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> Self:
        fields["alerts"] = {name: AlertState(**state) for name, state in fields["alerts"].items()}
        fields["passed"] = fields["passed"] and Pass(**fields["passed"])
        return cls(**fields)
