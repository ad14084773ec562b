"""Quick signs, from the data alone, of which models are worth fitting."""

from itertools import pairwise

import numpy as np

from xgmrf._types import Array

_LAGS = (2, 8)  # cells
_WORTHWHILE = 0.1  # correlation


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
