"""The promises of `Evidence` and `Places`: splits, clocks, renaming, carrying over, and bounds."""

import itertools
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rackloc.locator.tracking.evidence import Evidence
from rackloc.locator.tracking.places import Places
from rackloc.locator.tracking.tracker import Tracker
from tests.locator.steps import START, records
from tests.locator.tracking.floor import (
    DEFAULTS,
    HALL,
    SIGNALS,
    answers,
    as_gateways,
    between,
    cut,
    evidence,
    joined,
    placed,
    references,
    stay,
    steps,
)

END = 500
DECADES = 26 * 365 * 86_400 * 1_000_000


@cache
def busy_floor(seed):
    """Tags come, go and are missed at random. The yard's antennas are gateways, and its reference tags come late."""
    rng, reads = (
        np.random.default_rng(seed),
        references(range(END), HALL) + references(range(60, END), ["gate", "skip"]),
    )
    for tag in range(6):
        for first in range(0, END, 25):
            if (first // 25 + tag) % 12 < 6:
                reads += stay(str(rng.choice(list(SIGNALS))), range(first, first + 25), f"t{tag}", rng.normal(0, 4))
    reads = [read for read in reads if rng.random() < 0.7]
    return [read for read in reads if read.reader == "hall"] + as_gateways(r for r in reads if r.reader == "yard")


@pytest.mark.parametrize("seed", range(3))
def test_a_racks_evidence_does_not_depend_on_splits_or_restarts(seed):
    rng, step = np.random.default_rng(seed), steps(busy_floor(seed))["hall"]
    whole, split = Tracker("hall", DEFAULTS, 3), Tracker("hall", DEFAULTS, 3)
    events, expected = whole.observe(step)
    tables, done = [], 0
    for first, last in itertools.pairwise([0, *sorted(rng.integers(len(step.time), size=60)), len(step.time)]):
        table, part = split.observe(cut(step, slice(first, last)))
        tables.append(table)
        assert part.to_bytes() == expected.take(slice(done, done := done + len(part))).to_bytes()
        split = Tracker.from_bytes(split.to_bytes(), "hall", DEFAULTS, 3)
    assert whole.untracked
    assert joined(tables) == records(events)
    assert (done, split.to_bytes()) == (len(expected), whole.to_bytes())


@pytest.mark.parametrize("seed", range(3))
def test_places_do_not_depend_on_splits_restarts_or_the_order_of_parts(seed):
    rng, parts = np.random.default_rng(seed), evidence(busy_floor(seed))
    whole, split, tables = Places(DEFAULTS), Places(DEFAULTS), []
    expected = records(whole.follow(parts))
    for first, last in itertools.pairwise([0, *sorted(rng.integers(END, size=40)), END]):
        pieces = [Evidence.from_bytes(part.to_bytes()) for part in between(parts, first, last)]
        tables.append(split.follow([pieces[at] for at in rng.permutation(len(pieces))]))
        if rng.random() < 0.5:
            split = Places.from_bytes(split.to_bytes(), DEFAULTS)
    assert {row["kind"] for row in expected} == {"arrived", "moved", "departed"}
    assert joined(tables) == expected
    assert split.to_bytes() == whole.to_bytes()


def test_a_tags_answers_do_not_depend_on_the_other_tags_in_its_shard():
    parts = evidence(busy_floor(0))
    alone = [part.take(np.array(part.tags)[part.tag] == "t3") for part in parts]
    assert {tag for part in alone for tag in part.tags} == {"t3"}
    expected = [row for row in records(Places(DEFAULTS).follow(parts)) if row["tag"] == "t3"]
    assert records(Places(DEFAULTS).follow(alone)) == expected != []


@pytest.mark.parametrize("end", [37, 190, 333])
def test_cutting_a_log_changes_no_earlier_answer(end):
    reads = busy_floor(1)
    earlier = [row for row in placed(reads) if row["second"] < end]
    assert placed([read for read in reads if read.second < end]) == earlier != []


@pytest.mark.parametrize("skew", [7_000_000, -DECADES, DECADES])
def test_racks_whose_clocks_differ_are_fused_in_their_turns(skew):
    tour = stay("lathe", range(10, 100)) + stay("oven", range(100, 200)) + stay("mill", range(400, 450))
    parts = evidence(as_gateways(references(range(450), HALL) + tour))
    turns = [part.time.copy() for part in parts]
    parts[0].rows["time"] += skew
    rows = records(Places(DEFAULTS).follow(parts, turns))
    assert answers(rows) == ["lathe", "oven", "departed", "mill"]
    assert [row["second"] for row in rows] == sorted(row["second"] for row in rows)


def test_the_state_of_a_tag_does_not_grow_with_the_racks_that_it_has_passed():
    seconds = [*range(30), *range(30, 4400, 10)]
    (visit,) = evidence(references(seconds, HALL) + stay("mill", range(10, 30)))
    parts = []
    for number in range(400):
        rows = visit.rows.copy()
        rows["time"] += number * 20_000_000
        part = visit.renamed({place: f"{place}-{number:03}" for place in HALL})
        parts.append(replace(part, rack=f"hall-{number:03}", rows=rows))
    places = Places(DEFAULTS)
    rows = records(places.follow(between(parts, 0, 4000)))
    size = len(places.to_bytes())
    rows += records(places.follow(between(parts, 4000, 8000)))
    assert len(places.to_bytes()) < 1.1 * size < 6000
    rows += records(places.follow(between(parts, 8000, np.inf)))
    assert answers(rows) == [*(f"mill-{number:03}" for number in range(400)), "departed"]
    assert places.to_bytes() == Places(DEFAULTS).to_bytes()


def test_a_full_shard_keeps_its_tags_and_counts_the_others():
    reads = references(range(20), HALL) + stay("mill", range(5, 20), "b") + stay("mill", range(8, 20), "a")
    places = Places(DEFAULTS, max_tags=1)
    places.follow(evidence(reads))
    assert ([asset.tag for asset in places.whereabouts()], places.untracked) == (["b"], 12)


RENAMINGS = {
    "a new name": ({"mill": "drill"}, "drill", ["drill"]),
    "a swap": ({"mill": "oven", "oven": "mill"}, "oven", ["oven"]),
    "merged into another": ({"mill": "lathe"}, "lathe", ["lathe"]),
    "another merged into it": ({"lathe": "mill"}, "mill", []),
    "forgotten": ({"mill": None}, None, ["lathe"]),
    "one that was never known": ({"attic": "loft"}, "mill", []),
}


@pytest.mark.parametrize(("names", "at_once", "said"), RENAMINGS.values(), ids=RENAMINGS)
def test_renaming_shows_at_once_and_is_said_with_the_next_evidence(names, at_once, said):
    beside_mill = {key: 0.8 * rssi + 0.2 * SIGNALS["lathe"][key] for key, rssi in SIGNALS["mill"].items()}
    parts, places = evidence(references(range(90), HALL) + stay(beside_mill, range(10, 90))), Places(DEFAULTS)
    assert answers(records(places.follow(between(parts, 0, 50)))) == ["mill"]
    places.rename(names)
    places = Places.from_bytes(places.to_bytes(), DEFAULTS)
    assert places.whereabouts()[0].location == at_once
    rows = records(places.follow([part.renamed(names) for part in between(parts, 50, 90)]))
    assert [(row["kind"], row["location"], row["previous"]) for row in rows] == [("moved", new, "mill") for new in said]


def test_a_rack_keeps_what_it_learned_under_the_new_names():
    step = steps(references(range(90), HALL) + stay("mill", range(10, 60)) + stay("oven", range(60, 90)))["hall"]
    early, names = step.time < START + 50_000_000, {"mill": "drill", "oven": "kiln"}
    kept, renamed = Tracker("hall", DEFAULTS), Tracker("hall", DEFAULTS)
    kept.update(cut(step, early))
    renamed.update(cut(step, early))
    renamed.rename(names)
    events, found = renamed.observe(cut(step, ~early)._replace(locations=["lathe", "drill", "kiln"]))
    assert answers(records(events)) == ["drill", "kiln"]
    assert found.to_bytes() == kept.observe(cut(step, ~early))[1].renamed(names).to_bytes()


@pytest.mark.parametrize(("names", "expected"), [({"mill": "lathe"}, ["lathe", "oven"]), ({"mill": None}, ["oven"])])
def test_a_rack_goes_on_with_one_location_fewer(names, expected):
    tracker = Tracker("hall", DEFAULTS)
    tracker.update(steps(references(range(50), HALL) + stay("mill", range(10, 50)))["hall"])
    tracker.rename(names)
    later = references(range(50, 90), ["oven", "lathe"]) + stay("oven", range(60, 90))
    events, found = tracker.observe(steps(later + stay("mill", range(51, 60)) * (len(expected) - 1))["hall"])
    assert (answers(records(events)), found.locations) == (expected, ["lathe", "oven"])


def test_carried_assets_keep_their_answers_and_do_not_arrive_again():
    step = steps(references(range(200), HALL) + stay("mill", range(10, 90)) + stay("oven", range(20, 50), "jig"))[
        "hall"
    ]
    early, tracker, places = step.time < START + 50_000_000, Tracker("hall", DEFAULTS), Places(DEFAULTS)
    tracker.update(cut(step, early))
    assert places.follow([tracker.carried()]) is None
    for here, there in zip(places.whereabouts(), tracker.whereabouts(), strict=True):
        assert here == pytest.approx(there)
    rows = records(places.follow([tracker.observe(cut(step, ~early))[1]]))
    assert [(row["tag"], row["kind"], row["previous"]) for row in rows] == [
        ("jig", "departed", "oven"),
        ("cart", "departed", "mill"),
    ]
