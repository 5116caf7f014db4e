"""What one rack tells the rest of the site about the assets that it hears."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...model.network.default.tagged import ELSEWHERE, FIT
from ...schemas.packing import pack, unpack
from ..data.columns import distinct
from .rows import ROW
from .upgrades import upgraded_evidence


@dataclass(frozen=True, eq=False)
class Evidence:
    """One rack's n rows, in order of time. Column 1 + m is about `locations[m]`, and column 0 about `ELSEWHERE`.

    Fits are log likelihoods, so those of several racks and of several instants add up.
    """

    rack: str
    tags: list[str]
    locations: list[str]
    rows: np.ndarray  # (n,) ROW
    fits: np.ndarray  # (n, 1 + M) FIT
    doors: Sequence[str] = ()

    @classmethod
    def blank(cls, rack: str, tags: Sequence[str], locations: Sequence[str], rows: int) -> Self:
        return cls(rack, list(tags), list(locations), np.zeros(rows, ROW), np.zeros((rows, 1 + len(locations)), FIT))

    @property
    def time(self) -> np.ndarray:
        return self.rows["time"]

    @property
    def tag(self) -> np.ndarray:
        """Codes into `tags`."""
        return self.rows["tag"]

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, rows: np.ndarray | slice) -> Self:
        """Those rows, with the names of their tags alone."""
        at = np.arange(len(self.rows))[rows]
        taken = self.rows.take(at)
        used, taken["tag"] = distinct(taken["tag"])
        tags = [self.tags[code] for code in used.tolist()]
        return type(self)(self.rack, tags, self.locations, taken, self.fits.take(at, 0), self.doors)

    def renamed(self, locations: Mapping[str, str | None]) -> Self:
        """With new names for these locations. None forgets one, and two of one name fit as well as the better."""
        names, groups = regrouped(self.locations, locations)
        fits = np.zeros((len(self), 1 + len(names)), FIT)
        for column, group in enumerate([[ELSEWHERE], *([1 + at for at in group] for group in groups)]):
            for field, better in {"misfits": np.min, "expected": np.max, "hearing": np.max, "known": np.max}.items():
                fits[field][:, column] = better(self.fits[field][:, group], axis=1)
        return replace(self, locations=names, fits=fits)

    def to_bytes(self) -> bytes:
        meta = {"rack": self.rack, "tags": self.tags, "locations": self.locations, "doors": self.doors}
        return pack("evidence", 3, meta, {"rows": self.rows.tobytes(), "fits": self.fits.tobytes()})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        version, meta, arrays = unpack(data, "evidence", 3)
        if version < 3:
            rows, fits = upgraded_evidence(version, arrays)
        else:
            rows, fits = arrays["rows"].view(ROW), arrays["fits"].view(FIT)
        return cls(**meta, rows=rows, fits=fits.reshape(-1, 1 + len(meta["locations"])))


def ranked_tags(parts: Sequence[Evidence]) -> tuple[list[str], np.ndarray]:
    """The sorted tags of all the parts, and for each of their rows, its tag's place among those."""
    tags = sorted({tag for part in parts for tag in part.tags})
    rank_of, ranks, firsts = {tag: rank for rank, tag in enumerate(tags)}, list[int](), []
    for part in parts:
        firsts.append(len(ranks))
        ranks += map(rank_of.__getitem__, part.tags)
    codes = np.concatenate([part.tag for part in parts])
    return tags, np.array(ranks, np.int64)[np.array(firsts).repeat([*map(len, parts)]) + codes]


def regrouped(names: Sequence[str], changes: Mapping[str, str | None]) -> tuple[list[str], list[list[int]]]:
    """The names after all `changes` at once, and for each the positions of the names that became it.

    >>> regrouped(["a", "b", "c", "d"], {"a": "b", "b": "a", "c": None, "d": "b"})
    (['b', 'a'], [[0, 3], [1]])
    """
    groups: dict[str, list[int]] = {}
    for at, name in enumerate(names):
        if (new := changes.get(name, name)) is not None:
            groups.setdefault(new, []).append(at)
    return list(groups), list(groups.values())
