"""The cells in which a tag can be. Lengths are in spacings of the reference tags, so no unit matters."""

import math
import zlib

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from . import parameters as p

_APART = 1000.0  # floors are laid this far above one another, so that nothing is near across them


class Lattice:
    """G cells around R distinct spots. At least one floor must have two spots.

    Args:
        spots: (R, 2) x and y, in any unit.
        floors: (R,) the number of each spot's floor, from 0 on.
    """

    def __init__(self, spots: np.ndarray, floors: np.ndarray) -> None:
        storeys = np.unique(floors)
        # Long links span the gaps between clusters of tags, and the very longest lead only to outliers.
        links = np.concatenate([_spanning_links(spots[floors == floor]) for floor in storeys])
        self.spacing = float(np.quantile(links, 0.9, method="higher"))
        self.origin = spots.min(axis=0)
        self.spots, self.spot_floors = ((spots - self.origin) / self.spacing).round(6), floors
        self.side = 1 / min(max(math.sqrt(p.CELLS * len(storeys) / len(spots)), 1), p.FINEST)
        by_floor = [self.spots[floors == floor] for floor in storeys]
        self.bounds = np.array([(*own.min(axis=0), *own.max(axis=0)) for own in by_floor])  # least x and y, greatest
        parts = [_cells_around(own, self.side) for own in by_floor]
        self.cells, self.cell_floors = np.concatenate(parts), storeys.repeat(list(map(len, parts)))
        spot_tree = KDTree(np.column_stack([self.spots, _APART * floors]))
        self.spot_nearness = _nearness(spot_tree, spot_tree)  # (R, R)
        self.cell_nearness = _nearness(KDTree(np.column_stack([self.cells, _APART * self.cell_floors])), spot_tree)
        self.checksum = zlib.crc32(spots.tobytes() + self.cells.tobytes() + self.cell_floors.tobytes())

    def in_own_unit(self, estimates: np.ndarray) -> np.ndarray:
        """(n, 3) x, y and radius, to a hundredth of a spacing or finer."""
        scaled = estimates * self.spacing + np.append(self.origin, 0)
        return scaled.round(2 - math.floor(round(math.log10(self.spacing), 6))) + 0.0


def _spanning_links(spots: np.ndarray) -> np.ndarray:
    """The lengths of the shortest links that join all spots (Prim's algorithm)."""
    newest, left, nearest, lengths = spots[0], spots[1:], np.full(len(spots) - 1, np.inf), []
    while len(left):
        nearest = np.minimum(nearest, np.hypot(*(left - newest).T))
        at = nearest.argmin()
        lengths.append(nearest[at])
        newest, left, nearest = left[at], np.delete(left, at, 0), np.delete(nearest, at)
    return np.array(lengths)


def _cells_around(spots: np.ndarray, side: float) -> np.ndarray:
    """The points of a grid over the spots' bounding box and its margin that are within a spacing of some spot."""
    low, extent = spots.min(axis=0) - p.MARGIN, np.ptp(spots, axis=0) + 2 * p.MARGIN
    step = extent / (last := (extent / side).round())
    reach = np.arange(-math.ceil(1 / side) - 1, math.ceil(1 / side) + 2)
    offsets = np.stack(np.meshgrid(reach, reach), axis=-1).reshape(-1, 2)
    indices = (((spots - low) / step).round()[:, None] + offsets).clip(0, last).reshape(-1, 2)
    cells = (low + np.unique(indices, axis=0) * step).round(6)
    return cells[KDTree(spots).query(cells)[0] <= 1.001]


def _nearness(rows: KDTree, columns: KDTree) -> csr_array:
    """Gaussian weights: 1 for the same point, and nothing from three bandwidths on."""
    pairs = rows.sparse_distance_matrix(columns, 3 * p.BANDWIDTH, output_type="ndarray")
    weights = np.exp(-0.5 * (pairs["v"] / p.BANDWIDTH) ** 2)
    return csr_array((weights, (pairs["i"], pairs["j"])), shape=(rows.n, columns.n))
