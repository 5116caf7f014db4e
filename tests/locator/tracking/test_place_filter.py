"""`Places.follow` on evidence that is written out here: beside the oracle, and then racks that come and go."""

from itertools import groupby

import numpy as np
import pytest

from rackloc.locator.tracking import parameters as p
from rackloc.locator.tracking.evidence import Evidence
from rackloc.locator.tracking.place_filter import GAIN_DB, GAIN_PRIOR
from rackloc.locator.tracking.places import Places
from rackloc.locator.tracking.rows import CARRIED, FORGOTTEN, HEARD, LOST, MISSED
from rackloc.locator.tracking.silences import SECOND
from rackloc.locator.tracking.tracks import MOST_RACKS
from rackloc.locator.tracking.updating import _CARRIED_DOUBT, _FRESH
from rackloc.model.network.default.tagged import ELSEWHERE, MISFIT_UNIT
from rackloc.schemas.settings.tracking import TrackerSettings
from tests.locator.steps import START, records
from tests.locator.tracking.oracle import COLUMNS, NO_ANSWER, UNKNOWN, Oracle

KNOWS = {"hall": ["lathe", "mill", "door"], "yard": ["door", "gate"]}
ROW = {"heard": 2, "repeats": 2, "breadth": 2, "weighed": 2, "signal": -55, "drift": 0.5, "noise": 3, "misfit": 1}
ROW["patience"] = 90


def said(at, rack="hall", by=4, gain=0, tag="cart", **fields):
    """One row, whose signal fits `at` better than the rack's other locations by that much."""
    part, fields = Evidence.blank(rack, [tag], KNOWS.get(rack, [at]), 1), ROW | fields
    for name, value in fields.items():
        part.rows[name] = value
    is_other = np.array([name != at for name in [None, *part.locations]])
    part.fits["misfits"] = np.rint((by * is_other[:, None] + ((GAIN_DB - gain) / 4) ** 2) / MISFIT_UNIT)
    part.fits["expected"] = np.linspace(1.6, 2, len(is_other))
    part.fits["hearing"], part.fits["known"] = fields["weighed"] * np.log(part.fits["expected"] / 2), 1
    return part


def silent(kind, rack="hall", tag="cart"):
    part = said(None, rack, tag=tag, kind=kind, heard=0, repeats=0, weighed=0, misfit=0)
    part.fits["misfits"], part.fits["expected"][0, ELSEWHERE] = 0, 0.1
    return part


def times(count, *parts):
    """So many instants, each with all these rows."""
    return [parts] * count


def follow(places, second, parts):
    for part in parts:
        part.rows["time"] = START + round(second * SECOND)
    return records(places.follow(parts))


