"""What earlier releases stored must open whole. The samples, all of simulated data, are never made again.

A new version of a format adds a folder beside `1/`.
"""

import json
import math
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pytest

from rackloc.formats.messages.decoding import decode_output
from rackloc.formats.site.loading import load_site
from rackloc.locator import localize
from rackloc.locator.data.records import Records
from rackloc.locator.fusion.reports import Report
from rackloc.locator.fusion.shard import Shard
from rackloc.locator.rack.locator import Locator
from rackloc.locator.storage.snapshots import load_locators
from rackloc.model.classifier import ET2QFNNClassifier
from rackloc.pipelines.elements import Notice, Parcel, Result
from rackloc.pipelines.live.folder import JobFolder
from rackloc.pipelines.live.ledger import Receipt
from rackloc.pipelines.stages.dispatches import Dispatch, opened
from rackloc.schemas.packing import unpack
from tests.locator.crib import references, said, stay, table
from tests.locator.scenes import reads
from tests.support import dataset, rackloc, replayed, summary

STORED = Path(__file__).parent / "1"


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_a_replay_opens_and_continues(profile, tmp_path):
    folder = STORED / profile
    (locator,) = load_locators(folder)
    stored = summary(folder)["racks"][locator.rack]
    del stored["carried_over"]
    assert stored.items() <= locator.summary().items()
    answers = json.loads(rackloc("where", folder, "--json").stdout)
    for answer, stored in zip(answers, json.loads((folder / "where.json").read_text()), strict=True):
        assert stored.items() <= answer.items()
    assert rackloc("report", folder, "--out", tmp_path / "report.html").exit_code == 0

    out = replayed(STORED / "next.csv", "--models", folder, "--site", STORED / "site.toml", out=tmp_path / "out")
    assert [row["predicted"] for row in dataset(out)] == json.loads((folder / "next.json").read_text())


def test_a_live_folder_opens_with_the_records_that_were_waiting():
    folder = JobFolder(str(STORED / "live"))
    assert (folder.job().topics.input, folder.cursor(0).offset) == ("rackloc.input", 7)
    (locator,) = load_locators(folder.path)
    assert (locator.read_to, locator.waiting) == ({"rackloc.input[0]": 11}, 4)
    counts = locator.receive(Records.empty(), locator.deadline + 60_000_000).counts
    assert (counts["used"], counts["late"]) == (3, 1)


def test_what_a_savepoint_holds_opens():
    parcel = Parcel.from_bytes((STORED / "parcel.bin").read_bytes())
    assert (parcel.ticket, parcel.records().rssi.tolist()) == ("run/3", [-50.0, -61.5])
    notice = Notice.from_bytes((STORED / "notice.bin").read_bytes())
    assert (notice.parcels, notice.rejected["code"].to_pylist()) == (1, ["bad_rssi"])
    receipt = Receipt.from_bytes((STORED / "receipt.bin").read_bytes())
    assert (receipt.poll, unpack(receipt.note, "note", 1).meta) == (3, {"positions": [[0, 7, 1700]]})


def test_a_classifier_that_had_dropped_its_spot_rules_opens_and_grows_them_again():
    model = ET2QFNNClassifier.from_bytes((STORED / "settled-classifier.bin").read_bytes())
    assert (len(model.rules()), model.predict_one({"1": -69, "2": -46})) == (2, "b")
    model.learn_one({"1": -45, "2": -70}, "a")
    assert len(model.rules()) == 3


def test_a_site_file_opens():
    site = load_site(str(STORED / "site.toml"))
    assert (site.reorder_delay, site.rack_of("gate", "1"), site.reference_tags) == (3, "hall", {"bay-tag"})


@pytest.mark.parametrize(("folder", "count"), [("1", 6), ("4/crib", 3)])
def test_avro_messages_open(folder, count):
    messages = json.loads((STORED.parent / folder / "messages.json").read_text())
    assert len(messages) == count
    for message in messages.values():
        assert message["decoded"].items() <= decode_output(bytes.fromhex(message["avro"])).items()


FUSED = STORED.parent / "2" / "fused"


