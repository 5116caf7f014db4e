import base64
import json

import pytest

from rackloc.locator.fusion.selection import best_estimate
from rackloc.locator.tracking.tracker import Whereabouts
from rackloc.schemas.wording import printable
from tests.locator.answers.plant import MARKUP, TROLLEY, as_live, rackloc, replayed


def estimate(rack, location="bay", heard=100, signal=-60.0, confidence=0.8):
    return Whereabouts("tag", rack, location, 0, confidence, heard * 10**6, signal)


CONTESTS = {
    "the louder rack, though less sure": (estimate("a", signal=-50, confidence=0.5), estimate("b", confidence=1.0)),
    "a few missed reads change nothing": (estimate("a", signal=-50, heard=95), estimate("b")),
    "the rack that still hears it": (estimate("a", signal=-80), estimate("b", heard=70)),
    "a true clock over one in the future": (estimate("a", signal=-80), estimate("b", heard=9 * 10**9)),
    "a known place over an unknown one": (estimate("a", signal=-70), estimate("b", None)),
    "unknown now over known a while ago": (estimate("a", None), estimate("b", heard=70)),
}


@pytest.mark.parametrize(("winner", "loser"), CONTESTS.values(), ids=CONTESTS)
def test_two_racks_give_one_answer(winner, loser):
    assert best_estimate([winner, loser], 0).rack == best_estimate([loser, winner], 0).rack == winner.rack


@pytest.mark.parametrize("folder", [replayed, as_live])
def test_every_present_asset_is_listed_once(folder, tmp_path_factory):
    answers = json.loads(rackloc("where", folder(tmp_path_factory), "--json"))
    assert [(answer["tag"], answer["location"], answer["rack"]) for answer in answers] == [
        (TROLLEY, "press", "hall"),
        (f"cart {MARKUP}", MARKUP, "hall"),
        ("drill", "dock", "hall"),
    ]


@pytest.mark.parametrize(
    "spelling", [TROLLEY, TROLLEY.lower(), f"b'{TROLLEY.lower()}'", base64.b64encode(bytes.fromhex(TROLLEY)).decode()]
)
def test_one_tag_in_any_spelling(spelling, tmp_path_factory):
    answer = json.loads(rackloc("where", replayed(tmp_path_factory), spelling, "--json"))
    assert "2024-01-01T00:02:30Z" <= answer.pop("since") <= "2024-01-01T00:02:45Z"
    assert answer.pop("confidence") > 0.8
    assert answer == {
        "tag": TROLLEY,
        "status": "present",
        "location": "press",
        "rack": "hall",
        "last_heard": "2024-01-01T00:04:59Z",
        "stale": False,
        **dict.fromkeys(("x", "y", "radius", "floor", "door", "name", "kind", "home")),
        "tags": [TROLLEY],
        "details": {},
    }


def test_a_departed_tag_has_its_last_place(tmp_path_factory):
    assert json.loads(rackloc("where", replayed(tmp_path_factory), "pallet", "--json")) == {
        "tag": "pallet",
        "status": "departed",
        "location": "press",
        "rack": "hall",
        "since": "2024-01-01T00:02:46Z",
        "confidence": None,
        "last_heard": "2024-01-01T00:01:39Z",
        "stale": False,
        **dict.fromkeys(("x", "y", "radius", "floor", "door", "name", "kind", "home")),
        "tags": ["pallet"],
        "details": {},
    }


@pytest.mark.parametrize(
    ("tag", "shown"),
    [("pallet", "departed from press"), ("ref dock", "dock (reference tag)"), (f"cart {MARKUP}", f"  {MARKUP}  ")],
)
def test_the_table_has_one_whole_line_for_a_tag(tag, shown, tmp_path_factory):
    header, line = rackloc("where", replayed(tmp_path_factory), tag).splitlines()
    assert line.startswith(tag)
    assert shown in line
    assert line[header.index("Last heard") :].startswith("2024-01-01 00:0")


@pytest.mark.parametrize(
    ("folder", "tag", "message"),
    [
        (replayed, "dril", "did you mean 'drill'?"),
        (replayed, "162e", TROLLEY),
        (as_live, "pallet", "has not been heard"),
    ],
)
def test_a_tag_that_is_not_found(folder, tag, message, tmp_path_factory):
    assert message in rackloc("where", folder(tmp_path_factory), tag, code=1)


def test_names_cannot_drive_a_terminal():
    assert printable("Lager süd\x1b[2J\n\u202e") == "Lager süd\\x1b[2J\\n\\u202e"
