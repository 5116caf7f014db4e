"""A rack's one model of how its antennas hear locations. Places, positions and health all read it."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np

from ..schemas.packing import pack, unpack
from ..schemas.state_table import StateTable
from .classifier import ET2QFNNClassifier
from .network.default.tagged import ANCHOR, ANCHOR_LINK, FIT, VERDICT, Tagged
from .network.interface import Scores, join_scores, no_scores


class Rows(NamedTuple):
    """n observations and silences of tags, in order."""

    rss: np.ndarray  # (n, A) dBm; NaN if unheard
    chances: np.ndarray  # (n, A) that each antenna has had since the tag's previous row
    antennas: Sequence[str]
    label: np.ndarray  # (n,) codes into `locations`; -1 for an asset or a silence
    locations: Sequence[str]
    anchor: np.ndarray  # (n,) codes into `anchors`; -1 for none
    anchors: Sequence[str]  # the names of anchored rules; "" for none
    is_asset: np.ndarray  # (n,) the rows to weigh
    is_silence: np.ndarray  # (n,)


class Anchors(NamedTuple):
    """The anchored rules at one moment."""

    names: list[str]
    antennas: list[str]
    links: np.ndarray  # (names, antennas) ANCHOR_LINK


class Reading(NamedTuple):
    """What the rules made of n rows, of which a were about assets. Columns follow the classifier's lists."""

    scores: Scores
    fits: np.ndarray  # (a, 1 + M) FIT
    verdicts: np.ndarray  # (a,) VERDICT
    anchored: np.ndarray  # (n, I, 2) the centre and hearing of a reference tag's rule after its row; otherwise NaN
    stops: list[Anchors]


class RuleBase:
    """The default profile's network with a third kind of rule: one that is anchored to each reference tag.

    It is built on `model` if that is the default profile, and otherwise stands beside it with a network of its own.
    """

    def __init__(self, model: object = None) -> None:
        self.is_shared = type(model) is ET2QFNNClassifier and model.profile == "default"
        self.classifier = model if self.is_shared and isinstance(model, ET2QFNNClassifier) else ET2QFNNClassifier()
        self.anchors = StateTable("anchors", ANCHOR, links=ANCHOR_LINK)
        self._locations = list(self.classifier.locations)

    @property
    def network(self) -> Any:
        """A `DefaultNetwork`, or None until a reference tag has been heard."""
        return self.classifier._network

    def read(self, rows: Rows, stops: Sequence[int] = ()) -> Reading:
        """Predict each observation, weigh each asset's row, and learn from each reference tag's.

        The reading has a copy of the anchored rules after each number of rows in `stops`, which are in order.
        """
        self._renumber(self._locations)  # the owner of a shared classifier may have taken a location out
        model, size = self.classifier, len(rows.label)
        taught = [rows.locations[code] for code in np.bincount(rows.label + 1)[1:].nonzero()[0].tolist()]
        antennas, locations = len({*model.antennas, *rows.antennas}), len({*model.locations, *taught})
        slots, assets = self.anchors.slots(rows.anchors, range(len(rows.anchors))), np.count_nonzero(rows.is_asset)
        tagged = Tagged(
            rows.chances.astype(np.float64),
            rows.is_silence,
            np.append(slots, np.int32(-1))[rows.anchor],
            np.where(rows.is_asset, rows.is_asset.cumsum(dtype=np.int32) - 1, -1),
            np.full((size, antennas, 2), np.nan, np.float32),
            self.anchors.rows,
            self.anchors.grid("links", antennas),
            np.zeros((assets, 1 + locations), FIT),
            np.zeros(assets, VERDICT),
        )
        parts, copies = [], []
        for start, end in pairwise([0, *stops, size]):
            parts.append(self._run(rows, tagged, slice(start, end)))
            copies += [self.anchored()] if len(parts) <= len(stops) else []
        self._renumber([])
        anchored = tagged.anchored[:, : len(model.antennas)]
        return Reading(join_scores(parts, locations), tagged.fits, tagged.verdicts, anchored, copies)

    def _run(self, rows: Rows, whole: Tagged, span: slice) -> Scores:
        model, tagged = self.classifier, whole.rows(span)

        def run(part: slice, rss: np.ndarray, labels: np.ndarray) -> Scores:
            if self.network is None or not len(rss):
                return no_scores(len(rss), len(model.locations))
            chances = model._align(tagged.chances[part], rows.antennas)
            return self.network.run(rss, labels, tagged.rows(part)._replace(chances=chances))

        return model._in_parts(rows.rss[span], rows.antennas, rows.label[span], rows.locations, run)

    def anchored(self) -> Anchors:
        kept, antennas = self.anchors.present(), list(self.classifier.antennas)
        links = self.anchors.grid("links", len(antennas))[kept, : len(antennas)]
        return Anchors([self.anchors.names[slot] for slot in kept], antennas, links)

    def rename(self, locations: Mapping[str, str | None]) -> None:
        """Give locations new names, all at once. None forgets one, and two of one name become one."""
        rename_all(self.classifier, locations)
        self._renumber([locations.get(name, name) for name in self._locations])

    def _renumber(self, names: Sequence[str | None]) -> None:
        """The anchored rules' locations stand for `names`: make them the classifier's numbers, or drop the rule."""
        self._locations = list(self.classifier.locations)
        if list(names) != self._locations[: len(names)]:
            numbers, rows = {name: number for number, name in enumerate(self._locations)}, self.anchors.rows
            rows["location"] = np.array([numbers.get(name or "", -1) for name in names], np.int32)[rows["location"]]
            rows["present"] &= rows["location"] >= 0
        self.anchors.compact()

    def to_bytes(self) -> bytes:
        """A shared network is left out: its owner stores it."""
        self._renumber(self._locations)
        self.anchors.grid("links", antennas := len(self.classifier.antennas))
        names, arrays = self.anchors.stored(links=range(antennas))
        return pack("rule base", 1, names, {**arrays, "network": b"" if self.is_shared else self.classifier.to_bytes()})

    @classmethod
    def from_bytes(cls, data: bytes, model: object = None) -> Self:
        state, rules = unpack(data, "rule base", 1), cls(model)
        if state.arrays["network"].size:
            rules.classifier, rules.is_shared = ET2QFNNClassifier.from_bytes(state.arrays["network"].tobytes()), False
        if rules.classifier.locations:  # a shared network may not have been given
            rules.anchors.restore(state)
        rules._renumber([])
        return rules


def rename_all(model: ET2QFNNClassifier, locations: Mapping[str, str | None]) -> None:
    """All at once, so that two may swap. Names that the model does not know are passed over."""
    known = [old for old in locations if old in model.locations]
    for old in known:  # no name of the user's is a tuple
        model.rename_location(old, (old,))
    for old in known:
        if (new := locations[old]) is None:
            model.forget_location((old,))
        else:
            model.rename_location((old,), new)
