"""Mean squared differences along the two axes, by lag: variograms and their kin."""

from functools import cache, lru_cache

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.covariance import Covariance


def squared_differences(values: Array, lags: Array, order: int = 1) -> Array:
    """The sum of squared differences of some order, and their number, each by axis and lag."""
    totals = np.zeros((2, 2, len(lags)))
    for axis, data in enumerate((values, values.T)):
        for k, lag in enumerate(lags):
            differences = data
            for _ in range(order):
                differences = differences[lag:] - differences[:-lag]
            present = differences.ravel("K")[~np.isnan(differences.ravel("K"))]
            totals[:, axis, k] = present @ present, len(present)
    return totals


@cache
def _frequencies() -> tuple[Array, Array]:
    """Nodes on (0, pi), crowded towards zero where the spectrum peaks, and their weights."""
    spots = (np.arange(64) + 0.5) / 64
    return np.pi * spots**2.5, 2.5 * spots**1.5 / 64


def expected_differences(covariance: Covariance, noise: float, lags: Array, orders: Array) -> Array:
    """The model's mean squared differences by order, axis and lag; rough beyond lag 30."""
    nodes, weights = _frequencies()
    field = 1 / covariance.precision.symbol(nodes, nodes)
    density = covariance.scale * (field + covariance.nugget) + noise
    marginals = np.array([density @ weights, weights @ density]) * weights
    return np.asarray(marginals @ _responses(tuple(lags.tolist()), tuple(orders.tolist())))


@lru_cache(maxsize=8)
def _responses(lags: tuple[int, ...], orders: tuple[int, ...]) -> Array:
    """Of the squared differences, by order, node and lag."""
    first = 2 - 2 * np.cos(np.outer(_frequencies()[0], lags))
    return np.asarray(first ** np.array(orders)[:, None, None])
