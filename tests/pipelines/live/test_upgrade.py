"""A job of an earlier release is stopped with a savepoint, and this release carries on from it."""

import os
import shutil
import subprocess
import sys
import tarfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from io import BytesIO
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pytest

from rackloc.locator import localize
from rackloc.locator.storage.snapshots import load_locators
from rackloc.model.simulator.hall import Hall
from rackloc.pipelines.kafka.publishing import publish
from rackloc.pipelines.kafka.sender import Sender
from rackloc.pipelines.services import jars
from tests.pipelines.live.jobs import LiveJob, as_messages, between, expected_from
from tests.support import replayed, saved, simulated, write_csv


class Release:
    """An earlier commit's code. It is kept beside the jars, so that its kernels are compiled only once."""

    def __init__(self, commit, scratch):
        self.folder, self.worker = jars.cache_folder() / "releases" / commit, scratch / "worker"
        if not self.folder.exists():
            archive = subprocess.run(["git", "archive", commit], cwd=Path(__file__).parents[3], capture_output=True)
            if archive.returncode:
                pytest.skip(f"this checkout does not have the commit {commit}")
            with tarfile.open(fileobj=BytesIO(archive.stdout)) as files:
                files.extractall(self.folder.with_suffix(".partial") / "rackloc", filter="data")
            self.folder.with_suffix(".partial").rename(self.folder)
        self.imported = scratch / "imported"  # the worker writes here which code it runs
        code = f'import rackloc.pipelines.runners.worker as w; open("{self.imported}", "w").write(w.__file__); w.main()'
        self.worker.write_text(f"#!/bin/sh\nPYTHONPATH='{self.folder}' exec '{sys.executable}' -c '{code}' \"$@\"\n")
        self.worker.chmod(0o755)

    def start(self, job, *options):
        worker = ["--environment_options", f"process_command={self.worker}"]
        job.start(*options, *worker, environment={"PYTHONPATH": str(self.folder)})

    def stop_while_reads_pour_in(self, job, flink, log, seconds):
        """Returns the savepoint, which then has open windows and unsent output. Only it can carry the job on."""
        (running,) = flink.rest.running_jobs()
        with ThreadPoolExecutor() as pool:
            sending = pool.submit(trickle, job, log, seconds)
            time.sleep(1)
            savepoint = flink.rest.stop_with_savepoint(running.id, str(job.out.with_name("savepoints")))
            sending.result()
        assert job.process.wait(60) == 0
        assert Path(self.imported.read_text()).is_relative_to(self.folder)
        for name in ("models", "positions"):
            shutil.rmtree(job.out / name, ignore_errors=True)
        return savepoint


@pytest.fixture
def release(request, tmp_path):
    return Release(request.param, tmp_path)


def trickle(job, log, seconds):
    sender = Sender(job.cluster)
    for second in seconds:
        list(publish([between(log, second, second + 1)], sender, job.input, "avro"))
        time.sleep(0.05)
    sender.close()


@pytest.mark.parametrize("release", ["b114000"], indirect=True)
def test_a_savepoint_of_the_paper_profile_restores_to_the_same_answers(release, broker, flink, tmp_path):
    # No release has changed this profile's answers.
    log = between(simulated(observations=3000, racks=3, reads=True), 0, 120)
    whole = replayed(saved(log, tmp_path / "log.parquet"), "--profile", "paper", out=tmp_path / "whole")
    options = ["--profile", "paper", "--flink_master", flink.address]
    with LiveJob(broker, tmp_path) as job:
        # That release never gets going if a checkpoint falls in its first bundle, so it is given none.
        release.start(job, *options, "--checkpointing_interval", 86_400_000)
        job.publish(between(log, 0, 30))
        job.wait_for(len(expected_from(whole, before=29)))
        savepoint = release.stop_while_reads_pour_in(job, flink, log, range(30, 100))

        job.start(*options, "--savepoint_path", savepoint, "--parallelism", 2, "--checkpointing_interval", 1000)
        job.publish(between(log, 100, 120))
        job.wait_until_saved()
        assert job.output() == expected_from(whole)
        assert job.output("rejected") == {}


