"""What the order of a whole file's rows says about each reader's clock."""

from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...schemas.clock import MICROSECONDS, to_the_second
from ...schemas.tables import Note
from ...schemas.wording import counted, duration
from .log import Log

JITTER = 5 * MICROSECONDS  # how far out of order a healthy log may be
LEAP = 5 * 365 * 86_400 * MICROSECONDS  # no gap in one installation's log is so long
UNSET = 1_577_836_800 * MICROSECONDS  # 2020: a clock that leaps back to before then has lost its setting
_MINUTE, _QUARTER, _HOUR = (minutes * 60 * MICROSECONDS for minutes in (1, 15, 60))
STEADY = 5  # rows on each side of a jump; fewer are only outliers
_BACK = 5 * _MINUTE  # a step back of more than this, in a repeated hour, starts its second pass
_DISORDER = 0.05  # the share of steps back above which a reader's rows are in no order
_MOST_NOTES = 20


class Rows(NamedTuple):
    """A file's rows that have a time, as columns, in file order."""

    time: np.ndarray
    line: np.ndarray
    reader: np.ndarray  # codes into `readers`
    series: np.ndarray  # equal for the rows of one tag on one antenna
    readers: list[str]


class _Clock(NamedTuple):
    """One reader's rows. Step i leads from its row i to its row i + 1."""

    name: str
    rows: np.ndarray
    breaks: np.ndarray  # the steps after which no earlier series goes on, as between tags in a log sorted by tag
    ordered: bool  # by time, between the breaks
    grouped: bool  # time starts again at some break


def judge(rows: Rows, log: Log, have_no_zone: Callable[..., np.ndarray]) -> tuple[np.ndarray, list[Note]]:
    """What to add to each row's time, and what to tell the user."""
    order = np.argsort(rows.reader, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(rows.reader))[:-1])
    clocks = [_clock(name, own, rows) for name, own in zip(rows.readers, groups, strict=True)]
    times = rows.time.copy()
    notes = list(_correct_repeated_hours(clocks, rows._replace(time=times), log, have_no_zone))
    as_written = rows._replace(time=times.copy())
    for clock in clocks:
        notes += _correct_jumps(clock, as_written, times, log) if clock.ordered else ()
    in_order = [clock for clock in clocks if clock.ordered and not clock.grouped]
    return times - rows.time, [*notes[:_MOST_NOTES], *_disagreements(in_order, rows._replace(time=times), log)]


