"""Named rows of state that a compiled kernel can work on."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from ...schemas.packing import Unpacked


class Roster:
    """One record in `rows` and one line in `grid` per name. A row of zeros is vacant.

    Every name of a step gets a row beforehand. The kernel sets `present` on those it admits and clears it on those it
    drops, so that who is in the state does not depend on where one step ends and the next begins.
    """

    def __init__(self, row: np.dtype, cell: np.dtype | None = None) -> None:
        self.names: list[str] = []
        self.rows = np.zeros(0, row)
        self.grid = np.zeros((0, 0), cell)
        self._slots: dict[str, int] = {}

    def slots(self, names: Sequence[str], wanted: Iterable[int]) -> np.ndarray:
        """The row of each name, -1 if it has none. Names at the `wanted` positions get one, unless they are empty."""
        for position in wanted:
            name = names[position]
            if name and name not in self._slots:
                self._slots[name] = len(self.names)
                self.names.append(name)
        if added := len(self.names) - len(self.rows):
            self.rows = np.concatenate([self.rows, np.zeros(added, self.rows.dtype)])
            self.grid = np.concatenate([self.grid, np.zeros((added, self.grid.shape[1]), self.grid.dtype)])
        return np.array([self._slots.get(name, -1) for name in names], np.int32)

    def widen(self, columns: int) -> None:
        if columns > self.grid.shape[1]:
            wider = np.zeros((len(self.rows), columns), self.grid.dtype)
            wider[:, : self.grid.shape[1]] = self.grid
            self.grid = wider

    def present(self) -> list[int]:
        """The rows in use, by name."""
        return sorted(np.flatnonzero(self.rows["present"]).tolist(), key=self.names.__getitem__)

    def compact(self) -> None:
        """Give up the vacant rows."""
        if np.count_nonzero(self.rows["present"]) < len(self.rows):
            kept = self.present()
            self.rows, self.grid = self.rows[kept], self.grid[kept]
            self._name([self.names[slot] for slot in kept])

    def restore(self, state: Unpacked, key: str, columns: int = 0) -> Self:
        """Take over what `stored` gave."""
        self._name(state.meta[key])
        self.rows = state.arrays[key].view(self.rows.dtype)
        self.grid = state.arrays[f"{key}.grid"].view(self.grid.dtype).reshape(len(self.rows), columns)
        return self

    def stored(self, key: str, columns: Sequence[int] | None = None) -> tuple[list[str], dict[str, bytes]]:
        """The names and the arrays to pack, in an order that does not depend on the order of arrival."""
        kept = self.present()
        grid = self.grid.take(kept, 0) if columns is None else self.grid.take(kept, 0).take(columns, 1)
        return [self.names[slot] for slot in kept], {key: self.rows.take(kept).tobytes(), f"{key}.grid": grid.tobytes()}

    def _name(self, names: list[str]) -> None:
        self.names = names
        self._slots = {name: slot for slot, name in enumerate(names)}


def codes_in(codes: np.ndarray, chosen: np.ndarray) -> list[int]:
    """The distinct values among the chosen codes."""
    return np.bincount(codes[chosen]).nonzero()[0].tolist()
