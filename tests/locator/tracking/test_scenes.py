"""What happens on plants, on a simulated floor."""

import numpy as np
import pytest

from rackloc.locator.tracking.places import Places
from rackloc.locator.tracking.tracker import Tracker
from rackloc.schemas.settings.tracking import TrackerSettings
from tests.locator.steps import records
from tests.locator.tracking.floor import (
    BORDER,
    DEFAULTS,
    HALL,
    Read,
    answers,
    as_gateways,
    evidence,
    placed,
    references,
    stay,
    steps,
)

TOUR = stay("lathe", range(20, 60)) + stay("oven", range(60, 100)) + stay("mill", range(100, 140))
HALL_TOUR = references(range(140), HALL) + TOUR


def cycling(reads):
    return [read._replace(second=3 * read.second + int(read.antenna) - 1) for read in reads]


def changed(reads, change):
    rng = np.random.default_rng(0)
    return [new for read in reads for new in ([read] if read.tag.startswith("#") else change(read, rng))]


CONDITIONS = {
    "one reader": HALL_TOUR,
    "gateways": as_gateways(HALL_TOUR),
    "antennas in turn": cycling(HALL_TOUR),
    "gateways on timers": as_gateways([read._replace(second=4 * read.second) for read in cycling(HALL_TOUR)]),
    "a louder tag": changed(HALL_TOUR, lambda read, _: [read._replace(rssi=read.rssi + 9)]),
    "a quieter tag": changed(HALL_TOUR, lambda read, _: [read._replace(rssi=read.rssi - 9)]),
    "a tag that is often missed": changed(HALL_TOUR, lambda read, rng: [read] * int(rng.random() < 0.5)),
    "a slow tag": changed(HALL_TOUR, lambda read, _: [read] * (read.second % 8 == 4)),
    "a tag far slower than the references": [
        read._replace(second=30 * (read.second // 10)) for read in TOUR if read.second % 10 == 0
    ]
    + references(range(420), HALL),
    "one place's reference tag is slow": [read for read in HALL_TOUR if read.tag != "#oven" or read.second % 10 == 0],
}


@pytest.mark.parametrize("reads", CONDITIONS.values(), ids=CONDITIONS)
def test_a_tour_is_one_row_for_each_stay(reads):
    assert answers(placed(reads)) == ["lathe", "oven", "mill"]


def test_the_paper_profile_gives_the_same_answers():
    assert answers(placed(HALL_TOUR, profile="paper")) == ["lathe", "oven", "mill"]


def test_one_setting_follows_a_pass_of_three_seconds_and_holds_a_tag_on_a_border():
    passing = stay("lathe", range(20, 200)) + stay("mill", range(200, 203)) + stay("oven", range(203, 600))
    rows = placed(references(range(600), HALL) + passing + stay(BORDER, range(20, 600), "crate"))
    assert answers(rows) == ["lathe", "mill", "oven"]
    assert len(answers(rows, "crate")) <= 10  # it is as near to one as to the other for ten minutes


def test_an_answer_on_a_border_is_less_sure():
    places = Places(DEFAULTS)
    on_border = [read for number in range(10) for read in stay(BORDER, range(20, 60), f"crate-{number}")]
    places.follow(evidence(references(range(60), HALL) + stay("oven", range(20, 60)) + on_border))
    cart, *crates = (asset.confidence for asset in places.whereabouts())
    assert cart > 0.88
    assert np.mean(crates) < 0.8


def test_a_gateway_that_hears_a_tag_faintly_does_not_claim_it():
    seconds, settings = range(90), TrackerSettings(unknown_above=1)
    reads = stay({("near", "1"): -68}, seconds, "#office") + stay({("far", "1"): -77}, seconds, "#cellar")
    reads += stay({("near", "1"): -52, ("far", "1"): -82}, seconds[10:])
    assert [(row["location"], row["rack"]) for row in placed(reads, settings)] == [("office", "near")]
    assert {(row["location"], row["rack"]) for row in placed(reads)} <= {("office", "near"), (None, "near")}


def test_faint_reads_are_no_arrival_and_move_nothing():
    reads = references(range(0, 500, 2)) + stay("mill", range(4, 500, 2)) + stay("oven", range(8, 470, 24), "jig")
    reads += [Read(second, "yard", "2", "cart", -80) for second in (40, 200, 380)]
    reads += [Read(488, "yard", "1", "jig", -81), Read(480, "hall", "2", "visitor", -80)]
    places, yard = Places(DEFAULTS), Tracker("yard", DEFAULTS)
    rows = records(places.follow(evidence(reads)))
    assert [(row["tag"], row["location"]) for row in rows] == [("cart", "mill"), ("jig", "oven")]
    assert [(asset.tag, asset.rack) for asset in places.whereabouts()] == [("cart", "hall"), ("jig", "hall")]
    assert (yard.update(steps(reads)["yard"]), yard.tags) == (None, [])


def test_a_tag_that_is_always_faint_arrives_all_the_same():
    (row,) = placed(references(range(40), HALL) + stay("mill", range(20, 40), gain=-22))
    assert (row["kind"], row["second"]) == ("arrived", 22)


def test_a_stray_read_does_not_keep_a_tag_that_has_left():
    reads = references(range(300)) + stay("mill", range(5, 100)) + [Read(150, "yard", "1", "cart", -82)]
    assert answers(placed(reads)) == ["mill", "departed"]


def test_a_tag_that_goes_to_another_rack_moves_and_does_not_depart():
    rows = placed(references(range(300)) + stay("mill", range(5, 80)) + stay("skip", range(95, 300)))
    assert [(row["location"], row["previous"], row["rack"]) for row in rows] == [
        ("mill", None, "hall"),
        ("skip", "mill", "yard"),
    ]
    assert rows[1]["second"] <= 98


def test_one_good_read_on_the_way_out_is_the_last_place():
    reads = references(range(800)) + stay("mill", range(5, 80)) + stay("gate", [90])
    assert answers(placed(reads)) == ["mill", "gate", "departed"]


def test_rounds_of_inventory():
    def rounds(count):
        return [240 * number + second for number in range(count) for second in range(3)]

    reads = references(rounds(9), HALL) + stay("lathe", rounds(7)) + stay("oven", rounds(9), "jig")
    rows = placed(reads + stay("mill", rounds(8), "missed once"))
    assert [answers(rows, tag) for tag in ("cart", "jig", "missed once")] == [["lathe", "departed"], ["oven"], ["mill"]]


def test_a_dead_reader_loses_nothing():
    reads = references(range(100), HALL) + stay("mill", range(5, 100)) + references(range(0, 7200, 30), ["gate"])
    assert answers(placed(reads)) == ["mill"]


def test_an_antenna_that_has_stopped_is_no_evidence():
    reads = references(range(400), HALL) + stay("lathe", range(5, 400))
    assert answers(placed([read for read in reads if read.antenna != "1" or read.second < 100])) == ["lathe"]


@pytest.mark.parametrize("pace", [1, 100, 400])
def test_a_tag_departs_by_its_own_pace(pace):
    last = 10 + 20 * pace
    reads = references(range(0, last + 6 * pace + 200, 1 if pace == 1 else 10), ["mill"])
    arrived, departed = placed(reads + stay("mill", range(10, last + 1, pace)))
    assert (arrived["second"], departed["kind"]) == (10, "departed")
    assert max(60, 2 * pace) < departed["second"] - last < max(100, 4 * pace)


def test_a_very_slow_tag_departs_once_and_is_then_waited_for():
    rows = placed(references(range(0, 6000, 10), ["mill"]) + stay("mill", range(10, 6000, 900)))
    assert answers(rows) == ["mill", "departed", "mill"]


def test_a_set_depart_after_holds_exactly():
    reads = references(range(200), HALL) + stay("mill", range(10, 100, 30))
    rows = placed(reads, TrackerSettings(depart_after=20))
    assert [row["second"] for row in rows if row["kind"] == "departed"] == [31, 61, 91]


def test_only_listed_tags_and_prefixes_are_followed():
    tags = ["cart", "cart-2", "30AB0001", "31AB0001"]
    reads = references(range(20), HALL) + [read for tag in tags for read in stay("mill", range(5, 20), tag)]
    assert [row["tag"] for row in placed(reads, TrackerSettings(follow=["cart", "30ab*"]))] == ["30AB0001", "cart"]


def test_a_location_whose_reference_tag_falls_silent_stays():
    reads = references(range(100), HALL) + references(range(100, 1500), HALL[:2]) + stay("oven", range(1480, 1500))
    assert answers(placed(reads)) == ["oven"]
