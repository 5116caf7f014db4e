"""Replays every real log, then checks that `uhf-floor` gives the same predictions by every other route.

usage: python -m benchmarks.real_logs DATA
"""

import argparse
import tempfile
from pathlib import Path

from rackloc.pipelines.services import Broker, FlinkCluster
from tests.pipelines.live.jobs import LiveJob, expected_from
from tests.support import models, rackloc, replayed, summary


def arguments_for(log: Path) -> list[object]:
    return [log / "reads.csv.gz", "--references", log / "references.csv"] if log.is_dir() else [log]


def replay_all(data: Path, scratch: Path) -> None:
    print("| Log | Records | Used | Duplicates | Rejected | Asset accuracy |\n|---|---|---|---|---|---|")
    for log in [*sorted(data.glob("reads/*")), *sorted(data.glob("streams/*.csv.gz"))]:
        name = log.name.partition(".")[0]
        totals = summary(replayed(*arguments_for(log), out=scratch / name))
        counts = " | ".join(f"{totals[count]:,}" for count in ("records", "used", "duplicates", "rejected"))
        accuracy = "no truth column" if totals["asset_accuracy"] is None else f"{totals['asset_accuracy']:.3f}"
        print(f"| `{name}` | {counts} | {accuracy} |")


def other_routes(log: Path, scratch: Path) -> bool:
    reads, *references = arguments_for(log)
    wanted, results = (expected_from(scratch / log.name), models(scratch / log.name)), {}
    with Broker(scratch / "kafka") as broker, FlinkCluster(scratch / "flink", slots=2) as flink:
        on_flink = ["--flink_master", flink.address, "--parallelism", 2]
        out = replayed(reads, *references, *on_flink, out=scratch / "on-flink")
        results["`replay` on Flink"] = expected_from(out), models(out)
        for number, (route, options) in enumerate({"the local runner": [], "Flink": on_flink}.items()):
            (folder := scratch / f"live-{number}").mkdir()
            with LiveJob(broker, folder, partitions=4) as job:
                job.start(*references, *options)
                rackloc("publish", reads, *job.kafka)
                job.wait_until_saved()
                results[f"`publish`, then `stream` on {route}"] = job.output(), models(job.out)
    print("\n| Route | Predictions | Same predictions | Same model |\n|---|---|---|---|")
    for route, result in results.items():
        same = " | ".join("yes" if ours == theirs else "NO" for ours, theirs in zip(result, wanted, strict=True))
        print(f"| {route} | {len(result[0]):,} | {same} |")
    return all(result == wanted for result in results.values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    with tempfile.TemporaryDirectory() as scratch:
        replay_all(data, Path(scratch))
        if not other_routes(data / "reads/uhf-floor", Path(scratch)):
            raise SystemExit(1)


if __name__ == "__main__":
    main()
