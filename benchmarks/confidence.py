"""How far `confidence` and `novelty` can be trusted: `python -m benchmarks.confidence DATA`."""

import sys
from pathlib import Path

import numpy as np
from scipy.stats import mannwhitneyu

from benchmarks.streams import Outcome, Stream, play, print_table, real_streams, simulated

BINS = 15
NOVEL = 0.9


def calibration_error(outcome: Outcome, rows: np.ndarray) -> float:
    """The expected gap between confidence and accuracy over equal bins of confidence. No answer has confidence 0."""
    confidence = np.nan_to_num(outcome.scores.confidence[rows])
    bins = np.minimum(confidence * BINS, BINS - 1).astype(int)
    return np.abs(np.bincount(bins, confidence - outcome.right[rows])).sum() / len(bins)


def left_out(stream: Stream, location: int) -> tuple[float, float]:
    """With one location never learned: the AUROC of novelty for its assets, and the share of them called novel."""
    absent = stream.truth == location
    novelty = np.nan_to_num(play(stream._replace(reference=stream.reference & ~absent)).scores.novelty, nan=1)
    strange, known = novelty[absent & ~stream.reference], novelty[~absent & ~stream.reference]
    return mannwhitneyu(strange, known).statistic / (len(strange) * len(known)), (strange > NOVEL).mean()


def figures(stream: Stream) -> list[float]:
    outcome, assets = play(stream), ~stream.reference
    return [
        calibration_error(outcome, stream.reference),
        calibration_error(outcome, assets),
        *np.mean([left_out(stream, location) for location in np.unique(stream.truth[assets])], axis=0),
        (outcome.scores.novelty[assets] > NOVEL).mean(),
    ]


def main() -> None:
    streams = real_streams(Path(sys.argv[1])) | {"Simulated rack": simulated(observations=60_000, assets=8)}
    print_table(
        "Calibration and novelty",
        [
            "Stream",
            "ECE, references",
            "ECE, assets",
            "Novelty AUROC",
            f"Left out, over {NOVEL}",
            f"Learned, over {NOVEL}",
        ],
        ([name, *figures(stream)] for name, stream in streams.items()),
    )


if __name__ == "__main__":
    main()
