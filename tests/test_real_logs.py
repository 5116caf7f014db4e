"""Guards accuracy on the real logs, if they are in `RACKLOC_DATA` or in `shared/data` beside the project."""

import os
from pathlib import Path

import pytest

from benchmarks.conditions import CONDITIONS, Recording
from benchmarks.positions import position_errors

DATA = Path(os.environ.get("RACKLOC_DATA", Path(__file__).parents[2] / "shared/data"))
pytestmark = pytest.mark.skipif(not (DATA / "reads").is_dir(), reason=f"the real logs are not in {DATA}")


def test_places_are_right_steady_and_honest_in_every_condition():
    logs = [Recording(folder).measure(CONDITIONS) for folder in (DATA / "reads").iterdir()]
    means = sum(logs) / len(logs)
    assert means["right"].mean() > 0.79
    assert means["right"].min() > 0.755
    assert means["extra"].max() < 13
    assert means["calibration"].max() < 0.1


@pytest.mark.parametrize(("log", "most"), [("ble-flat", 1.06), ("ble-walks", 1.97), ("uhf-floor", 1.69)])
def test_positions_are_near_and_within_their_radius(log, most):
    errors, radii = position_errors(DATA / "reads" / log)
    assert errors.mean() < most
    assert 0.8 < (errors <= radii).mean() < 0.985
