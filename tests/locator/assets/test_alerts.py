"""Alerts on whole scenes. The log starts at 06:00 UTC."""

from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from tests.locator.crib import DOORS, listed, live, references, replay, route, said, stay, without

SAW = [{"tag": "saw", "name": "Saw 1", "kind": "cutter", "home": "shelf"}]
END = 1800
REFERENCES = references(END)


def alerts(*parts, assets=SAW, **alert):
    located = replay(*parts, assets=assets, doors=DOORS, alerts=[{"name": "watch", **alert}])
    return listed(located.alerts, "state")


def about(*seconds):
    """Raised and cleared in turn. A move shows within a few seconds."""
    return [(pytest.approx(at + 3, abs=4), ("raised", "cleared")[n % 2]) for n, at in enumerate(seconds)]


LOST = 60  # seconds after which a tag that has been heard for a few minutes departs
ONLY_IN, BY_TEN_PAST = {"only_in": ["shelf", "cage"]}, {"home_by": "06:10"}
# The alert, the saw's route, and the seconds of its rows.
SCENES = {
    "outside and back": (ONLY_IN, (0, "shelf", 300, "paint", 600, "cage", END), about(300, 630)),
    "never outside": (ONLY_IN, (0, "shelf", 300, "cage", END), []),
    "outside from the start": (ONLY_IN, (0, "paint", 300, "bench", END), about(0)),
    "departed is outside": (ONLY_IN, (0, "shelf", 300, None, END), about(300 + LOST)),
    "within its grace": (ONLY_IN | {"grace": 200}, (0, "shelf", 300, "paint", 450, "shelf", END), []),
    "beyond its grace": (ONLY_IN | {"grace": 200}, (0, "shelf", 300, "paint", 400, "bench", END), about(500)),
    "late home": (BY_TEN_PAST, (0, "shelf", 300, "bench", 900, "shelf", END), about(600, 930)),
    "home in time, and out again": (BY_TEN_PAST, (0, "bench", 500, "shelf", 700, "bench", END), []),
    "home within its grace": (BY_TEN_PAST | {"grace": 120}, (0, "bench", 700, "shelf", END), []),
    "a moment at home": (BY_TEN_PAST | {"grace": 120}, (0, "bench", 640, "shelf", 656, "bench", END), about(720)),
    "gone for good": (BY_TEN_PAST, (0, "shelf", 300, None, END), about(600)),
    "gone just before": (BY_TEN_PAST, (0, "shelf", 580, None, END), about(580 + LOST)),
    "late at the second shift": ({"home_by": ["06:05", "06:20"]}, (0, "shelf", 400, "bench", END), about(1200)),
    "too long": ({"longest_stay": 400}, (0, "bench", 300, "paint", 900, "bench", 1200, "shelf", END), about(700, 930)),
    "too long again at once": ({"longest_stay": 20}, (0, "bench", 300, "paint", 600, "shelf", END), about(20, 630)),
    "long at home": ({"longest_stay": 400}, (0, "shelf", END), []),
    "a flicker ends no stay": ({"longest_stay": 400}, (0, "bench", 300, "paint", 316, "bench", END), about(400)),
    "unheard": ({"unheard_for": 500}, (0, "shelf", 300, None, 1200, "cage", END), about(798, 1230)),
    "heard at a door": ({"unheard_for": 500}, (0, "shelf", 300, None, 700, "east", 704, None, END), about(1202)),
    "heard in time": ({"unheard_for": 500}, (0, "shelf", 300, None, 700, "cage", END), []),
    "unheard, but not before it departs": ({"unheard_for": 5}, (0, "shelf", 300, None, END), about(300 + LOST)),
    "out by the door": (
        {"through": ["east"]},
        (0, "shelf", 300, "east", 304, None, 900, "east", 904, "cage", END),
        about(300 + LOST, 934),
    ),
    "out again after a brief return": (
        {"through": ["east"]},
        (0, "shelf", 100, None, 1000, "shelf", 1010, "east", 1014, None, END),
        about(1165),
    ),
    "heard by the door alone": ({"through": ["east"]}, (300, "east", 304, None, END), about(602)),
    "out by another": ({"through": ["east"]}, (0, "shelf", 300, "west", 304, None, 900, "east", 904, "cage", END), []),
    "to the next room and back": (
        {"through": ["east"]},
        (0, "cage", 300, "east", 304, "bench", 600, "paint", 900, "east", 904, "cage", END),
        about(304, 934),
    ),
}


