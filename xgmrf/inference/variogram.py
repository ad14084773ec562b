"""Variograms along the two axes: half the mean squared difference between cells, by lag."""

from functools import cache

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.covariance import Covariance


def squared_differences(values: Array, lags: Array) -> Array:
    """The sum of squared differences and the number of pairs, each by axis and lag."""
    totals = np.zeros((2, 2, len(lags)))
    present = ~np.isnan(values)
    filled = np.where(present, values, 0)
    for axis, (data, mask) in enumerate(((filled, present), (filled.T, present.T))):
        for k, lag in enumerate(lags):
            both = mask[lag:] & mask[:-lag]
            differences = ((data[lag:] - data[:-lag]) * both).ravel(order="K")
            totals[:, axis, k] = differences @ differences, np.count_nonzero(both)
    return totals


@cache
def _frequencies() -> tuple[Array, Array]:
    """Nodes on (0, pi), crowded towards zero where the spectrum peaks, and their weights."""
    spots = (np.arange(64) + 0.5) / 64
    return np.pi * spots**2.5, 2.5 * spots**1.5 / 64


def model_variogram(covariance: Covariance, lags: Array) -> Array:
    """The model's variogram by axis and lag, to a few per cent for lags up to about 30."""
    nodes, weights = _frequencies()
    density = 1 / covariance.precision.symbol(nodes, nodes)
    marginals = np.stack([density @ weights, weights @ density]) * weights
    return np.asarray(
        covariance.scale * (marginals @ (1 - np.cos(np.outer(nodes, lags))) + covariance.nugget)
    )