def repeats(times: np.ndarray, log: Log) -> np.ndarray:
    """For a time in the first pass of an hour that the site's zone repeats, how much later the second is. Else 0."""
    zone = log.site.input.time_rules.zone
    if zone is UTC:
        return np.zeros(len(times), np.int64)
    quarters, which = np.unique(times // _QUARTER, return_inverse=True)
    moments = [datetime.fromtimestamp(quarter * _QUARTER // MICROSECONDS, zone) for quarter in quarters.tolist()]
    delays = [moment.replace(fold=1).astimezone(UTC) - moment.astimezone(UTC) for moment in moments]
    return np.array([delay // timedelta(microseconds=1) for delay in delays], np.int64)[which]


def _clock(name: str, own: np.ndarray, rows: Rows) -> _Clock:
    steps = np.diff(rows.time[own])
    _, from_the_end, which = np.unique(rows.series[own][::-1], return_index=True, return_inverse=True)
    last_of_series = (len(own) - 1 - from_the_end[which])[::-1]
    breaks = (np.maximum.accumulate(last_of_series) == np.arange(len(own)))[:-1]
    inner = steps[~breaks]
    rises = np.count_nonzero(inner > 0) >= np.count_nonzero(inner < 0) / 2
    ordered = rises and np.count_nonzero(inner < -JITTER) <= 1 + _DISORDER * len(inner)
    return _Clock(name, own, breaks, bool(ordered), bool((steps[breaks] < -JITTER).any()))


def _correct_repeated_hours(
    clocks: list[_Clock], rows: Rows, log: Log, have_no_zone: Callable[..., np.ndarray]
) -> Iterator[Note]:
    """Zoneless times were all read as the first pass. Move those that came after the clock went back."""
    delays = repeats(rows.time, log)
    if not len(doubtful := np.flatnonzero(delays)):
        return
    delays[doubtful] *= have_no_zone(rows.line[doubtful], rows.time[doubtful])
    moved, unsure = [], []
    for clock in clocks:
        places = np.flatnonzero(delays[clock.rows])
        own = clock.rows[places]
        apart = (np.diff(places) > 1) | clock.breaks[places[:-1]]
        for run in np.split(own, np.flatnonzero(apart) + 1) if len(own) else ():
            second = _second_pass(rows.time[run], int(delays[run[0]])) if clock.ordered else None
            if second is None:
                unsure.append(run)
            else:
                moved.append(run[second])
    if moved:
        later = np.concatenate(moved)
        rows.time[later] += delays[later]
        yield Note(
            "repeated_hour",
            f"{log.name}:{rows.line[later.min()]}: the clocks go back here, so {counted(len(later), 'record')} with "
            "no time zone went into the second pass of the repeated hour.",
            warning=False,
        )
    if unsure:
        left = np.concatenate(unsure)
        yield Note(
            "ambiguous_hour",
            f"{log.name}:{rows.line[left.min()]}: the order of the rows does not show which pass of a repeated hour "
            f"is meant, so {counted(len(left), 'record')} went into the first. Have the reader write UTC or an offset.",
        )


def _second_pass(times: np.ndarray, delay: int) -> np.ndarray | None:
    """Which rows of a repeated hour belong to its second pass. None unless they show just two passes."""
    steps = np.diff(times)
    stragglers = steps > delay - _MINUTE  # from the end of the first pass, among the start of the second
    passes = np.r_[0, np.cumsum((steps < -_BACK).astype(np.int64) - stragglers)]
    return passes == 1 if (passes.min(), passes.max(), passes[-1]) == (0, 1, 1) else None


def _jumps(times: np.ndarray, breaks: np.ndarray) -> list[int]:
    """The rows at which time goes back, or leaps ahead, and stays there."""
    steps, found = np.diff(times), []
    for row in (np.flatnonzero(((steps < -JITTER) | (steps > LEAP)) & ~breaks) + 1).tolist():
        if STEADY <= row <= len(times) - STEADY:
            before, after = times[row - STEADY : row], times[row : row + STEADY]
            went_back = after[0] < before.min() - JITTER and after.max() < before[-1] - JITTER
            if went_back or after.min() > before.max() + LEAP:
                found.append(row)
    return found


def _correct_jumps(clock: _Clock, rows: Rows, corrected: np.ndarray, log: Log) -> Iterator[Note]:
    """A clock that lost its setting goes on from where it stopped. Any other jump is only reported."""
    own, times = clock.rows, rows.time[clock.rows]
    unset = False
    for row, end in pairwise([*_jumps(times, clock.breaks), len(own)]):
        before, after = int(times[row - 1]), int(times[row])
        where = f"{log.name}:{rows.line[own[row]]}: the clock of {clock.name}"
        jump = f"from {to_the_second(before)} to {to_the_second(after)} UTC"
        was_unset, is_reset = unset, after < min(UNSET, before - LEAP) and not clock.grouped
        if unset := is_reset or (unset and after < before):
            resumed = int(corrected[own[row - 1]]) + _elapsed(rows, own[row - 1], own[row])
            shift = ((resumed - after) // MICROSECONDS + 1) * MICROSECONDS
            moved = own[row:end][np.abs(times[row:end] - after) < LEAP]
            corrected[moved] += shift
            yield Note(
                "clock_reset",
                f"{where} falls {jump}, as after a restart. The next {counted(len(moved), 'record')} were moved to "
                f"go on from {to_the_second(after + shift)}, and may be early by as long as it was down. "
                "Give the reader a time server.",
            )
        elif after < before:
            is_an_hour = abs(before - after - _HOUR) < 5 * _MINUTE and log.site.input.time_rules.zone is UTC
            yield Note(
                "clock_jump",
                f"{where} goes back {duration(before - after)}, {jump}. Times were left as they are, which is right "
                "only if the log repeats itself or was joined out of order. "
                + ("If these are local times, set input.time_zone." if is_an_hour else "Check its time server."),
            )
        elif not was_unset:
            yield Note("clock_jump", f"{where} leaps {jump}. Times were left as they are. Check its time server.")


def _elapsed(rows: Rows, first: int, last: int) -> int:
    """The least time between two rows of one reader, by the clock of another heard in between, if any."""
    between = rows.time[first:last][rows.reader[first:last] == rows.reader[last - 1]]
    elapsed = int(between[-1] - between[0])
    return elapsed if 0 < elapsed < 24 * _HOUR else 0


def _disagreements(clocks: list[_Clock], rows: Rows, log: Log) -> Iterator[Note]:
    """Readers whose rows are written among another's, yet always with earlier times, or always with later ones."""
    if len(clocks) < 2:
        return
    ends = np.r_[np.diff(rows.reader) != 0, True]  # the last row of a batch is the one that has waited least
    lasts = {clock.name: clock.rows[ends[clock.rows]] for clock in clocks}
    base = max(lasts, key=lambda name: len(lasts[name]))
    leads = {name: out for name, own in lasts.items() if name != base and (out := _lead(own, lasts[base], rows))}
    if not leads:
        return
    name, (lead, row) = max(leads.items(), key=lambda item: abs(item[1][0]))
    if 2 * sum(abs(other - lead) < JITTER for other, _ in leads.values()) > len(clocks):
        name, base, lead, leads = base, name, -lead, {base: (-lead, row)}
    more = f" In all, {len(leads):,} clocks are out." if len(leads) > 1 else ""
    yield Note(
        "clocks_disagree",
        f"{log.name}:{rows.line[row]}: {name} is about {duration(abs(lead))} {'ahead of' if lead > 0 else 'behind'} "
        f"{base}, whose rows it is written among.{more} Times were left as they are. "
        "Unless one of them just delivers late, give all readers one time server and one time zone.",
    )


def _lead(own: np.ndarray, base: np.ndarray, rows: Rows) -> tuple[int, int] | None:
    """How far one reader's clock is ahead of another's, and the first row to show it.

    `own` and `base` are the rows that end each unbroken run of the two readers' rows.
    """
    following, first = np.unique(np.searchsorted(base, own)[::-1], return_index=True)
    between = (following > 0) & (following < len(base))
    own, following = own[::-1][first][between], following[between]
    behind, ahead = rows.time[base[following - 1]] - rows.time[own], rows.time[own] - rows.time[base[following]]
    for sign, gaps in ((-1, behind), (1, ahead)):
        if np.count_nonzero(wide := gaps > JITTER) >= max(STEADY, len(gaps) / 4):
            return sign * int(np.median(gaps[wide])), int(own[wide][0])
    return None
