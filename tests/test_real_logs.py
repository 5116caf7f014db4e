"""Guards accuracy on the real logs, if they are in `RACKLOC_DATA` or in `shared/data` beside the project."""

import json
import os
from pathlib import Path

import pandas as pd
import pytest

from benchmarks.conditions import CONDITIONS, Recording
from benchmarks.positions import position_errors
from tests.support import rackloc, replayed, write_csv

DATA = Path(os.environ.get("RACKLOC_DATA", Path(__file__).parents[2] / "shared/data"))
pytestmark = pytest.mark.skipif(not (DATA / "reads").is_dir(), reason=f"the real logs are not in {DATA}")


def test_places_are_right_steady_and_honest_in_every_condition():
    logs = [Recording(folder).measure(CONDITIONS) for folder in (DATA / "reads").iterdir()]
    means = sum(logs) / len(logs)
    assert means["right"].mean() > 0.79
    assert means["right"].min() > 0.755
    assert means["extra"].max() < 11
    assert means["calibration"].max() < 0.1


@pytest.mark.parametrize(("log", "most"), [("ble-flat", 1.06), ("ble-walks", 1.97), ("uhf-floor", 1.69)])
def test_positions_are_near_and_within_their_radius(log, most):
    errors, radii = position_errors(DATA / "reads" / log)
    assert errors.mean() < most
    assert 0.8 < (errors <= radii).mean() < 0.985


@pytest.mark.parametrize("log", ["ble-car", "ble-flat", "ble-walks", "uhf-floor", "uhf-ward"])
@pytest.mark.parametrize("condition", ["As recorded", "Each antenna a gateway"])
def test_no_real_tag_is_taken_for_a_cached_level_or_for_two(log, condition):
    recording = Recording(DATA / "reads" / log)
    located = recording.located(CONDITIONS[condition](recording.reads, None), recording.references)
    assert set(located.health["kind"].to_pylist()).isdisjoint(["cached_levels", "duplicate_tag"])


def test_the_roll_call_of_a_real_log_agrees_with_its_places(tmp_path):
    log = DATA / "reads/ble-walks"
    homes = pd.read_csv(log / "truth.csv").groupby("tag")["location"].first()
    write_csv(tmp_path / "assets.csv", [{"tag": tag, "name": f"No. {tag}", "home": at} for tag, at in homes.items()])
    lists = "--references", log / "references.csv", "--assets", tmp_path / "assets.csv"
    out = replayed(log / "reads.csv.gz", *lists, out=tmp_path / "out")
    places, seen = pd.read_parquet(out / "places").sort_values("time", kind="stable"), set()
    for time in pd.date_range(places["time"].min(), places["time"].max(), 12):
        last = places[places["time"] <= time].drop_duplicates("tag", keep="last").set_index("tag")
        expected = {(tag, "never_seen", None) for tag in homes.index.difference(last.index)} | {
            (tag, "departed", row["previous"]) if row["kind"] == "departed" else (tag, "away", row["location"])
            for tag, row in last.iterrows()
            if row["location"] != homes[tag]
        }
        called = json.loads(rackloc("missing", out, "--at", time.isoformat(), "--json").stdout)
        assert {(row["name"].removeprefix("No. "), row["status"], row["location"]) for row in called} == expected
        seen |= {status for _, status, _ in expected}
    assert seen == {"never_seen", "departed", "away"}
