import json

import pytest

from rackloc.locator import localize
from rackloc.locator.rack.corrections import corrections
from rackloc.locator.rack.locator import Locator
from rackloc.schemas.errors import InputError
from rackloc.schemas.settings.site import ALWAYS
from tests.locator.scenes import reads, reference_list
from tests.support import dataset, rackloc, replayed, write_csv

TAUGHT = {"a1": ("a", 100), "a2": ("a", 100), "b1": ("b", 100)}
LISTS = {
    "unchanged": ({"a1": "a", "a2": "a", "b1": "b"}, {}),
    "a name is corrected": ({"a1": "x", "a2": "x", "b1": "b"}, {"a": "x"}),
    "and one of its tags is dropped": ({"a1": "x", "b1": "b"}, {"a": "x"}),
    "two are joined": ({"a1": "b", "a2": "b", "b1": "b"}, {"a": "b"}),
    "two were swapped": ({"a1": "b", "a2": "b", "b1": "a"}, {"a": "b", "b": "a"}),
    "one is split": ({"a1": "x", "a2": "y", "b1": "b"}, {"a": None}),
    "one tag of two was wrong": ({"a1": "b", "a2": "a", "b1": "b"}, {}),
    "its tag is used elsewhere, and replaced": ({"a1": "a", "b1": "a", "b9": "b"}, {}),
    "the list is left out": ({}, {}),
}


@pytest.mark.parametrize(("listed", "expected"), LISTS.values(), ids=LISTS)
def test_what_a_new_list_corrects(listed, expected):
    assert corrections("ab", TAUGHT, {tag: [(ALWAYS, place)] for tag, place in listed.items()}, {}) == expected


def test_a_tag_that_is_moved_later_corrects_nothing():
    assert corrections("ab", TAUGHT, {"b1": [(ALWAYS, "b"), (200, "x")]}, {}) == {}


def test_a_misspelt_location_keeps_what_was_learned_and_is_never_said_again(tmp_path):
    assets, wrong = {"drill": "left"}, reference_list(tmp_path / "wrong.csv", ref_left="lfet")
    first = replayed(write_csv(tmp_path / "1.csv", reads(range(60), assets)), "--references", wrong, out=tmp_path / "1")
    log = write_csv(tmp_path / "2.csv", [row for row in reads(range(60, 70), assets) if row["tag"] != "ref-left"])
    options = ["--references", reference_list(tmp_path / "right.csv"), "--models", first, "--out", tmp_path / "2"]
    assert "The location 'lfet' is now 'left'" in rackloc("replay", log, *options).stdout
    assert {row["predicted"] for row in dataset(tmp_path / "2") if row["tag"] == "drill"} == {"left"}
    assert json.loads(rackloc("where", tmp_path / "2", "drill", "--json").stdout)["location"] == "left"
    assert [(row["previous"], row["location"]) for row in dataset(tmp_path / "2", "places")] == [("lfet", "left")]


def test_two_locations_swap_once_however_often_the_rack_starts(tmp_path):
    assets, swapped = {"drill": "left"}, reference_list(tmp_path / "wrong.csv", ref_left="right", ref_right="left")
    located = localize(reads(range(60), assets), references=swapped)
    for start in (60, 62):
        log = reads(range(start, start + 2), assets)
        located = localize(log, references=reference_list(tmp_path / "right.csv"), models=located.snapshots)
        assert {row["predicted"] for row in located.predictions.to_pylist() if row["tag"] == "drill"} == {"left"}


def test_the_site_file_renames_and_forgets_what_no_list_can_show(tmp_path):
    first = localize(reads(range(30), {}), references=reference_list(tmp_path / "tags.csv"))
    (site := tmp_path / "site.toml").write_text('[renamed]\nleft = "door"\nright = ""\n')
    second = localize([], site, models=first.snapshots)
    assert Locator.from_bytes(second.snapshots["store.rackloc"]).model.locations == ["door"]

    site.write_text('[renamed]\nleft = "right"\nright = "left"\n')
    with pytest.raises(InputError, match=r"site\.toml:2: .*'right' is itself renamed"):
        localize([], site)
