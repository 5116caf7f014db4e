"""Compares the accuracy that `rackloc check` expects with what assets get from single observations in a replay.

usage: python -m benchmarks.check DATA

The logs' true locations are used only to score the replay. `gateways` is simulated from each log, by making every
antenna a reader of its own; it is compared with the same replay, since one observation then has the same evidence.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import pandas as pd

from rackloc.formats.files.reading import read_path
from rackloc.formats.site.loading import load_site
from rackloc.locator.check.examination import BRIEF, worst
from rackloc.locator.check.sample import Sample
from rackloc.locator.ingest.intake import Intake
from tests.support import rackloc, replayed, saved, simulated, summary

TARGET = 0.15


def asset_accuracy(out: Path, log: Path) -> float:
    """Each observation against where its tag was at the end of its second."""
    truth = pd.read_csv(log / "truth.csv", dtype={"tag": str}).rename(columns={"location": "true"})
    answers = pd.read_parquet(out / "predictions", columns=["time", "tag", "predicted"])
    answers = answers[answers.tag.isin(truth.tag)].assign(time=lambda rows: rows.time + pd.Timedelta("999ms"))
    truth["time"] = pd.to_datetime(truth.time, utc=True, format="ISO8601")
    kinds = dict(answers.dtypes[["time", "tag"]])
    rows = pd.merge_asof(answers.sort_values("time"), truth.astype(kinds).sort_values("time"), on="time", by="tag")
    return float((rows.predicted == rows.true).mean())


def expected(reads: Path, log: Path) -> float:
    return json.loads(rackloc("check", reads, "--references", log / "references.csv", "--json").stdout)[
        "expected_accuracy"
    ]


def as_gateways(log: Path, path: Path) -> Path:
    reads = pd.read_csv(log / "reads.csv.gz", dtype=str)
    reads.assign(reader="gateway-" + reads.antenna, antenna="1").to_parquet(path)
    return path


def seconds_in_a_replay(log: Path) -> float:
    """The processor time of what a replay does for its warnings: sampling, storing, merging and examining."""
    site = load_site(None, str(log / "references.csv"))
    chunks = [Intake.of(decoded).records for decoded in read_path(log / "reads.csv.gz", site)]
    started, sample, whole = time.process_time(), Sample(site, BRIEF.records), Sample(site, BRIEF.records)
    for records in chunks:
        sample.add(records)
    whole.merge(Sample.from_bytes(sample.to_bytes(), site))
    worst(whole, ())
    return time.process_time() - started


def measure(log: Path, scratch: Path) -> tuple[list[float], float, float]:
    """The accuracies, and the processor seconds of the replay and of its warnings."""
    reads = log / "reads.csv.gz"
    whole, apart = expected(reads, log), expected(as_gateways(log, scratch / "gateways.parquet"), log)
    started = time.process_time()
    run = summary(out := replayed(reads, "--references", log / "references.csv", out=scratch / log.name))
    seconds = time.process_time() - started
    accuracies = [asset_accuracy(out, log), whole, apart, run["check"]["expected_accuracy"], run["reference_accuracy"]]
    return accuracies, seconds, seconds_in_a_replay(log)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    logs, error = sorted(data.glob("reads/*")), 0.0
    print("| Log | Assets get | `check` | As gateways | `replay` | Reference accuracy | Cost in a replay |")
    print("|---" * 7 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        replayed(saved(simulated(reads=True), Path(scratch, "first.parquet")), out=Path(scratch, "loads-the-kernels"))
        for log in logs:
            accuracies, seconds, cost = measure(log, Path(scratch))
            figures = " | ".join(f"{accuracy:.3f}" for accuracy in accuracies)
            print(f"| `{log.name}` | {figures} | {cost:.2f} of {seconds:.2f} s |")
            error = max(error, abs(accuracies[1] - accuracies[0]))
    print("\n| Stream | Assets get | `check` |\n|---|---|---|")
    for stream in sorted(data.glob("streams/*.csv.gz")):
        actual = json.loads(rackloc("evaluate", stream, "--json").stdout)["asset_accuracy"]
        estimate = json.loads(rackloc("check", stream, "--json").stdout)["expected_accuracy"]
        print(f"| `{stream.name.partition('.')[0]}` | {actual:.3f} | {estimate or 'cannot know'} |")
    print(f"\nThe largest error of `check` on the logs is {error:.3f}; the target is {TARGET}.")
    if error > TARGET:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
