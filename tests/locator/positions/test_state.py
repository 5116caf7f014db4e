import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from rackloc.locator import localize
from rackloc.locator.fusion.reports import Report
from rackloc.locator.fusion.shard import Shard
from rackloc.locator.positions.mapper import Mapper
from rackloc.locator.positions.plan import plan_of
from rackloc.locator.positions.sightings import Sightings
from rackloc.locator.positions.stored import stored_positions
from rackloc.locator.positions.tracks import Tracks
from rackloc.locator.rack.locator import Locator
from rackloc.schemas.packing import unpack
from rackloc.schemas.settings.site import Site
from tests.locator.positions.halls import SMALL, among, located, log_of, mean_error, seconds, site_of
from tests.locator.racks import records
from tests.support import rackloc, read, replayed, saved, write_csv

LOG, SITE = log_of(SMALL), site_of(SMALL)
TINY = replace(SMALL, seconds=5, assets=1, columns=1, one_reader=True)
WITHOUT = site_of(SMALL, lambda each: {"tag": each["tag"], "location": each["location"]})


def position_bytes(snapshots):
    parts = {}
    for name, data in snapshots.items():
        kind, part = ("shard", "tracks") if name.endswith(".tags") else ("rack", "mapper")
        if part in (arrays := unpack(data, kind, 99).arrays):
            parts[name] = arrays[part].tobytes()
    return parts


def held(snapshots):
    return {
        tag for name, data in snapshots.items() if name.endswith(".tags") for tag in Shard.from_bytes(data).positions()
    }


@pytest.mark.parametrize("cuts", [(1, 2, 3), (17, 44)])
def test_runs_that_go_on_from_one_another_equal_one_run(cuts):
    tables, models = [], None
    for start, end in zip((0, *cuts), (*cuts, np.inf), strict=True):
        part = localize(LOG.filter((seconds(LOG) >= start) & (seconds(LOG) < end)), SITE, models=models)
        tables, models = [*tables, part.tracks], part.snapshots
    assert pa.concat_tables(tables) == located(SMALL).tracks
    assert position_bytes(models) == position_bytes(located(SMALL).snapshots) != {}


def test_a_shard_that_is_saved_with_rows_waiting_gives_the_same_tracks():
    reports = []
    for rack, part in records(LOG.to_pylist()).by_rack():
        outputs = Locator(rack, SITE).replay([(0, lambda part=part: part)])
        reports += [each._replace(released=each.evidence.time) for output in outputs for each in output.reports]
    shard, tables, start = Shard(SITE), [], reports[0].released[0] - 1
    for until in start + 1_000_000 * np.array([2, 3, 9, 31, 32, 60, 99]):
        for report in reports:
            if len(rows := np.flatnonzero((start < report.released) & (report.released <= until))):
                shard.receive(Report.from_bytes(report.take(rows).to_bytes()))
        tables += shard.release(int(until)).tracks
        shard, start = Shard.from_bytes(shard.to_bytes(), SITE), until
    assert pa.concat_tables(tables) == located(SMALL).tracks


def test_a_tag_that_has_departed_leaves_nothing_behind():
    hall = replace(SMALL, seconds=200)
    log = log_of(hall)
    log = log.filter(~among(log, "tag", "asset") | among(log, "tag", "asset-1") | (seconds(log) < 30))
    result = localize(log, SITE)
    assert result.places["kind"].to_pylist().count("departed") == 5
    assert held(result.snapshots) == {"asset-1"}
    assert sum(map(len, position_bytes(result.snapshots).values())) < sum(
        map(len, position_bytes(located(SMALL).snapshots).values())
    )


