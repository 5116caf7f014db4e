"""The paper's network as an object: its warm-up, new antennas and locations, and its bytes."""

import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from ....schemas.packing import pack, unpack
from ....schemas.settings.paper import PaperSettings
from ..interface import Rule, Scores, join_scores, no_scores, signals
from . import kernel
from .merging import merge_sub_models
from .mixture import fit_mixture
from .state import LOWER, UPPER, Layout, Mixture, RuleBase, Workspace, constants_of

_KIND, _VERSION = "paper network", 1
_PER_RULE = ("consequents", "centres", "jumps", "support")

_layout = functools.lru_cache(maxsize=64)(Layout)
_load_settings = functools.lru_cache(maxsize=32)(PaperSettings.model_validate_json)


class PaperNetwork:
    """It gathers `settings.history` labelled rows without answering, fits the mixture, learns them, and goes on."""

    def __init__(self, settings: PaperSettings) -> None:
        self.settings = settings
        self.mixture: Mixture | None = None
        self._constants = constants_of(settings)
        self._unheard = (settings.unheard_rss - settings.rss_origin) / settings.rss_unit
        self._history = np.empty((0, 0))
        self._history_labels = np.empty(0, np.int32)
        self._allocate(antennas=0, locations=0, grades=1)

    def _allocate(self, antennas: int, locations: int, grades: int) -> None:
        self.layout = _layout(antennas, grades, self.settings.full_covariance)
        self.counts = np.zeros(locations, np.int64)
        self.base = RuleBase.empty(locations, self.settings.max_rules, self.layout)
        self._work = Workspace.empty(locations, self.settings.max_rules, self.layout)

    def grow(self, antennas: int, locations: int) -> None:
        """Whatever was learned so far was learned with the new antennas hearing nothing, and is extended to say so."""
        old, counts, layout = self.base, self.counts, self.layout
        known, added = layout.antennas, ((0, 0), (0, antennas - layout.antennas))
        self._allocate(antennas, locations, layout.grades)
        self._history = np.pad(self._history, added, constant_values=self._unheard)
        if self.mixture is None:
            return
        self.mixture = Mixture(
            self.mixture.weights,
            np.pad(self.mixture.means, added, constant_values=self._unheard),
            np.pad(self.mixture.variances, added, constant_values=self.settings.min_width**2),
        )
        new, places = self.base, layout.places_in(self.layout)
        self.counts[: len(counts)], new.design[: len(counts)] = counts, old.design
        jumps = np.arange(1, layout.grades + 1) * self.settings.min_width / ((layout.grades + 1) / 2)
        for rule in zip(*np.nonzero(_in_use(old, counts)), strict=True):
            new.support[rule] = old.support[rule]
            new.consequents[rule][:, : 1 + known] = old.consequents[rule]
            new.centres[rule][:known], new.centres[rule][known:] = old.centres[rule], self._unheard
            new.jumps[rule][:, :known] = old.jumps[rule]
            new.jumps[rule][LOWER, known:], new.jumps[rule][UPPER, known:] = self.settings.footprint * jumps, jumps
            covariance = np.eye(self.layout.size) * self.settings.initial_covariance
            covariance[places[layout.rows], places[layout.columns]] = old.covariance[rule]
            new.covariance[rule] = covariance[self.layout.rows, self.layout.columns]

    def remove(self, location: int, heir: int | None) -> None:
        if heir is not None:
            merge_sub_models(self.base, self.counts, location, heir, self.settings.slope)
            self._history_labels = np.where(self._history_labels == location, np.int32(heir), self._history_labels)
        kept = self._history_labels != location
        self._history, self._history_labels = self._history[kept], self._history_labels[kept]
        self._history_labels -= self._history_labels > location
        self.base = RuleBase._make(np.delete(array, location, axis=0) for array in self.base)
        self.counts = np.delete(self.counts, location)
        self._work = Workspace.empty(len(self.counts), self.settings.max_rules, self.layout)

    def run(self, rss: np.ndarray, labels: np.ndarray) -> Scores:
        inputs = np.where(np.isnan(rss), self._unheard, (rss - self.settings.rss_origin) / self.settings.rss_unit)
        labels = labels.astype(np.int32)
        if self.mixture is not None:
            return self._test_then_train(inputs, labels)
        gathered = np.flatnonzero(labels >= 0)[: self.settings.history - len(self._history)]
        self._history = np.vstack([self._history, inputs[gathered]])
        self._history_labels = np.concatenate([self._history_labels, labels[gathered]])
        if len(self._history) < self.settings.history:
            return no_scores(len(rss), len(self.counts))
        self._learn_history()
        ready = gathered[-1] + 1
        parts = [no_scores(ready, len(self.counts)), self._test_then_train(inputs[ready:], labels[ready:])]
        return join_scores(parts, len(self.counts))

    def run_one(self, rss: Sequence[Any], label: int) -> int:
        return int(self.run(signals([rss]), np.array([label])).predicted[0])

    def _learn_history(self) -> None:
        settings, antennas = self.settings, self.layout.antennas
        grades = settings.grades or min(max(2, (antennas + 1) // 2), settings.max_grades)
        self._allocate(antennas, len(self.counts), grades)
        self.mixture = fit_mixture(
            self._history, settings.components, settings.mixture_iterations, settings.min_width**2
        )
        self._test_then_train(self._history, self._history_labels)
        self._history, self._history_labels = np.empty((0, antennas)), np.empty(0, np.int32)

    def _test_then_train(self, inputs: np.ndarray, labels: np.ndarray) -> Scores:
        scores = no_scores(len(inputs), len(self.counts))
        state = self.base, self.counts, self.mixture, self.layout.edges, self._constants, self._work
        kernel.test_then_train(np.ascontiguousarray(inputs), labels, *state, scores)
        return scores

    def rules(self) -> list[Rule]:
        return [self._rule(int(o), int(j)) for o, j in zip(*np.nonzero(_in_use(self.base, self.counts)), strict=True)]

    def rule_count(self) -> int:
        return int(self.counts.sum())

    def _rule(self, o: int, j: int) -> Rule:
        unit, slope = self.settings.rss_unit, self.settings.slope
        centre, jumps, design = self.base.centres[o, j], self.base.jumps[o, j], self.base.design[o]
        # What the rule alone would answer at its own centre.
        log_firing = np.log((1 / (1 + np.exp(-slope * jumps))).mean(axis=2)).sum(axis=1)
        lower, upper = np.exp(log_firing - np.logaddexp(*log_firing))
        consequents = self.base.consequents[o, j] @ np.concatenate([[1.0], centre])
        unheard = centre <= self._unheard + self.settings.min_width
        return Rule(
            location=o,
            strength=float(((1 - design) * lower + design * upper) @ consequents),
            support=float(self.base.support[o, j]),
            centre=np.where(unheard, np.nan, centre * unit + self.settings.rss_origin),
            lower_jumps=jumps[LOWER] * unit,
            upper_jumps=jumps[UPPER] * unit,
            slope=slope / unit,
        )

    def to_bytes(self) -> bytes:
        used = _in_use(self.base, self.counts)
        arrays = {name: getattr(self.base, name)[used] for name in _PER_RULE}
        arrays["covariance"] = self.base.covariance[used].take(self.layout.triangle, axis=1)
        arrays |= {"design": self.base.design, "counts": self.counts}
        arrays |= {"history": self._history, "history_labels": self._history_labels}
        if self.mixture is not None:
            arrays |= self.mixture._asdict()
        return pack(_KIND, _VERSION, {"settings": self.settings.as_json()}, arrays)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        _, meta, arrays = unpack(data, _KIND, _VERSION)
        network = cls(_load_settings(meta["settings"]))
        _, _, antennas, grades = arrays["jumps"].shape
        network._allocate(antennas, len(arrays["counts"]), grades)
        network.counts[:], network.base.design[:] = arrays["counts"], arrays["design"]
        used = _in_use(network.base, network.counts)
        for name in _PER_RULE:
            getattr(network.base, name)[used] = arrays[name]
        network.base.covariance[used] = arrays["covariance"].take(network.layout.mirror, axis=1)
        network._history, network._history_labels = arrays["history"], arrays["history_labels"]
        if "means" in arrays:
            network.mixture = Mixture(*(arrays[name] for name in Mixture._fields))
        return network


def _in_use(base: RuleBase, counts: np.ndarray) -> np.ndarray:
    """(M, K + 1): the slots that hold a rule."""
    return np.arange(base.support.shape[1]) < counts[:, None]
