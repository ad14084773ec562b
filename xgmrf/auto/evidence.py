"""Quick signs, from the data alone, of which models are worth fitting."""

from itertools import pairwise

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.variogram import squared_differences

_LAGS = (2, 8)  # cells
_WORTHWHILE = 0.1  # correlation
_FEWEST = 50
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
