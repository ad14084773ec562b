"""Quick signs, from the data alone, of which models are worth fitting."""

from itertools import pairwise

import numpy as np
from scipy.optimize import isotonic_regression

from xgmrf._types import Array
from xgmrf.inference.variogram import squared_differences

_LAGS = (2, 8)  # cells
_WORTHWHILE = 0.1  # correlation
_FEWEST = 50
_STRIP = 8  # cells
_SMOOTH = np.array([3.0, 2.3, 2.3])  # From one cell to two the lattice itself adds to the power.


def is_very_smooth(values: Array) -> bool:
    """Whether a slice is smoother, at the size of gaps, than any field with two ranges.

    The mean square of such a field's second differences grows at most as the square of the lag.
    """
    finite = np.where(np.isfinite(values), values, np.nan)
    sums, counts = squared_differences(finite, np.array([1, 2, 4, 8]), 2)
    usable = ((counts >= _FEWEST) & (sums > 0)).all(axis=1)
    if not usable.any():
        return False
    powers = np.diff(np.log2(sums[usable] / counts[usable])).mean(axis=0)
    return bool((powers > _SMOOTH).any())


def share_features(slices: Array) -> bool:
    """Whether slices that follow each other correlate by more than chance would have them."""
    for lag in _LAGS:
        # Differences take out each slice's level, and leave cells nearly independent a lag apart.
        steps = (
            np.concatenate([(v[lag:] - v[:-lag]).ravel(), (v[:, lag:] - v[:, :-lag]).ravel()])
            for v in np.where(np.isfinite(slices), slices, np.nan)
        )
        sums = np.zeros(4)
        for earlier, later in pairwise(steps):
            both = np.isfinite(earlier) & np.isfinite(later)
            a, b = earlier[both], later[both]
            sums += a @ b, a @ a, b @ b, len(a)
        cross, first, second, count = sums
        if sums.all() and cross / np.sqrt(first * second) > _WORTHWHILE + 3 * lag / np.sqrt(count):
            return True
    return False


def unexplained_likeness(slices: Array, times: Array) -> float:
    """How much pairs of slices differ in their likeness, beyond what the time between them tells.

    It is the standard deviation of the log of their mean square difference in small features. Two
    halves of the grid must agree on it, which leaves out chance, and chance must be well below it.
    """
    finite = np.where(np.isfinite(slices), slices, np.nan)
    steps = finite[..., _LAGS[0] :] - finite[..., : -_LAGS[0]]
    in_first = np.arange(steps.shape[2]) // _STRIP % 2 == 0
    pairs, logs = np.triu_indices(len(slices), 1), []
    for half in (steps[..., in_first], steps[..., ~in_first]):
        values, seen = (
            a.reshape(len(half), -1) for a in (np.nan_to_num(half), 1.0 * (half == half))
        )
        squares, counts = values**2 @ seen.T, seen @ seen.T
        sums = (squares + squares.T - 2 * values @ values.T)[pairs]
        enough = (counts[pairs] >= _FEWEST) & (sums > 0)
        logs.append(np.log(np.where(enough, sums, np.nan) / np.maximum(counts[pairs], 1)))
    usable = np.isfinite(logs).all(axis=0)
    if usable.sum() < _FEWEST:
        return 0.0
    lags = np.abs(times[pairs[0]] - times[pairs[1]])[usable]
    order = np.argsort(lags, kind="stable")
    ordered = np.array(logs)[:, usable][:, order]
    first, second = (own - isotonic_regression(own).x for own in ordered)
    chance = np.std(first * second) / np.sqrt(len(slices))
    return float(np.sqrt(max(np.mean(first * second) - chance, 0)))