FIRST = times(1, said("lathe", repeats=0))
SETTLED = FIRST + times(35, said("lathe"))
# The instants, the settings, and the answers that the oracle must give for the scenario to test what it is named for.
SCENARIOS = {
    "a move that shows as drift": (SETTLED + times(6, said("mill", drift=20)), {}, ["lathe", "mill"]),
    "a move that does not": (SETTLED + times(15, said("mill")), {}, ["lathe", "mill"]),
    "changes at rest add up, until a move": (
        SETTLED
        + 3 * (times(9, said("mill")) + times(9, said("lathe")))
        + times(6, said("mill", drift=20))
        + times(9, said("lathe")),
        {},
        ["lathe", *3 * ["mill", "lathe"]],
    ),
    "drift that is only noise": (
        FIRST + times(15, said("lathe", noise=90, drift=9)) + times(1, said("mill", noise=90, drift=9)),
        {},
        ["lathe"],
    ),
    "one wild read": (SETTLED + times(1, said("mill", by=20, misfit=90)) + SETTLED[-5:], {}, ["lathe"]),
    "a poor first answer": (times(1, said("mill", by=1, repeats=0)) + SETTLED[-5:], {}, ["mill", "lathe"]),
    "a tag that is turned over": (times(12, said("lathe", gain=6)) + times(20, said("lathe", gain=-4)), {}, ["lathe"]),
    "other settings": (
        SETTLED + times(15, said("mill", drift=6)),
        {"margin": 0.8, "moving_memory": 3, "resting_memory": 90, "moving_db": 3, "unknown_above": 0.5},
        ["lathe", "mill"],
    ),
    "a tag that fits badly needs a clear lead": (
        times(12, said("lathe", misfit=4))
        + times(25, said("mill", by=1, misfit=4, drift=20))
        + times(5, said("mill", by=12, misfit=4, drift=20)),
        {},
        ["lathe", "mill"],
    ),
    "unknown, back, and then wary": (
        FIRST
        + (times(25, said("lathe", misfit=12)) + times(30, said("lathe"))) * 2
        + times(30, said("mill", misfit=20)),
        {},
        ["lathe", UNKNOWN, "lathe", UNKNOWN],
    ),
    "unknown, and then somewhere else": (
        times(3, said("lathe", misfit=12)) + times(12, said("mill")) + times(25, said("mill", misfit=12)),
        {},
        [UNKNOWN, "mill", UNKNOWN],
    ),
    "one antenna at a time": (
        times(3, said("mill", heard=1, weighed=1, repeats=0, breadth=3))
        + times(20, said("lathe", heard=1, weighed=1, repeats=1, breadth=3, drift=9)),
        {},
        ["mill", "lathe"],
    ),
    "a lone antenna must hear it twice": (
        times(4, said("mill", heard=1, weighed=1, repeats=1, breadth=1)),
        {},
        [NO_ANSWER, "mill"],
    ),
    "or miss it": (
        times(1, said("mill", heard=1, weighed=1, repeats=0, breadth=1)) + times(1, silent(MISSED)),
        {},
        [NO_ANSWER, "mill"],
    ),
    "reads that no rule weighed": (times(3, said(None, weighed=0)) + FIRST * 3, {}, [NO_ANSWER, "lathe"]),
    "faint at first": (times(3, said("mill", faint=1)) + times(2, said("mill")), {}, [NO_ANSWER, "mill"]),
    "misses": (SETTLED[:8] + times(6, silent(MISSED)) + SETTLED[-3:], {}, ["lathe"]),
    "two racks agree on the location that both know": (
        times(12, said("door"), said("door", "yard", signal=-50, heard=1, repeats=1, weighed=1, drift=3, noise=8)),
        {},
        ["door"],
    ),
    "a handover": (
        SETTLED
        + times(3, said("gate", "yard", by=9, signal=-58), silent(MISSED))
        + times(35, said("gate", "yard", signal=-57))
        + times(1, silent(LOST))
        + times(3, said("gate", "yard")),
        {},
        ["lathe", "gate"],
    ),
    "the fringe of another rack": (SETTLED + times(5, said("lathe"), said(None, "yard", signal=-80)), {}, ["lathe"]),
    "faint reads of another rack": (SETTLED + times(8, said("gate", "yard", by=12, faint=1)), {}, ["lathe"]),
    "one read on the way out": (
        SETTLED + times(1, said("gate", "yard", signal=-45, repeats=0)) + times(8, silent(MISSED)),
        {},
        ["lathe", "gate"],
    ),
    "the rack that knew its location loses it": (
        SETTLED
        + times(1, said("lathe"), said(None, "yard", signal=-80))
        + times(1, silent(LOST))
        + times(12, said("gate", "yard")),
        {},
        ["lathe", "gate"],
    ),
}
TRACK = {"rounds": "age", "misfit": "mean_misfit", "expected": "due"} | {
    name: name
    for name in ("lead", "flaps", "drift", "noise", "signal", "hearings", "reads", "recent_reads", "confidence")
}