def test_a_replay_with_shards_opens_and_continues(tmp_path):
    answers = json.loads(rackloc("where", FUSED / "replay", "--json").stdout)
    assert [(each["tag"], each["stale"]) for each in answers] == [("cart", False), ("drill", True)]
    for answer, stored in zip(answers, json.loads((FUSED / "where.json").read_text()), strict=True):
        assert stored.items() <= answer.items()
    assert len(json.loads(rackloc("epcis", FUSED / "replay").stdout)["epcisBody"]["eventList"]) == 2

    log = reads(range(100, 130), {"drill": "right", "cart": "bench"})
    places = localize(log, references=FUSED / "tags.csv", models=FUSED / "replay").places.to_pylist()
    assert [(row["tag"], row["previous"], row["location"]) for row in places] == [("drill", "left", "right")]


def test_what_a_savepoint_holds_between_racks_and_shards_opens():
    shard, dispatch = (
        Shard.from_bytes((FUSED / "waiting.tags").read_bytes()),
        Dispatch.from_bytes((FUSED / "dispatch.bin").read_bytes()),
    )
    waiting = len(shard.waiting)
    for _, report in dispatch.reports:
        shard.receive(Report.from_bytes(report))
    assert len(shard.waiting) == waiting == len(dispatch.reports) > 0  # it has taken these already
    assert shard.release(dispatch.first + 10**7).places[0]["location"].to_pylist()[-1] == "left"

    unsaved = Result.from_bytes((FUSED / "unsaved.bin").read_bytes())
    assert (unsaved.tickets, Locator.from_bytes(unsaved.snapshot).model.locations) == (["run/3"], ["left", "right"])


@pytest.mark.parametrize("profile", ["default", "paper"])
@pytest.mark.parametrize("version", ["2", "3"])
def test_a_hall_carries_on_with_what_it_had_learned(version, profile):
    """No reference tag speaks after the snapshot, so places and positions rest on what was stored."""
    hall, known = STORED.parent / version / "hall", STORED.parent / "2/hall"
    stored = {each["tag"]: each for each in json.loads((hall / profile / "where.json").read_text())}
    log = pd.read_csv(known / "assets.csv").drop(columns="truth")
    log["time"] = pd.to_datetime(log["time"]).dt.tz_localize(None)
    log = pd.concat(log.assign(time=log["time"] + pd.Timedelta(seconds=3 * lap)) for lap in range(15))
    newcomers = log.assign(tag=log["tag"] + "-twin")
    result = localize(
        pa.Table.from_pandas(pd.concat([log, newcomers], ignore_index=True)),
        references=known / "tags.csv",
        models=hall / profile,
    )
    assert {row["tag"]: row["location"] for row in result.places.to_pylist()} == {
        f"{tag}-twin": each["location"] for tag, each in stored.items()
    }
    for tag, last in result.tracks.to_pandas().groupby("tag").last().iterrows():
        was = stored[tag.removesuffix("-twin")]
        assert math.dist((last["x"], last["y"]), (was["x"], was["y"])) < was["radius"]
    assert pc.max(result.tracks["time"]).as_py().replace(tzinfo=None) == log["time"].max().floor("s")


CRIB = STORED.parent / "4/crib"


def test_a_crib_carries_on_with_its_open_alerts_and_a_tool_in_its_doorway():
    later = pd.concat([references(500), stay("saw-2", "shelf", 300, 500)]).query("second >= 300")
    located = localize(table(later), CRIB / "site.toml", models=CRIB)
    assert said(located.places, "name", "kind", "door") == [("Saw", "moved", None), ("Drill", "departed", "east")]
    assert said(located.alerts, "name", "alert", "state") == [("Saw", "late", "cleared"), ("Drill", "out", "raised")]


def test_what_a_savepoint_holds_of_the_sites_clock_opens():
    shard, dispatch = (
        Shard(load_site(str(CRIB / "site.toml"))),
        Dispatch.from_bytes((CRIB / "dispatch.bin").read_bytes()),
    )
    for _, data in dispatch.reports:
        shard.receive(opened(data))
    assert said(*shard.release(dispatch.first + 10**8).places, "name", "location") == [("Saw", "bench")]
    assert shard.clock.now == dispatch.first
