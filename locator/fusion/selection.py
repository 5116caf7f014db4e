"""Selects one rack's estimate of each tag. It stands in for fusion where snapshots come with no shards."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from ...schemas.clock import YEAR, microseconds
from ..tracking.tracker import Tracker, Whereabouts
from .reports import Report

_FRESH = microseconds(10)  # covers missed reads, and live snapshots that were saved a few seconds apart


def best_estimate(estimates: Sequence[Whereabouts], now: int) -> Whereabouts:
    """Of the racks that heard the tag lately: one that knows the place, and then the one that hears it loudest.

    Confidence does not decide, because a rack only shares it among its own locations. A rack whose clock is far past
    `now` is asked last, or it would always have heard the tag last.
    """
    estimates = [each for each in estimates if each.last_heard < now + YEAR] or estimates
    latest = max(each.last_heard for each in estimates)
    fresh = [each for each in estimates if latest - each.last_heard <= _FRESH]
    return max(fresh, key=lambda each: (each.location is not None, each.signal, each.rack))._replace(last_heard=latest)


def best_estimates(estimates: Iterable[Whereabouts], now: int) -> list[Whereabouts]:
    by_tag = defaultdict[str, list[Whereabouts]](list)
    for estimate in estimates:
        by_tag[estimate.tag].append(estimate)
    return [best_estimate(each, now) for each in by_tag.values()]


def initial_reports(trackers: Sequence[Tracker]) -> list[Report]:
    """Evidence that starts new shards with each asset where its best rack has it."""
    estimates = [estimate for tracker in trackers for estimate in tracker.whereabouts()]
    times = sorted(estimate.last_heard for estimate in estimates)
    median_time = times[(len(times) - 1) // 2] if times else 0
    owners = {estimate.tag: estimate.rack for estimate in best_estimates(estimates, median_time)}
    reports = []
    for evidence in (tracker.carried() for tracker in trackers):
        rows = np.flatnonzero(np.array([owners.get(tag) == evidence.rack for tag in evidence.tags], bool)[evidence.tag])
        reports.append(Report(evidence.take(rows), np.zeros(len(rows), np.int64)))
    return reports
