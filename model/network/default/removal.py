"""Taking a location out of the network, alone or into another. It is rare, so it is not compiled."""

import numpy as np

from .consequents import LARGEST_LEVEL
from .state import Rules, State, rule_columns


def merge_location(state: State, location: int, heir: int) -> None:
    """Give `heir` the spot rules of `location`, and a zone rule that covers both. `location` is then to be dropped."""
    rules, records = state.rules, state.site.locations
    spots = rules.location[len(records) :]
    spots[spots == location] = heir
    if not records["references"][location]:
        return
    share = rules.support[location] / (rules.support[location] + rules.support[heir])
    _merge_consequents(state, location, heir, share)
    _merge_zones(rules, location, heir, share)
    state.site.trend[:, heir] += share * (state.site.trend[:, location] - state.site.trend[:, heir])
    for counts in (state.site.heard, state.site.chances):
        counts[:, heir] += counts[:, location]
    records["references"][heir] += records["references"][location]
    records["last"][heir] = records["last"][[location, heir]].max()


def _merge_consequents(state: State, location: int, heir: int, share: float) -> None:
    """The discriminant of the pooled mean: its weights are linear in the mean, and its intercept is quadratic."""
    weights = state.linear.weights
    apart = weights[:, location] - weights[:, heir]
    distance = (apart[:-1] * (_mean_features(state, location) - _mean_features(state, heir))).sum()
    weights[:, heir] += share * apart
    weights[-1, heir] += share * (1 - share) * distance / 2


def _mean_features(state: State, location: int) -> np.ndarray:
    """(D,) under a zone rule."""
    level = (state.rules.centre[:, location] - state.site.antennas["mean"]).clip(-LARGEST_LEVEL, LARGEST_LEVEL)
    hearing = state.rules.hearing[:, location]
    return np.concatenate([hearing * level, hearing])


def _merge_zones(rules: Rules, location: int, heir: int, share: float) -> None:
    """The mean and the spread of both rules' observations, pooled."""
    hearing, centre, width = rules.hearing, rules.centre, rules.width
    hearing[:, heir] += share * (hearing[:, location] - hearing[:, heir])
    heard_share = np.minimum(share * hearing[:, location] / (hearing[:, heir] + 1e-12), 1)
    apart = centre[:, location] - centre[:, heir]
    within = (1 - heard_share) * width[:, heir] ** 2 + heard_share * width[:, location] ** 2
    centre[:, heir] += heard_share * apart
    width[:, heir] = np.sqrt(within + heard_share * (1 - heard_share) * apart**2)
    for variance in (rules.centre_variance, rules.hearing_variance):
        variance[:, heir] = np.minimum(variance[:, heir], variance[:, location])
    rules.support[heir] += rules.support[location]


def copy_without(old: State, new: State, location: int) -> None:
    """Copy all that `old` has learned, but for one location and its rules, into the empty `new`."""
    columns = np.flatnonzero(old.rules.location[: rule_columns(old)] != location)
    others = np.arange(len(old.site.locations)) != location
    for source, target in zip(old.rules, new.rules, strict=True):
        target[..., : len(columns)] = source[..., columns]
    new.rules.location[new.rules.location > location] -= 1
    new.linear.weights[:], new.linear.covariance[:] = old.linear.weights[:, others], old.linear.covariance
    site = new.site
    site.totals[:], site.antennas[:], site.sharpness[:] = old.site.totals, old.site.antennas, old.site.sharpness
    site.locations[:], site.trend[:] = old.site.locations[others], old.site.trend[:, others]
    site.heard[:], site.chances[:] = old.site.heard[:, others], old.site.chances[:, others]
    site.totals["zones"] = np.count_nonzero(site.locations["references"])
    site.totals["spots"] = len(columns) - len(site.locations)
