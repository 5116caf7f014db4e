import pyarrow.parquet as pq

from rackloc.locator import localize
from rackloc.locator.rack.output import Output
from rackloc.pipelines.batch import parts
from rackloc.pipelines.batch.outputs import RunFolder
from rackloc.pipelines.elements import Result
from tests.support import dataset, read, replayed, rows_of, saved, simulated


def test_many_racks_share_one_file(tmp_path):
    log = simulated(observations=6000, racks=600)
    out = replayed(saved(log, tmp_path / "log.parquet"), out=tmp_path / "out")
    assert [len(list((out / name).iterdir())) for name in ("predictions", "health", "models")] == [1, 1, 600 + 16]
    assert dataset(out) == rows_of([localize(log).predictions])


def test_a_long_log_fills_several_files_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(parts, "_FULL", 10_000)
    monkeypatch.setattr(parts, "_LOOSE_ROWS", 100)
    monkeypatch.setattr("rackloc.locator.rack.locator.SLICE", 100)
    out = replayed(saved(simulated(racks=1), tmp_path / "log.parquet"), out=tmp_path / "out")
    times = pq.read_table(out / "predictions")["time"].to_pylist()
    assert len(list((out / "predictions").iterdir())) > 10
    assert (len(times), times) == (3000, sorted(times))


def test_the_files_of_a_failed_try_are_dropped(tmp_path):
    folder = RunFolder(str(tmp_path))
    results = {rack: Result(rack, Output([localize([read(0, reader=rack)]).predictions])) for rack in "abc"}

    def written(racks):
        bundle = parts.Parts(folder.staging)
        for rack in racks:
            bundle.add(results[rack])
        return bundle.finish()

    written("ab"), written("c")
    folder.list_written(written("a") + written("bc"))
    folder.drop_unlisted()
    assert sorted(pq.read_table(f"{folder.staging}/predictions")["rack"].to_pylist()) == ["a", "b", "c"]
