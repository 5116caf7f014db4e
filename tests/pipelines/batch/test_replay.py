import signal
import subprocess
import sys
import time
from pathlib import Path

import duckdb
import numpy as np
import pandas as pd
import pytest

from rackloc.pipelines.stores import owning
from rackloc.schemas.packing import pack
from tests.support import (
    START,
    dataset,
    in_order,
    models,
    rackloc,
    read,
    replayed,
    saved,
    simulated,
    summary,
    write_csv,
)


@pytest.fixture
def small(tmp_path):
    return write_csv(tmp_path / "small.csv", [read(second, location="bay") for second in range(3)])


def contents(folder):
    return {str(path.relative_to(folder)): path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_the_datasets_open_in_pandas_and_duckdb(whole, log):
    predictions = pd.read_parquet(whole / "predictions")
    assert str(predictions.time.dt.tz) == "UTC"
    assert predictions.predicted.isna().iloc[0]
    assert (predictions.predicted == predictions.truth).mean() > 0.7
    for name in ("predictions", "events", "health", "rejected"):
        [(count,)] = duckdb.sql(f"select count(*) from '{whole / name}/*.parquet'").fetchall()
        assert count == len(pd.read_parquet(whole / name))
    assert list(pd.read_parquet(whole / "rejected"))[:3] == ["origin", "reason", "payload"]
    assert (summary(whole)["used"], summary(whole)["observations"]) == (len(log), len(predictions))


@pytest.mark.parametrize("given", ["folder", "pattern", "files"])
def test_shuffled_over_files_of_every_format_gives_the_same(given, log, whole, tmp_path):
    parts = np.array_split(np.random.default_rng(0).permutation(len(log)), 5)
    (tmp_path / "logs" / "deep").mkdir(parents=True)
    names = ["a.csv", "b.csv.gz", "c [1].jsonl", "deep/d.parquet", "deep/e.avro"]
    files = [saved(log.take(rows), tmp_path / "logs" / name) for rows, name in zip(parts, names, strict=True)]
    inputs = {"folder": [tmp_path / "logs"], "pattern": [tmp_path / "logs/**/*.*"], "files": [*files, files[0]]}[given]
    out = replayed(*inputs, out=tmp_path / "out")
    assert contents(out) | {"summary.json": b""} == contents(whole) | {"summary.json": b""}


@pytest.mark.parametrize("profile", ["default", "paper"])
def test_two_days_equal_one_run(profile, log, tmp_path):
    early = log["time"].cast("int64").to_numpy() < (START.timestamp() + 77) * 1e6
    resting = np.array(log["reader"]) == "rack-3"
    days = saved(log.filter(early), tmp_path / "1.csv"), saved(log.filter(~early & ~resting), tmp_path / "2.csv")
    both = replayed(*days, "--profile", profile, out=tmp_path / "both")
    first = replayed(days[0], "--profile", profile, out=tmp_path / "first")
    second = replayed(days[1], "--models", first, out=tmp_path / "second")
    for name in ("predictions", "events"):
        assert in_order(dataset(first, name) + dataset(second, name)) == dataset(both, name)
    assert contents(second / "models") == contents(both / "models")
    assert summary(second)["used"] == (~early & ~resting).sum()


def test_the_papers_matrix_replays_in_row_order_and_continues(tmp_path):
    matrix = saved(simulated(racks=1, assets=0, observations=400), tmp_path / "rfid.mat")
    first = replayed(matrix, out=tmp_path / "first")
    second = replayed(matrix, "--models", first, out=tmp_path / "second")
    assert [row["time"].timestamp() for row in dataset(first) + dataset(second)] == list(range(800))
    assert summary(second)["reference_accuracy"] > 0.9


def test_every_record_is_accounted_for(tmp_path):
    rows = [read(0), read(0), read(1, rssi="loud"), read(2), {**read(3), "time": "noon"}]
    (tmp_path / "logs").mkdir()
    path = write_csv(tmp_path / "logs/log.csv", rows)
    (tmp_path / "logs/notes.txt").write_text("Ask the night shift.\n")
    result = rackloc("replay", tmp_path / "logs", "--out", tmp_path / "logs/out")
    assert "6 records" in result.stdout
    assert "2 used, 1 duplicate, 3 rejected" in result.stdout
    assert "No reference tag was heard in the rack dock" in result.stderr
    rejected = dataset(tmp_path / "logs/out", "rejected")
    assert [row["origin"] for row in rejected] == [f"{path}:4", f"{path}:6", str(tmp_path / "logs/notes.txt")]
    assert "loud" in rejected[0]["payload"]


def test_a_listed_reference_tag_that_is_never_heard_is_named(small, tmp_path):
    listed = write_csv(tmp_path / "references.csv", [{"tag": tag, "location": "bay"} for tag in ("ref", "typo")])
    result = rackloc("replay", small, "--references", listed, "--out", tmp_path / "out")
    assert result.stderr == "These reference tags are listed but were not heard: typo.\n"


def test_rack_names_stay_inside_the_folder(tmp_path):
    names = ["../../up", "A", "a", "_hidden", "né/e"]
    out = replayed(write_csv(tmp_path / "log.csv", [read(0, reader=name) for name in names]), out=tmp_path / "o[1]")
    assert sorted(models(out)) == [row["rack"] for row in dataset(out)] == sorted(names)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["log.csv", "o[1]"]
    later = write_csv(tmp_path / "later.csv", [read(9, reader="A")])
    assert sorted(models(replayed(later, "--models", out, out=tmp_path / "next"))) == sorted(names)


UNUSABLE = {
    "missing": (None, "no such file"),
    "empty": ("", "log.csv"),
    "only a header": ("time,reader,antenna,tag,rssi\n", "no records"),
    "only bad rows": ("time,reader,antenna,tag,rssi\nnoon,dock,1,ref,-50\n", "log.csv:2"),
    "another table": ("tag,location\nref,bay\n", "log.csv"),
}


@pytest.mark.parametrize(("text", "message"), UNUSABLE.values(), ids=UNUSABLE)
def test_nothing_usable_exits_2_and_leaves_nothing(text, message, tmp_path):
    if text is not None:
        (tmp_path / "log.csv").write_text(text)
    result = rackloc("replay", tmp_path / "log.csv", "--out", tmp_path / "out")
    assert (result.exit_code, message in result.stderr) == (2, True), result.stderr
    assert not (tmp_path / "out").exists()


def test_a_finished_run_is_replaced_only_on_request_and_only_by_a_finished_run(small, tmp_path):
    out = replayed(small, out=tmp_path / "out")
    before, other = contents(out), write_csv(tmp_path / "other.csv", [read(0, reader="gate")])
    assert "--overwrite" in rackloc("replay", other, "--out", out).stderr
    assert rackloc("replay", small, "--out", out, "--overwrite", "--models", out).exit_code == 2
    assert contents(out) == before
    assert list(models(replayed(other, "--overwrite", out=out))) == ["gate"]
    assert [row["rack"] for row in dataset(out)] == ["gate"]


def test_a_folder_in_use_or_with_other_results_is_refused(small, tmp_path):
    with owning(str(tmp_path / "busy")):
        assert "another rackloc job" in rackloc("replay", small, "--out", tmp_path / "busy").stderr
    (tmp_path / "mine/models").mkdir(parents=True)
    assert "models that is not a replay's" in rackloc("replay", small, "--out", tmp_path / "mine", "--overwrite").stderr


def test_inputs_may_lie_in_the_output_folder_but_not_among_its_results(tmp_path):
    (tmp_path / "logs").mkdir()
    log = write_csv(tmp_path / "logs/log.csv", [read(0)])
    replayed(tmp_path / "logs", out=tmp_path)
    assert summary(replayed(tmp_path, "--overwrite", out=tmp_path))["inputs"] == [str(log)]
    moved = log.rename(tmp_path / "events/log.csv")
    assert "where the results would go" in rackloc("replay", moved, "--out", tmp_path, "--overwrite").stderr
    assert moved.exists()


def test_a_location_column_beside_a_reference_list_and_a_forgotten_list_are_warned_of(small, tmp_path):
    listed = write_csv(tmp_path / "references.csv", [{"tag": "other", "location": "bay"}])
    assert (
        "learned as references: ref."
        in rackloc("replay", small, "--references", listed, "--out", tmp_path / "a").stderr
    )
    later = write_csv(tmp_path / "later.csv", [read(9)])
    assert "nothing was learned" in rackloc("replay", later, "--models", tmp_path / "a", "--out", tmp_path / "b").stderr


def test_a_killed_run_does_not_look_finished_and_can_be_run_again(small, tmp_path):
    log, out = saved(simulated(racks=200, observations=6000), tmp_path / "log.parquet"), tmp_path / "out"
    with subprocess.Popen([sys.executable, "-m", "rackloc.cli", "replay", log, "--out", out]) as process:
        while process.poll() is None and not (out / ".unfinished/predictions").exists():
            time.sleep(0.005)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    assert [path.name for path in out.iterdir()] == [".unfinished"]
    assert [row["rack"] for row in dataset(replayed(small, out=out))] == ["dock"] * 3


REFUSED_SNAPSHOTS = {
    "damaged": (lambda data: data[:-20], [], "damaged"),
    "newer": (lambda data: pack("rack", 99, {}, {}), [], "newer rackloc"),
    "of another profile": (lambda data: data, ["--profile", "paper"], "profile = 'default'"),
}


@pytest.mark.parametrize(("change", "options", "message"), REFUSED_SNAPSHOTS.values(), ids=REFUSED_SNAPSHOTS)
def test_a_snapshot_that_cannot_be_continued_is_refused_by_name(change, options, message, small, tmp_path):
    snapshot = replayed(small, out=tmp_path / "first") / "models/dock.rackloc"
    snapshot.write_bytes(change(snapshot.read_bytes()))
    other = write_csv(tmp_path / "other.csv", [read(9, reader="gate")])
    result = rackloc("replay", other, "--models", tmp_path / "first", "--out", tmp_path / "second", *options)
    assert (result.exit_code, str(snapshot) in result.stderr, message in result.stderr) == (2, True, True)


def test_beams_options_pass_through_and_a_misspelt_one_is_refused(log, whole, tmp_path):
    path = saved(log, tmp_path / "log.parquet")
    threads = ["--runner", "DirectRunner", "--direct_num_workers=2", "--direct_running_mode", "multi_threading"]
    assert dataset(replayed(*threads, path, out=tmp_path / "out")) == dataset(whole)
    result = rackloc("replay", path, "--out", tmp_path / "other", "--refrences", "list.csv")
    assert (result.exit_code, "--references" in result.stderr) == (2, True)
