import itertools

import numpy as np
import pytest

from rackloc.locator.tracking.tracker import Tracker
from rackloc.schemas.errors import SnapshotError
from rackloc.schemas.settings.tracking import TrackerSettings
from tests.locator.steps import PLACES, START, Row, feed, feed_in_pieces, in_order, records, step_of

DEFAULTS = TrackerSettings()
ARRIVED = ("arrived", "dock", None)


def stay(first, last, answer="dock", tag="trolley", every=1, **fields):
    return [Row(second, tag, answer, **fields) for second in np.arange(first, last, every)]


def references(first, last, every=1):
    return stay(first, last, tag="ref", label="dock", every=every)


def answers(events):
    return [(event["kind"], event["location"], event["previous"]) for event in events]


SCENARIOS = {
    "a still asset arrives once": (stay(0, 100), [ARRIVED]),
    "a move is one event": (stay(0, 100) + stay(100, 200, "press"), [ARRIVED, ("moved", "press", "dock")]),
    "a hesitant model still moves it": (
        stay(0, 100, sure=0.4) + stay(100, 200, "press", sure=0.4),
        [ARRIVED, ("moved", "press", "dock")],
    ),
    "a blip is no move": (stay(0, 60) + stay(60, 63, "press", sure=1.0) + stay(63, 100), [ARRIVED]),
    "flapping between neighbours is no move": (
        stay(0, 10) + stay(10, 500, every=2) + stay(11, 500, "press", every=2),
        [ARRIVED],
    ),
    "an unlearned place is unknown, however sure the model": (
        stay(0, 50) + stay(50, 150, sure=1.0, novelty=1.0) + stay(150, 250, "store"),
        [ARRIVED, ("moved", None, "dock"), ("moved", "store", None)],
    ),
    "one strange observation is not": (stay(0, 50) + stay(50, 51, novelty=1.0) + stay(51, 99), [ARRIVED]),
    "it can arrive in an unknown place": (stay(0, 50, novelty=1.0), [("arrived", None, None)]),
    "it departs and comes back": (
        references(0, 300) + stay(0, 10) + stay(250, 300, "press"),
        [ARRIVED, ("departed", None, "dock"), ("arrived", "press", None)],
    ),
    "missed reads are no departure": (references(0, 600) + stay(0, 600, every=60), [ARRIVED]),
    "an outage of the rack is no departure": (
        references(0, 10) + stay(0, 10) + references(9000, 9020) + stay(9005, 9020),
        [ARRIVED],
    ),
    "a slowly polled rack notices a departure": (
        references(0, 3000, every=300) + stay(0, 1200, every=300),
        [ARRIVED, ("departed", None, "dock")],
    ),
    "it arrives when the model is ready": (stay(0, 5, None) + stay(5, 9), [ARRIVED]),
    "what never arrived does not depart": (stay(0, 200, tag="") + stay(0, 5, None), []),
    "reference and anonymous tags are not followed": (references(0, 9) + stay(0, 9, tag=""), []),
}


@pytest.mark.parametrize(("rows", "expected"), SCENARIOS.values(), ids=SCENARIOS)
def test_events(rows, expected):
    assert answers(feed(Tracker("r", DEFAULTS), rows)) == expected


def delay(pace=1, **settings):
    """The reads that it takes to settle a move which does not show in the signal."""
    rows = stay(0, 100 * pace, every=pace) + stay(100 * pace, 200 * pace, "press", every=pace)
    return feed(Tracker("r", TrackerSettings(**settings)), rows)[1]["second"] / pace - 100


def test_a_move_that_hardly_shows_settles_in_as_many_reads_whatever_their_pace():
    assert 3 <= delay(0.25) == delay(1) == delay(30) <= 10


@pytest.mark.parametrize("setting", [{"resting_memory": 300}, {"margin": 0.9}], ids=str)
def test_settings_hold_a_move_back(setting):
    assert delay(**setting) > delay() + 3


def test_a_move_that_shows_in_the_signal_is_followed_within_seconds():
    moved = feed(Tracker("r", DEFAULTS), stay(0, 600) + stay(600, 700, "press", rss=(-60, -50, -64)))[1]
    assert moved["second"] - 600 <= 6


