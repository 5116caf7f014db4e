import json
from pathlib import Path

import numpy as np
import pytest

from rackloc.locator.health.monitor import Health
from rackloc.schemas.settings.tracking import HealthSettings
from tests.locator.steps import START, Row, feed, feed_in_pieces, in_order, records, step_of

DEFAULTS = HealthSettings()
ALWAYS = -(2**63)
SIGNALS = {"a": (-45, -60, -70), "b": (-60, -45, -62), "c": (-70, -58, -47), "d": (-55, -55, -55)}
LABELS = {"a": "dock", "b": "press", "c": "store", "d": "store"}
LISTED = {tag: [(ALWAYS, place)] for tag, place in LABELS.items()}
NAN = np.nan


def rack(*faults, seconds=900, every=1, noise=2.0, misses=0.1):
    """Four reference tags. A fault is (first second, last second, tags, dB added to each antenna)."""
    rng, rows = np.random.default_rng(1), []
    for second in range(0, seconds, every):
        for tag, signal in SIGNALS.items():
            rss = np.where(rng.random(3) < misses, NAN, signal + rng.normal(0, noise, 3))
            for first, last, tags, change in faults:
                rss += np.array(change) if first <= second < last and tag in tags else 0
            if not np.isnan(rss).all():
                rows.append(Row(second, tag, LABELS[tag], LABELS[tag], tuple(rss)))
    return rows


def alarms(rows):
    return [(row["kind"], row["subject"], row["state"]) for row in rows if row["kind"] != "status"]


def episode(kind, subject):
    return [(kind, subject, "raised"), (kind, subject, "cleared")]


SCENARIOS = {
    "a healthy rack": (lambda: rack(seconds=3600), []),
    "a noisy rack": (lambda: rack(seconds=3600, noise=7, misses=0.5), []),
    "tags that are seldom read": (lambda: rack(seconds=20_000, every=5, misses=0.97), []),
    "a slowly polled rack": (lambda: rack(seconds=90_000, every=300), []),
    "an outage of the whole rack": (lambda: rack((200, 800, "abcd", (NAN, NAN, NAN))), []),
    "an antenna is knocked": (lambda: rack((300, 900, "abcd", (-8, 0, 0))), [("changed_antenna", "1", "raised")]),
    "an antenna is turned and put back": (
        lambda: rack((300, 600, "ab", (9, 0, 0)), (300, 600, "cd", (-7, 0, 0))),
        episode("changed_antenna", "1"),
    ),
    "a changed antenna is normal after a day": (
        lambda: rack((3000, 99_000, "abcd", (0, -9, 0)), seconds=99_000, every=15, misses=0),
        episode("changed_antenna", "2"),
    ),
    "a tag is moved while an antenna is changed": (
        lambda: rack((200, 900, "abcd", (-8, 0, 0)), (500, 900, "a", (0, 9, 9))),
        [("changed_antenna", "1", "raised"), ("moved_reference", "a", "raised")],
    ),
    "the reader's power is lowered": (
        lambda: rack((300, 900, "abcd", (-6, -6, -6))),
        [("changed_antenna", antenna, "raised") for antenna in "123"],
    ),
    "two antennas are added, and hear only one tag": (
        lambda: rack((0, 400, "a", (0, NAN, NAN)), (0, 900, "bcd", (0, NAN, NAN))),
        [],
    ),
    "someone stands before a tag": (lambda: rack((300, 330, "a", (-12, -12, -12))), []),
    "a stray read of another rack's tag": (lambda: [*rack(), Row(5, "far", "dock", "dock")], []),
    "an antenna that only hears passing assets": (
        lambda: rack((0, 900, "abcd", (0, 0, NAN))) + [Row(second, "trolley") for second in range(60)],
        [],
    ),
    "a cable is pulled": (lambda: rack((300, 600, "abcd", (0, NAN, 0))), episode("silent_antenna", "2")),
    "a tag is taken away": (lambda: rack((300, 600, "b", (NAN, NAN, NAN))), episode("missing_reference", "b")),
    "a tag is moved and put back": (lambda: rack((300, 600, "a", (-9, 7, 2))), episode("moved_reference", "a")),
    "a tag is moved out of an antenna's reach": (
        lambda: rack((300, 900, "a", (NAN, 8, 0))),
        [("moved_reference", "a", "raised")],
    ),
    "two tags are swapped": (
        lambda: rack((300, 900, "a", (-15, 15, 8)), (300, 900, "b", (15, -15, -8))),
        [("moved_reference", "a", "raised"), ("moved_reference", "b", "raised")],
    ),
    "a changed signal is normal after a day": (
        lambda: rack((3000, 99_000, "a", (-9, 9, 0)), seconds=99_000, every=15, misses=0),
        episode("moved_reference", "a"),
    ),
}


