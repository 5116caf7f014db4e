"""The Gaussian mixture that stands for the input density."""

import numpy as np

from .state import Mixture


def fit_mixture(samples: np.ndarray, components: int, iterations: int, min_variance: float) -> Mixture:
    """Expectation-maximisation on `samples` (n, I), started from equal runs of them along their widest antenna."""
    components = min(components, len(samples))
    order = samples[:, samples.var(axis=0).argmax()].argsort(kind="stable")
    shares = np.zeros((len(samples), components))
    shares[order, np.arange(len(samples)) * components // len(samples)] = 1.0
    mixture = _maximise(samples, shares, min_variance)
    for _ in range(iterations):
        mixture = _maximise(samples, _expect(samples, mixture), min_variance)
    return mixture


def _expect(samples: np.ndarray, mixture: Mixture) -> np.ndarray:
    """(n, H): how much of each sample each component accounts for. None is 0, so no component empties."""
    squares = (samples[:, None] - mixture.means) ** 2 / mixture.variances
    logarithms = np.log(mixture.weights) - (squares + np.log(mixture.variances)).sum(axis=2) / 2
    shares = np.exp((logarithms - logarithms.max(axis=1, keepdims=True)).clip(-200))
    return shares / shares.sum(axis=1, keepdims=True)


def _maximise(samples: np.ndarray, shares: np.ndarray, min_variance: float) -> Mixture:
    totals = shares.sum(axis=0)
    weights = (shares / totals)[:, :, None]
    means = (weights * samples[:, None]).sum(axis=0)
    variances = (weights * (samples[:, None] - means) ** 2).sum(axis=0)
    return Mixture(totals / len(samples), means, variances.clip(min_variance))