@pytest.mark.parametrize(("alert", "legs", "expected"), SCENES.values(), ids=SCENES)
def test_an_alert_is_raised_and_cleared(alert, legs, expected):
    assert alerts(REFERENCES, route("saw", *legs), **alert) == expected


def flapping(every):
    return route("saw", *(leg for at in range(0, 1200, 2 * every) for leg in (at, "shelf", at + every, "cage")), 1200)


def test_a_flapping_place_raises_it_once():
    reads = REFERENCES, flapping(20), stay("saw", "shelf", 1200, END)
    assert len(replay(*reads).places) > 50
    assert alerts(*reads, only_in=["shelf"]) == about(20, 1230)


def test_one_that_flaps_slowly_is_waited_for_longer():
    rows = alerts(REFERENCES, flapping(60), stay("saw", "shelf", 1200, END), only_in=["shelf"])
    assert rows == about(60, 150, 180, 1320)


@pytest.mark.parametrize("alert", [{"unheard_for": 100}, {"longest_stay": 600}, {"only_in": ["shelf", "cage"]}])
def test_a_dead_reader_raises_none(alert):
    assert alerts(without(pd.concat([REFERENCES, stay("saw", "cage", 0, END)]), "crib", 300), **alert) == []


def test_what_fell_due_while_it_was_dead_is_raised_when_it_is_back():
    reads = without(pd.concat([REFERENCES, stay("saw", "cage", 0, END)]), "crib", 300, 1000)
    assert alerts(reads, longest_stay=600) == about(1000)


def test_no_tool_is_late_or_lost_while_the_reader_at_its_home_is_dead():
    returned, kept = route("saw", 0, "bench", 400, "shelf", END), route("drill", 0, "bench", 350, None, END)
    from_afar = stay("ref-shelf", {("shop", "1"): -78}, 0, END)
    reads = without(pd.concat([REFERENCES, from_afar, returned, kept]), "crib", 300, 1000)
    assets = [*SAW, {"tag": "drill", "name": "Drill", "home": "shelf"}]
    rules = [{"name": "late", **BY_TEN_PAST}, {"name": "lost", "unheard_for": 200}]
    rows = listed(replay(reads, assets=assets, alerts=rules).alerts, "name", "state")
    assert rows == [(1030, "Drill", "raised")] * 2


def test_one_that_was_elsewhere_before_it_died_is_late_all_the_same():
    reads = without(pd.concat([REFERENCES, route("saw", 0, "shelf", 100, "bench", END)]), "crib", 300)
    assert alerts(reads, **BY_TEN_PAST) == about(600)


def test_a_tool_is_not_outside_its_locations_while_one_of_them_has_a_dead_reader():
    reads = without(pd.concat([REFERENCES, route("saw", 0, "shelf", 500, "bench", END)]), "shop", 300, 1200)
    assert alerts(reads, only_in=["shelf", "bench"]) == []


def test_a_home_that_has_no_reference_tag_holds_no_alert_up():
    assets = [SAW[0] | {"home": "van"}]
    assert alerts(REFERENCES, stay("saw", "bench", 0, END), assets=assets, **BY_TEN_PAST) == about(600)


@pytest.mark.parametrize(("alert", "expected"), [(BY_TEN_PAST, [600]), ({"unheard_for": 500}, [500]), (ONLY_IN, [])])
def test_an_asset_that_was_never_seen_is_neither_home_nor_heard(alert, expected):
    assert alerts(REFERENCES, **alert) == about(*expected)


CHOICES = {
    "all in the register": ({}, ["drill", "saw"]),
    "a kind": ({"kind": "cutter"}, ["saw"]),
    "a name": ({"tags": ["Drill"]}, ["drill"]),
    "a second tag": ({"tags": ["spare"]}, ["drill"]),
    "a prefix, outside the register": ({"tags": ["3034ab*"]}, ["3034AB01"]),
    "either": ({"kind": ["cutter"], "tags": ["drill"]}, ["drill", "saw"]),
}


