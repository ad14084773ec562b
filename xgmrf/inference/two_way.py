"""Split a record into a level for each slice and an offset for each cell."""

import numpy as np

from xgmrf._types import Array

_ROUNDS = 20


def slice_levels(values: Array, seen: Array) -> Array:
    """The least-squares levels of (..., slice, cell) values, by alternating means.

    They average to zero, and are NaN for a slice with nothing ``seen``. Every column of the leading
    axes gets the same linear map.
    """
    known, weights = np.where(seen, values, 0), seen.astype(float)
    in_slice, in_cell = weights.sum(axis=1), weights.sum(axis=0)
    slice_sums, cell_sums = known.sum(axis=-1), known.sum(axis=-2)
    levels = slice_sums / np.maximum(in_slice, 1)
    for _ in range(_ROUNDS):
        offsets = (cell_sums - levels @ weights) / np.maximum(in_cell, 1)
        levels = (slice_sums - offsets @ weights.T) / np.maximum(in_slice, 1)
    mean = levels @ (in_slice > 0) / max(np.count_nonzero(in_slice), 1)
    return np.where(in_slice > 0, levels - mean[..., None], np.nan)
