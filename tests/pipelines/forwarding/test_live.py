"""A real job sends to a webhook and to PostgreSQL. `benchmarks/forwarding.py` does the same in real time."""

import random
import shutil
import signal
import subprocess
import sys

import pytest

from tests.pipelines.forwarding import crib
from tests.pipelines.forwarding.postgresql import PASSWORD, query, rows_in, rows_replayed
from tests.pipelines.forwarding.receivers import eventually
from tests.pipelines.live.jobs import LiveJob
from tests.support import START, replayed, write_csv

SECONDS = 180


@pytest.fixture
def job(broker, tmp_path):
    with LiveJob(broker, tmp_path, partitions=1) as job:
        yield job


@pytest.fixture
def site(tmp_path, webhook):
    (path := tmp_path / "site.toml").write_text(crib.site_file(START, SECONDS, webhook.url, silent_after=3600))
    return path


def reads(since=0, until=SECONDS):
    return [row for rows in list(crib.reads(START, SECONDS, random.Random(0)))[since:until] for row in rows]


def replay_of(rows, site, *options, name="replay"):
    return replayed(write_csv(site.with_name(f"{name}.csv"), rows), "--site", site, *options, out=site.with_name(name))


def secrets_in(*folders):
    files = [path for folder in folders for path in folder.rglob("*") if path.is_file()]
    return [path for path in files if any(word in path.read_bytes() for word in (b"private-path", PASSWORD.encode()))]


def test_all_equals_the_replay_through_kills_and_an_outage(job, site, postgresql, webhook):
    replay, url = replay_of(reads(), site), postgresql.new_database()
    job.start("--site", site, "--database", url)
    unsaved = shutil.copytree(job.out / "models", site.with_name("unsaved"))
    job.send_rows(reads(0, 60))
    job.wait_until(lambda: webhook.taken and rows_in(url)["alerts"], "the first rows")
    webhook.stop()
    postgresql.kill()
    job.send_rows(reads(60, 120))
    job.wait_until(lambda: "Cannot send to webhook" in job.log.read_text(), "a warning")
    job.kill()
    for saved in ("models", "positions"):  # the worst case: it had saved nothing, and repeats every row
        shutil.rmtree(job.out / saved, ignore_errors=True)
    unsaved.rename(job.out / "models")
    job.send_rows(reads(120))
    job.start("--site", site, "--database", url).wait_until_saved()
    postgresql.start()
    webhook.start()
    expected = rows_replayed(replay)
    eventually(lambda: len(webhook.taken) >= len(expected["alerts"] | expected["alarms"]))
    assert job.stop() == 0
    assert {name: rows for name, rows in crib.differences(job, replay, url, webhook).items() if rows} == {}
    assert all(expected.values())
    assert len({row["alert"] for row in expected["alerts"].values()}) == 5
    assert len(job.messages("alerts")) > len(expected["alerts"])
    assert (crib.repeats(webhook), secrets_in(job.out)) == (0, [])


def test_a_detached_job_that_goes_on_from_a_replay_is_forwarded(job, site, flink, postgresql, webhook):
    past = replay_of(reads(0, 90), site, name="past")
    old, new = rows_replayed(past), rows_replayed(replay_of(reads(90), site, "--models", past))
    whole = {table: old[table] | new[table] for table in old}
    receivers = ["--site", site, "--database", url := postgresql.new_database()]
    job.send_rows(reads(90))
    job.start(*receivers, "--models", past, "--flink_master", flink.address, "--detach")
    assert job.process.wait(120) == 0
    try:
        assert f"until you run: rackloc forward {job.out} --site {site} --database URL" in job.log.read_text()
        eventually(lambda: job.output("alerts"))
        job.process = subprocess.Popen([sys.executable, "-m", "rackloc.cli", "forward", job.out, *receivers])
        job.wait_until(lambda: query(url, "SELECT 1 FROM pg_tables WHERE tablename = 'places'"), "the tables")
        job.wait_until(lambda: rows_in(url) == whole, "the rows of the replay and of the job")
        job.process.send_signal(signal.SIGTERM)
        assert job.process.wait(120) == 0
        assert secrets_in(job.out, flink.folder) == []
    finally:
        for running in flink.rest.running_jobs():
            flink.rest.cancel(running.id)
    assert old["alerts"]
    assert sorted(notice["id"] for notice in webhook.taken) == sorted(new["alerts"] | new["alarms"])
