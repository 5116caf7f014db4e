"""What one rack tells the rest of the site about the assets that it hears."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ...schemas.packing import pack, unpack
from ..data.columns import distinct

# The kinds of row.
HEARD = 0
MISSED = 1  # the rack was listening, and did not hear a tag that was due
LOST = 2  # the tag has missed too many chances
FORGOTTEN = 3  # and the rack has stopped waiting for it
CARRIED = 4  # an answer that was settled before there was any evidence

GAIN_STEP, GAINS = 2, 11  # a tag is one of these many dB louder than the reference tags: -10, -8, ... 10
MISFIT_UNIT = 0.125  # of log likelihood
ELSEWHERE = 0  # the column for any location that the rack does not know
UNLEARNED = -1.0  # in `expected`: the rack did not know that location yet

ROW = np.dtype(
    [
        ("time", "<i8"),
        ("since", "<i8"),  # carried rows only
        ("tag", "<i4"),
        ("kind", "u1"),
        ("stray", "u1"),  # the rack has had no more than a faint read or two
        ("heard", "<i2"),  # antennas that heard it
        ("repeats", "<i2"),  # those of them that had heard it before
        ("breadth", "<i2"),  # antennas that have ever heard it
        ("weight", "<f4"),  # `heard`, in the units of `expected`
        ("signal", "<f4"),  # dBm at the strongest antenna
        ("drift", "<f4"),  # dB squared: how far its recent signal is from its earlier one
        ("noise", "<f4"),  # dB squared: how far this signal is from its recent one
        ("novelty", "<f4"),  # NaN until the model answers
        ("confidence", "<f4"),  # carried rows only
    ]
)


@dataclass(frozen=True, eq=False)
class Evidence:
    """One rack's n rows, in order of time. Column 1 + m is about `locations[m]`, and column 0 about `ELSEWHERE`.

    Misfits are negative log likelihoods, so those of several racks and of several instants add up.
    """

    rack: str
    tags: list[str]
    locations: list[str]
    rows: np.ndarray  # (n,) ROW
    misfits: np.ndarray  # (n, 1 + M, GAINS) uint8, in MISFIT_UNIT above the row's best
    expected: np.ndarray  # (n, 1 + M) float32: how often a reference tag there was heard since the tag's last row

    @classmethod
    def blank(cls, rack: str, tags: Sequence[str], locations: Sequence[str], rows: int) -> Self:
        shape = (rows, 1 + len(locations))
        arrays = np.zeros(rows, ROW), np.zeros((*shape, GAINS), np.uint8), np.zeros(shape, np.float32)
        return cls(rack, list(tags), list(locations), *arrays)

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
        return type(self)(self.rack, tags, self.locations, taken, self.misfits.take(at, 0), self.expected.take(at, 0))

    def renamed(self, locations: Mapping[str, str | None]) -> Self:
        """With new names for these locations. None forgets one, and two of one name fit as well as the better."""
        names, groups = regrouped(self.locations, locations)
        columns = [[ELSEWHERE], *([1 + at for at in group] for group in groups)]
        misfits = np.stack([self.misfits[:, group].min(axis=1) for group in columns], axis=1)
        expected = np.stack([self.expected[:, group].max(axis=1) for group in columns], axis=1)
        return replace(self, locations=names, misfits=misfits, expected=expected)

    def to_bytes(self) -> bytes:
        meta = {"rack": self.rack, "tags": self.tags, "locations": self.locations}
        arrays = {"misfits": self.misfits, "expected": self.expected}
        return pack("evidence", 1, meta, {"rows": self.rows.tobytes(), **arrays})

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        _, meta, arrays = unpack(data, "evidence", 1)
        names = meta["rack"], meta["tags"], meta["locations"]
        return cls(*names, arrays["rows"].view(ROW), arrays["misfits"], arrays["expected"])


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
