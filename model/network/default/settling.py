"""Where the zone rules alone are almost always right, the network drops its spot rules and learns from a sample."""

import numpy as np

from .arithmetic import ONE, TWO, ZERO, compiled, f32
from .state import LOWER, UPPER, Record, Site

_MEMORY = 200  # references of one location
_GOLDEN = 0x9E3779B9  # 2 ** 32 / the golden ratio: its multiples keep step with no order in which tags report
_SAMPLE = 8  # one in this many is learned


@compiled
def _zones_mistaken(zone: np.ndarray, location: int) -> bool:
    """Whether the zone rules' vote (2, M) prefers another location."""
    mistaken = False
    for m in range(zone.shape[1]):
        mistaken |= zone[LOWER, m] + zone[UPPER, m] > zone[LOWER, location] + zone[UPPER, location]
    return mistaken


@compiled
def track_error(site: Site, zone: np.ndarray, settings: Record, label: int) -> None:
    """Settle when the zone rules' error falls below the setting, and stay so until it has doubled.

    The error is a mean over locations. A silent one keeps its last figure, and a new one has yet to prove easy.
    """
    totals, location = site.totals[0], site.locations[label]
    if location.references == 0:
        location.zone_error, totals.settled = TWO * settings.settle_below, 0
        return
    mistake = ONE if _zones_mistaken(zone, label) else f32(1e-9)
    location.zone_error += (mistake - location.zone_error) * f32(1 / _MEMORY)
    errors = ZERO
    for m in range(len(site.locations)):
        errors += site.locations[m].zone_error
    totals.settled = errors < f32(totals.zones) * (TWO if totals.settled else ONE) * settings.settle_below
    if totals.settled:
        totals.spots = 0


@compiled
def passes_over(totals: Record) -> bool:
    """Whether to leave this reference unlearned. The sample takes no notice of its content, so it has no bias."""
    if not totals.settled:
        return False
    totals.offered = (totals.offered + _GOLDEN) & 0xFFFFFFFF
    return totals.offered >= 2**32 // _SAMPLE