@pytest.mark.parametrize(("instants", "settings", "expected"), SCENARIOS.values(), ids=SCENARIOS)
def test_the_filter_follows_the_oracle(instants, settings, expected):
    places, oracle, answers = Places(TrackerSettings(**settings)), Oracle(TrackerSettings(**settings)), []
    for second, parts in enumerate(instants):
        before, rows = oracle.location, follow(places, second, parts)
        oracle.take(parts)
        answers.append(oracle.location)
        (track,), (candidates,) = places._tracks.rows, places._tracks.grids["candidates"]
        assert track["candidates"] == 1 + len(oracle.names)
        for name in COLUMNS:
            actual, floor = candidates[name][: track["candidates"]], 0 if name in ("belief", "chance") else 1e-3
            np.testing.assert_allclose(actual, getattr(oracle, name), 1e-3, floor, err_msg=f"{name} at {second}")
        wanted = {name: getattr(oracle, twin) for name, twin in TRACK.items()}
        assert {name: track[name] for name in TRACK} == pytest.approx(wanted, rel=1e-3, abs=1e-4, nan_ok=True)
        location, previous = (None if name in (UNKNOWN, NO_ANSWER) else name for name in (oracle.location, before))
        change = ("arrived" if before == NO_ANSWER else "moved", location, previous, oracle.rack)
        changes = [(row["kind"], row["location"], row["previous"], row["rack"]) for row in rows]
        assert changes == [change] * (oracle.location != before)
        if rows:
            assert rows[0]["confidence"] == (pytest.approx(oracle.confidence, rel=1e-3) if location else None)
            assert track["since"] == START + second * SECOND
        if any(part.rows["kind"][0] == HEARD for part in parts):
            assert track["heard"] == START + second * SECOND
    assert [answer for answer, _ in groupby(answers)] == expected


def carried(at, rack="hall", signal=-55):
    part = said(at, rack, kind=CARRIED, signal=signal, since=START - SECOND, confidence=0.75)
    part.fits["known"][0, 1:] = [name == at for name in part.locations]
    return part


HALL, YARD, STRAY = said("door"), said("door", "yard"), said("gate", "yard", faint=1)
ARRIVES, DEPARTS = (0, "arrived", "door", None), "departed"
# The rows of each second, the changes as (second, kind, location, previous), and the racks that hold the tag after.
HOLDS = {
    "lost by its only rack": ([[HALL], [silent(LOST)]], [ARRIVES, (1, DEPARTS, None, "door")], None),
    "forgotten at once": ([[HALL], [silent(FORGOTTEN)]], [ARRIVES, (1, DEPARTS, None, "door")], None),
    "lost by one of two": ([[HALL, YARD], [silent(LOST)]], [ARRIVES], ["yard"]),
    "and by the other": (
        [[HALL, YARD], [silent(LOST)], [silent(LOST, "yard")], [silent(FORGOTTEN)]],
        [ARRIVES, (2, DEPARTS, None, "door")],
        None,
    ),
    "lost by a rack that never held it": (
        [[HALL], [silent(LOST, "yard"), silent(MISSED, "yard")]],
        [ARRIVES],
        ["hall"],
    ),
    "lost and heard in one instant": ([[HALL], [silent(LOST), HALL]], [ARRIVES], ["hall"]),
    "lost as another rack hears it": ([[HALL], [silent(LOST), YARD]], [ARRIVES], ["yard"]),
    "a stray read does not keep it": ([[HALL], [STRAY], [silent(LOST)]], [ARRIVES, (2, DEPARTS, None, "door")], None),
    "a stray read neither arrives nor departs": ([[STRAY], [silent(LOST, "yard")]], [], None),
    "silences of a tag that was never heard": ([[silent(MISSED)], [silent(LOST)]], [], None),
    "back somewhere else": (
        [[HALL], [silent(LOST)], [silent(MISSED)], [said("mill")]],
        [ARRIVES, (1, DEPARTS, None, "door"), (3, "arrived", "mill", None)],
        ["hall"],
    ),
    "carried, and so it does not arrive": ([[carried("door")], [HALL]], [], ["hall"]),
    "carried, and lost": ([[carried("door")], [silent(LOST)]], [(1, DEPARTS, None, "door")], None),
}


@pytest.mark.parametrize(("instants", "expected", "racks"), HOLDS.values(), ids=HOLDS)
def test_a_tag_is_present_while_a_rack_holds_it(instants, expected, racks):
    places = Places(TrackerSettings())
    rows = [(second, row) for second, parts in enumerate(instants) for row in follow(places, second, parts)]
    assert [(second, row["kind"], row["location"], row["previous"]) for second, row in rows] == expected
    assert (places.belief("cart") or [None])[-1] == racks
    assert len(places.whereabouts()) == bool(racks)


