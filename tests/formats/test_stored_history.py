"""The history as its first version was stored. The sample is never made again."""

import shutil
from pathlib import Path

import pyarrow.parquet as pq

from rackloc.formats.files.sealed import is_damaged
from rackloc.locator.answers.current import Answers
from rackloc.locator.answers.results import Results
from rackloc.locator.history.store import KEPT
from rackloc.pipelines.live.folder import JobFolder
from rackloc.pipelines.live.stream import _keep_history

STORED = Path(__file__).parent


def test_a_store_and_its_register_open_and_take_no_row_twice(tmp_path):
    answers = Answers(Results(shutil.copytree(STORED / "4/history", tmp_path / "out")))
    answers.store.add({"places": pq.read_table(STORED / "4/history/places.parquet")})
    assert [len(answers.store.after(dataset, 0).rows) for dataset in KEPT] == [3, 1, 1, 1, 1]
    now, then = (answers.find("wagen süd", time) for time in (None, answers.view.time_of("2025-01-06 07:01:30")))
    expected = {
        "status": "departed",
        "door": "north",
        "last_heard": "2025-01-06T06:01:40Z",
        "details": {"owner": "stores"},
    }
    assert now.as_json().items() >= expected.items()
    assert (then.location, then.x, [row["alert"] for row in answers.alerts()]) == ("press", 1.5, ["Gone"])


def test_a_parquet_files_checksum_still_counts(tmp_path):
    data = (STORED / "4/history/places.parquet").read_bytes()
    for content, damaged in ((data, False), (data.replace(b"previous", b"previouz"), True)):
        (path := tmp_path / "places.parquet").write_bytes(content)
        with path.open("rb") as file:
            assert is_damaged(file) == damaged


def test_a_job_takes_the_frames_of_an_earlier_release_into_its_store(tmp_path):
    folder = shutil.copytree(STORED / "2/served", tmp_path / "out")
    before, changes = Answers(Results(folder)).store, Results(folder).changes()
    _keep_history(JobFolder(str(folder)))
    after = Answers(Results(folder)).store
    assert (after.path.parent, list(folder.rglob("*.rows"))) == (folder, [])
    assert (Results(folder).changes(), changes["location"].to_pylist()) == (changes, ["dock", "press"])
    for dataset in ("places", "health", "tracks"):
        assert after.after(dataset, 0).rows == before.after(dataset, 0).rows != []
        assert after.first_cursor(dataset) == after.last_cursor(dataset)
