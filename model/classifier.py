"""The eT2QFNN over named antennas and locations. The profile picks the network behind it."""

import functools
import sys
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import repeat
from typing import Any, Self

import numpy as np
import orjson

from ..schemas.errors import InputError, SnapshotError
from ..schemas.packing import pack, unpack
from ..schemas.settings.model import ModelSettings, model_settings
from .network.interface import Network, Rule, Scores, join_scores, no_scores, signals

_KIND, _VERSION = "classifier", 1

# Scores some rows, given their signals and labels in the network's numbering.
RunPart = Callable[[slice, np.ndarray, np.ndarray], Scores]


class ET2QFNNClassifier:
    """An evolving type-2 quantum fuzzy neural network that tells locations from signal strengths.

    An observation maps antennas to dBm. An antenna that heard nothing is left out, None or NaN. Antennas and
    locations may first appear at any time. `overrides` change single settings of the profile.

    >>> model = ET2QFNNClassifier()
    >>> for _ in range(50):
    ...     model.learn_one({"left": -48.0, "right": -66.5}, "bay 1")
    ...     model.learn_one({"left": -67.0, "right": -51.0}, "bay 2")
    >>> model.predict_one({"left": -65.0, "right": -52.5})
    'bay 2'
    >>> model.predict_many([[-49.0, -65.0], [-66.0, -50.0]], antennas=["left", "right"]).tolist()
    ['bay 1', 'bay 2']
    >>> ET2QFNNClassifier.from_bytes(model.to_bytes()).locations
    ['bay 1', 'bay 2']
    """

    def __init__(self, profile: str = "default", **overrides: Any) -> None:
        self._start(model_settings(profile, **overrides), overrides)

    def _start(self, settings: ModelSettings, overrides: dict[str, Any]) -> None:
        self.profile: str = settings.profile
        self.overrides = overrides
        self.settings = settings
        self.antennas: list[Any] = []
        self.locations: list[Any] = []
        self._network: Network | None = None  # made when a reference observation first has a signal

    @classmethod
    def from_settings(cls, settings: ModelSettings) -> Self:
        model = cls.__new__(cls)
        model._start(settings, settings.model_dump(exclude_defaults=True, exclude={"profile"}))
        return model

    def __repr__(self) -> str:
        arguments = {"profile": self.profile, **self.overrides}
        return f"{type(self).__name__}({', '.join(f'{name}={value!r}' for name, value in arguments.items())})"

    # One observation at a time.

    def learn_one(self, x: Mapping[Any, float | None], y: Hashable) -> None:
        """Learn that `x` was observed at the location `y`."""
        if _is_missing(y):
            raise InputError("learn_one needs a location; use predict_one for an observation that has none")
        if y not in self.locations or not all(_is_missing(x[name]) for name in x.keys() - self.antennas):
            self._admit(signals([list(x.values())])[0], list(x), _plain(y))
        self._run_one(x, self.locations.index(y))

    def predict_one(self, x: Mapping[Any, float | None]) -> Any:
        """The likeliest location, or None before the model is ready."""
        predicted = self._run_one(x, -1)
        return None if predicted < 0 else self.locations[predicted]

    def predict_proba_one(self, x: Mapping[Any, float | None]) -> dict[Any, float]:
        """The probability of each known location. All are equal before the model is ready."""
        scores = self._run(signals([list(map(x.get, self.antennas))]), np.full(1, -1, np.int32))
        return dict(zip(self.locations, _normalised(scores)[0].tolist(), strict=True))

    def _run_one(self, x: Mapping[Any, float | None], label: int) -> int:
        return self._network.run_one(list(map(x.get, self.antennas)), label) if self._network else -1

    # Many at a time. X is a pandas DataFrame, or an (n, A) array whose columns are `antennas` (by default 0, 1...).

    def learn_many(self, X: Any, y: Iterable[Any], antennas: Sequence[Any] | None = None) -> None:
        """Learn the rows in order. A row whose location is None or NaN is passed over."""
        codes: dict[Any, int] = {}
        labels = [-1 if _is_missing(name) else codes.setdefault(_plain(name), len(codes)) for name in y]
        self.test_then_train(*_columns(X, antennas), np.array(labels, np.int32), list(codes))

    def score_many(self, X: Any, antennas: Sequence[Any] | None = None) -> Scores:
        """Everything that the model can say about each row, with nothing learned."""
        rss, names = _columns(X, antennas)
        return self.test_then_train(rss, names, np.full(len(rss), -1, np.int32), ())

    def predict_many(self, X: Any, antennas: Sequence[Any] | None = None) -> Any:
        """Each row's likeliest location: an array of objects, or a Series for a DataFrame."""
        predicted = np.fromiter([*self.locations, None], object)[self.score_many(X, antennas).predicted]
        return sys.modules["pandas"].Series(predicted, X.index, object) if _is_frame(X) else predicted

    def predict_proba_many(self, X: Any, antennas: Sequence[Any] | None = None) -> Any:
        """An (n, M) array with a column for each of `locations`, or a DataFrame for a DataFrame."""
        shares = _normalised(self.score_many(X, antennas))
        return sys.modules["pandas"].DataFrame(shares, X.index, self.locations) if _is_frame(X) else shares

    def test_then_train(
        self, rss: np.ndarray, antennas: Sequence[Any], labels: np.ndarray, locations: Sequence[Any]
    ) -> Scores:
        """Predict each row of `rss` (n, A), then learn it if it has a label: an index into `locations`, or -1.

        The answer's `predicted` and `probabilities` index `self.locations`. Neither the answer nor the model depends
        on how rows are split into calls, or on the order of `antennas` and `locations`.
        """
        rss, labels = signals(rss), np.asarray(labels)
        _check(rss, antennas, labels, locations)
        labels = labels.astype(np.intp)
        return self._in_parts(rss, antennas, labels, locations, lambda _, *part: self._run(*part))

    def _in_parts(
        self, rss: np.ndarray, antennas: Sequence[Any], labels: np.ndarray, locations: Sequence[Any], run: RunPart
    ) -> Scores:
        """Run the rows between one new antenna or location and the next, and let the network grow in between."""
        parts, start = [], 0
        for row in self._first_appearances(rss, antennas, labels, locations):
            # The row is predicted by the model as it was, so that its label cannot leak into its own prediction.
            rows, last, start = slice(start, row + 1), slice(row, row + 1), row + 1
            codes = self._codes(labels[rows], locations)
            codes[-1] = -1
            parts.append(run(rows, self._align(rss[rows], antennas), codes))
            self._admit(rss[row], antennas, locations[labels[row]])
            run(last, self._align(rss[last], antennas), self._codes(labels[last], locations))
        rows = slice(start, None)
        parts.append(run(rows, self._align(rss[rows], antennas), self._codes(labels[rows], locations)))
        return join_scores(parts, len(self.locations))

    def _first_appearances(
        self, rss: np.ndarray, antennas: Sequence[Any], labels: np.ndarray, locations: Sequence[Any]
    ) -> list[int]:
        """The labelled rows at which an antenna or a location first appears."""
        known_antennas, known_locations = set(self.antennas), set(self.locations)
        masks = [
            (labels >= 0) & ~np.isnan(rss[:, column])
            for column, name in enumerate(antennas)
            if name not in known_antennas
        ]
        used = np.flatnonzero(np.bincount(labels[labels >= 0])).tolist()
        masks += [labels == code for code in used if locations[code] not in known_locations]
        return sorted({int(mask.argmax()) for mask in masks if mask.any()})

    def _admit(self, row: np.ndarray, antennas: Sequence[Any], location: Any) -> None:
        """Make room for whatever is new in one labelled row."""
        heard = [name for name, value in zip(antennas, row.tolist(), strict=True) if value == value]
        new_antennas = sorted((_plain(name) for name in heard if name not in self.antennas), key=str)
        new_locations = [] if location in self.locations else [_plain(location)]
        self.antennas += new_antennas
        self.locations += new_locations
        if self.antennas and (new_antennas or new_locations):
            if self._network is None:
                self._network = _network_class(self.profile)(self.settings)
            self._network.grow(len(self.antennas), len(self.locations))

    def _align(self, rss: np.ndarray, antennas: Sequence[Any]) -> np.ndarray:
        """The caller's columns in the network's order, without those that it does not know."""
        if list(antennas) == self.antennas:
            return np.ascontiguousarray(rss)
        columns = {name: column for column, name in enumerate(antennas)}
        aligned = np.empty((len(rss), len(self.antennas)))
        for column, name in enumerate(self.antennas):
            aligned[:, column] = rss[:, columns[name]] if name in columns else np.nan
        return aligned

    def _codes(self, labels: np.ndarray, locations: Sequence[Any]) -> np.ndarray:
        numbers = {name: number for number, name in enumerate(self.locations)}
        return np.array([*map(numbers.get, locations, repeat(-1)), -1], np.int32)[labels]

    def _run(self, rss: np.ndarray, labels: np.ndarray) -> Scores:
        if self._network is None or not len(rss):
            return no_scores(len(rss), len(self.locations))
        return self._network.run(rss, labels)

    # Correcting the locations.

    def rename_location(self, old: Hashable, new: Hashable) -> None:
        """Call the location `old` by the name `new`. If that is a location already, the two become one."""
        number = self._number(old)
        if _is_missing(new) or not isinstance(new, Hashable):
            raise InputError(f"cannot rename {old!r} to {new!r}: give a name, or use forget_location")
        if new != old and new in self.locations:
            self._remove(number, self.locations.index(new))
        else:
            self.locations[number] = _plain(new)

    def forget_location(self, name: Hashable) -> None:
        """Drop a location and its rules. Without its last location, the model is as new."""
        self._remove(self._number(name), None)

    def _number(self, location: Hashable) -> int:
        if _is_missing(location) or location not in self.locations:
            known = ", ".join(map(repr, self.locations)) or "none"
            raise InputError(f"the model has no location {location!r}; it has {known}")
        return self.locations.index(location)

    def _remove(self, number: int, heir: int | None) -> None:
        del self.locations[number]
        if not self.locations:
            self._start(self.settings, self.overrides)
        elif self._network:
            self._network.remove(number, heir)

    # What was learned.

    def rules(self) -> list[Rule]:
        """The rules in dBm. Their `location` indexes `locations`, and their arrays follow `antennas`."""
        return self._network.rules() if self._network else []

    def rule_count(self) -> int:
        return self._network.rule_count() if self._network else 0

    def to_bytes(self) -> bytes:
        """The whole model, versioned and checksummed. Antennas and locations must be text, numbers or booleans."""
        for name in self.antennas + self.locations:
            if not isinstance(name, str | int | float):
                raise InputError(f"cannot store the name {name!r}: use text or numbers for antennas and locations")
        meta = self.__getstate__()
        network = meta.pop("network")
        return pack(_KIND, _VERSION, meta, {"network": network})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """Raises SnapshotError if the bytes are damaged or come from a newer release."""
        _, meta, arrays = unpack(data, _KIND, _VERSION)
        model = cls.__new__(cls)
        model.__setstate__({**meta, "network": arrays["network"].tobytes()})
        return model

    # `copy.deepcopy` and River's tools go through these, so a network's arrays may be views of one another.

    def __getstate__(self) -> dict[str, Any]:
        return {
            "settings": self.settings.as_json(),
            "antennas": self.antennas,
            "locations": self.locations,
            "network": self._network.to_bytes() if self._network else b"",
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        settings, overrides = _load_settings(state["settings"])
        self._start(settings, dict(overrides))
        self.antennas, self.locations = list(state["antennas"]), list(state["locations"])
        if state["network"]:
            self._network = _network_class(self.profile).from_bytes(state["network"])


def _network_class(profile: str) -> Any:
    """Imported on first use: each profile loads a compiled kernel."""
    if profile == "paper":
        from .network.paper import PaperNetwork

        return PaperNetwork
    from .network.default import DefaultNetwork

    return DefaultNetwork


@functools.lru_cache(maxsize=32)
def _load_settings(text: str) -> tuple[ModelSettings, dict[str, Any]]:
    try:
        settings = model_settings(**orjson.loads(text))
    except InputError as error:
        raise SnapshotError(f"its model settings are not those of this release ({error})") from None
    return settings, settings.model_dump(exclude_defaults=True, exclude={"profile"})


def _columns(X: Any, antennas: Sequence[Any] | None) -> tuple[np.ndarray, list[Any]]:
    rss = signals(X.to_numpy(na_value=np.nan) if _is_frame(X) else X)
    if antennas is None:
        return rss, list(X.columns if _is_frame(X) else range(rss.shape[1]))
    return rss, list(antennas)


def _check(rss: np.ndarray, antennas: Sequence[Any], labels: np.ndarray, locations: Sequence[Any]) -> None:
    if not rss.shape[1] == len(antennas) == len(set(antennas)):
        raise InputError(f"{rss.shape[1]} columns need as many different antenna names, not {list(antennas)}")
    if labels.shape != rss.shape[:1]:
        raise InputError(f"{len(rss)} observations need as many labels, not {labels.size}")
    if len(labels) and (labels.dtype.kind not in "iu" or labels.min() < -1 or labels.max() >= len(locations)):
        raise InputError(f"each label must be -1 or an index into the {len(locations)} locations")


def _normalised(scores: Scores) -> np.ndarray:
    """Probabilities that sum to 1 in double precision, and are equal where the model had no answer."""
    shares = np.where(scores.predicted[:, None] < 0, 1.0, scores.probabilities.astype(np.float64))
    return shares / shares.sum(axis=1, keepdims=True)


def _is_frame(X: Any) -> bool:
    return "pandas" in sys.modules and isinstance(X, sys.modules["pandas"].DataFrame)


def _is_missing(name: Any) -> bool:
    if name is None or ("pandas" in sys.modules and name is sys.modules["pandas"].NA):
        return True
    return bool(name != name)


def _plain(name: Any) -> Any:
    return name.item() if isinstance(name, np.generic) else name