def test_snapshots_with_no_positions_gain_them_and_lose_them_again():
    early, middle, late = (LOG.filter(seconds(LOG) // 25 == part) for part in range(3))
    first = localize(early, WITHOUT)
    second = localize(middle, SITE, models=first.snapshots)
    third = localize(late, WITHOUT, models=second.snapshots)
    unbroken = located(SMALL).tracks.filter(seconds(located(SMALL).tracks) // 25 == 1)
    assert mean_error(second.tracks, SMALL) == pytest.approx(mean_error(unbroken, SMALL), abs=0.3)
    for result in (first, third):
        assert (len(result.tracks), position_bytes(result.snapshots)) == (0, {})


def test_corrected_coordinates_hold_from_the_next_read():
    wrong = site_of(SMALL, lambda each: each | {"x": each["x"] + 100 * (each["x"] > 12)})
    first = localize(LOG.filter(seconds(LOG) < 40), wrong)
    assert mean_error(first.tracks, SMALL) > 10
    assert mean_error(localize(LOG.filter(seconds(LOG) >= 40), SITE, models=first.snapshots).tracks, SMALL) < 3


def test_a_snapshot_that_is_opened_with_no_site_keeps_its_positions():
    snapshots = located(SMALL).snapshots
    again = {
        name: (Shard if name.endswith(".tags") else Locator).from_bytes(data).to_bytes()
        for name, data in snapshots.items()
    }
    assert position_bytes(again) == position_bytes(snapshots) != {}


def test_an_asset_in_a_location_with_no_coordinates_is_given_no_position():
    hall = replace(SMALL, seconds=20, one_reader=True)
    site = site_of(hall, lambda each: each if each["x"] < 12 else {"tag": each["tag"], "location": each["location"]})
    result = localize(log_of(hall), site)
    places = dict(zip(result.places["tag"].to_pylist(), result.places["location"].to_pylist(), strict=True))
    assert set(places.values()) == {"bay-A1", "bay-A2"}
    assert held(result.snapshots) == {tag for tag, location in places.items() if location == "bay-A1"}


def test_racks_that_hear_only_assets_or_only_references_have_no_say():
    odd = [read(second, tag, reader=tag) for second in range(4) for tag in ("asset-1", "ref-01", "stranger")]
    first = localize([log_of(TINY), [row for row in odd if row["time"] < odd[6]["time"]]], site_of(TINY))
    assert first.tracks == located(TINY).tracks
    assert len(localize(odd[6:], site_of(TINY), models=first.snapshots).tracks) == 0


def test_no_more_tags_are_held_than_the_limit():
    hall = replace(TINY, assets=6)
    tracks = Tracks(plan_of(site_of(hall)), 2)
    outputs = Locator("hall", site_of(hall)).replay([(0, lambda: records(log_of(hall).to_pylist()))])
    table = tracks.follow([(each.evidence, each.sightings, 0) for output in outputs for each in output.reports])
    assert set(table["tag"].to_pylist()) == {"asset-1", "asset-2"}


def test_one_spot_gives_no_scale_and_so_no_positions():
    site = Site(references=[each | {"x": 1, "y": 1} for each in SMALL.references()])
    assert len(localize(LOG[:1000], site).tracks) == 0


def test_a_site_with_no_coordinates_loads_no_kernel_for_them():
    program = (
        "import sys; from rackloc.locator import localize; from rackloc.model.simulator import Simulation;"
        "assert len(localize(Simulation(observations=90, assets=1).tables()).places);"
        "print([name for name in sys.modules if name.startswith('rackloc.model.field')])"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_a_replay_writes_tracks_and_where_has_the_last_of_them(tmp_path):
    references = write_csv(tmp_path / "tags.csv", SMALL.references())
    out = replayed(saved(LOG, tmp_path / "log.parquet"), "--references", references, out=tmp_path / "out")
    tracks = pq.read_table(out / "tracks").sort_by([("time", "ascending"), ("tag", "ascending")])
    assert tracks == located(SMALL).tracks
    fields = ("tag", "x", "y", "radius", "floor")
    answers = [{name: each[name] for name in fields} for each in json.loads(rackloc("where", out, "--json").stdout)]
    assert answers == tracks[-6:].select(fields).to_pylist()
    assert "{x:g}, {y:g} within {radius:g}".format(**answers[0]) in rackloc("where", out, "asset-1").stdout


def test_the_stored_formats_open_and_carry_on():
    stored = {path.stem: path.read_bytes() for path in (Path(__file__).parents[2] / "formats/2/positions").iterdir()}
    plan = plan_of(site_of(TINY))
    assert stored_positions(stored["tracks"], {}) == {"asset-1": (8.4, 6.05, 5.6, None)}
    fields = [
        unpack(data, "mapper", 2).arrays["fields"]
        for data in (stored["mapper"], Mapper.from_bytes(stored["mapper"], "hall", plan).to_bytes())
    ]
    assert fields[0].tolist() == fields[1].tolist() != []
    tracks, sightings = Tracks.from_bytes(stored["tracks"], plan, 10), Sightings.from_bytes(stored["sightings"])
    assert (tracks.to_bytes(), sightings.rss.tolist()) == (stored["tracks"], [-60, -62])
    outputs = Locator("hall", site_of(TINY)).replay([(0, lambda: records(log_of(TINY).to_pylist()))])
    *_, (report,) = (out.reports for out in outputs if out.reports)
    (row,) = tracks.follow([(report.evidence.take(np.array([-1])), sightings, 0)]).to_pylist()
    assert (row["x"], row["y"]) == pytest.approx((8.4, 6.05), abs=0.5)