@pytest.mark.parametrize(("choice", "expected"), CHOICES.values(), ids=CHOICES)
def test_an_alert_chooses_its_assets(choice, expected):
    assets = [*SAW, {"tag": "drill", "name": "Drill"}, {"tag": "spare", "name": "Drill"}]
    reads = [stay(tag, "paint", 0, 60) for tag in ("saw", "drill", "3034AB01")]
    located = replay(references(60), *reads, assets=assets, alerts=[{"name": "watch", **ONLY_IN, **choice}])
    assert sorted(located.alerts["tag"].to_pylist()) == expected


def test_each_row_says_what_is_the_matter():
    conditions = [
        ONLY_IN,
        {"home_by": ["06:10", "14:00"]},
        {"longest_stay": 150},
        {"unheard_for": 600},
        {"through": "east"},
    ]
    reads = route("saw", 0, "shelf", 100, "paint", 300, "east", 304, None, 1500, "shelf", END)
    rules = [{"name": next(iter(each)), **each} for each in conditions]
    rows = said(replay(REFERENCES, reads, assets=SAW, doors=DOORS, alerts=rules).alerts, "state", "location", "message")
    assert [row[1:] for row in rows if row[0] == "raised"] == [
        ("paint", "Saw 1 is in paint, but may only be in shelf, cage."),
        ("paint", "Saw 1 has been in paint for 2 min."),
        (None, "Saw 1 has left paint by the door east."),
        (None, "Saw 1 was due back in shelf by 06:10. It has departed from paint by the door east."),
        (None, "Saw 1 has not been heard for 10 min. It has departed from paint by the door east."),
    ]
    assert rows[-1] == ("cleared", "shelf", "Saw 1 is in shelf.")


@pytest.mark.parametrize(
    ("day", "at", "expected"),
    [
        ((2025, 3, 29), "03:30", [(29, 2, 30), (30, 1, 30)]),
        ((2025, 3, 29), "02:30", [(29, 1, 30), (30, 1, 30)]),  # the second night has no 02:30
        ((2025, 10, 25), "02:30", [(25, 0, 30), (26, 0, 30)]),  # the second night has two
    ],
)
def test_times_of_day_are_the_sites_through_summer_time(day, at, expected):
    hour, start = 3600, datetime(*day, tzinfo=UTC)
    legs = 0, "bench", 5 * hour, "shelf", 20 * hour, "bench", 28 * hour
    reads = references(28 * hour, ["shelf", "bench"], every=40), route("saw", *legs, every=40)
    rules = [{"name": "late", "home_by": at}]
    rows = replay(*reads, start=start, assets=SAW, time_zone="Europe/Berlin", alerts=rules).alerts.to_pylist()
    raised = [row["time"] for row in rows if row["state"] == "raised"]
    assert [(time.day, time.hour, time.minute) for time in raised] == expected


