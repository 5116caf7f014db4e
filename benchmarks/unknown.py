"""How often a place is unknown, with each zone's reference tags left out in turn: `python -m benchmarks.unknown DATA`.

Shares are of the assets' recorded seconds, in the zone that is left out and in the others.
"""

import argparse
from pathlib import Path

import pandas as pd

from benchmarks.conditions import Recording
from rackloc.schemas.settings.tracking import TrackerSettings

THRESHOLDS = (TrackerSettings().unknown_above, 0.6)


def shares(log: Recording, threshold: float) -> list[float]:
    seconds = []
    for zone, left_out in log.references.groupby("location"):
        kept = log.references.drop(left_out.index)
        said = log.answers(
            log.reads[~log.reads["tag"].isin(left_out["tag"])], kept, tracker={"unknown_above": threshold}
        )
        is_unknown = said["location"].isna() & said["kind"].isin(["arrived", "moved"])
        seconds.append(pd.DataFrame({"inside": log.true == zone, "unknown": is_unknown}))
    return pd.concat(seconds).groupby("inside")["unknown"].mean().reindex([True, False]).tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds reads/")
    columns = ["Log", *(f"`unknown_above` {threshold}" for threshold in THRESHOLDS)]
    print(f"| {' | '.join(columns)} |\n|{'---|' * len(columns)}")
    for folder in sorted((parser.parse_args().data / "reads").iterdir()):
        log = Recording(folder)
        cells = ("{:.0%} against {:.1%}".format(*shares(log, threshold)) for threshold in THRESHOLDS)
        print(f"| `{folder.name}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
