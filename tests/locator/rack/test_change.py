"""The signals change under still assets, on a simulated row of rooms with an antenna and a reference tag in each."""

import numpy as np
import pytest

from rackloc.locator import localize
from rackloc.schemas.settings.site import Site
from tests.support import read

ROOMS = {"forge": 0, "paint": 8, "stores": 16, "yard": 24}  # metres along the row
SITE = Site(references=[{"tag": f"ref-{room}", "location": room} for room in ROOMS])
TAGS = {f"{kind}-{room}": x for kind in ("jig", "ref") for room, x in ROOMS.items()}
CHANGE = 300


def log(change, gateways, tags=TAGS, reach=-100, every=2, seconds=700):
    """`change` takes the second, a tag and an antenna, and gives the metres that the antenna has moved and dB added."""
    rng, reads = np.random.default_rng(0), []
    for second in range(0, seconds, every):
        for tag, x in tags.items():
            for antenna, at in ROOMS.items():
                moved, added = change(second, tag, antenna)
                dbm = round(-42 - 26 * np.log10(np.hypot(x - at - moved, 2)) + added + rng.normal(0, 2))
                names = ("1", f"gw-{antenna}") if gateways else (antenna, "row")
                reads += [read(second, tag, dbm, *names)] * (dbm > reach)
    return reads


def forge(moved=0, added=0):
    return lambda second, tag, antenna: (moved, added) if antenna == "forge" and second >= CHANGE else (0, 0)


def moves(result):
    return [(row["tag"], row["location"]) for row in result.places.to_pylist() if row["kind"] != "arrived"]


def alarms(result):
    return [(row["kind"], row["rack"], row["subject"]) for row in result.health.to_pylist() if row["state"]]


CHANGES = {"turned down": forge(added=-12), "turned up": forge(added=9), "carried away": forge(moved=22)}


@pytest.mark.parametrize("gateways", [False, True], ids=["one reader", "gateways"])
@pytest.mark.parametrize("change", CHANGES.values(), ids=CHANGES)
def test_a_changed_antenna_moves_nothing_and_gives_one_alarm(change, gateways):
    result = localize(log(change, gateways), SITE)
    assert result.places["location"].to_pylist() == list(ROOMS)
    assert alarms(result) == [("changed_antenna", *(("gw-forge", "1") if gateways else ("row", "forge")))]


@pytest.mark.parametrize("gateways", [False, True], ids=["one reader", "gateways"])
def test_an_antenna_that_is_carried_out_of_reach_of_some_tags_moves_nothing(gateways):
    assert moves(localize(log(forge(moved=24), gateways, reach=-76), SITE)) == []


@pytest.mark.parametrize("reach", [-69, -71, -74, -77])
def test_a_gateway_that_hears_a_tag_now_and_then_moves_nothing(reach):
    assert localize(log(forge(), True, reach=reach), SITE).places["location"].to_pylist() == list(ROOMS)


@pytest.mark.parametrize("kept", [(), ("ref-yard",)], ids=["all", "most"])
def test_reference_tags_that_are_taken_down_leave_what_they_taught(kept):
    def change(second, tag, antenna):
        return -16 * (tag == "jig-forge" and second >= 600), -200 * (
            tag not in kept and "ref" in tag and second > CHANGE
        )

    assert moves(localize(log(change, False), SITE)) == [("jig-forge", "stores")]


def test_a_changed_antenna_has_a_say_again_within_seconds():
    def change(second, tag, antenna):
        walked = -8 * (tag == "jig-forge" and second >= CHANGE + 30)
        return walked, forge(added=-12)(second, tag, antenna)[1]

    reads = [row for row in log(change, False, seconds=CHANGE + 50) if row["antenna"] in ("forge", "paint")]
    assert moves(localize(reads, SITE)) == [("jig-forge", "paint")]


@pytest.mark.parametrize("depth", [5, 7, 9])
def test_a_still_tag_that_fades_between_two_rooms_stays_and_is_doubted(depth):
    def change(second, tag, antenna):
        swing = depth * (0.9 + np.sin(second / 25)) * {"forge": -1, "paint": 1}.get(antenna, 0)
        return 0, (swing + {"stores": -5, "yard": 4}.get(antenna, 0)) * (tag == "jig-forge")

    result = localize(log(change, True, seconds=1300), SITE)
    assert len(moves(result)) <= 4
    assert {tag for tag, _ in moves(result)} <= {"jig-forge"}
    confidence = {row["tag"]: row["confidence"] or 0 for row in result.places.to_pylist()}
    assert confidence["jig-forge"] < 0.8 < confidence["jig-yard"]
