import json
import shutil

import numpy as np
import pytest

from rackloc.locator import localize
from rackloc.locator.fusion.schedule import NOT_DUE, fusion_times
from tests.locator.answers.plant import copied
from tests.locator.scenes import reads, reference_list
from tests.support import rackloc, replayed, write_csv


def test_a_due_row_takes_its_tags_earlier_rows_with_it():
    tag, time, released = np.array([(0, 5, 10), (0, 5, 12), (0, 4, 13), (0, 6, 11), (1, 1, 12), (0, 1, 30)]).T
    assert fusion_times(tag, time, released, 3, 20).tolist() == [13, 13, 13, 14, 15, NOT_DUE]


@pytest.mark.parametrize("seed", range(20))
def test_turns_do_not_depend_on_when_the_shard_is_woken(seed):
    rng = np.random.default_rng(seed)
    tag, time, released = rng.integers(0, [[3], [30], [50]], (3, 200))
    found = np.full(200, NOT_DUE)
    for until in [*np.sort(rng.integers(0, 60, 8)).tolist(), 60]:
        rows = np.flatnonzero((found == NOT_DUE) & (released <= until + rng.integers(5)))
        found[rows] = fusion_times(tag[rows], time[rows], released[rows], 4, until)
    assert found.tolist() == fusion_times(tag, time, released, 4, 60).tolist()


def test_a_cart_that_changes_rooms_has_one_story_everywhere(tmp_path):
    (site := tmp_path / "site.toml").write_text('time_zone = "Asia/Kolkata"\n')
    log = write_csv(tmp_path / "log.csv", reads(range(60), {"cart": "left"}) + reads(range(60, 240), {"cart": "bench"}))
    out = replayed(log, "--references", reference_list(tmp_path / "tags.csv"), "--site", site, out=tmp_path / "out")
    answer = json.loads(rackloc("where", out, "cart", "--json").stdout)
    assert (answer["status"], answer["location"], answer["rack"]) == ("present", "bench", "shop")
    events = json.loads(rackloc("epcis", out).stdout)["epcisBody"]["eventList"]
    assert [(each["bizStep"], each["bizLocation"]["id"], each["eventTimeZoneOffset"]) for each in events] == [
        ("arriving", "urn:rackloc:location:left", "+05:30"),
        ("storing", "urn:rackloc:location:bench", "+05:30"),
    ]


def test_racks_with_no_shards_hand_their_assets_over(tmp_path):
    references, assets = reference_list(tmp_path / "tags.csv"), {"cart": "left", "saw": "lathe"}
    first = localize(reads(range(40), assets), references=references)
    racks = {name: data for name, data in first.snapshots.items() if name.endswith(".rackloc")}
    second = localize(reads(range(40, 80), assets | {"cart": "right"}), references=references, models=racks)
    assert [(row["tag"], row["previous"], row["location"]) for row in second.places.to_pylist()] == [
        ("cart", "left", "right")
    ]


def test_a_lost_shard_is_named(tmp_path_factory):
    folder = copied(tmp_path_factory)
    shutil.move(folder / "models/03.tags", folder / "elsewhere")
    result = rackloc("where", folder)
    assert (result.exit_code, "03.tags is missing" in result.stderr) == (2, True)