@pytest.mark.parametrize(("noise", "every"), [(1, 1), (6, 1), (2, 30)], ids=["quiet", "noisy", "seldom read"])
def test_a_still_asset_stays_put_though_a_third_of_its_answers_are_wrong(noise, every):
    rng = np.random.default_rng(0)
    rows = [
        Row(n * every, "trolley", rng.choice(PLACES, p=[0.67, 0.23, 0.1]), rss=tuple(rng.normal(-60, noise, 3)))
        for n in range(1000)
    ]
    flaps = sum(row.answer != before.answer for before, row in itertools.pairwise(rows))
    assert len(feed(Tracker("r", DEFAULTS), rows)) < flaps / 8


def test_unknown_can_be_turned_off():
    events = feed(Tracker("r", TrackerSettings(unknown_above=1)), stay(0, 50, "store", novelty=1.0))
    assert answers(events) == [("arrived", "store", None)]


def test_whereabouts():
    tracker = Tracker("hall", DEFAULTS)
    events = feed(tracker, stay(0, 50) + stay(50, 400, "press") + stay(395, 399, None, tag="new"))
    new, trolley = tracker.whereabouts()
    assert new == ("new", "hall", None, START + 395_000_000, None, START + 398_000_000, -50)
    since = START + events[1]["second"] * 1e6
    assert trolley == ("trolley", "hall", "press", since, pytest.approx(0.87, abs=0.03), START + 399_000_000, -50)


def test_departed_tags_leave_the_state():
    settings, rows = TrackerSettings(depart_after=60), references(0, 200) + references(200, 4000, every=10)
    visited, empty = Tracker("r", settings), Tracker("r", settings)
    events = feed(visited, rows + [Row(n, f"pallet-{n}") for n in range(100)])
    feed(empty, rows)
    assert [event["second"] for event in events if event["kind"] == "departed"] == list(range(61, 161))
    assert visited.tags == []
    assert len(visited.to_bytes()) == len(empty.to_bytes())


def test_a_full_tracker_keeps_its_tags_and_counts_the_others():
    tracker = Tracker("r", TrackerSettings(depart_after=60), max_tags=2)
    feed(tracker, stay(0, 5, tag="a") + stay(0, 100, tag="b") + stay(0, 100, tag="c"))
    assert (tracker.tags, tracker.untracked) == (["b", "c"], 65)


def test_a_reset_clock_moves_the_times_and_nothing_else():
    tracker = Tracker("r", DEFAULTS)
    feed(tracker, stay(5000, 5050))
    tracker.shift(-5_000_000_000)
    assert feed(tracker, stay(50, 52, "press")) == []
    assert tracker.whereabouts()[0][2:4] == ("dock", START)


def test_locations_can_appear_later():
    first, second = step_of(stay(0, 20, sure=1.0)), step_of(stay(20, 60, "store", sure=1.0))
    narrow = first.scores._replace(probabilities=first.scores.probabilities[:, :1].copy())
    early, late = Tracker("r", DEFAULTS), Tracker("r", DEFAULTS)
    early.update(first)
    late.update(first._replace(locations=PLACES[:1], scores=narrow))
    assert records(late.update(second)) == records(early.update(second)) != []
    assert late.to_bytes() == early.to_bytes()


@pytest.mark.parametrize("seed", range(4))
def test_splitting_and_restoring_change_nothing(seed):
    rng, settings = np.random.default_rng(seed), TrackerSettings(depart_after=8)
    rows = in_order(
        Row(
            second,
            f"t{tag}",
            [*PLACES, None][rng.integers(4)],
            rss=tuple(np.where(rng.random(3) < (second / 200, 0.7, 1), rng.normal(-60, 5, 3), np.nan)),
            sure=rng.uniform(0.4, 1),
            novelty=rng.random() ** 0.3,
        )
        for second in range(400)
        for tag in range(12)
        if rng.random() < 0.2
    )
    whole = Tracker("r", settings, 9)
    expected = feed(whole, rows)
    events, split = feed_in_pieces(
        Tracker("r", settings, 9), lambda data: Tracker.from_bytes(data, "r", settings, 9), rows, seed
    )
    assert {event["kind"] for event in expected} == {"arrived", "moved", "departed"}
    assert whole.untracked
    assert events == expected
    assert split.to_bytes() == whole.to_bytes()


def test_damaged_state_is_refused():
    with pytest.raises(SnapshotError, match="damaged"):
        Tracker.from_bytes(Tracker("r", DEFAULTS).to_bytes()[:-1], "r", DEFAULTS)