@pytest.mark.parametrize(("rows", "expected"), SCENARIOS.values(), ids=SCENARIOS)
def test_alarms(rows, expected):
    assert alarms(feed(Health("r", DEFAULTS, LISTED), rows())) == expected


def hall(*faults, tags=30, seconds=900, every=1, reach=-80, seed=2):
    """Many reference tags. A fault is (first second, last second, a function from a tag and its signals to others)."""
    rng, rows = np.random.default_rng(seed), []
    signals = rng.uniform(-75, -45, (tags, 3))
    for tag in range(tags):
        for second in range(int(rng.integers(every)), seconds, every):
            rss = signals[tag] + rng.normal(0, 2.5, 3)
            for first, last, change in faults:
                rss = change(f"t{tag}", rss) if first <= second < last else rss
            rss = np.where((rng.random(3) < 0.1) | (rss < reach), NAN, rss)
            if not np.isnan(rss).all():
                rows.append(Row(second, f"t{tag}", "dock", "dock", tuple(rss)))
    return rows


def plugged(*order):
    return lambda tag, rss: rss[list(order)]


def moved(which):
    return lambda tag, rss: rss + np.array([-12, 12, 9]) * (tag == which)


def raised(kind, subject):
    return [(kind, subject, "raised")]


SWAP = "swapped_antennas"
CABLES = {
    "swapped and put back": (lambda: hall((307, 600, plugged(1, 0, 2))), episode(SWAP, "1, 2")),
    "three in a ring": (lambda: hall((307, 900, plugged(1, 2, 0))), raised(SWAP, "1, 2, 3")),
    "four tags": (lambda: hall((307, 900, plugged(2, 1, 0)), tags=4), raised(SWAP, "1, 3")),
    "antennas of short reach": (lambda: hall((307, 900, plugged(0, 2, 1)), reach=-58), raised(SWAP, "2, 3")),
    "slow tags": (lambda: hall((3007, 6000, plugged(1, 0, 2)), seconds=9000, every=20), episode(SWAP, "1, 2")),
    "for a moment": (lambda: hall((300, 330, plugged(1, 0, 2))), []),
    "put back wrongly": (
        lambda: hall((307, 600, plugged(1, 0, 2)), (600, 900, plugged(0, 2, 1))),
        episode(SWAP, "1, 2") + raised(SWAP, "2, 3"),
    ),
    "a tag is moved meanwhile": (
        lambda: hall((450, 900, moved("t7")), (307, 700, plugged(1, 0, 2))),
        [*raised(SWAP, "1, 2"), *raised("moved_reference", "t7"), (SWAP, "1, 2", "cleared")],
    ),
    "a tag was moved before": (
        lambda: hall((150, 900, moved("t7")), (307, 900, plugged(1, 0, 2))),
        raised("moved_reference", "t7") + raised(SWAP, "1, 2"),
    ),
    "two tags alone look swapped": (
        lambda: hall((307, 900, lambda tag, rss: rss[[2, 1, 0]] if tag in ("t0", "t1") else rss)),
        raised("moved_reference", "t0") + raised("moved_reference", "t1"),
    ),
    "normal after a day": (
        lambda: hall((3000, 99_000, plugged(1, 0, 2)), tags=5, seconds=95_000, every=15),
        episode(SWAP, "1, 2"),
    ),
}


