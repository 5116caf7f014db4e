"""The default profile beside River's classifiers, for accuracy and speed: `python -m benchmarks.accuracy DATA`.

Nearly all of the time is River's. `--peers` runs fewer of its learners.
"""

import argparse
import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from river import forest, linear_model, naive_bayes, neighbors, preprocessing, tree

from benchmarks.streams import Stream, accuracies, play, print_table, real_streams, simulated

OURS = "rackloc"
PEERS = {
    "AMF": lambda: forest.AMFClassifier(seed=1),
    "ARF": lambda: forest.ARFClassifier(seed=1),
    "GaussianNB": naive_bayes.GaussianNB,
    "HoeffdingTree": tree.HoeffdingTreeClassifier,
    "KNN": lambda: neighbors.KNNClassifier(n_neighbors=5, engine=neighbors.LazySearch(window_size=1000)),
    "Softmax": lambda: preprocessing.StandardScaler() | linear_model.SoftmaxRegression(),
}
UNHEARD = -100.0  # dBm; River's learners need a number


class Run(NamedTuple):
    right: np.ndarray
    seconds: float


def run(learner: str, stream: Stream) -> Run:
    if learner == OURS:
        outcome = play(stream)
        return Run(outcome.right, outcome.seconds)
    rows = [dict(zip(stream.antennas, row, strict=True)) for row in np.nan_to_num(stream.rss, nan=UNHEARD).tolist()]
    places = [stream.locations[code] for code in stream.truth]
    model, right, start = PEERS[learner](), [], time.process_time()
    for x, place, is_reference in zip(rows, places, stream.reference.tolist(), strict=True):
        right.append(model.predict_one(x) == place)
        if is_reference:
            model.learn_one(x, place)
    return Run(np.array(right), time.process_time() - start)


def print_accuracy(streams: dict[str, Stream], runs: dict[str, dict[str, Run]]) -> None:
    figures = np.array([[accuracies(streams[name], row[name].right) for name in streams] for row in runs.values()])
    for title, table in (("Asset accuracy", figures[..., 1]), ("Reference accuracy", figures[..., 0])):
        rows = [*zip(runs, table, strict=True), ("Best peer on each", table[1:].max(axis=0))]
        print_table(title, ["Learner", *streams, "Mean"], ([name, *row, row.mean()] for name, row in rows))


def speed_row(name: str, stream: Stream, peer: str) -> list[str]:
    """The two take turns, because a shared machine's speed wanders. Each figure is a median over the turns."""
    turns: list[tuple[float, float]] = []
    while len(turns) < 3 or (len(turns) < 25 and np.sum(turns) < 5):
        turns.append((run(OURS, stream).seconds, run(peer, stream).seconds))
    ours, theirs = len(stream.rss) / np.transpose(turns)
    return [name, f"{np.median(ours):,.0f}", peer, f"{np.median(theirs):,.0f}", f"{np.median(ours / theirs):.1f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    arguments = parser.parse_args()
    streams = real_streams(arguments.data)
    play(simulated(observations=100))  # loads the kernel

    runs: dict[str, dict[str, Run]] = {learner: {} for learner in (OURS, *arguments.peers)}
    for name, stream in streams.items():
        for learner in runs:
            runs[learner][name] = run(learner, stream)
            print(f"{name}, {learner}: {runs[learner][name].seconds:.1f} s", file=sys.stderr)
    print_accuracy(streams, runs)

    rows = [speed_row("Simulated, 283,100 rows", simulated(), "HoeffdingTree")]
    if "AMF" in runs:
        rows += [speed_row(name, stream, "AMF") for name, stream in streams.items()]
    print_table("Speed on one core", ["Stream", "Rows a second", "Peer", "Peer's rows a second", "Ratio"], rows)


if __name__ == "__main__":
    main()
