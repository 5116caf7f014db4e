"""Logs to feed in, and ways to compare what comes out."""

import csv
import json
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from click.testing import CliRunner

from rackloc.cli.main import main
from rackloc.formats.files.writing import write_log
from rackloc.locator.storage.snapshots import load_locators
from rackloc.model.simulator import Simulation

START = datetime(2025, 1, 6, 6, tzinfo=UTC)


def rackloc(*arguments):
    """Run a command in this process."""
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def replayed(*arguments, out):
    result = rackloc("replay", *arguments, "--out", out)
    assert result.exit_code == 0, result.output
    return Path(out)


def simulated(**shape):
    """A small site, as one table in time order."""
    return pa.concat_tables(Simulation(**{"observations": 3000, "racks": 3, "assets": 2, "dwell": 20} | shape).tables())


def saved(table, path):
    write_log([table], str(path))
    return path


def read(seconds, tag="ref", rssi=-50.0, antenna="1", reader="dock", **more):
    time = (START + timedelta(seconds=seconds)).isoformat()
    return {"time": time, "reader": reader, "antenna": antenna, "tag": tag, "rssi": rssi, **more}


def write_csv(path, rows):
    with open(path, "w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(name for row in rows for name in row)))
        writer.writeheader()
        writer.writerows(rows)
    return path


def in_order(rows):
    return sorted(rows, key=lambda row: (row["rack"], row["time"], row.get("tag") or "", repr(row)))


def rows_of(tables):
    return in_order([row for table in tables for row in table.to_pylist()])


def dataset(folder, name="predictions"):
    rows = pq.read_table(Path(folder, name)).to_pylist()
    return rows if name == "rejected" else in_order(rows)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_text())


def models(folder):
    return {locator.rack: locator.model.to_bytes() for locator in load_locators(folder)}
