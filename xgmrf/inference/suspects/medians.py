"""Medians and spreads that pass over gaps."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import ndtri

from xgmrf._types import Array

_MOST_TIES = 0.3  # the share of exact zeros up to which a quantile says how wide the rest are


def quantile(values: Array, share: float, fewest: int = 1) -> Array:
    """Along the last axis, and NaN where too few are known. It is quicker than NumPy's own."""
    ordered = np.sort(values, axis=-1)
    count = np.count_nonzero(~np.isnan(ordered), axis=-1, keepdims=True)
    rank = share * (count - 1)
    low, high = (
        np.take_along_axis(ordered, whole.astype(int), -1)
        for whole in (np.floor(rank), np.ceil(rank))
    )
    return np.where(count >= fewest, (low + high) / 2, np.nan)[..., 0]


def median(values: Array, fewest: int = 1) -> Array:
    """See `quantile`."""
    return quantile(values, 0.5, fewest)


def local_median(values: Array) -> Array:
    """Of every other row and column, in the square of nine cells a side round each known value."""
    squares = sliding_window_view(np.pad(values, 4, constant_values=np.nan), (9, 9))
    result, seen = np.full_like(values, np.nan), ~np.isnan(values)
    result[seen] = median(squares[..., ::2, ::2][seen].reshape(-1, 25))
    return result


def spread(deviations: Array, share: float = 0.75) -> float:
    """The standard deviation of a normal about zero with the same quantile of sizes.

    Exact zeros are left out, and it is infinite if there is nothing else: no value then stands out.
    """
    sizes = np.abs(deviations)
    if not len(sizes := sizes[sizes > 0]):
        return np.inf
    rank = int(share * len(sizes))
    return float(np.partition(sizes, rank)[rank] / ndtri(0.5 + share / 2))


def steps(values: Array) -> Array:
    """The differences between the known neighbours of a slice."""
    every = np.concatenate([np.diff(values, axis=axis).ravel() for axis in (0, 1)])
    return np.asarray(every[~np.isnan(every)])


def grains(stack: Array) -> Array:
    """The least that any spread can mean in each slice; zero unless neighbours often tie.

    Rain does, and coarsely rounded values. Then it is the root mean square of the other steps. Ties
    in only a few slices are more likely a dropout, and do not count.
    """
    ties, sizes = np.full(len(stack), np.nan), np.zeros(len(stack))
    for place, every in enumerate(map(steps, stack)):
        if len(every):
            ties[place] = np.mean(every == 0)
            sizes[place] = np.sqrt(every @ every / max(np.count_nonzero(every), 1))
    return np.where((ties > _MOST_TIES) & (median(ties) > _MOST_TIES), sizes, 0)
