"""Both profiles under the paper's two protocols on a simulated log, beside the paper's tables for its own log.

Run `python -m benchmarks.paper`. The simulated log has only the shape of the paper's, so this is no reproduction.
"""

import time
from collections.abc import Iterator
from statistics import fmean, stdev

import numpy as np

from benchmarks.streams import print_table
from rackloc.formats.decoding.memory import decode_rows
from rackloc.locator.ingest.observer import observe_log
from rackloc.model.classifier import ET2QFNNClassifier
from rackloc.model.evaluation import Protocol, evaluate
from rackloc.model.observations import Observations
from rackloc.model.simulator import Simulation
from rackloc.schemas.settings.model import model_settings
from rackloc.schemas.settings.site import Site

Racks = list[tuple[str, Observations]]

# Accuracy, rules and seconds from the paper's tables (arXiv 1805.07715), measured there in MATLAB Online.
PUBLISHED = {
    "holdout": {
        "eT2QFNN": ("0.97", "4.75 a location", "131.5"),
        "gClass": ("0.99", "4", "290.83"),
        "pClass": ("0.98", "2", "225.8"),
        "eT2Class": ("0.98", "2", "330.71"),
        "eT2ELM": ("0.98", "5", "41.73"),
    },
    "cv": {
        "eT2QFNN": ("0.99 ± 0.05", "6.23 ± 0.68 a location", "618.63"),
        "gClass": ("0.97 ± 0.006", "2.4 ± 1.2", "1004.36"),
        "pClass": ("0.97", "2", "369.28"),
        "eT2Class": ("0.97 ± 0.008", "2", "447.36"),
        "eT2ELM": ("0.95 ± 0.018", "37.2 ± 5.95", "1324.1"),
    },
}
TITLES = {"holdout": "Hold-out: 50,000 to train, 233,100 to test", "cv": "10-fold cross-validation"}
BASELINES = {"landmarc": "LANDMARC", "strongest_antenna": "Strongest antenna"}


def observed(simulation: Simulation) -> Racks:
    site = Site()
    return list(observe_log((decode_rows(table, site) for table in simulation.tables()), site))


def spread(values: list[float], digits: int) -> str:
    return f"{fmean(values):.{digits}f}" + (f" ± {stdev(values):.{digits}f}" if len(values) > 1 else "")


def protocol_rows(racks: Racks, protocol: str) -> Iterator[tuple[str, ...]]:
    for profile in ("paper", "default"):
        results = evaluate(racks, Site(model=model_settings(profile)), Protocol(protocol))
        accuracy, rules, seconds = (
            [fold[key] for fold in results["folds"]] for key in ("reference_accuracy", "rules", "seconds")
        )
        # Only the paper's network has a sub-model for each location, and the paper counts the rules of one.
        sub_models = len(results["locations"]) if profile == "paper" else 1
        size = spread([count / sub_models for count in rules], 2) + (" a location" if sub_models > 1 else "")
        yield "Simulated", f"`{profile}` profile", spread(accuracy, 3), size, f"{fmean(seconds):.2f}"
    for name, title in BASELINES.items():
        yield "Simulated", title, f"{results['baselines'][name]['reference_accuracy']:.3f}", "", ""
    for name, figures in PUBLISHED[protocol].items():
        yield "The paper's", f"{name}, as published", *figures


def size_rows() -> Iterator[tuple[str, ...]]:
    for locations, antennas in ((4, 3), (30, 32)):
        ((_, seen),) = observed(Simulation(observations=20_000, locations=locations, antennas=antennas))
        for learning_rate in (0.001, 1):
            model = ET2QFNNClassifier("paper", learning_rate=learning_rate)
            started = time.process_time()
            scores = model.test_then_train(seen.rss, seen.antennas, seen.location, seen.words)
            seconds = time.process_time() - started
            predicted = np.array([*map(seen.words.index, model.locations), -1])[scores.predicted]
            yield (
                *map(str, (locations, antennas, learning_rate)),
                f"{(predicted == seen.location).mean():.3f}",
                str(len(model.rules())),
                f"{seconds / len(predicted) * 1e6:,.0f}",
                f"{len(model.to_bytes()) / 1024:,.0f}",
            )


def main() -> None:
    racks = observed(Simulation())
    for protocol, title in TITLES.items():
        print_table(title, ("Log", "Method", "Accuracy", "Rules", "Seconds a run"), protocol_rows(racks, protocol))
    print_table(
        "The paper profile on small and large racks: test-then-train, 20,000 simulated observations",
        ("Locations", "Antennas", "`learning_rate`", "Accuracy", "Rules", "µs an observation", "Model, KiB"),
        size_rows(),
    )


if __name__ == "__main__":
    main()
