"""Seeded histories of the live job on a simulated clock and topic, each checked for the four guarantees.

usage: python -m benchmarks.simulation [--seeds N] [--first SEED] [--bare]

A seed gives the same history every time, so `--first SEED --seeds 1` repeats a failure. Messages are decoded,
learned, fused into places and tracks, sent and saved by the job's own steps. With `--bare`, only the source, the
ordering and the saving of racks and offsets run, which is several times quicker.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from tests.simulation.checks import Verdict
from tests.simulation.history import History


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2000)
    parser.add_argument("--first", type=int, default=0)
    steps = parser.add_mutually_exclusive_group()
    steps.add_argument("--whole", action="store_true", default=True, help="the default")
    steps.add_argument("--bare", dest="whole", action="store_false")
    arguments = parser.parse_args()
    totals: Counter[str] = Counter({"seeds that failed": 0})
    began = time.process_time()
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(arguments.first, arguments.first + arguments.seeds):
            history = History(seed, Path(scratch, "job"), whole=arguments.whole).run()
            verdict, plant = Verdict(history), history.plant
            for check, fault in (faults := verdict.faults()).items():
                print(f"Seed {seed}, {check}: {fault[:300]} ({plant.troubles}, {plant.outage})", flush=True)
            totals.update(
                {
                    "seeds that failed": bool(faults),
                    "reads": len(plant.reads),
                    "crashes": history.crashes,
                    "logs that lost their tail": bool(verdict.lost),
                    "racks": len(history.snapshots),
                    "racks compared with their replay": len(verdict.on_time),
                    "sites whose places and tracks were compared too": arguments.whole and verdict.is_in_step,
                    "racks excused, since the broker lost what no snapshot held at a crash": len(verdict.excused),
                }
            )
    print(f"{arguments.seeds:,} seeds took {time.process_time() - began:.0f} s of processor time.")
    for name, count in totals.items():
        print(f"{count:>10,} {name}")
    sys.exit(totals["seeds that failed"] > 0)


if __name__ == "__main__":
    main()
