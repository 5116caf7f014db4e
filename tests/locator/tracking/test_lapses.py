"""Is it still there? Whole scenes with quiet racks, cached levels, sleeping tags and two tags of one id."""

import pandas as pd
import pytest

from tests.locator.crib import SIGNALS, alarms, listed, references, replay, route, said, stay, without

BOTH = {("crib", "1"): -47, ("crib", "2"): -67, ("shop", "1"): -80}  # on the shelf, and within the shop's reach
SHARED = pd.concat([references(1500, ["cage", "bench", "paint"]), stay("ref-shelf", BOTH, 0, 1500)])


def departures(located):
    return [second for second, kind in listed(located.places, "kind") if kind == "departed"]


def presence(located):
    start = located.predictions["time"][0].as_py().replace(second=0)
    return [(row["state"], (row["last_heard"] - start).total_seconds()) for row in located.presence.to_pylist()]


@pytest.mark.parametrize("joined", [False, True])
def test_a_reader_with_no_reference_tags_holds_no_tag_that_went_past_it(joined):
    racks = {"all": {"readers": ["crib", "east-reader"]}} if joined else {}
    located = replay(references(900), route("saw", 0, "shelf", 200, None, 210, "east", 214), racks=racks)
    assert said(located.places, "kind", "previous") == [("arrived", None), ("departed", "shelf")]
    assert 260 < departures(located)[0] < 290
    assert presence(located) == [("departed", 212)]


def test_nor_one_that_rests_beside_it():
    located = replay(references(900), route("saw", 0, "shelf", 200, "east", 900))
    assert 260 < departures(located)[0] < 290


@pytest.mark.parametrize("settings", [{}, {"tracker": {"depart_after": 70}}])
def test_a_dead_reader_holds_no_tag_that_a_working_one_has_lost(settings):
    located = replay(without(pd.concat([SHARED, stay("saw", BOTH, 0, 400)]), "shop", 100), **settings)
    (second,) = departures(located)
    assert 460 < second < 475


def test_a_reader_that_dies_after_it_last_heard_the_tag_waits_its_own_time():
    """The crib loses the saw at about 268. The shop, which heard it until 250, would have waited until 314."""
    reads = pd.concat([SHARED, route("saw", 0, BOTH, 200, "bench", 900)])
    (second,) = departures(replay(without(reads, "shop", 251)))
    assert 310 < second < 320


def test_a_reader_that_seldom_hears_a_tag_at_its_fringe_does_not_hold_up_its_departure():
    fringe = stay("saw", {("shop", "1"): -80}, 0, 900, every=280)
    (second,) = departures(replay(SHARED, stay("saw", "shelf", 0, 900), fringe))
    assert 960 <= second < 970


def test_a_tag_that_only_a_dead_reader_held_is_stale_and_does_not_depart():
    reads = pd.concat([references(1500), route("saw", 0, "shelf", 100, "bench", 1500)])
    located = replay(without(reads, "shop", 500, 1000))
    assert departures(located) == []
    assert presence(located) == [("stale", 498), ("heard", 1000)]
    assert 498 + 120 <= listed(located.presence)[0][0] < 498 + 130


def test_so_is_one_that_only_a_dead_reader_of_a_joined_rack_held():
    reads = without(pd.concat([references(900), stay("saw", "bench", 0, 900)]), "shop", 300)
    located = replay(reads, racks={"all": {"readers": ["crib", "shop"]}})
    assert (departures(located), presence(located)) == ([], [("stale", 298)])


def test_a_rack_whose_clock_is_in_another_year_makes_nothing_stale():
    reads = pd.concat([references(300), stay("saw", "shelf", 0, 300), stay("drill", "bench", 0, 200)])
    for years in (-25, 70):
        wrong = (reads.reader == "shop") & (reads.second < 200)
        moved = reads.assign(second=reads.second + wrong * years * 365 * 86_400)
        assert presence(replay(moved[wrong | (reads.reader == "crib")])) == []


@pytest.mark.parametrize("racks", [{}, {"all": {"readers": ["crib", "shop"]}}])
def test_a_retired_reader_raises_no_alarm_and_lets_its_tags_go(racks):
    reads = without(pd.concat([references(900), stay("saw", "bench", 0, 900)]), "shop", 300)
    assert any(kind.startswith("silent") for kind, *_ in alarms(replay(reads, racks=racks)))
    located = replay(reads, retired=["shop"], racks=racks)
    assert not any(kind.startswith("silent") for kind, *_ in alarms(located))
    assert 355 < departures(located)[0] < 370


def test_retiring_a_dead_reader_later_clears_its_alarm_and_its_tags():
    reads = without(pd.concat([references(1200), stay("saw", "bench", 0, 900)]), "shop", 300)
    first = replay(reads[reads.second < 900])
    assert (alarms(first), departures(first)) == ([("silent_rack", "shop", "raised")], [])
    later = replay(reads[reads.second >= 900], models=first.snapshots, retired=["shop"])
    assert (alarms(later), len(departures(later))) == ([("silent_rack", "shop", "cleared")], 1)


def test_a_tool_that_was_out_for_a_while_departs_as_soon_the_next_time():
    located = replay(references(4000, ["shelf", "cage"]), route("saw", 0, "shelf", 100, None, 2500, "shelf", 2600))
    assert departures(located)[1] < 2600 + 600


