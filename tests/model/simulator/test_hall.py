import numpy as np
import pyarrow as pa

from rackloc.model.simulator.hall import Hall


def reads(hall):
    return pa.concat_tables(hall.tables())


def test_a_longer_log_begins_with_the_shorter_one_and_is_in_time_order():
    short, long = reads(Hall(seconds=25)), reads(Hall(seconds=45))
    assert long[: len(short)] == short != reads(Hall(seconds=25, seed=1))
    assert (np.diff(long["time"].cast(pa.int64())) >= 0).all()


def test_the_first_asset_is_heard_at_the_door_and_then_never_again():
    hall = Hall(seconds=90, assets=3, resting=1, dwell=2, leaves_at=10)
    heard = reads(hall).to_pandas().groupby(["tag", "reader"]).time.max()
    assert heard["asset-1", "door"] == heard["asset-1"].max() < heard["asset-2"].max() - np.timedelta64(20, "s")
    assert hall.positions().to_pandas().query("tag == 'asset-3'").x.nunique() == 1
    assert set(reads(hall).to_pandas().query("tag == 'asset-3'").truth) == {hall.register()[2]["home"]}


def test_the_truth_of_a_read_is_the_bay_that_holds_the_true_position():
    hall = Hall(seconds=40, assets=4, columns=2, rows=1, floors=2, dwell=2)
    truth = {(row["time"].second, row["tag"]): row["truth"] for row in reads(hall).to_pylist()}
    spots = [{"time": hall.start, **row} for row in hall.references()] + hall.positions().to_pylist()
    for spot in spots:
        bay = truth[spot["time"].second, spot["tag"]]
        left, top, right, bottom = hall.bays()[bay]
        assert (left <= spot["x"] < right, top <= spot["y"] < bottom) == (True, True)
        assert bay.startswith(f"floor{spot['floor']}-")
        assert spot.get("location", bay) == bay
    assert len({spot["x"] for spot in spots if spot["tag"] == "asset-1"}) > 5
