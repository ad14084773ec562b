"""What a search's start needs of points: their residuals on the lattice, or else in pairs."""

import numpy as np
from scipy.spatial import KDTree

from xgmrf._types import Array
from xgmrf.engines.choice import Method
from xgmrf.engines.points import PointMethod
from xgmrf.inference.samples import Field, Sample, prepare
from xgmrf.lattice.placement import Placement

_ANCHORS, _NEIGHBORS = 500, np.array([2, 4, 8, 16])  # The first is the point itself.
_POWERS, _NUGGET_SHARE = (0.8, 1.6), 0.3
_PAIRS = 100  # that each lag counts for


def on_lattice(sample: Sample, method: Method) -> Sample:
    """A grid's sample as it is; for points, the mean of the residuals in each cell."""
    if not isinstance(method, PointMethod):
        return sample
    places, residuals = method.placement, np.full(sample.observed.shape, np.nan)
    residuals[sample.observed] = sample.residual
    values, errors = places.binned(residuals), sample.field.error_sd
    if errors is not None:
        errors = places.binned(np.where(sample.observed, errors, np.nan))
    nowhere = np.zeros(places.shape, bool)
    return prepare(Field(values, nowhere, np.empty((0, *places.shape)), (), errors), 0.0, {})


def paired_differences(sample: Sample, places: Placement, lags: Array) -> Array:
    """Like `squared_differences` of the first order, as a power of the lag that pairs suggest.

    Few pairs are near each other, and their own differences may pass for pure noise. A search
    that starts there finds no slope, so the power is kept well above zero.
    """
    positions = places.positions[:, sample.observed.ravel()].T
    anchors = np.arange(0, len(positions), len(positions) // _ANCHORS + 1)
    ranks = _NEIGHBORS[len(positions) >= _NEIGHBORS]
    if not len(ranks):
        return np.zeros((2, 2, len(lags)))
    distances, others = KDTree(positions).query(positions[anchors], ranks)
    squares = ((sample.residual[anchors, None] - sample.residual[others]) ** 2).mean(axis=0)
    apart = np.maximum(np.median(distances, axis=0), 1)
    squares = np.where(squares > 0, squares, sample.residual.var())
    power = np.log(squares[-1] / squares[0]) / max(np.log(apart[-1] / apart[0]), 1)
    growth = (lags / apart[0]) ** np.clip(power + 0.3, *_POWERS)
    sums = _PAIRS * squares[0] * (_NUGGET_SHARE + (1 - _NUGGET_SHARE) * growth)
    # Pairs lie in all directions, so they tell the same of both axes.
    return np.stack([[sums, sums], np.full((2, len(lags)), _PAIRS)])
