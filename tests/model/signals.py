"""Small labelled streams for the model's tests."""

import numpy as np


def clusters(rows, antennas=3, locations=4, noise=2.0, seed=0):
    """Half-dB signals (rows, antennas) about one point for each location, and their labels (rows,), in rotation."""
    rng = np.random.default_rng(seed)
    centres = rng.uniform(-68, -60, (locations, antennas))
    centres[np.arange(locations), np.arange(locations) % antennas] += 15
    labels = np.arange(rows, dtype=np.int32) % locations
    return np.round(2 * (centres[labels] + rng.normal(0, noise, (rows, antennas)))) / 2, labels


def names(prefix, count):
    return [f"{prefix}{number:02}" for number in range(count)]
