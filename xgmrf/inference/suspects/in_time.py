"""What the other slices say of a value, and of a whole scene."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from xgmrf._types import Array
from xgmrf.inference.suspects.medians import median, quantile, spread

_EITHER_SIDE, _FEWEST_WITNESSES = 4, 3  # values of one cell
_FEWEST_CELLS = 30  # by which to compare two slices
_FEWEST_SCENES = 5
_UNLIKE = 8.0  # times the usual distance between slices


def departures(stack: Array) -> Array:
    """Each value less ``level + gain * usual``; NaN in a cell that is too seldom seen.

    ``usual`` is the median of the cell's nearest values in time, each less its slice's level. The
    gain of a slice is near zero where slices have nothing in common.
    """
    table = stack.reshape(len(stack), -1)
    levels = median(table)[:, None]
    for _ in range(2):  # A slice's plain median depends on where its clouds are.
        levels = median(table - median((table - levels).T))[:, None]
    usual = _median_of_neighbors((table - levels).T).T
    found = [_less_line(own, expected) for own, expected in zip(table, usual, strict=True)]
    return np.reshape(found, stack.shape)


def _median_of_neighbors(series: Array) -> Array:
    """For each known value in a row, the median of the known ones before and after it."""
    seen = ~np.isnan(series)
    # The known values of all rows in one line, with enough gaps between rows to keep them apart.
    places = np.arange(seen.sum()) + _EITHER_SIDE * np.nonzero(seen)[0]
    line = np.full(len(places) + _EITHER_SIDE * (len(series) + 1) + 1, np.nan)
    line[places + _EITHER_SIDE] = series[seen]
    windows = sliding_window_view(line, 2 * _EITHER_SIDE + 1)[places]
    windows[:, _EITHER_SIDE] = np.nan
    result = np.full(series.shape, np.nan)
    result[seen] = median(windows, _FEWEST_WITNESSES)
    return result


def _less_line(values: Array, usual: Array) -> Array:
    """What a line in ``usual`` leaves. It is fitted to the values that a gain of one suits."""
    both = ~np.isnan(values + usual)
    if both.sum() < _FEWEST_CELLS:
        return np.full(values.shape, np.nan)
    y, x = values[both], usual[both]
    left = y - x - np.median(y - x)
    near = np.abs(left) <= 3 * spread(left, 0.5)
    centered = x[near] - x[near].mean()
    squares = centered @ centered
    gain = np.clip(centered @ y[near] / squares, 0, 2) if squares else 0
    return np.asarray(values - gain * usual - np.median(y - gain * x))


def spoilt_scenes(stack: Array, share: float) -> Array:
    """True for a slice of which this share is far from both slices beside it, though they agree.

    Far is many times as far as is usual in the stack.
    """
    table = stack.reshape(len(stack), -1)
    places = np.flatnonzero(np.count_nonzero(~np.isnan(table), axis=1) >= _FEWEST_CELLS)
    spoilt = np.zeros(len(stack), bool)
    if len(places) < _FEWEST_SCENES or _is_like_rain(table[places]):
        return spoilt

    def distances(first: Array, second: Array) -> Array:
        return quantile(np.abs(table[first] - table[second]), 1 - share, _FEWEST_CELLS)

    before, after = np.append(places[2], places[:-1]), np.append(places[1:], places[-3])
    own = np.fmin(distances(places, before), distances(places, after))
    if (usual := quantile(own, 0.75, _FEWEST_SCENES)) > 0:
        spoilt[places] = own > _UNLIKE * np.maximum(distances(before, after), usual)
    return spoilt


def _is_like_rain(table: Array) -> bool:
    """Whether a typical slice is mostly near its least value, so that a wet one is like none."""
    low, middle, high = (quantile(table, share) for share in (0, 0.5, 0.95))
    return bool(np.median(middle - low - (high - low) / 5) <= 0)