@pytest.mark.parametrize(("rows", "expected"), CABLES.values(), ids=CABLES)
def test_swapped_cables_give_one_alarm_about_antennas(rows, expected):
    health = Health("r", DEFAULTS, {})
    output = feed(health, rows()) + records(health.finish())
    assert alarms(output) == expected
    still_open = {alarm[:2] for alarm in expected if (*alarm[:2], "cleared") not in expected}
    assert {(alarm["kind"], alarm["subject"]) for alarm in health.summary()["alarms"]} == still_open
    assert output[-1]["alarms"] == len(still_open)


def test_a_stored_alarm_about_cables_opens_and_clears():
    """The sample is the state after the first 400 s of these rows. It is never made again."""
    stored = (Path(__file__).parents[2] / "formats/2/health.bin").read_bytes()
    health, rows = Health.from_bytes(stored, "r", DEFAULTS, {}), hall((207, 450, plugged(1, 0, 2)), tags=8, seconds=500)
    assert [(alarm["kind"], alarm["subject"]) for alarm in health.summary()["alarms"]] == [(SWAP, "1, 2")]
    assert alarms(feed(health, [row for row in rows if row.second >= 400])) == [(SWAP, "1, 2", "cleared")]


def test_swapped_cables_survive_splitting_and_restoring():
    rows = hall((107, 250, plugged(1, 0, 2)), (250, 400, plugged(1, 2, 0)), tags=8, seconds=400)
    expected = feed(whole := Health("r", DEFAULTS, {}), rows)
    output, split = feed_in_pieces(
        Health("r", DEFAULTS, {}), lambda data: Health.from_bytes(data, "r", DEFAULTS, {}), rows, 0
    )
    assert alarms(expected) == episode(SWAP, "1, 2") + raised(SWAP, "1, 2, 3")
    assert (output, split.to_bytes()) == (expected, whole.to_bytes())


@pytest.mark.parametrize(
    ("fault", "wait"),
    [(("abcd", (0, NAN, 0)), 60), (("b", (NAN, NAN, NAN)), 120), (("a", (-9, 7, 2)), 60)],
    ids=["silent", "missing", "moved"],
)
def test_an_alarm_comes_within_half_a_minute_of_its_wait(fault, wait):
    rows = feed(Health("r", DEFAULTS, LISTED), rack((307, 900, *fault)))
    (alarm,) = [row for row in rows if row["state"]]
    assert wait <= alarm["second"] - 307 <= wait + 30
    assert rows[-1]["alarms"] == 1


def test_a_move_that_the_site_lists_is_no_alarm():
    rows = rack((300, 900, "a", (-15, 15, 8)))
    rows = [row._replace(label="press") if row.tag == "a" and row.second >= 300 else row for row in rows]
    assert alarms(feed(Health("r", DEFAULTS, {}), rows)) == []


@pytest.mark.parametrize(
    ("retired", "expected"), [(300, []), (700, episode("missing_reference", "b"))], ids=["in time", "afterwards"]
)
def test_a_retired_tag_is_not_missed(retired, expected):
    listed = LISTED | {"b": [(ALWAYS, "press"), (START + retired * 10**6, None)]}
    assert alarms(feed(Health("r", DEFAULTS, listed), rack((300, 900, "b", (NAN, NAN, NAN))))) == expected


def test_a_tag_taken_off_the_list_between_runs_is_no_longer_missed():
    health, rows = Health("r", DEFAULTS, LISTED), rack((100, 900, "b", (NAN, NAN, NAN)))
    before = feed(health, [row for row in rows if row.second < 500])
    health = Health.from_bytes(health.to_bytes(), "r", DEFAULTS, {tag: LISTED[tag] for tag in "acd"})
    after = feed(health, [row for row in rows if row.second >= 500])
    assert alarms(before) + alarms(after) == episode("missing_reference", "b")
    assert list(health.reference_tags()) == ["a", "c", "d"]


