"""The paper's rack, in metres: x runs along its width, y from its front to its back, and z up from the floor."""

import numpy as np

WIDTH, DEPTH, HEIGHT = 1.51, 0.60, 2.02
SHELVES, SLOTS = 5, 6

_ANTENNA_DISTANCE, _ANTENNA_HEIGHT = 1.0, 2.2
_RING_RADIUS = 0.95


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
    """(count, 3): the first where the paper has its antenna, and the rest evenly round a ring before the rack."""
    angles = 2 * np.pi * np.arange(count) / count
    along = WIDTH / 2 + _RING_RADIUS * np.sin(angles)
    height = _ANTENNA_HEIGHT - _RING_RADIUS * (1 - np.cos(angles))
    return np.stack([along, np.full(count, -_ANTENNA_DISTANCE), height], axis=1)


def antenna_aims(positions: np.ndarray) -> np.ndarray:
    """(count, 3) unit vectors: each antenna faces the part of the rack that is nearest to it."""
    aims = positions.clip([0, DEPTH / 2, 0], [WIDTH, DEPTH / 2, HEIGHT]) - positions
    return aims / np.linalg.norm(aims, axis=1, keepdims=True)
