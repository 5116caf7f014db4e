import pandas as pd
import pytest
from click.testing import CliRunner

from rackloc.cli.main import main
from rackloc.formats.site.loading import load_site
from rackloc.model.simulator import Simulation


def simulate(*arguments):
    return CliRunner().invoke(main, ["simulate", *map(str, arguments)])


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_options_reach_the_simulation():
    fields = {"observations": 500, "racks": 2, "locations": 5, "antennas": 4, "assets": 2, "dwell": 9, "seed": 3}
    options = [f"--{name}={value}" for name, value in fields.items()]
    result = simulate("--out", "log.parquet", "--references", "new/tags.csv", "--reads", "--step-at", 10, *options)
    expected = Simulation(reads=True, step_at=10, **fields)
    log = pd.read_parquet("log.parquet")
    assert log.rssi.tolist() == next(expected.tables())["rssi"].to_pylist()
    assert dict(pd.read_csv("new/tags.csv").to_numpy()) == expected.references()
    assert f"Wrote {len(log):,} simulated reads" in result.stdout


def test_the_register_names_each_asset_of_the_log():
    files = "--out log.csv --references tags.csv --register tools.csv"
    simulate(*files.split(), "--racks", 2, "--assets", 10, "--observations", 5000)
    site, log = load_site(None, "tags.csv", assets="tools.csv"), pd.read_csv("log.csv")
    assert set(log.tag[log.location.isna()]) == {asset.tag for asset in site.register.by_name.values()}


def test_a_start_in_another_zone():
    simulate("--out", "log.csv", "--observations", 1, "--start", "2030-05-01T08:00:00+02:00")
    assert pd.to_datetime(pd.read_csv("log.csv").time).tolist() == [pd.Timestamp("2030-05-01T06:00:00Z")]


def test_a_file_is_replaced_only_on_request(tmp_path):
    (tmp_path / "log.csv").write_text("real data")
    assert simulate("--out", "log.csv", "--observations", 8).exit_code == 2
    assert (tmp_path / "log.csv").read_text() == "real data"
    assert simulate("--out", "log.csv", "--observations", 8, "--overwrite").exit_code == 0
    assert len(pd.read_csv("log.csv")) == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--out log.xlsx", "must end in"),
        ("--out log.csv --locations 31", "locations must be from 1 to 30"),
        ("--out log.csv --start yesterday", "not an ISO 8601 time"),
        ("--out log.csv --references ./log.csv", "different files"),
        ("--out log.csv --register tools.csv", "add --assets N"),
        ("--out log.mat --reads --references tags.csv", "holds observations"),
    ],
)
def test_a_mistake_is_explained_and_writes_nothing(arguments, message, tmp_path):
    result = simulate(*arguments.split())
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert message in result.stderr