@pytest.mark.parametrize(
    ("renamed", "locations", "cleared"),
    [
        ({"dock": "gate"}, ["store", "press", "gate"], []),
        ({"dock": "store"}, ["press", "store"], []),
        ({"dock": "press", "press": "dock"}, ["dock", "press", "store"], []),
        ({"press": None}, ["dock", "store"], [("missing_reference", "b", "cleared")]),
    ],
    ids=["renamed", "merged", "exchanged", "forgotten"],
)
def test_a_renamed_location_keeps_its_tags_and_their_alarms(renamed, locations, cleared):
    health = Health("r", DEFAULTS, LISTED)
    rows = rack((100, 900, "b", (NAN, NAN, NAN)), (300, 900, "a", (-9, 7, 2)))
    assert len(alarms(feed(health, [row for row in rows if row.second < 500]))) == 2
    health.rename(renamed)
    health = Health.from_bytes(health.to_bytes(), "r", DEFAULTS, LISTED)
    expected = {tag: name for tag, old in LABELS.items() if (name := renamed.get(old, old))}
    assert {tag: name for tag, (name, _) in health.reference_tags().items()} == expected

    later = in_order([row for row in rows if row.second >= 500])
    labels = np.array([locations.index(expected[row.tag]) for row in later], np.int32)
    assert alarms(records(health.update(step_of(later)._replace(label=labels, locations=locations)))) == cleared
    assert {tag: name for tag, (name, _) in health.reference_tags().items()} == expected


def test_status_rows_follow_the_recent_accuracy():
    health = Health("r", HealthSettings(accuracy_window=40), LISTED)
    rows = [row._replace(answer="dock") if row.second >= 120 else row for row in rack(seconds=250, misses=0)]
    statuses = feed(health, rows)
    state = health.to_bytes()
    statuses += records(health.finish())
    assert [row["second"] for row in statuses] == [60, 120, 180, 240, 249]
    assert [row["accuracy"] for row in statuses] == pytest.approx([1, 1, 0.25, 0.25, 0.25], abs=0.02)
    assert {(row["kind"], row["rules"], row["alarms"]) for row in statuses} == {("status", 7, 0)}
    assert health.to_bytes() == state


def test_summary():
    health = Health("r", DEFAULTS, LISTED)
    assert (health.finish(), health.summary()["accuracy"]) == (None, None)
    feed(health, rack((100, 900, "abcd", (0, NAN, 0)), seconds=300, misses=0))
    health.shift(3_600_000_000)
    summary = json.loads(json.dumps(health.summary()))
    assert summary["alarms"] == [{"kind": "silent_antenna", "subject": "2", "since": "2024-01-01T01:02:45Z"}]
    assert summary["antennas"]["1"] == {
        "silent": False,
        "last_heard": "2024-01-01T01:04:59Z",
        "reference_share": 1,
        "reference_dbm": pytest.approx(-57.5, abs=0.5),
    }
    assert summary["antennas"]["2"]["last_heard"] == "2024-01-01T01:01:39Z"


@pytest.mark.parametrize("seed", range(3))
def test_splitting_and_restoring_change_nothing(seed):
    listed = LISTED | {"c": [(START - 5, "dock"), (START - 1, "store"), (START + 650 * 10**6, None)]}
    faults = [(0, 40, "abcd", (0, 0, NAN)), (500, 600, "abcd", (NAN, 0, 0)), (200, 900, "ab", (9, -9, 9))]
    rows = rack(*faults, (400, 900, "c", (NAN, NAN, NAN)))
    rows = [row._replace(label=None) if row.tag == "a" and row.second > 800 else row for row in rows]
    whole = Health("r", DEFAULTS, listed)
    expected = feed(whole, rows)
    output, split = feed_in_pieces(
        Health("r", DEFAULTS, listed), lambda data: Health.from_bytes(data, "r", DEFAULTS, listed), rows, seed
    )
    assert len({alarm[::2] for alarm in alarms(expected)}) == 8
    assert output == expected
    assert split.to_bytes() == whole.to_bytes()
