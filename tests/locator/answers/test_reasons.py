import json
from pathlib import Path

import pytest

from tests.locator.answers import plant
from tests.locator.scenes import ROOMS, reads, reference_list
from tests.support import rackloc, read, replayed, write_csv


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """`drill` lies at `left`, and `loud` too with 6 dB more. `mute` and `deaf` are each heard by one antenna."""
    path, log = tmp_path_factory.mktemp("why"), reads(range(60), {"drill": "left"})
    signals = [("loud", "1", -42), ("loud", "2", -60), ("mute", "1", -48), ("deaf", "2", -49)]
    log += [read(second + 0.1, tag, dbm, antenna, "store") for second in range(60) for tag, antenna, dbm in signals]
    return replayed(
        write_csv(path / "log.csv", log), "--references", reference_list(path / "tags.csv"), out=path / "out"
    )


def why(folder, tag):
    return json.loads(rackloc("where", folder, tag, "--why", "--json").stdout)["why"]


def test_each_antenna_has_what_it_heard_and_what_both_locations_expected(folder):
    rows = why(folder, "drill")
    assert [(row["rack"], row["antenna"]) for row in rows] == [("store", "1"), ("store", "2")]
    for row, left, right in zip(rows, ROOMS["store"]["left"], ROOMS["store"]["right"], strict=True):
        assert (row["winner"]["location"], row["runner_up"]["location"]) == ("left", "right")
        levels = [row["heard"], row["winner"]["dbm"], row["runner_up"]["dbm"]]
        assert levels == pytest.approx([left, left, right], abs=1)
        assert row["runner_up"]["high"] < row["heard"] or row["heard"] < row["runner_up"]["low"]
        assert row["winner"]["low"] < row["heard"] < row["winner"]["high"]
        assert (row["winner"]["heard_share"], row["evidence"] > 1) == (1, True)


def test_the_antenna_that_tells_the_two_apart_decides(folder):
    assert [row["decided"] for row in why(folder, "mute")] == [True, False]
    assert [row["decided"] for row in why(folder, "deaf")] == [False, True]
    said = rackloc("where", folder, "deaf", "--why").stdout
    assert "Antenna 2 of store does most to decide for right over left." in said


def test_a_louder_tag_is_allowed_for(folder):
    first, _ = why(folder, "loud")
    assert (first["gain"], first["winner"]["dbm"]) == (6, pytest.approx(-42, abs=1))
    assert "This tag seems 6 dB louder" in rackloc("where", folder, "loud", "--why").stdout


def test_an_antenna_that_heard_nothing_says_so(folder):
    assert [row["heard"] for row in why(folder, "mute")] == [-48, None]
    assert "store  2        nothing" in rackloc("where", folder, "mute", "--why").stdout


def test_only_a_present_asset_is_explained(folder):
    assert why(folder, "ref-left") == []
    assert "nothing to explain: a reference tag's" in rackloc("where", folder, "ref-left", "--why").stdout
    assert rackloc("where", folder, "--why").exit_code == 2
    assert "why" not in json.loads(rackloc("where", folder, "drill", "--json").stdout)


def test_nothing_to_explain_has_its_true_cause(tmp_path_factory):
    assert "no rack hears it any more" in rackloc("where", plant.replayed(tmp_path_factory), "pallet", "--why").stdout
    old = rackloc("where", Path(__file__).parents[2] / "formats/1/default", "asset-1-1", "--why").stdout
    assert "the snapshots hold no recent reads of it" in old


def test_a_silent_antenna_has_no_say(tmp_path_factory):
    folder = plant.replayed(tmp_path_factory)
    annex = [(row["silent"], row["evidence"] != 0) for row in why(folder, "drill") if row["rack"] == "annex"]
    assert annex == [(False, True), (False, True), (True, False)]
    assert "-78 dBm (now silent)" in rackloc("where", folder, "drill", "--why").stdout
