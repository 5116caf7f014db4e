"""The rows of `Presence.measure`, for reads that are simple enough to work them out by hand."""

import math

import numpy as np
import pytest

from rackloc.locator.tracking import parameters as p
from rackloc.locator.tracking.presence import Presence
from rackloc.locator.tracking.rows import FORGOTTEN, HEARD, LOST, MISSED
from rackloc.locator.tracking.silences import SECOND
from rackloc.schemas.settings.tracking import TrackerSettings
from tests.locator.steps import START, Row, step_of

NAN = np.nan
ALL, FIRST, SECOND_ONLY = (-50, -60, -70), (-50, NAN, NAN), (NAN, -60, NAN)


def reads(seconds, tag="cart", rss=ALL, label=None):
    """The tag "" is not followed, and only keeps the antennas listening."""
    return [Row(second, tag, rss=rss, label=label) for second in seconds]


def measured(rows, tag="cart", max_tags=10, **settings):
    """The presence, and the tag's seconds, rows and chances."""
    presence = Presence(TrackerSettings(**settings), max_tags)
    seen = presence.measure(step_of(sorted(rows, key=lambda row: row[:2])))
    own = seen.rows["tag"] == (seen.tags.index(tag) if tag else -1)
    return presence, (seen.rows["time"][own] - START) / SECOND, seen.rows[own], seen.chances[own]


def seconds_of(kind, rows, **more):
    _, seconds, own, _ = measured(rows, **more)
    return seconds[own["kind"] == kind].tolist()


def patience(hearings):
    return p.LEAST_SILENCE * (1 + p.NEWCOMER / hearings)


def test_a_chance_is_an_instant_in_which_the_antenna_heard_any_tag():
    others = reads([0, 1, 2, 3], "", FIRST) + reads([2], "a", (-50, -60, NAN)) + reads([4], "z")
    rows = others + reads([1, 1.5], rss=SECOND_ONLY) + reads([2.5], rss=(NAN, NAN, -70))
    _, seconds, own, chances = measured(rows)
    assert seconds.tolist()[:3] == [1, 1.5, 2.5]
    assert chances.tolist()[:3] == [[1, 1, 0], [0, 1, 0], [1, 1, 1]]
    assert own[["heard", "repeats", "breadth", "signal"]].tolist()[:3] == [
        (1, 0, 1, -60),
        (1, 1, 1, -60),
        (1, 0, 2, -70),
    ]
    assert measured(rows, "")[3].tolist() == [[1, 0, 0]] * 4


def test_each_row_points_to_its_observation_and_a_silence_to_none():
    step = step_of(sorted(reads(range(2)) + reads(range(6), "", FIRST), key=lambda row: row[:2]))
    seen = Presence(TrackerSettings(), 10).measure(step)
    assert seen.observation.tolist() == [0, 1, 2, 3, 4, 5, -1, 6, 7]
    assert np.array_equal(np.delete(seen.rss, 6, 0), step.rss, equal_nan=True)
    assert np.isnan(seen.rss[6]).all()


@pytest.mark.parametrize("pace", [1, 3])
def test_a_silent_tag_is_missed_ever_less_often_then_lost_and_then_forgotten(pace):
    last = 15 * pace
    lost = last + patience(16) + 1
    missed = [last]
    while (due := math.floor(missed[-1] + max(p.OVERDUE * pace, p.BACKOFF * (missed[-1] - last))) + 1) < lost:
        missed.append(due)
    rows = reads(range(0, last + 1, pace)) + reads(range(p.AWAITED_FOR + 200), "")
    presence, seconds, own, chances = measured(rows)
    later = seconds > last
    assert seconds[later].tolist() == [*missed[1:], lost, lost + p.AWAITED_FOR + 1]
    assert own["kind"][later].tolist() == [MISSED] * len(missed[1:]) + [LOST, FORGOTTEN]
    # A silence is noticed as an instant begins, so that instant is not yet among its chances.
    assert chances[later][:-2].cumsum(axis=0).tolist() == [[second - last - 1] * 3 for second in missed[1:]]
    assert presence.tags.names == []


