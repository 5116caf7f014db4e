"""The geometry of the charts. Coordinates are percentages of a plot, from its left and its top."""

import math
from collections import Counter
from collections.abc import Sequence
from itertools import chain, zip_longest
from typing import NamedTuple

import numpy as np

from ...model.network.interface import Rule
from ...model.rules import Clause, by_location, clauses, membership, reach
from ...schemas.clock import to_the_second
from ...schemas.wording import natural
from .history import BINS, History, Pairs, Score

FEWEST_OBSERVATIONS = 200  # behind a point of the accuracy chart
MOST_CONFUSED = 30  # locations in a confusion table
MOST_RULES = 12  # rows in the chart of memberships, unless there are more locations
MOST_ANTENNAS = 12  # its columns
_DAY = 86_400
_TIME_STEPS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, _DAY)


class Tick(NamedTuple):
    at: float
    label: str


class Chart(NamedTuple):
    lines: dict[str, str]  # SVG paths by name
    ticks: list[Tick]  # of the vertical axis


class Confusion(NamedTuple):
    columns: list[str]
    rows: list[tuple[str, int, list[float], float]]  # the true location, its observations, the shares, the remainder
    locations: int  # in all


class Band(NamedTuple):
    """A rule's membership on one antenna."""

    clause: Clause
    footprint: str  # SVG paths
    lower: str


class Memberships(NamedTuple):
    antennas: list[str]
    rows: list[tuple[str, Rule, list[Band | None]]]
    ticks: list[Tick]


def time_ticks(start: int, end: int, most: int) -> list[Tick]:
    span = (end - start) / 1e6
    step = next((step for step in _TIME_STEPS if span / step < most), _DAY * math.ceil(span / most / _DAY))
    part = slice(0, 10) if step >= _DAY else slice(5, 16) if span > _DAY else slice(11, 16 if step >= 60 else 19)
    times = range(-(-start // (step * 10**6)) * step * 10**6, end + 1, step * 10**6)
    return [Tick(round(100 * (time - start) / max(end - start, 1), 2), to_the_second(time)[part]) for time in times]


def accuracy_chart(history: History) -> Chart:
    scores = {"references": history.references, "assets": history.assets}
    shares = {name: _shares(score) for name, score in scores.items() if score.asked.any()}
    lowest = min((np.nanmin(values) for values in shares.values()), default=0)
    floor = next(floor for floor in (0.8, 0.6, 0.0) if lowest >= floor)
    ticks = [Tick(25 * number, f"{1 - (1 - floor) * number / 4:.0%}") for number in range(5)]
    return Chart({name: _line((values - floor) / (1 - floor)) for name, values in shares.items()}, ticks)


def rules_chart(history: History) -> Chart:
    quarter = max(np.nanmax(history.rules) / 4, 1)
    power = 10 ** math.floor(math.log10(quarter))
    step = math.ceil(quarter / power) * power
    ticks = [Tick(25 * number, f"{step * (4 - number):,}") for number in range(5)]
    return Chart({"rules": _line(history.rules / (4 * step))}, ticks)


def confusion(pairs: Pairs) -> Confusion | None:
    totals: Counter[str] = Counter()
    for (actual, _), count in sorted(pairs.items(), key=lambda item: item[0][0]):
        totals[actual] += count
    if not totals:
        return None
    names = {predicted for _, predicted in pairs if predicted is not None} | totals.keys()
    columns = sorted(sorted(names, key=lambda name: (-totals[name], name))[:MOST_CONFUSED], key=natural)
    rows = []
    for actual in filter(totals.get, columns):
        counts, total = [pairs[actual, predicted] for predicted in columns], totals[actual]
        rows.append((actual, total, [count / total for count in counts], (total - sum(counts)) / total))
    return Confusion(columns, rows, len(names))


def memberships(rules: Sequence[Rule], antennas: Sequence[str], locations: Sequence[str]) -> Memberships | None:
    """Each location's best-supported rule, then each one's second, as far as there is room."""
    ranked = chain.from_iterable(zip_longest(*by_location(rules, locations).values()))
    chosen = [rule for rule in ranked if rule is not None][: max(MOST_RULES, min(len(locations), MOST_CONFUSED))]
    centres = np.array([rule.centre for rule in chosen])
    if np.isnan(centres).all():
        return None
    most_heard = np.argsort(np.isnan(centres).sum(axis=0), kind="stable")[:MOST_ANTENNAS]
    columns = sorted(most_heard, key=lambda at: natural(antennas[at]))
    low, high = 10 * math.floor(np.nanmin(centres) / 10) - 10, 10 * math.ceil(np.nanmax(centres) / 10) + 10
    rows = []
    for rule in sorted(chosen, key=lambda rule: natural(locations[rule.location])):
        heard = {clause.antenna: clause for clause in clauses(rule, antennas)}
        bands = [_band(rule, at, heard[antennas[at]], low, high) if antennas[at] in heard else None for at in columns]
        rows.append((locations[rule.location], rule, bands))
    step = 10 * math.ceil((high - low) / (30 if len(columns) > 6 else 60))
    ticks = [Tick(round(100 * (dbm - low) / (high - low), 1), str(dbm)) for dbm in range(low + 10, high, step)]
    return Memberships([antennas[at] for at in columns], rows, ticks)


def _shares(score: Score) -> np.ndarray:
    """The accuracy in each bin, pooled with its neighbours where the bins hold too few observations to say."""
    radius = min(int(FEWEST_OBSERVATIONS / 2 / score.asked[score.asked > 0].mean()), BINS // 8)
    right, asked = (np.convolve(counts, np.ones(2 * radius + 1), "same") for counts in (score.right, score.asked))
    return right / np.where(score.asked, asked, np.nan)


def _band(rule: Rule, antenna: int, clause: Clause, low: int, high: int) -> Band:
    jumps = rule.lower_jumps[antenna], rule.upper_jumps[antenna]
    extent = max(reach(side, rule.slope, 0.01) for side in jumps)
    dbm = np.linspace(max(clause.centre - extent, low), min(clause.centre + extent, high), 33)
    x = 100 * (dbm - low) / (high - low)
    lower, upper = np.sort([membership(dbm - clause.centre, side, rule.slope) for side in jumps], axis=0)
    return Band(clause, f"M{_points(x, upper)} {_points(x[::-1], lower[::-1])}z", f"M{_points(x, lower)}")


def _line(heights: np.ndarray) -> str:
    known = np.flatnonzero(~np.isnan(heights))
    return f"M{_points(100 * known / (BINS - 1), heights[known], 1)}h.01"  # the stub makes a lone point visible


def _points(x: np.ndarray, heights: np.ndarray, decimals: int = 0) -> str:
    across, down = np.round(x, 1).tolist(), np.round(100 * (1 - heights), decimals).tolist()
    return " ".join(f"{a:g} {b:g}" for a, b in zip(across, down, strict=True))
