"""Covariances by lag, for spectra that are any function of the eigenvalues of ``A``."""

import math
from functools import lru_cache

import numpy as np
import scipy.sparse

from xgmrf._types import Array


def _panels(edges: Array, points: int) -> tuple[Array, Array]:
    nodes, weights = np.polynomial.legendre.leggauss(points)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (nodes + 1)).ravel(), (half * weights).ravel()


def graded_quadrature(finest: float, points: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on (0, pi), in panels that halve down to ``finest``."""
    halvings = max(math.ceil(math.log2(np.pi / finest)), 2)
    return _panels(np.concatenate([[0], np.pi * 0.5 ** np.arange(halvings, -1, -1)]), points)


@lru_cache(maxsize=32)
def axis_rule(
    stride: int, count: int, period: int | None, finest: float, points: int
) -> tuple[Array, Array]:
    """The second difference's eigenvalue at some frequencies, and their weights for each lag.

    The lags are ``stride * range(count)``. Gauss-Legendre panels halve down to ``finest`` near
    zero, where the spectrum peaks, and are nowhere too wide for the longest lag's cosine.
    """
    longest = max(stride * (count - 1), 1)
    if period is not None:
        nodes = 2 * np.pi * np.arange(period // 2 + 1) / period
        weights = np.where((nodes == 0) | (2 * np.arange(len(nodes)) == period), 1, 2) / period
    else:
        even = np.linspace(0, np.pi, math.ceil(np.pi * longest / 6) + 2)
        halvings = max(math.ceil(math.log2(even[1] / finest)), 1)
        edges = np.concatenate([[0], even[1] * 0.5 ** np.arange(halvings, 0, -1), even[1:]])
        nodes, weights = _panels(edges, points)
        weights /= np.pi
    cosines = np.cos(np.outer(nodes, stride * np.arange(count)))
    return 4 * np.sin(nodes / 2) ** 2, weights[:, None] * cosines


class Knots:
    """Eigenvalues, evenly spaced in their logs, between which a spectrum is taken to be linear.

    A positive spectrum stays positive, so its covariances stay valid. Their error is below 1 %.
    """

    _STEP = 0.1

    def __init__(self, lowest: float, highest: float) -> None:
        self._shift = lowest
        count = math.ceil(math.log(highest / lowest + 1) / self._STEP) + 2
        self.eigenvalues = lowest * np.expm1(self._STEP * np.arange(count))

    def weights(self, y: tuple[Array, Array], x: tuple[Array, Array], aspect: float) -> Array:
        """What each knot adds at each lag, by two `axis_rule`; and its slope by log(aspect)."""
        along_y, along_x = aspect * y[0][:, None], x[0] / aspect
        shifted = along_y + along_x + self._shift
        place = np.log(shifted / self._shift) / self._STEP
        below, count = place.astype(np.int64), len(self.eigenvalues)
        share, slope = place - below, (along_y - along_x) / shifted / self._STEP
        # One row for each frequency along y and each knot, one column for each along x.
        rows = (np.arange(len(place))[:, None] * count + below).T.ravel()
        pointers = len(place) * np.arange(place.shape[1] + 1)

        def summed(values: Array) -> Array:
            shape = len(place) * count, place.shape[1]
            binned = scipy.sparse.csc_array((values.T.ravel(), rows, pointers), shape) @ x[1]
            table = (y[1].T @ binned.reshape(len(place), -1)).reshape(-1, count, x[1].shape[1])
            return np.asarray(table.swapaxes(0, 1).reshape(count, -1))

        lower, upper, moved = summed(1 - share), summed(share), summed(slope)
        return np.array([lower + np.roll(upper, 1, axis=0), np.roll(moved, 1, axis=0) - moved])