OUTAGE = p.OUTAGE_SHARE * p.LEAST_SILENCE
SIXTEEN, RACK = reads(range(16)), reads(range(700), "")
# The reads, the settings, and the seconds at which the cart is lost.
LOSSES = {
    "heard once": (reads([0]) + RACK, {}, [patience(1) + 1]),
    "a set time": (SIXTEEN + RACK, {"depart_after": 20}, [15 + 20 + 1]),
    "a set time, whatever its antenna does": (
        reads(range(16), rss=FIRST) + reads(range(99), "", SECOND_ONLY),
        {"depart_after": 20},
        [15 + 20 + 1],
    ),
    "its antenna hears nothing else": (reads(range(16), rss=FIRST) + reads(range(700), "", SECOND_ONLY), {}, []),
    "it has missed many chances before": (reads([*range(15), 64]) + RACK, {}, [64 + p.MISSED_CHANCES * 50 + 1]),
    "it has been long silent before": (
        reads([*range(15), 94], rss=FIRST) + reads(range(700), "", SECOND_ONLY) + reads(range(95, 700), "z", FIRST),
        {},
        [94 + p.MISSED_TIME * 80 + 1],
    ),
    "an outage counts for little": (SIXTEEN + reads(range(500, 700), ""), {}, [500 + patience(16) - OUTAGE + 1]),
    "pauses that are a habit count in full": (SIXTEEN + reads(range(55, 700, 40), ""), {}, [55 + 40 * 3]),
    "with a set time, no pause counts in full": (
        SIXTEEN + reads(range(55, 700, 40), ""),
        {"depart_after": 20},
        [15 + 40 * (1 / p.OUTAGE_SHARE + 1)],
    ),
    "back, and a newcomer again": (
        SIXTEEN + reads(range(110, 126)) + RACK,
        {},
        [15 + patience(16) + 1, 125 + math.ceil(p.MISSED_CHANCES * 95 * p.GAP_FADING**15) + 1],
    ),
}


@pytest.mark.parametrize(("rows", "settings", "expected"), LOSSES.values(), ids=LOSSES)
def test_when_a_tag_is_lost(rows, settings, expected):
    assert seconds_of(LOST, rows, **settings) == expected


def test_a_tag_is_not_missed_while_its_antennas_hear_nothing():
    assert seconds_of(MISSED, reads(range(16), rss=FIRST) + reads(range(60), "", SECOND_ONLY)) == []


def test_a_reference_tag_is_forgotten_and_never_awaited():
    rows = reads(range(16), label="dock") + RACK
    assert (seconds_of(LOST, rows), seconds_of(FORGOTTEN, rows)) == ([], [15 + patience(16) + 1])


def test_pace_and_records_are_running_means_and_fading_maxima():
    gaps = [4, 1, 7, 2, 2, 3, 1, 1, 2, 5, 1, 3, 2]
    presence, *_ = measured(reads(np.cumsum([0, *gaps]).tolist()) + reads(np.arange(0, sum(gaps), 0.5).tolist(), ""))
    pace = np.mean(gaps[: p.LEVEL_MEMORY])
    for gap in gaps[p.LEVEL_MEMORY :]:
        pace += (gap - pace) / p.LEVEL_MEMORY
    longest = max(gap * p.GAP_FADING**age for age, gap in enumerate(reversed(gaps)))
    (tag,) = presence.tags.rows[["hearings", "pace", "longest", "most_missed"]].tolist()
    assert tag == pytest.approx((len(gaps) + 1, pace * SECOND, longest * SECOND, 2 * longest))


@pytest.mark.parametrize(("pace", "needed"), [(1, p.CONFIRMING), (p.CONFIRMING_SELDOM + 1, p.CONFIRMING_SELDOM)])
def test_a_tags_first_few_reads_may_be_strays(pace, needed):
    _, _, own, _ = measured(reads(range(0, 12 * pace, pace)) + reads(range(12 * pace), ""))
    assert own["faint"][own["kind"] == HEARD].tolist() == [hearing < needed for hearing in range(1, 13)]


