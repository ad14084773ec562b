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
    sums, counts = squared_differences(
        np.where(np.isfinite(values), values, np.nan), np.array([1, 2, 4, 8]), 2
    )
    usable = ((counts >= _FEWEST) & (sums > 0)).all(axis=1)
    if not usable.any():
        return False
    powers = np.diff(np.log2(sums[usable] / counts[usable])).mean(axis=0)
    return bool((powers > _SMOOTH).any())


def slices_inform_each_other(values: Array) -> bool:
    """Whether slices, in order of time, see into each other's gaps and share their features."""
    seen = ~np.isnan(values)
    useful = np.flatnonzero(seen.any(axis=(1, 2)))
    if len(useful) < 2 or not (seen.any(axis=0) & ~seen).any():
        return False
    if len(useful) < len(values):  # Nothing else can fill an empty slice.
        return True
    for lag in _LAGS:
        # Differences take out each slice's level, and leave cells nearly independent a lag apart.
        steps = [
            np.concatenate([(v[lag:] - v[:-lag]).ravel(), (v[:, lag:] - v[:, :-lag]).ravel()])
            for v in values
        ]
        sums = np.zeros(4)
        for earlier, later in pairwise(steps):
            both = np.isfinite(earlier) & np.isfinite(later)
            a, b = earlier[both], later[both]
            sums += a @ b, a @ a, b @ b, len(a)
        if sums.all() and sums[0] / np.sqrt(sums[1] * sums[2]) > _WORTHWHILE + 3 * lag / np.sqrt(
            sums[3]
        ):
            return True
    return False
