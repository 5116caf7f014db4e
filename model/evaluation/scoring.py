"""Runs a protocol over each rack of a log, with the model and with the baselines."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field
from statistics import fmean
from typing import Any

import numpy as np

from ...schemas.clock import microseconds
from ...schemas.errors import InputError
from ...schemas.settings.site import Site
from ..classifier import ET2QFNNClassifier
from ..observations import Observations
from . import baselines
from .protocols import Protocol, Trial

_SLICE = 100_000  # rows given to the model at once, which bounds the memory that its answers take
_WARM_UP = 200  # rows, enough to make the model load its kernel


def evaluate(racks: Iterable[tuple[str, Observations]], site: Site, protocol: Protocol) -> dict[str, Any]:
    """The results, ready for JSON. No answer counts as wrong, and an asset with no truth is not scored.

    `rules` is the mean size of a finished model. `seconds` is the model's processor time alone.
    """
    results = _Results(site, protocol)
    for rack, observations in racks:
        results.add_rack(rack, observations)
    return results.as_json()


@dataclass
class _Tally:
    """Right answers among those scored, for reference tags and for assets."""

    scored: Counter[str] = field(default_factory=Counter)
    right: Counter[str] = field(default_factory=Counter)

    def add(self, is_reference: np.ndarray, is_right: np.ndarray) -> None:
        for kind, rows in (("reference", is_reference), ("asset", ~is_reference)):
            self.scored[kind] += int(rows.sum())
            self.right[kind] += int((rows & is_right).sum())

    def accuracies(self) -> dict[str, float | None]:
        return {f"{kind}_accuracy": self.right[kind] / n if n else None for kind, n in self.scored.items()}

    def as_json(self) -> dict[str, Any]:
        return {f"{kind}s_scored": n for kind, n in self.scored.items()} | self.accuracies()


@dataclass
class _Fold(_Tally):
    rules: list[int] = field(default_factory=list)  # for each rack
    seconds: float = 0.0

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {"rules": fmean(self.rules), "seconds": self.seconds}


@dataclass
class _Location(_Tally):
    mistakes: Counter[str] = field(default_factory=Counter)

    def as_json(self) -> dict[str, Any]:
        return super().as_json() | {"mistaken_for": dict(self.mistakes.most_common())}


class _Results:
    def __init__(self, site: Site, protocol: Protocol) -> None:
        self.site, self.protocol = site, protocol
        self.racks = self.observations = self.most_references = 0
        self.overall = _Tally()
        self.folds: dict[int, _Fold] = defaultdict(_Fold)
        self.locations: dict[tuple[str, str], _Location] = defaultdict(_Location)
        self.baselines: dict[str, _Tally] = defaultdict(_Tally)

    def add_rack(self, rack: str, seen: Observations) -> None:
        references = np.flatnonzero(seen.location >= 0)
        if self.most_references < min(len(references), _WARM_UP):  # so that loading the kernel is not timed
            self._run_model(seen, Trial(references[:_WARM_UP], seen.location[references[:_WARM_UP]], 0))
        self.racks += 1
        self.observations += len(seen.time)
        self.most_references = max(self.most_references, len(references))
        # LANDMARC has no training to withhold: it always sees the reference tags of the moment.
        landmarc = baselines.landmarc(seen.rss, seen.location, seen.tag, seen.time // microseconds(self.site.window))
        for number, trial in enumerate(self.protocol.trials(seen.location)):
            self._add_trial(rack, seen, trial, self.folds[number], landmarc)

    def _add_trial(self, rack: str, seen: Observations, trial: Trial, fold: _Fold, landmarc: np.ndarray) -> None:
        started = time.process_time()
        model, predicted = self._run_model(seen, trial)
        fold.seconds += time.process_time() - started
        fold.rules.append(len(model.rules()))

        is_reference = seen.location[trial.rows] >= 0
        truth = np.where(is_reference, seen.location[trial.rows], seen.truth[trial.rows])
        scored = trial.scored_from + np.flatnonzero(truth[trial.scored_from :] >= 0)
        is_reference, truth, predicted = is_reference[scored], truth[scored], predicted[scored]
        for tally in (self.overall, fold):
            tally.add(is_reference, predicted == truth)
        for name, answers in {
            "majority": baselines.majority(trial.labels),
            "no_change": baselines.no_change(trial.labels),
            "strongest_antenna": baselines.strongest_antenna(seen.rss[trial.rows], trial.labels),
            "landmarc": landmarc[trial.rows],
        }.items():
            self.baselines[name].add(is_reference, answers[scored] == truth)
        for code in np.unique(truth).tolist():
            here, location = truth == code, self.locations[rack, seen.words[code]]
            answers = predicted[here]
            location.add(is_reference[here], answers == code)
            mistakes, counts = np.unique(answers[(answers != code) & (answers >= 0)], return_counts=True)
            location.mistakes.update({seen.words[m]: n for m, n in zip(mistakes, counts.tolist(), strict=True)})

    def _run_model(self, seen: Observations, trial: Trial) -> tuple[ET2QFNNClassifier, np.ndarray]:
        """A fresh model after the trial, and its answers as codes into the rack's words."""
        model = ET2QFNNClassifier.from_settings(self.site.model)
        predicted = np.empty(len(trial.rows), np.int32)
        for start in range(0, len(predicted), _SLICE):
            part = slice(start, start + _SLICE)
            scores = model.test_then_train(seen.rss[trial.rows[part]], seen.antennas, trial.labels[part], seen.words)
            predicted[part] = scores.predicted
        return model, np.array([*map(seen.words.index, model.locations), -1])[predicted]

    def as_json(self) -> dict[str, Any]:
        if not self.most_references:
            raise InputError(
                "no observation has a location, so there is nothing to learn from: "
                "fill a location column, or name the reference tags with --references or in the site file"
            )
        if not self.overall.scored.total():
            raise InputError(
                f"the hold-out learns {self.protocol.train:,} reference observations a rack, which leaves nothing to "
                f"score (the most in a rack is {self.most_references:,}): give a smaller --train"
            )
        folds = [fold.as_json() for fold in self.folds.values()]
        return {
            "protocol": self.protocol.name,
            "profile": self.site.model.profile,
            "racks": self.racks,
            "observations": self.observations,
            **self.overall.as_json(),
            "rules": fmean(fold["rules"] for fold in folds),
            "seconds": sum(fold["seconds"] for fold in folds),
            "baselines": {name: tally.accuracies() for name, tally in self.baselines.items()},
            "folds": folds,
            "locations": [
                {"rack": rack, "location": name, **self.locations[rack, name].as_json()}
                for rack, name in sorted(self.locations)
            ],
        }