def test_an_edited_site_takes_up_new_alerts_and_clears_those_that_are_gone():
    reads = pd.concat([references(900), stay("saw", "paint", 0, 900)])
    thirds = [reads[reads.second // 300 == number] for number in range(3)]
    first = replay(thirds[0], assets=SAW)
    rules = [{"name": "kept", **ONLY_IN}, {"name": "dropped", "longest_stay": 400}]
    second = replay(thirds[1], models=first.snapshots, assets=SAW, alerts=rules)
    third = replay(thirds[2], models=second.snapshots, assets=SAW, alerts=rules[:1])
    assert listed(second.alerts, "alert", "state") == [(300, "kept", "raised"), (400, "dropped", "raised")]
    assert listed(third.alerts, "alert", "state") == [(600, "dropped", "cleared")]


def test_an_alert_is_cleared_when_its_condition_is_changed_or_its_tag_is_replaced():
    reads = pd.concat([references(1200), route("saw", 0, "shelf", 100, None, 1200), stay("new", "shelf", 900, 1200)])
    late = [{"name": "late", **BY_TEN_PAST}]
    first = replay(reads[reads.second < 900], assets=SAW, alerts=late)
    for edit in ({"alerts": [late[0] | {"home_by": "18:00"}]}, {"assets": [SAW[0] | {"tag": "new"}]}):
        later = replay(reads[reads.second >= 900], models=first.snapshots, **{"assets": SAW, "alerts": late} | edit)
        assert said(later.alerts, "tag", "state") == [("saw", "cleared")]


def test_departed_tags_outside_the_register_make_room():
    reads = [stay(f"box-{number}", "paint", 150 * number, 150 * number + 60) for number in range(12)]
    located = replay(REFERENCES, *reads, limits={"tags": 4}, alerts=[{"name": "watch", **ONLY_IN}])
    assert sum(state == "raised" for (state,) in said(located.alerts, "state")) == 12


def wandering(tag, rng):
    legs, second = [], 0
    while second < 1400:
        if rng.random() < 0.4:
            legs += [second, rng.choice(["east", "west"])]
            second += 4
        legs += [second, rng.choice(["shelf", "shelf", "cage", "bench", "paint", None])]
        second += 2 * int(rng.integers(5, 200))
    return route(tag, *legs, second)


def busy_site(seed, outage=(480, 800)):
    rng, tags = np.random.default_rng(seed), [f"tool-{number}" for number in range(8)]
    reads = pd.concat([REFERENCES, *(wandering(tag, rng) for tag in tags[1:])])
    conditions = [
        ONLY_IN | {"grace": 40},
        BY_TEN_PAST,
        {"longest_stay": 150},
        {"unheard_for": 100},
        {"through": "east"},
    ]
    settings = {
        "assets": [{"tag": tag, "name": tag.title(), "home": "shelf"} for tag in tags],
        "alerts": [{"name": next(iter(each)), **each} for each in conditions],
        "doors": DOORS,
    }
    return without(reads[reads.second < END], "crib", *outage), settings


def rows_of(tables):
    return sorted(map(repr, pa.concat_tables(tables).to_pylist()))


@pytest.mark.parametrize("seed", range(3))
def test_live_equals_replay_however_it_is_split_or_restarted(seed):
    reads, settings = busy_site(seed)
    replayed, streamed = replay(reads, **settings), live(reads, seed=seed, **settings)
    assert set(replayed.alerts["alert"].to_pylist()) == {alert["name"] for alert in settings["alerts"]}
    for name in ("alerts", "places", "presence"):
        assert rows_of(getattr(streamed, name)) == rows_of([getattr(replayed, name)])


@pytest.mark.parametrize("cut", [590, 700])
def test_so_do_two_replays_that_are_joined(cut):
    reads, settings = busy_site(4, outage=(650, 900))
    first, whole = replay(reads[reads.second < cut], **settings), replay(reads, **settings)
    second = replay(reads[reads.second >= cut], models=first.snapshots, **settings)
    assert rows_of([first.alerts, second.alerts]) == rows_of([whole.alerts])
    assert [name for name, data in whole.snapshots.items() if second.snapshots[name] != data] == []


def test_so_does_an_old_log_that_is_sent_at_once():
    reads, settings = busy_site(3, outage=[1000])
    streamed = live(reads, arrival=lambda reads: 86_400 + reads.second / 400, **settings)
    assert rows_of(streamed.alerts) == rows_of([replay(reads, **settings).alerts])


@pytest.mark.parametrize("hours", [-2, 2])
def test_live_a_reader_whose_clock_is_wrong_hastens_no_alert(hours):
    reads = pd.concat([references(600), stay("saw", "shelf", 0, 600), stay("drill", "bench", 0, 600)])
    offset = (reads.reader == "shop") * hours * 3600
    rules = [{"name": "watch", "longest_stay": 900}]
    streamed = live(reads.assign(second=reads.second + offset), arrival=lambda _: reads.second, alerts=rules)
    assert (len(rows_of(streamed.places)), streamed.alerts) == (2, [])
    assert sum(map(len, streamed.presence)) <= 2  # stale for a moment, as the site's clock begins
