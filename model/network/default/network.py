"""The default profile's network, as the classifier sees it."""

import functools
from collections.abc import Callable, Sequence
from typing import Any, Self

import numpy as np
from numba import typeof

from ....schemas.packing import pack, unpack
from ....schemas.settings.default import DefaultSettings
from ..interface import Rule, Scores, no_scores, signals
from . import kernel
from .firing import GRADES, STEEPNESS, WIDEST
from .removal import copy_without, merge_location
from .state import LOCATION, empty_state, extend, rule_columns, settings_record, stored_arrays
from .tagged import UNTAGGED, Tagged

_KIND, _VERSION = "default network", 2
_FIRST_COUNT = 20  # references that the share heard counts for, in a network that was stored without chances
_load_settings = functools.lru_cache(maxsize=32)(DefaultSettings.model_validate_json)


class DefaultNetwork:
    """An eT2QFNN with rules at two scales: a broad zone rule for each location, and narrow spot rules that evolve."""

    def __init__(self, settings: DefaultSettings, antennas: int = 0, locations: int = 0) -> None:
        self.settings = settings
        self._record = settings_record(settings)
        self.state = empty_state(antennas, locations, settings.max_rules)
        self._fresh = True  # the kernel has yet to work out the parts of the state that are not stored
        self._spare: list[tuple[np.ndarray, np.ndarray, Scores]] = []  # room for one row, which a thread takes to use

    def grow(self, antennas: int, locations: int) -> None:
        old, self.state = self.state, empty_state(antennas, locations, self.settings.max_rules)
        extend(old, self.state)
        self._fresh, self._spare = True, []

    def remove(self, location: int, heir: int | None) -> None:
        old, (antennas, locations) = self.state, self.state.site.trend.shape
        if heir is not None:
            merge_location(old, location, heir)
        self.state = empty_state(antennas, locations - 1, self.settings.max_rules)
        copy_without(old, self.state, location)
        self._fresh, self._spare = True, []

    def run(self, rss: np.ndarray, labels: np.ndarray, tagged: Tagged = UNTAGGED) -> Scores:
        antennas, locations = self.state.site.trend.shape
        rss, labels = np.ascontiguousarray(rss, np.float64), np.ascontiguousarray(labels, np.int32)
        if rss.shape != (len(labels), antennas) or labels.max(initial=-1) >= locations:  # the kernel checks no bounds
            raise ValueError(f"expected rows of {antennas} antennas, each with a label below {locations}")
        scores = no_scores(len(rss), locations)
        compiled_run()(self.state, self._record, self._fresh, rss, labels, tagged, scores)
        self._fresh = False
        return scores

    def run_one(self, rss: Sequence[Any], label: int) -> int:
        antennas, locations = self.state.site.trend.shape
        if len(rss) != antennas or label >= locations:
            raise ValueError(f"expected a row of {antennas} antennas, with a label below {locations}")
        try:
            row, labels, scores = room = self._spare.pop()
        except IndexError:
            row, labels, scores = room = _room(antennas, locations)
        try:
            row[0] = rss
        except (TypeError, ValueError):
            row[:] = signals([rss])  # which says what is wrong
        labels[0], scores.predicted[0] = label, -1
        compiled_run()(self.state, self._record, self._fresh, row, labels, UNTAGGED, scores)
        self._fresh, predicted = False, scores.predicted.item()
        self._spare.append(room)
        return predicted

    def rules(self) -> list[Rule]:
        """Each location's zone rule, then its spot rules by falling support.

        A zone rule's strength is 1. A spot rule's is less: its share of the location's recent references.
        """
        self.run(np.empty((0, len(self.state.site.antennas))), np.empty(0, np.int32))
        location, support = self.state.rules.location, self.state.rules.support
        live = np.flatnonzero(support[: rule_columns(self.state)])
        return [self._rule(j) for j in live[np.lexsort((-support[live], live != location[live], location[live]))]]

    def rule_count(self) -> int:
        return int(np.count_nonzero(self.state.rules.support[: rule_columns(self.state)]))

    def _rule(self, j: int) -> Rule:
        rules, slope = self.state.rules, float(self.state.shapes.slope[j])
        location, support = int(rules.location[j]), float(rules.support[j])
        jumps = np.outer(np.minimum(rules.width[:, j], WIDEST * STEEPNESS / slope), GRADES).astype(np.float64)
        heard = (rules.hearing[:, j] >= 0.5) & self.state.signal.live
        return Rule(
            location=location,
            strength=1.0 if j == location else support / (float(rules.support[location]) + 1),
            support=support,
            centre=np.where(heard, rules.centre[:, j].astype(np.float64), np.nan),
            lower_jumps=self.settings.footprint * jumps,
            upper_jumps=jumps,
            slope=slope,
        )

    def to_bytes(self) -> bytes:
        meta = {"settings": self.settings.as_json()}
        return pack(_KIND, _VERSION, meta, stored_arrays(self.state, rule_columns(self.state)))

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        version, meta, arrays = unpack(data, _KIND, _VERSION)
        if version == 1:
            counts = arrays["locations"].view(LOCATION)["references"].clip(max=_FIRST_COUNT)
            arrays["heard"], arrays["chances"] = counts * arrays["hearing"][:, : len(counts)], counts
            arrays["changing"] = np.zeros(1, bool)
        network = cls(_load_settings(meta["settings"]), *arrays["trend"].shape)
        for name, array in stored_arrays(network.state, len(arrays["support"])).items():
            array[...] = arrays[name]
        return network


@functools.cache
def compiled_run() -> Callable[..., None]:
    """The kernel without numba's dispatch, which takes longer to work out the types of a `State` than to run a row.

    Nothing then checks the arguments: arrays must be contiguous, and of the types used here.
    """
    row, labels, scores = _room(1, 1)
    arguments = empty_state(1, 1, 1), settings_record(DefaultSettings()), True, row, labels, UNTAGGED, scores
    return kernel.run.compile(tuple(map(typeof, arguments)))


def _room(antennas: int, locations: int) -> tuple[np.ndarray, np.ndarray, Scores]:
    return np.zeros((1, antennas)), np.zeros(1, np.int32), no_scores(1, locations)
