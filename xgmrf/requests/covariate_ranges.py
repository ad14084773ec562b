"""Warn of a covariate that is on another scale at the places of ``at`` than at the points.

Ranges alone say little, since stations lie in valleys and a map has peaks. So each point is
compared with the place of ``at`` that is nearest to it.
"""

from functools import partial

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgmrf._types import Array
from xgmrf.grids.grid import Grid
from xgmrf.grids.point_grid import PLACE, PointGrid
from xgmrf.grids.watching import watched
from xgmrf.linalg.subsets import spread_subset

_MOST_POINTS, _MOST_PLACES = 5_000, 100_000  # that are looked at
_QUANTILES = (0.5, 0.75, 0.9)
_RATIO = 2.5  # A metre is 3.3 feet.
_WIDTHS = 2.0  # of the points' range, by which the places' may lie beyond it
_MAGNITUDE = 50.0  # the ratio that needs no pairs to show it


def compared_with_points(values: xr.Variable, grid: Grid, role: str) -> xr.Variable:
    """Return the same covariate, with a warning if its two parts of the row are unlike."""
    if not isinstance(grid, PointGrid) or PLACE not in values.dims:
        return values
    points = spread_subset(np.flatnonzero(grid.placed[: grid.count]), _MOST_POINTS)
    places = spread_subset(grid.count + np.flatnonzero(grid.placed[grid.count :]), _MOST_PLACES)
    if not len(points) or not len(places):
        return values
    positions = grid.placement.positions.T
    distances, nearest = KDTree(positions[points]).query(positions[places])
    order = distances.argsort(kind="stable")
    paired, first = np.unique(nearest[order], return_index=True)
    pairs = paired, order[first]
    look = partial(_message, role, values.get_axis_num(PLACE), points, places, pairs)
    return watched(values if values.chunks is None else values.chunk({PLACE: -1}), look)


def _message(
    role: str, axis: int, points: Array, places: Array, pairs: tuple[Array, Array], values: Array
) -> str | None:
    parts = [np.moveaxis(values, axis, -1)[..., own] for own in (points, places)]
    here, there = map(_means, parts)
    # Sizes, since the mean of an anomaly over time is near zero in any units.
    paired = np.array([_means(np.abs(own[..., k])) for own, k in zip(parts, pairs, strict=True)])
    paired = paired[:, np.isfinite(paired).all(axis=0)]
    here, there = here[np.isfinite(here)], there[np.isfinite(there)]
    if not len(here) or not len(there) or not np.ptp(here):
        return None
    if not (_lie_apart(here, there) or _exceeds(*paired) or _exceeds(*paired[::-1])):
        return None
    return (
        f"{role[:1].upper()}{role[1:]} runs from {here.min():.4g} to {here.max():.4g} at the "
        f"points, and from {there.min():.4g} to {there.max():.4g} at the places of at=, so its "
        "slope is applied to values unlike those it was learned from. If the two are in different "
        "units, such as feet and metres, convert one; or pass it as one grid that covers both."
    )


def _means(values: Array) -> Array:
    """One number for each place, over all slices."""
    flat = values.reshape(-1, values.shape[-1])
    counts = np.isfinite(flat).sum(axis=0)
    sums = flat.sum(axis=0, dtype=float, where=np.isfinite(flat))
    return np.asarray(sums / np.where(counts, counts, np.nan))


def _lie_apart(here: Array, there: Array) -> bool:
    """Whether the places' values are far beyond the points' range, or tiny beside all of it."""
    low, high = np.quantile(there, [0.05, 0.95])
    gap = max(low - here.max(), here.min() - high)
    tiny = gap > 0 and 0 < _MAGNITUDE * np.abs(there).max() < np.median(np.abs(here))
    return bool(tiny or gap > _WIDTHS * np.ptp(here))


def _exceeds(first: Array, second: Array) -> bool:
    """Whether one is several times the other, in more of the pairs than chance would have it."""
    larger, smaller = np.count_nonzero(first > second), np.count_nonzero(first < second)
    if larger - smaller <= 3 * np.sqrt(larger + smaller):
        return False
    ours, theirs = (np.quantile(own, _QUANTILES) for own in (first, second))
    return bool(theirs[-1] > 0 and (ours >= _RATIO * theirs).all())
