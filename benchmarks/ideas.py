"""What each of the paper's ideas buys in places and positions: `python -m benchmarks.ideas DATA`.

Each row takes one idea away. The quantum steps have no setting, so a copy of the source is given one step for two.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.conditions import CONDITIONS, Recording
from benchmarks.positions import position_errors

ROOT = Path(__file__).parents[1]
WITHOUT = {
    "Nothing": {},
    "The type-2 interval (`footprint = 1`)": {"footprint": 1},
    "Evolving rules (`max_rules = 1`)": {"max_rules": 1},
}
ONE_STEP = {  # midway between the two, with the area to match
    "[0.55, 1.65]": "[1.1, 1.1]",
    "growth * (jump * jump * jump)": "growth * jump",
    "f32(4) * reach + log((ONE + jump) * (ONE + jump * jump * jump))": "TWO * (reach + log(ONE + jump))",
}


def print_row(name: str, data: Path, model: dict[str, float]) -> None:
    folders = sorted((data / "reads").iterdir())
    means = (sum(Recording(each).measure(CONDITIONS, model=model) for each in folders) / len(folders)).mean()
    errors = [position_errors(each, model=model)[0].mean() for each in folders if (each / "positions.csv").exists()]
    positions = ", ".join(f"{error:.2f}" for error in errors)
    print(f"| {name} | {means['right']:.3f} | {means['extra']:.1f} | {positions} |", flush=True)


def print_row_with_one_step(data: Path) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        copy = shutil.copytree(ROOT, Path(scratch, "rackloc"), ignore=shutil.ignore_patterns(".*", "tests", "out"))
        firing = copy / "model/network/default/firing.py"
        for old, new in ONE_STEP.items():
            text = firing.read_text()
            assert old in text, f"{firing.name} no longer has {old}"
            firing.write_text(text.replace(old, new))
        command = [sys.executable, "-m", "benchmarks.ideas", data.resolve(), "--as", "The quantum steps (one for two)"]
        subprocess.run(command, cwd=copy, env=os.environ | {"PYTHONPATH": scratch}, check=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that holds reads/")
    parser.add_argument("--as", dest="name", help="print one row under this name, for the source as it is")
    args = parser.parse_args()
    if args.name:
        print_row(args.name, args.data, {})
        return
    print("| Without | Places right | Extra rows | Position errors |\n|---|---|---|---|")
    for name, model in WITHOUT.items():
        print_row(name, args.data, model)
    print_row_with_one_step(args.data)


if __name__ == "__main__":
    main()