@pytest.mark.parametrize("kind", [LOST, FORGOTTEN])
def test_a_tag_that_comes_back_has_no_past(kind):
    used, new = Places(TrackerSettings()), Places(TrackerSettings())
    for second, parts in enumerate(times(8, said("mill", drift=9, misfit=3, gain=6)) + times(1, silent(kind))):
        follow(used, second, parts)
    assert used._tracks.names == (["cart"] if kind == LOST else [])
    assert follow(used, 20, [HALL]) == follow(new, 20, [HALL])
    assert used.to_bytes() == new.to_bytes()


def test_a_departure_makes_room_for_another_tag_within_one_call():
    places = Places(TrackerSettings(), max_tags=1)
    parts = [said("door"), said("mill", tag="late"), silent(LOST), said("mill", tag="late"), said("door", tag="later")]
    for second, part in enumerate(parts):
        part.rows["time"] = START + second * SECOND
    changes = [(row["tag"], row["kind"]) for row in records(places.follow(parts))]
    assert (changes, places.untracked) == ([("cart", "arrived"), ("cart", "departed"), ("late", "arrived")], 2)


def test_a_row_from_a_slow_clock_does_not_turn_a_tags_time_back():
    places = Places(TrackerSettings())
    follow(places, 9, [HALL])
    follow(places, 4, [YARD])
    assert places.whereabouts()[0].last_heard == START + 9 * SECOND


def test_a_location_that_was_not_yet_learned_is_no_candidate():
    places, part = Places(TrackerSettings()), said("mill")
    part.fits["known"][0, 2] = 0
    follow(places, 0, [part])
    assert sorted(places.belief("cart")[0]) == ["door", "lathe"]


def test_one_rack_too_many_takes_the_place_of_the_longest_unheard():
    places, racks = Places(TrackerSettings()), [f"rack{number}" for number in range(MOST_RACKS + 1)]
    for second, rack in enumerate([*racks[:-1], racks[0], racks[-1]]):
        follow(places, second, [said(f"at {rack}", rack)])
    assert set(racks) - set(places.belief("cart")[2]) == {racks[1]}


STALE = _FRESH / SECOND + 1
# A first row, the seconds until an answer is carried from the yard, that answer, and the location after it.
CARRIES = {
    "a louder rack wins": (carried("mill"), 1, carried("gate", "yard", -50), "gate"),
    "a weaker one does not": (carried("mill"), 1, carried("gate", "yard", -60), "mill"),
    "unless the first answer is stale": (carried("mill"), STALE, carried("gate", "yard", -60), "gate"),
    "a location beats unknown": (carried(None), 1, carried("gate", "yard", -60), "gate"),
    "however loud that is": (carried("mill"), 1, carried(None, "yard", -40), "mill"),
    "evidence beats all": (said("mill"), STALE, carried("gate", "yard", -40), "mill"),
}


@pytest.mark.parametrize(("first", "later", "second", "expected"), CARRIES.values(), ids=CARRIES)
def test_which_carried_answer_is_kept(first, later, second, expected):
    places = Places(TrackerSettings())
    follow(places, 0, [first])
    assert follow(places, later, [second]) == []
    assert [asset.location for asset in places.whereabouts()] == [expected]


def test_a_carried_answer_is_taken_whole():
    places = Places(TrackerSettings())
    follow(places, 0, [carried("mill")])
    follow(places, 1, [carried("gate", "yard", -50)])
    assert places.whereabouts() == [("cart", "yard", "gate", START - SECOND, 0.75, START + SECOND, -50)]
    (track,), (candidates,) = places._tracks.rows, places._tracks.grids["candidates"]
    chances = np.array([_CARRIED_DOUBT, _CARRIED_DOUBT, 1])
    assert candidates["chance"][:3] == pytest.approx(chances)
    assert candidates["belief"][:3] == pytest.approx(np.outer(chances, GAIN_PRIOR))
    assert track[["rounds", "misfit", "reads"]].tolist() == (p.LEVEL_MEMORY, ROW["misfit"], ROW["weighed"])