@pytest.mark.parametrize("interval", [100, 300, 900])
def test_a_beacon_that_sleeps_at_rest_departs_once_at_most(interval):
    starts = range(0, 20 * interval + 1, 5 * interval + 400)
    handled = [stay("saw", "shelf", start, start + 400, every=1) for start in starts]
    resting = [stay("saw", "shelf", start + 400, start + 400 + 5 * interval, every=interval) for start in starts]
    end = resting[-1].second.max()
    located = replay(references(end + 5 * interval, ["shelf", "cage"], every=5), *handled, *resting)
    *false, true = departures(located)
    assert (len(false), true > end) == (1, True)


def cached(level, first, last):
    return stay("saw", {("crib", "1"): level}, first, last, noise=0)


def test_a_cached_level_raises_one_alarm_and_leaves_the_tag_stale():
    real = stay("saw", {("crib", "1"): -47}, 0, 200)
    located = replay(references(1200), real, cached(real.rssi.iloc[-1], 200, 1200))
    assert alarms(located) == [("cached_levels", "crib", "raised")]
    assert [state for state, _ in presence(located)] == ["stale"]


def test_a_cached_level_has_no_say_in_where_the_tag_is():
    real = stay("saw", "shelf", 0, 200)
    moved = stay("saw", {("crib", "2"): -48}, 200, 900)
    located = replay(references(900), real, cached(real.query("antenna == '1'").rssi.iloc[-1], 200, 900), moved)
    assert said(located.places, "location")[-1] == ("cage",)


STEADY = {
    "it never varied": (references(900), stay("saw", "shelf", 0, 900, noise=0)),
    "it varies a little": (references(900), stay("saw", "cage", 0, 100), stay("saw", "shelf", 100, 900, noise=0.25)),
    "nothing else varies either": (
        references(900, noise=0),
        stay("saw", "cage", 0, 100),
        stay("saw", "shelf", 100, 900, noise=0),
    ),
}


@pytest.mark.parametrize("parts", STEADY.values(), ids=STEADY)
def test_a_steady_tag_is_not_accused(parts):
    located = replay(*parts)
    assert (alarms(located), presence(located)) == ([], [])


TWINS = {
    "in turn, at one reader": (stay("saw", "shelf", 0, 600, 3), stay("saw", "cage", 1, 600, 3)),
    "in turn, at readers that share no location": (stay("saw", "shelf", 0, 600, 4), stay("saw", "paint", 2, 600, 4)),
    "together, at such readers": (stay("saw", "shelf", 0, 600), stay("saw", "paint", 0, 600)),
}


@pytest.mark.parametrize("parts", TWINS.values(), ids=TWINS)
def test_two_tags_with_one_id_raise_one_alarm_and_have_no_place_until_one_is_gone(parts):
    located = replay(references(1800), *parts, stay("saw", "shelf", 600, 1800))
    assert alarms(located) == [("duplicate_tag", "saw", "raised"), ("duplicate_tag", "saw", "cleared")]
    places = listed(located.places, "location")
    assert [location for second, location in places if second > 100] == ["shelf"]
    assert [location for second, location in places if second <= 100][-1] is None


SINGLE = {
    "carried to and fro": route(
        "saw", *(leg for at in range(0, 900, 40) for leg in (at, "shelf", at + 20, "cage")), 920
    ),
    "at the fringe of two readers": stay("saw", {("crib", "1"): -71, ("shop", "1"): -73}, 0, 900),
    "between two locations": stay("saw", {("crib", "1"): -57, ("crib", "2"): -57}, 0, 900, noise=4),
}


@pytest.mark.parametrize("reads", SINGLE.values(), ids=SINGLE)
def test_one_tag_is_not_taken_for_two(reads):
    assert alarms(replay(references(920), reads)) == []


def test_the_tags_of_one_asset_give_one_answer_whichever_is_heard():
    weak = {key: dbm - 9 for key, dbm in SIGNALS["cage"].items()}
    reads = route("old", 0, "shelf", 300, "cage", 500), stay("new", weak, 401, 900)
    assets = [{"tag": "old", "name": "Saw"}, {"tag": "new", "name": "Saw"}]
    located = replay(references(900), *reads, assets=assets, tracker={"follow": ["other"]})
    assert said(located.places, "tag", "name", "location") == [("old", "Saw", "shelf"), ("old", "Saw", "cage")]
    assert {"old", "new"} < set(located.predictions["tag"].to_pylist())
    assert alarms(located) == []


@pytest.mark.parametrize("weaker", [0, 6, 12])
@pytest.mark.parametrize("gateways", [False, True])
def test_an_asset_whose_tags_differ_in_gain_is_followed_as_soon(weaker, gateways):
    tags = [
        route(tag, 0, "shelf", 300, "cage", 600, every=every).assign(rssi=lambda reads, gain=gain: reads.rssi + gain)
        for tag, every, gain in (("old", 3, 4), ("new", 4, 4 - weaker))
    ]
    reads = pd.concat([references(600, ["shelf", "cage"]), *tags])
    reads = reads.assign(reader="gateway-" + reads.antenna, antenna="1") if gateways else reads
    rows = listed(replay(reads, assets={"old": "Saw", "new": "Saw"}).places, "location")
    assert [(second // 12 * 12, location) for second, location in rows] == [(0, "shelf"), (300, "cage")]


def test_joining_two_tags_in_the_register_does_not_make_the_asset_depart():
    reads = pd.concat([references(900), stay("old", "shelf", 0, 900), stay("new", "shelf", 0, 900)])
    first = replay(reads[reads.second < 300])
    later = replay(reads[reads.second >= 300], models=first.snapshots, assets={"old": "Saw", "new": "Saw"})
    assert (len(first.places), len(later.places), len(later.presence)) == (2, 0, 0)