def test_drift_is_the_quick_mean_against_the_slow_one_and_noise_is_a_read_against_the_quick_one():
    rng = np.random.default_rng(0)
    rss = rng.normal(ALL, 3, (30, 3)).astype(np.float32)
    rss[:, 1:][rng.random((30, 2)) < 0.3] = rss[:4, 2:] = NAN
    presence, _, own, _ = measured([Row(second, "cart", rss=tuple(row)) for second, row in enumerate(rss)])
    count, fast, level = np.zeros((3, 3))
    for row, signal in zip(own, rss, strict=True):
        heard = ~np.isnan(signal)
        again, surprise = heard & (count > 0), signal - fast
        count += heard
        fast[heard] += surprise[heard] / np.minimum(count[heard], p.FAST_MEMORY)
        level[heard] += (signal - level)[heard] / np.minimum(count[heard], p.LEVEL_MEMORY)
        spreads = [np.mean(each[again] ** 2) if again.any() else 0 for each in (fast - level, surprise)]
        assert [row["drift"], row["noise"]] == pytest.approx(spreads, abs=1e-3)
        counts = heard.sum(), again.sum(), np.count_nonzero(count), np.nanmax(signal)
        assert row[["heard", "repeats", "breadth", "signal"]].tolist() == counts
    assert list(presence.levels("cart").values()) == pytest.approx(level)


@pytest.mark.parametrize(("misses", "antennas"), [(p.LEVEL_MEMORY, ["1", "2", "3"]), (p.LEVEL_MEMORY + 1, ["1"])])
def test_an_antenna_that_has_long_missed_a_tag_has_no_level_for_it(misses, antennas):
    rows = reads(range(5)) + reads(range(5, 5 + misses), rss=FIRST) + reads(range(5 + misses), "")
    assert list(measured(rows)[0].levels("cart")) == antennas


def test_a_tag_that_comes_back_has_a_new_signal_and_no_chances_from_its_absence():
    presence, _, own, chances = measured(SIXTEEN + reads([200], rss=(-40, NAN, NAN)) + reads(range(201), ""))
    assert own[["kind", "repeats", "breadth", "faint", "drift"]].tolist()[-1] == (HEARD, 0, 1, True, 0)
    assert (chances[-1].tolist(), presence.levels("cart")) == ([1, 1, 1], {"1": -40})


def test_assets_reference_tags_and_lost_tags_each_have_their_own_room():
    rows = SIXTEEN + reads([3, 4, *range(110, 126)], "late") + reads(range(300), "#", label="dock") + RACK[:300]
    presence, seconds, own, _ = measured(rows + reads([5], "#2", label="dock"), "late", max_tags=1)
    assert (seconds[0], presence.clock["untracked"][0]) == (110, 2)
    assert (seconds[-1], own["kind"][-1]) == (125 + patience(16) + 1, FORGOTTEN)
    assert sorted(name[1:] for name in presence.tags.names) == ["#", "cart"]


def test_a_lost_tag_that_comes_back_makes_room_for_another_to_be_awaited():
    rows = SIXTEEN + reads(range(110, 126)) + RACK
    assert len(seconds_of(LOST, rows, max_tags=1)) == 2


@pytest.mark.parametrize("max_tags", [2, 10])
def test_splits_and_restarts_change_nothing(max_tags):
    rng, settings = np.random.default_rng(0), TrackerSettings(depart_after=6)
    rows = [
        Row(second, tag, rss=tuple(np.where(rng.random(3) < 0.3, NAN, rng.normal(ALL, 2))))
        for second in range(80)
        for number, tag in enumerate("abcd")
        if (second // 10 + number) % 3 and rng.random() < 0.7
    ]
    whole, split, parts = Presence(settings, max_tags), Presence(settings, max_tags), []
    for presence in (whole, split):  # so that both know every antenna
        presence.measure(step_of(reads([-1], "")))

    def listed(seen):
        named = zip(seen.rows, seen.chances.tolist(), strict=True)
        return [([*seen.tags, ""][row["tag"]], row[["time", "kind", "drift"]].tolist(), each) for row, each in named]

    for first in range(0, len(rows), 5):
        parts += listed(split.measure(step_of(rows[first : first + 5], rng)))
        data, split = split.to_bytes(), Presence(settings, max_tags)
        split.restore(data)
    assert parts == listed(whole.measure(step_of(rows)))
    assert split.to_bytes() == whole.to_bytes()
