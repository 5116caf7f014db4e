"""Small racks for the default network's tests."""

import numpy as np

from rackloc.model.network.default import DefaultNetwork
from rackloc.schemas.settings.default import DefaultSettings

# Four locations, each of which differs from a neighbour by 8 dB on one antenna: a step of that size confuses them.
CORNERS = np.array([[-50.0, -60, -55], [-58, -60, -55], [-50, -68, -55], [-58, -68, -55]])


def around(points, rows, noise=1.5, seed=0):
    """Signals (rows, I) about each of `points` in rotation, and the index (rows,) of each one's point."""
    index = np.arange(rows) % len(points)
    points = np.asarray(points, float)
    return points[index] + np.random.default_rng(seed).normal(0, noise, (rows, points.shape[1])), index


def network_for(antennas, locations, **overrides):
    network = DefaultNetwork(DefaultSettings(**overrides))
    network.grow(antennas, locations)
    return network


def trained(rss, labels, **overrides):
    network = network_for(rss.shape[1], labels.max() + 1, **overrides)
    return network, network.run(rss, labels)


def ask(network, rss):
    return network.run(np.array(rss, float), np.full(len(rss), -1))
