from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from rackloc.model.simulator import Simulation, geometry, radio, simulation
from rackloc.schemas.errors import InputError

BUSY = Simulation(observations=6000, racks=3, assets=3, dwell=20)


def frame(source):
    return pa.concat_tables(source.tables()).to_pandas()


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(simulation, "_CELLS_PER_CHUNK", 500)


def test_the_default_has_the_papers_shape():
    log = frame(Simulation())
    assert log.groupby(["tag", "location"]).size().to_dict() == dict.fromkeys(Simulation().references().items(), 70_775)
    assert set(log.time.drop_duplicates().diff().dropna()) == {pd.Timedelta(seconds=1)}
    rss = log.filter(like="rss_")
    assert rss.shape == (283_100, 3)
    assert 0.005 < rss.isna().to_numpy().mean() < 0.1
    assert rss.notna().any(axis=1).all()
    assert -80 <= rss.min().min() < rss.max().max() < -35
    hourly = log.groupby(["tag", log.time.dt.hour]).rss_1.mean()
    assert hourly.groupby("tag").std().between(0.2, 3).all(), "the signal should drift"


@pytest.mark.usefixtures("small_chunks")
def test_a_seed_fixes_the_log_and_a_longer_one_begins_with_it():
    log = frame(BUSY)
    assert len(log) == 6000
    assert log.equals(frame(replace(BUSY, observations=7001)).head(6000))
    assert log.equals(log.sort_values(["time", "rack", "tag"]))
    assert not log.rss_1.equals(frame(replace(BUSY, seed=1)).rss_1)


@pytest.mark.usefixtures("small_chunks")
def test_reads_average_to_the_observations():
    reads, observations = frame(replace(BUSY, reads=True)), frame(BUSY).set_index(["time", "tag"]).sort_index()
    assert reads.time.is_monotonic_increasing
    assert (reads.rssi % 0.5 == 0).all()
    reads["time"] = reads.time.dt.floor("s")
    means = reads.pivot_table("rssi", ["time", "tag"], "antenna").add_prefix("rss_").rename_axis(columns=None)
    assert means.equals(observations.filter(like="rss_"))
    labels = reads.groupby(["time", "tag"])[["reader", "truth"]].first()
    assert (labels.to_numpy() == observations[["rack", "truth"]].to_numpy()).all()


@pytest.mark.usefixtures("small_chunks")
def test_assets_dwell_move_leave_and_come_back():
    log = frame(replace(BUSY, observations=20_000))
    assert (log.groupby("tag").rack.nunique() == 1).all()
    assert log.location.fillna("").equals(log.tag.map(BUSY.references()).fillna(""))
    for _, asset in log[log.location.isna()].groupby("tag"):
        returned = asset.time.diff() > pd.Timedelta(seconds=1)
        moved = (asset.truth != asset.truth.shift()) & ~returned
        stays = asset.groupby((moved | returned).cumsum())
        assert moved.sum() > returned.sum() > 0
        assert stays.size()[:-1].min() >= 5
        assert 14 < stays.size().mean() < 28
        assert stays.rss_1.std().median() < 2.5, "an asset's signal should hold while it stays"


def test_a_step_moves_one_antenna_from_its_time_on():
    plain = Simulation(observations=800)
    stepped = replace(plain, step_at=100, step_db=8, step_antenna=2)
    change = frame(stepped).filter(like="rss_") - frame(plain).filter(like="rss_")
    assert (change[:400].fillna(0) == 0).all(axis=None)
    assert change[400:].median().tolist() == [0, 8, 0]


def test_without_reflections_the_level_is_the_radar_equations(monkeypatch):
    monkeypatch.setattr(radio, "_REFLECTION", (0, 0))
    air, antenna = radio.Radio(np.random.default_rng(0), 1, 1, 1), geometry.antenna_positions(1)
    distances = np.array([1.0, 2.0, 4.0])
    level = air.level(np.zeros(3, int), antenna + distances[:, None] * geometry.antenna_aims(antenna))[:, 0]
    milliwatts = 1000 * (10**0.6) ** 2 * 0.325**2 * 1e-3 / ((4 * np.pi) ** 3 * distances**4)
    assert level == pytest.approx(10 * np.log10(milliwatts) - 12, abs=0.01)


def test_reflections_make_racks_differ():
    levels = frame(Simulation(observations=8000, racks=20)).groupby(["truth", "rack"]).rss_1.mean()
    assert levels.groupby("truth").std().between(1, 8).all()


def test_locating_is_neither_trivial_nor_hopeless():
    right = []
    for _, log in frame(Simulation(observations=40_000, racks=10, assets=4, dwell=20)).groupby("rack"):
        rss, assets = log.filter(like="rss_"), log.location.isna()
        centres = rss.groupby(log.location).mean()
        nearest = np.nansum((rss[assets].to_numpy()[:, None] - centres.to_numpy()) ** 2, axis=2).argmin(axis=1)
        right.append((centres.index[nearest] == log.truth[assets]).mean())
    assert 0.85 < np.mean(right) < 0.99


def test_a_large_site_comes_in_bounded_chunks():
    tables = Simulation(observations=10**9, racks=1000, assets=4, start=datetime(2030, 1, 1)).tables()
    first = next(tables).to_pandas()
    assert first.rack.nunique() == 1000
    assert len(first) < 100_000
    assert first.time[0] == datetime(2030, 1, 1, tzinfo=UTC)


def test_every_slot_can_be_a_location():
    full = Simulation(observations=300, locations=30, antennas=32)
    assert (frame(full).location.nunique(), frame(full).filter(like="rss_").shape[1]) == (30, 32)


@pytest.mark.parametrize(
    "fields",
    [{"observations": 0}, {"locations": 31}, {"seed": -1}, {"dwell": float("nan")}, {"step_antenna": 4}],
    ids=str,
)
def test_an_impossible_field_is_named(fields):
    with pytest.raises(InputError, match=f"{next(iter(fields))} must be"):
        Simulation(**fields)
