"""How the rule base evolves: rules are added, merged and pruned, and stay under a cap."""

import numpy as np

from .arithmetic import HALF, ONE, TWO, ZERO, compiled, f32, stage
from .filters import update_rule
from .firing import shape_rule
from .state import LOWER, UNKNOWN, UNKNOWN_WIDTH, UPPER, Record, Rules, Shapes, Signal, Site

NONE = -1

_SUPPORT_MEMORIES = f32(2.5)  # support lasts this many zone memories


@compiled
def fading(settings: Record) -> float:
    """The share of a location's support that is left after one more of its references."""
    return ONE - ONE / (_SUPPORT_MEMORIES * settings.zone_memory)


@compiled
def _copy_rule(rules: Rules, source: int, target: int) -> None:
    for i in range(len(rules.centre)):
        rules.centre[i, target] = rules.centre[i, source]
        rules.centre_variance[i, target] = rules.centre_variance[i, source]
        rules.width[i, target] = rules.width[i, source]
        rules.hearing[i, target] = rules.hearing[i, source]
        rules.hearing_variance[i, target] = rules.hearing_variance[i, source]
    rules.location[target], rules.support[target] = rules.location[source], rules.support[source]


@compiled
def _remove_spot(rules: Rules, shapes: Shapes, site: Site, settings: Record, j: int) -> None:
    """The last rule takes its column."""
    site.totals[0].spots -= 1
    _copy_rule(rules, len(site.locations) + site.totals[0].spots, j)
    shape_rule(rules, shapes, settings, j)


@compiled
def _make_room(rules: Rules, shapes: Shapes, site: Site, settings: Record) -> bool:
    """At the cap, remove the spot rule with the least support. Returns whether another rule fits."""
    totals, first = site.totals[0], len(site.locations)
    if totals.spots and totals.zones + totals.spots >= settings.max_rules:
        weakest = first
        for j in range(first, first + totals.spots):
            if rules.support[j] < rules.support[weakest]:
                weakest = j
        _remove_spot(rules, shapes, site, settings, weakest)
    return totals.zones + totals.spots < settings.max_rules


@stage
def add_zone(rules: Rules, shapes: Shapes, site: Site, settings: Record, location: int) -> None:
    """A new location always gets its zone rule. Until that hears an antenna, it expects the antenna's mean."""
    _make_room(rules, shapes, site, settings)
    site.totals[0].zones += 1
    for i in range(len(site.antennas)):
        rules.centre[i, location], rules.width[i, location] = site.antennas[i].mean, UNKNOWN_WIDTH


@stage
def _add_spot(rules: Rules, shapes: Shapes, site: Site, settings: Record, location: int) -> int:
    """A copy of the zone rule, with no confidence in it: its first update moves it onto the observation."""
    site.locations[location].mistakes = 0
    if not _make_room(rules, shapes, site, settings):
        return NONE
    j = len(site.locations) + site.totals[0].spots
    site.totals[0].spots += 1
    _copy_rule(rules, location, j)
    rules.support[j] = ZERO
    for i in range(len(site.antennas)):
        rules.centre_variance[i, j] = rules.hearing_variance[i, j] = UNKNOWN
    return j


@compiled
def _fade_and_rank(rules: Rules, site: Site, firing: np.ndarray, location: int, kept: float) -> tuple[int, int, int]:
    """Fade the support of the location's spot rules. Returns the two that fire most, and the least supported."""
    winner = second = weakest = NONE
    winner_firing = second_firing = f32(-np.inf)
    for j in range(len(site.locations), len(site.locations) + site.totals[0].spots):
        if rules.location[j] == location:
            rules.support[j] *= kept
            strength = firing[LOWER, j] + firing[UPPER, j]
            if strength > winner_firing:
                winner, second, winner_firing, second_firing = j, winner, strength, winner_firing
            elif strength > second_firing:
                second, second_firing = j, strength
            if weakest == NONE or rules.support[j] < rules.support[weakest]:
                weakest = j
    return winner, second, weakest


@compiled
def _distance(rules: Rules, signal: Signal, j: int) -> float:
    """The root mean square distance from rule j, in widths, over the antennas that heard."""
    squares = heard = ZERO
    for i in range(len(signal.rss)):
        if signal.rss[i] == signal.rss[i]:
            widths = (signal.rss[i] - signal.offset[j] - rules.centre[i, j]) / rules.width[i, j]
            squares += widths * widths
            heard += ONE
    return np.sqrt(squares / heard)


@compiled
def _needs_rule(location: Record, settings: Record, distance: float, mistaken: bool) -> bool:
    """Grow where no rule is near, or where mistakes keep being made outside the nearest rule's width."""
    if mistaken and distance > ONE and settings.grow_mistakes:
        location.mistakes += 1
    return 0 < settings.grow_mistakes <= location.mistakes or 0 < settings.grow_distance < distance


@compiled
def _separation(rules: Rules, j: int, k: int) -> float:
    """The most that two rules differ on any antenna: in widths, or in twice the share heard."""
    most = ZERO
    for i in range(len(rules.centre)):
        apart = abs(rules.centre[i, j] - rules.centre[i, k]) / (HALF * (rules.width[i, j] + rules.width[i, k]))
        most = max(most, min(rules.hearing[i, j], rules.hearing[i, k]) * apart)
        most = max(most, TWO * abs(rules.hearing[i, j] - rules.hearing[i, k]))
    return most


@compiled
def _merge(rules: Rules, j: int, other: int) -> None:
    """Rule j becomes the mean of both, weighted by support, and for centres and widths also by hearing."""
    share = rules.support[other] / (rules.support[j] + rules.support[other])
    rules.support[j] += rules.support[other]
    for i in range(len(rules.centre)):
        rules.hearing[i, j] += share * (rules.hearing[i, other] - rules.hearing[i, j])
        heard_share = min(share * rules.hearing[i, other] / (rules.hearing[i, j] + f32(1e-6)), ONE)
        rules.centre[i, j] += heard_share * (rules.centre[i, other] - rules.centre[i, j])
        rules.width[i, j] += heard_share * (rules.width[i, other] - rules.width[i, j])
        rules.centre_variance[i, j] = min(rules.centre_variance[i, j], rules.centre_variance[i, other])
        rules.hearing_variance[i, j] = min(rules.hearing_variance[i, j], rules.hearing_variance[i, other])


@stage
def evolve(
    rules: Rules, shapes: Shapes, site: Site, signal: Signal, settings: Record, location: int, mistaken: bool
) -> None:
    """Give a reference to the location's winning spot rule or to a new one, then merge or prune at most one rule.

    Support fades with the location's own references alone, so a location that falls silent keeps its rules.
    """
    kept = fading(settings)
    rules.support[location] = rules.support[location] * kept + ONE
    winner, second, weakest = _fade_and_rank(rules, site, signal.firing, location, kept)
    if winner == NONE or _needs_rule(site.locations[location], settings, _distance(rules, signal, winner), mistaken):
        winner, second, weakest = _add_spot(rules, shapes, site, settings, location), NONE, NONE
        if winner == NONE:
            return
    update_rule(rules, signal, winner, settings.spot_width, settings.spot_memory)
    rules.support[winner] += ONE
    spare = NONE
    if second != NONE and _separation(rules, winner, second) < settings.merge_distance:
        _merge(rules, winner, second)
        spare = second
    elif weakest != NONE and rules.support[weakest] < max(settings.prune_support, f32(1e-9)):
        spare = weakest
    shape_rule(rules, shapes, settings, winner)
    if spare != NONE:
        _remove_spot(rules, shapes, site, settings, spare)
