"""A field: the signal that one antenna expects from each cell. It is a few hundred bytes, and goes with its reads."""

from collections.abc import Sequence

import numpy as np

from . import parameters as p
from .lattice import Lattice
from .traces import power_excess

LEVEL_STEP = 0.5  # dB
HEADER = np.dtype(
    [
        ("antenna", "<i8"),  # any number that no other antenna has
        ("first", "<i4"),  # the cell of the first level
        ("cells", "<i4"),
        ("beyond", "<f4"),  # dBm, expected of a cell that is out of the antenna's reach
        ("error", "<f4"),  # dB squared: how far a spot's steady signal is from the field
        ("noise", "<f4"),  # dB squared: how far one signal is from the steady one
    ]
)  # followed by a byte for each cell: its level above `beyond`, or 0 if it is out of reach


def fit_field(lattice: Lattice, antenna: int, spots: np.ndarray, links: np.ndarray) -> bytes:
    """Path loss, as far as it helps to predict a spot that is left out, plus what nearby spots have above or below it.

    `spots` (n,) are those that the antenna hears, as rows of the lattice's, and `links` (n,) their anchored rules.
    """
    heard, means = np.zeros(len(lattice.spots)), links["centre"] + power_excess(links["variance"].astype(float))
    heard[spots] = 1
    nearness = lattice.cell_nearness @ heard
    reached, floors = nearness >= p.IN_REACH, lattice.spot_floors[spots]
    # Two columns: signals less their floor's mean, and the path loss about that mean.
    at_spots, at_cells = np.zeros((len(heard), 2)), np.zeros((len(nearness), 2))
    for floor in np.unique(floors):
        own, cells = spots[floors == floor], reached & (lattice.cell_floors == floor)
        level = means[floors == floor]
        at_spots[own, 0], at_cells[cells, 0] = level - level.mean(), level.mean()
        at_spots[own, 1], at_cells[cells, 1] = _path_loss(lattice.spots[own], at_spots[own, 0], lattice.cells[cells])
    others = (lattice.spot_nearness @ heard)[spots, None] - 1 + p.TREND_NEARNESS
    missed, by_path_loss = (at_spots[spots] - (lattice.spot_nearness @ at_spots - at_spots)[spots] / others).T
    share = np.clip(((missed * by_path_loss).sum() + 1) / ((by_path_loss**2).sum() + 1), 0, 1)
    nearby = lattice.cell_nearness @ (at_spots[:, 0] - share * at_spots[:, 1]) / (nearness + p.TREND_NEARNESS)
    expected = at_cells[:, 0] + share * at_cells[:, 1] + nearby

    noise = np.average(links["variance"], weights=links["reads"])
    error = (((missed - share * by_path_loss) ** 2).sum() + p.PRIOR_SPOTS * p.FIELD_ERROR) / max(
        len(spots), p.PRIOR_SPOTS
    )
    error += p.LASTING * noise
    beyond, (first, last) = float(means.min()) - p.BEYOND_DB, np.flatnonzero(reached)[[0, -1]]
    levels = (((expected - beyond) / LEVEL_STEP).round().clip(1, 255) * reached)[first : last + 1]
    header = np.array((antenna, first, len(levels), beyond, round(error, 1), max(round(noise, 1), 0.5)), HEADER)
    return header.tobytes() + levels.astype(np.uint8).tobytes()


def _path_loss(spots: np.ndarray, level: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fit levels whose mean is zero, at the spots and at the cells, over the likely places for the antenna."""
    loudest = spots[np.argsort(-level, kind="stable")[: max(len(spots) // 4, 4)]]
    xs, ys = np.linspace(loudest.min(axis=0) - 1, loudest.max(axis=0) + 1, p.SOURCES).T
    sources = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    logs = _log_squares(sources, spots)
    centre = logs.mean(axis=1, keepdims=True)
    logs -= centre
    slope = np.minimum(
        ((logs * level).sum(axis=1) + p.SLOPE_WEIGHT * p.SLOPE) / ((logs**2).sum(axis=1) + p.SLOPE_WEIGHT), 0
    )
    misfit = ((level - slope[:, None] * logs) ** 2).sum(axis=1) + p.SLOPE_WEIGHT * (slope - p.SLOPE) ** 2
    misfit += p.PRIOR_SPOTS * p.FIELD_ERROR
    weight = (misfit.min() / misfit) ** ((len(spots) + p.PRIOR_SPOTS) / 2)
    likely = weight > 1e-3
    slopes = (slope * weight / weight[likely].sum())[likely, None]
    at_cells = _log_squares(sources[likely], cells) - centre[likely]
    return (slopes * logs[likely]).sum(axis=0), (slopes * at_cells).sum(axis=0)


def _log_squares(sources: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(S, n) from antennas above (S, 2) to points (n, 2) on the floor."""
    x, y = sources.T[:, :, None]
    return np.log((x - points[:, 0]) ** 2 + (y - points[:, 1]) ** 2 + p.HEIGHT**2)


def opened(fields: Sequence[bytes]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The headers (F,), all levels end to end, and where each field's begin among them (F,)."""
    headers = np.frombuffer(bytearray().join(field[: HEADER.itemsize] for field in fields), HEADER)
    levels = np.frombuffer(bytearray().join(field[HEADER.itemsize :] for field in fields), np.uint8)
    return headers, levels, np.cumsum(headers["cells"], dtype=np.int64) - headers["cells"]
