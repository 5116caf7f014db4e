"""Swaps two antennas' cables half-way through each real log, and counts the alarms. The swap is simulated.

usage: python -m benchmarks.cables DATA
"""

import argparse
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from rackloc.locator import localize

PAIRS = 4
KINDS = ("swapped_antennas", "changed_antenna")
SHORTEST = pd.Timedelta("240s")  # a tag's past must be learned, and then an alarm waits a minute


def raised(reads: pd.DataFrame, log: Path) -> list[tuple[str, str]]:
    health = localize(pa.Table.from_pandas(reads, preserve_index=False), references=log / "references.csv").health
    return [(row["kind"], row["subject"]) for row in health.to_pylist() if row["state"] == "raised"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    print("| Log | Swapped | `swapped_antennas` | `changed_antenna` | `moved_reference` |\n|---|---|---|---|---|")
    for log in sorted(parser.parse_args().data.glob("reads/*")):
        reads = pd.read_csv(log / "reads.csv.gz", dtype={"tag": str, "antenna": str})
        reads = reads[reads.tag.isin(pd.read_csv(log / "references.csv", dtype=str).tag)]
        reads["time"] = pd.to_datetime(reads.time, utc=True, format="ISO8601")
        if (span := reads.time.max() - reads.time.min()) < SHORTEST:
            print(f"| `{log.name}` | too short | | | |")
            continue
        rng, later = np.random.default_rng(0), reads.time >= reads.time.min() + span / 2
        pairs = {tuple(sorted(rng.choice(reads.antenna.unique(), 2, replace=False))) for _ in range(PAIRS)}
        for pair in [(), *sorted(pairs)]:
            swapped = reads.antenna.replace(dict(zip(pair, pair[::-1], strict=True)))
            alarms = raised(reads.assign(antenna=swapped.where(later, reads.antenna)), log)
            named = ["; ".join(subject for kind, subject in alarms if kind == wanted) or "-" for wanted in KINDS]
            moved = Counter(kind for kind, _ in alarms)["moved_reference"]
            print(f"| `{log.name}` | {', '.join(pair) or 'none'} | {' | '.join(named)} | {moved} |", flush=True)


if __name__ == "__main__":
    main()
