"""The paper's rack, in metres: x runs along its width, y from its front to its back, and z up from the floor."""

import numpy as np

WIDTH, DEPTH, HEIGHT = 1.51, 0.60, 2.02
SHELVES, SLOTS = 5, 6
CENTRE = np.array([WIDTH, DEPTH, HEIGHT]) / 2

_ANTENNA_DISTANCE, _ANTENNA_HEIGHT = 1.0, 2.2
_LOWEST_ANTENNA = 0.4
_ANTENNAS_IN_A_ROW = 4
_OVERHANG = 0.25  # how far the outer antennas stand beyond the rack's sides


def spread_slots(count: int) -> tuple[list[str], np.ndarray]:
    """The names and centres (count, 3) of that many slots, each chosen as far as possible from those before it."""
    shelf, slot = np.divmod(np.arange(SHELVES * SLOTS), SLOTS)
    centres = np.stack(
        [(slot + 0.5) * WIDTH / SLOTS, np.full(len(slot), DEPTH / 2), (shelf + 0.5) * HEIGHT / SHELVES], axis=1
    )
    distances = np.linalg.norm(centres[:, None] - centres, axis=2).round(6)
    chosen = [0]
    while len(chosen) < count:
        chosen.append(int(distances[chosen].min(axis=0).argmax()))
    chosen.sort()
    return [f"shelf{shelf[index] + 1}-slot{slot[index] + 1}" for index in chosen], centres[chosen]


def antenna_positions(count: int) -> np.ndarray:
    """(count, 3): a row at the paper's height and distance, and more rows below it when one is not enough."""
    rows = np.array_split(np.arange(count), -(-count // _ANTENNAS_IN_A_ROW))
    positions = []
    for row, height in zip(rows, np.linspace(_ANTENNA_HEIGHT, _LOWEST_ANTENNA, len(rows)), strict=True):
        along = np.linspace(-_OVERHANG, WIDTH + _OVERHANG, len(row)) if len(row) > 1 else [WIDTH / 2]
        positions += [(x, -_ANTENNA_DISTANCE, height) for x in along]
    return np.array(positions)
