"""Damage, and files from another run, must not pass for an answer."""

import io
import json
import random
import shutil

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from click.testing import CliRunner

from rackloc.cli.main import main
from rackloc.formats.files.reading import read_path
from rackloc.formats.files.sealed import is_damaged, parquet_of
from rackloc.locator.answers.results import Results
from rackloc.locator.fusion.shard import Shard
from rackloc.locator.history.store import Store
from rackloc.pipelines.kafka.cluster import Cluster
from rackloc.pipelines.kafka.topics import Topics
from rackloc.pipelines.live.folder import Job, JobFolder
from rackloc.pipelines.live.stream import Stream
from rackloc.schemas.errors import InputError
from rackloc.schemas.settings.site import Site
from rackloc.schemas.tables import PREDICTIONS
from tests.locator.answers.plant import START, as_live, copied, rackloc, replayed, write_log
from tests.locator.scenes import reads
from tests.support import summary
from tests.web.server.servers import change, rows


@pytest.fixture(scope="module")
def older(tmp_path_factory):
    """The plant while the pallet was still there."""
    folder = tmp_path_factory.mktemp("older")
    rackloc("replay", write_log(folder / "log.csv", last=90), "--out", folder / "out")
    return folder / "out"


def restore(older, folder, pattern):
    for path in older.glob(pattern):
        shutil.copy(path, folder / path.relative_to(older))


def flips(data, count):
    """Half of them are in the footer."""
    rng, footer = random.Random(0), int.from_bytes(data[-8:-4], "little") + 8
    for number in range(count):
        flipped = bytearray(data)
        flipped[-1 - rng.randrange(footer if number % 2 else len(data))] ^= 1 << rng.randrange(8)
        yield flipped


def test_no_flipped_bit_changes_a_dataset_in_silence(tmp_path_factory):
    folder = Results(copied(tmp_path_factory))
    path = max(tmp_path_factory.getbasetemp().glob(f"{folder.path.split('/')[-2]}/out/predictions/*"))
    whole, refused = list(folder.batches("predictions", PREDICTIONS.names)), 0
    for flipped in flips(path.read_bytes(), 400):
        path.write_bytes(flipped)
        try:
            assert list(folder.batches("predictions", PREDICTIONS.names)) == whole
        except InputError as error:
            refused += f"{path.name} is damaged" in str(error)
    assert refused > 380


def test_a_damaged_archive_is_rejected_and_a_copy_by_another_tool_is_not(tmp_path):
    data = parquet_of(table := pa.Table.from_pylist(reads(range(5), {"drill": "left"})))
    (path := tmp_path / "reads.parquet").write_bytes(data.replace(b"parquet-cpp", b"parquet-cpq"))
    assert [code for part in read_path(str(path), Site()) for code in part.rejected["code"].to_pylist()] == [
        "damaged_file"
    ]
    pq.write_table(pq.read_table(io.BytesIO(data), page_checksum_verification=True), copy := io.BytesIO())
    assert (is_damaged(copy), pq.read_table(copy).equals(table)) == (False, True)


@pytest.mark.parametrize("pattern", ["models/*.tags", "models/hall.rackloc", "history.sqlite"])
def test_a_replay_refuses_files_of_another_run(pattern, older, tmp_path_factory, tmp_path):
    restore(older, folder := copied(tmp_path_factory), pattern)
    going_on = "replay", write_log(tmp_path / "log.csv", 300, 310), "--out", tmp_path / "out", "--models"
    for command in (["where"], ["missing"], going_on):
        assert "comes from another or an older run" in rackloc(*command, folder, code=2)


def test_an_earlier_releases_replay_holds_its_shards_to_its_places(older, tmp_path_factory):
    (folder := copied(tmp_path_factory)).joinpath("history.sqlite").unlink()
    (folder / "summary.json").write_text(json.dumps({k: v for k, v in summary(folder).items() if k != "snapshots"}))
    assert rackloc("missing", folder, "--json") == rackloc("missing", replayed(tmp_path_factory), "--json")
    restore(older, folder, "models/*.tags")
    assert "are older than the history" in rackloc("where", folder, code=2)


def live_job(tmp_path_factory, older, pattern, seconds_since):
    """Its rows were written so long before the latest time that its snapshots have reached."""
    restore(older, folder := as_live(tmp_path_factory), pattern)
    now = (START + 9000) * 10**6
    shard = Shard.from_bytes((path := folder / "models/00.tags").read_bytes())
    shard.reached = now
    path.write_bytes(shard.to_bytes())
    Store(folder / "history.sqlite").add(
        {"places": Results(replayed(tmp_path_factory)).changes()}, now - seconds_since * 10**6
    )
    return folder


def where(folder):
    result = CliRunner().invoke(main, ["where", str(folder), "--json"])
    return [each["tag"] for each in json.loads(result.stdout)], result.stderr


@pytest.mark.parametrize(
    ("pattern", "seconds", "warned"), [("none", 900, False), ("models/*.tags", 20, False), ("models/*.tags", 900, True)]
)
def test_a_live_jobs_shards_may_lag_by_seconds_but_not_by_more(pattern, seconds, warned, older, tmp_path_factory):
    tags, said = where(live_job(tmp_path_factory, older, pattern, seconds))
    assert ("pallet" in tags, "are older than the history" in said) == (False, warned)


def test_a_live_jobs_rack_that_is_older_than_its_rows_is_named(older, tmp_path_factory):
    folder = live_job(tmp_path_factory, older, "none", 900)
    later = (START + 3000) * 10**6
    Store(folder / "history.sqlite").add({"places": rows("places", change(later, "drill", "dock"))}, later)
    assert "the racks hall in" in where(folder)[1]


def test_a_live_jobs_history_that_is_older_than_its_snapshots_is_named(tmp_path_factory):
    store = Store((folder := as_live(tmp_path_factory)) / "history.sqlite")
    store.add({"places": rows("places", change((START - 9000) * 10**6, "drill", "yard", kind="arrived"))})
    assert "history.sqlite is older than the snapshots: it lacks changes of place of drill" in where(folder)[1]


@pytest.mark.parametrize("earlier", [copied, as_live])
def test_going_on_without_a_racks_snapshot_is_said(earlier, tmp_path_factory, tmp_path):
    ((folder := earlier(tmp_path_factory)) / "models/hall.rackloc").unlink()
    arguments = ["replay", write_log(tmp_path / "log.csv", 300, 310), "--models", folder, "--out", tmp_path / "out"]
    said = " ".join(CliRunner().invoke(main, list(map(str, arguments))).output.split())
    assert "The snapshot of the rack 'hall' is missing" in said


def test_a_live_job_takes_over_the_history_and_names_a_missing_rack(tmp_path_factory, tmp_path, caplog):
    ((earlier := copied(tmp_path_factory)) / "models/annex.rackloc").unlink()
    job = Job(Cluster("127.0.0.1:9092"), Topics.named("x"), "group")
    stream = Stream(job.cluster, job.topics, str(tmp_path), Site(), job.group, models=str(earlier))
    stream._take_over(JobFolder(str(tmp_path)), job, [0])
    assert "The snapshot of the rack 'annex' is missing" in caplog.text
    assert rackloc("where", tmp_path, "pallet") == rackloc("where", replayed(tmp_path_factory), "pallet")
    store = Store(tmp_path / "history.sqlite")
    assert store.first_cursor("places") == store.last_cursor("places") > 0
