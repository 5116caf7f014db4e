"""Named rows of state that a compiled kernel can work on."""

from collections.abc import Iterable, Sequence
from typing import Self

import numpy as np

from .packing import Unpacked


class StateTable:
    """For each name, one record in `rows` and one line in each of the `grids`. A row of zeros is vacant.

    Every name of a step gets a row beforehand. The kernel sets `present` on those it admits and clears it on those it
    drops, so that who is in the state does not depend on where one step ends and the next begins.
    """

    def __init__(self, key: str, row: np.dtype, **cells: np.dtype) -> None:
        self.key = key
        self.names: list[str] = []
        self.rows = np.zeros(0, row)
        self.grids = {name: np.zeros((0, 0), cell) for name, cell in cells.items()}
        self._slots: dict[str, int] = {}

    def slots(self, names: Sequence[str], wanted: Iterable[int]) -> np.ndarray:
        """The row of each name, -1 if it has none. Names at the `wanted` positions get one, unless they are empty."""
        for position in wanted:
            name = names[position]
            if name and name not in self._slots:
                self._slots[name] = len(self.names)
                self.names.append(name)
        if len(self.names) > len(self.rows):
            self.rows = grown(self.rows, len(self.names))
            self.grids = {name: grown(grid, len(self.names), grid.shape[1]) for name, grid in self.grids.items()}
        return np.array([self._slots.get(name, -1) for name in names], np.int32)

    def grid(self, name: str, columns: int) -> np.ndarray:
        """That grid, widened if need be."""
        if columns > self.grids[name].shape[1]:
            self.grids[name] = grown(self.grids[name], len(self.rows), columns)
        return self.grids[name]

    def present(self) -> list[int]:
        """The rows in use, by name."""
        return sorted(np.flatnonzero(self.rows["present"]).tolist(), key=self.names.__getitem__)

    def compact(self) -> None:
        """Give up the vacant rows."""
        if np.count_nonzero(self.rows["present"]) < len(self.rows):
            kept = self.present()
            self.rows, self.grids = self.rows[kept], {name: grid[kept] for name, grid in self.grids.items()}
            self._name([self.names[slot] for slot in kept])

    def stored(self, **columns: Sequence[int]) -> tuple[dict[str, list[str]], dict[str, np.ndarray]]:
        """The names and arrays to pack, sorted so as not to depend on arrival. `columns` reorders those of a grid."""
        kept = self.present()
        arrays = {self.key: self.rows.take(kept).view(np.uint8)}
        for name, grid in self.grids.items():
            lines = grid.take(kept, 0)
            lines = lines.take(np.array(columns[name], np.intp), 1) if name in columns else lines
            arrays[name] = lines.reshape(-1).view(np.uint8).reshape(*lines.shape, grid.itemsize)
        return {self.key: [self.names[slot] for slot in kept]}, arrays

    def restore(self, state: Unpacked) -> Self:
        self._name(state.meta[self.key])
        self.rows = state.arrays[self.key].view(self.rows.dtype)
        for name, grid in self.grids.items():
            self.grids[name] = state.arrays[name].reshape(-1).view(grid.dtype).reshape(state.arrays[name].shape[:2])
        return self

    def _name(self, names: list[str]) -> None:
        self.names = names
        self._slots = {name: slot for slot, name in enumerate(names)}


def grown(array: np.ndarray, *shape: int) -> np.ndarray:
    larger = np.zeros(shape, array.dtype)
    larger[tuple(map(slice, array.shape))] = array
    return larger
