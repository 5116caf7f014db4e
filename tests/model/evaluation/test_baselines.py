import numpy as np
import pytest

from rackloc.model.evaluation import baselines

nan = np.nan


@pytest.mark.parametrize(
    ("baseline", "expected"),
    [(baselines.majority, [-1, -1, 7, 7, 7, 2, 2]), (baselines.no_change, [-1, -1, 7, 2, 2, 2, 7])],
)
def test_labels_alone(baseline, expected):
    assert baseline(np.array([-1, 7, 2, -1, 2, 7, 7])).tolist() == expected
    assert baseline(np.array([], int)).tolist() == []


def test_the_strongest_antenna_answers_with_the_location_that_it_has_led_most():
    rss = np.array([[-50, -60], [-70, -60], [-55, nan], [nan, -90], [nan, nan], [nan, nan], [-40, -41]])
    labels = np.array([3, 5, -1, -1, 4, -1, 5])
    assert baselines.strongest_antenna(rss, labels).tolist() == [-1, -1, 3, 5, -1, 4, 3]


# Rows of (window, tag, location or -1, dBm), and the answer for each.
LANDMARC = {
    "an asset sees its whole window, and a reference only what came before": (
        [(0, 0, -1, -69), (0, 1, 1, -50), (0, 2, 2, -70), (1, 1, 1, -68)],
        [2, -1, -1, 2],
    ),
    "a later window is not seen": ([(0, 0, -1, -50), (1, 1, 1, -50)], [-1, -1]),
    "a silent tag keeps its last signal": (
        [(0, 1, 1, -50), (0, 2, 2, -70), (5, 2, 2, -70), (5, 0, -1, -52)],
        [-1, -1, 2, 1],
    ),
    "a tag's new signal replaces its old": (
        [(0, 1, 1, -50), (0, 2, 2, -60), (1, 1, 1, -80), (1, 0, -1, -50)],
        [-1, -1, 2, 2],
    ),
    "two near tags outweigh the nearest": (
        [(0, 1, 1, -54), (0, 2, 2, -45), (0, 3, 2, -55), (0, 0, -1, -50)],
        [-1, -1, -1, 2],
    ),
    "only four tags vote": (
        [(0, 1, 1, -55), *((0, tag, 2, -59) for tag in range(2, 9)), (0, 0, -1, -50)],
        [-1] * 8 + [1],
    ),
    "unheard is weak": ([(0, 1, 1, -50), (0, 2, 2, -90), (0, 0, -1, nan)], [-1, -1, 2]),
}


@pytest.mark.parametrize(("rows", "expected"), LANDMARC.values(), ids=LANDMARC)
def test_landmarc(rows, expected):
    windows, tags, labels, rss = map(np.array, zip(*rows, strict=True))
    assert baselines.landmarc(rss[:, None], labels, tags, windows).tolist() == expected