def hall_named(name, x, **shape):
    """The log and the reference list of a hall with one reader. All its names begin with `name`."""
    hall = Hall(seconds=130, columns=2, rows=1, one_reader=True, **shape)
    log = pa.concat_tables(hall.tables())
    for column in ("reader", "tag", "truth"):
        renamed = pc.binary_join_element_wise(name, log[column], "-")
        log = log.set_column(log.column_names.index(column), column, renamed)
    references = [
        each | {"tag": f"{name}-{each['tag']}", "location": f"{name}-{each['location']}", "x": each["x"] + x}
        for each in hall.references()
    ]
    return log, references


def of_hall(name, messages):
    return {id: row for id, row in messages.items() if row["tag"].startswith(name)}


def answers(messages):
    return Counter((row["time"], row["tag"]) for row in messages.values())


@pytest.mark.parametrize("release", ["f050e15"], indirect=True)
def test_a_savepoint_with_places_and_positions_restores_and_survives_a_kill(release, broker, flink, tmp_path):
    """The releases' default models differ, so each of two halls shows what can be shown of it.

    `idle` is silent from a snapshot until the restore, so from there on it must equal a replay from that snapshot.
    `busy` is in mid-stream at the savepoint. Its assets lie still, at least 3 m from the next bay.
    """
    idle, idle_references = hall_named("idle", 0, assets=4, dwell=15)
    busy, busy_references = hall_named("busy", 100, assets=3, dwell=1e9, seed=3)
    references = write_csv(tmp_path / "tags.csv", idle_references + busy_references)
    log = pa.concat_tables([idle, busy]).sort_by("time")
    options = ["--references", references, "--flink_master", flink.address, "--checkpointing_interval", 1000]
    compiling = [sys.executable, "-m", "rackloc.cli", "compile"]  # or else the first window would wait for minutes
    subprocess.run(compiling, cwd=release.folder, env=os.environ | {"PYTHONPATH": str(release.folder)}, check=True)
    with LiveJob(broker, tmp_path) as job:
        release.start(job, *options)
        job.publish(between(log, 0, 40))
        job.wait_until_saved()
        snapshots = shutil.copytree(job.out / "models", tmp_path / "snapshots")
        before = {name: job.output(name) for name in ("predictions", "events", "places", "tracks")}
        savepoint = release.stop_while_reads_pour_in(job, flink, busy, range(40, 100))

        job.start(*options, "--savepoint_path", savepoint, "--parallelism", 2)
        job.publish(between(busy, 100, 110))
        job.publish(between(idle, 40, 70))
        job.wait_for(len(of_hall("idle", before["predictions"])) + 1, rack="idle-hall")
        job.publish(between(idle, 70, 100))
        flink.kill_task_manager()
        flink.start_task_manager()
        job.publish(between(busy, 110))
        job.publish(between(idle, 100))
        job.wait_until_saved()

        continued = localize(between(idle, 40), references=references, models=snapshots)
        for name, earlier in before.items():
            expected = of_hall("idle", earlier | as_messages(getattr(continued, name), name))
            assert of_hall("idle", job.output(name)) == expected, name

        whole = localize(log, references=references)
        assert answers(job.output()) == answers(as_messages(whole.predictions)), "each observation has one answer"
        assert answers(job.output("tracks")).keys() >= answers(as_messages(between(whole.tracks, 40), "tracks")).keys()
        assert set(answers(job.output("tracks")).values()) == {1}
        assert job.output("rejected") == {}
        assert {each.rack: each.counts["used"] for each in load_locators(job.out)} == {
            "idle-hall": len(idle),
            "busy-hall": len(busy),
        }
        places = of_hall("busy", before["places"])
        assert len({row["tag"] for row in places.values()}) == 3
        assert of_hall("busy", job.output("places")) == places, "still assets keep their places"
        assert [row for row in continued.places.to_pylist() if row["kind"] == "arrived"] == []
