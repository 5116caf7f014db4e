import pandas as pd
import pytest

from tests.locator.crib import DOORS, LOCATIONS, SIGNALS, alarms, listed, references, replay, route, said, stay, table
from tests.support import rackloc, saved

IN = ("arrived", None)
NEAR = SIGNALS["cage"] | {("east-reader", "1"): -72}
FAIRLY_NEAR = SIGNALS["cage"] | {("east-reader", "1"): -58}
FAINTLY_WEST = SIGNALS["east"] | {("west-reader", "1"): -75}
# The saw's route, and the kind and door of each of its places.
SCENES = {
    "out and back": (
        (0, "shelf", 200, "east", 204, None, 700, "east", 704, "shelf", 1500),
        [IN, ("departed", "east"), ("arrived", "east")],
    ),
    "back by another door": (
        (0, "shelf", 200, "east", 204, None, 700, "west", 704, None, 800, "cage", 1500),
        [IN, ("departed", "east"), ("arrived", "west")],
    ),
    "out with no door, and back by one": (
        (0, "shelf", 200, None, 700, "west", 704, "cage", 1500),
        [IN, ("departed", None), ("arrived", "west")],
    ),
    "a long way to the door": (
        (0, "shelf", 200, None, 500, "east", 504, None, 1500),
        [IN, ("departed", None), ("departed", "east")],
    ),
    "a long way from it": (
        (0, "shelf", 100, "east", 104, None, 500, "east", 504, None, 1000, "shelf", 1500),
        [IN, ("departed", "east"), IN],
    ),
    "through two doors in turn": (
        (0, "shelf", 200, "east", 204, None, 500, "west", 504, None, 1500),
        [IN, ("departed", "east"), ("departed", "west")],
    ),
    "heard at both": ((0, "shelf", 200, FAINTLY_WEST, 204, None, 1500), [IN, ("departed", "east")]),
    "new to the site": ((300, "east", 304, "shelf", 1500), [("arrived", "east")]),
    "from room to room": ((0, "shelf", 200, "east", 204, "bench", 1500), [IN, ("moved", "east")]),
    "past the door earlier, and gone some other way": (
        (0, "shelf", 200, "east", 204, "shelf", 600, None, 1500),
        [IN, ("departed", None)],
    ),
    "resting near it, and then silent": ((0, NEAR, 900, None, 1500), [IN, ("departed", None)]),
    "resting near it, and then through it": ((0, NEAR, 900, "east", 904, None, 1500), [IN, ("departed", "east")]),
    "a long way between rooms": ((0, "shelf", 200, "east", 204, None, 250, "bench", 1500), [IN, ("moved", "east")]),
    "heard faintly outside": (
        (0, "shelf", 200, "east", 204, {("crib", "1"): -75}, 260, None, 1500),
        [IN, ("moved", "east"), ("departed", "east")],  # first to an unknown place
    ),
    "in and out several times": (
        (0, "shelf", *(leg for at in range(200, 480, 40) for leg in (at, "east", at + 12, "shelf")), 480, "east", 492),
        [IN, ("departed", "east")],
    ),
    "heard from afar, and then silent": ((0, "cage", 600, NEAR, 604, None, 1500), [IN, ("departed", None)]),
    "put down in the doorway, and then taken": (
        (0, "shelf", 200, "east", 900, None, 1500),
        [IN, ("departed", None), ("departed", "east")],
    ),
    "now and then heard by it, and then silent": (
        (0, "cage", *(leg for at in (200, 500, 800) for leg in (at, FAIRLY_NEAR, at + 2, "cage")), 820, None, 1500),
        [IN, ("departed", None)],
    ),
    "put down near it": ((0, "shelf", 300, NEAR, 1500), [IN, ("moved", None)]),
}


@pytest.mark.parametrize(("legs", "expected"), SCENES.values(), ids=SCENES)
def test_a_place_names_the_door(legs, expected):
    assert said(replay(references(1500), route("saw", *legs), doors=DOORS).places, "kind", "door") == expected


def test_a_door_may_be_one_antenna_of_a_reader():
    portal = {("crib", "3"): -50}
    reads = route("saw", 0, "shelf", 200, portal, 204, None, 700, portal, 704, "shelf", 900)
    located = replay(references(900), reads, doors={"hatch": {"antennas": {"crib": [3]}}})
    assert said(located.places, "kind", "door") == [IN, ("departed", "hatch"), ("arrived", "hatch")]


def test_a_door_with_a_reference_tag_does_not_wait_long_for_a_tag_that_it_heard_once():
    reads = route("saw", 0, "shelf", 200, "east", 201), stay("ref-porch", "east", 0, 900)
    listing = {f"ref-{name}": name for name in ("shelf", "cage", "porch")}
    second, *last = listed(replay(references(900), *reads, doors=DOORS, references=listing).places, "kind", "door")[-1]
    assert (second < 280, last) == (True, ["departed", "east"])


def test_a_door_that_is_quiet_is_not_a_dead_reader():
    reads = pd.concat([references(1500), stay("saw", "east", 0, 60), stay("saw", "east", 700, 704)])
    assert ("silent_rack", "east-reader", "raised") in alarms(replay(reads))
    assert alarms(replay(reads, doors=DOORS)) == []
    assert alarms(replay(reads, doors={"east": {"antennas": {"east-reader": [1]}}})) == []
    assert alarms(replay(reads, doors={"east": {"antennas": {"east-reader": [2]}}})) != []


def test_no_one_is_told_that_a_door_lacks_reference_tags(tmp_path):
    log = saved(table(pd.concat([references(300), route("saw", 0, "east", 4, "shelf", 300)])), tmp_path / "log.csv")
    listing = "[references]\n" + "".join(f'ref-{name} = "{name}"\n' for name in LOCATIONS)
    for doors, is_told in (("", True), ('[doors.east]\nreaders = ["east-reader"]', False)):
        (site := tmp_path / "site.toml").write_text(listing + doors)
        for command in (["check"], ["replay", "--out", tmp_path / "out", "--overwrite"]):
            assert ("heard in the rack east-reader" in rackloc(*command, log, "--site", site).output) == is_told
