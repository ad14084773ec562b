"""Starting values: match the model's variogram to the data's, which needs no factorisation."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from xgmrf._types import Array
from xgmrf.inference.samples import Sample
from xgmrf.inference.space import SearchSpace
from xgmrf.inference.variogram import model_variogram, squared_differences
from xgmrf.lattice.neighbors import bounding_box

_LAGS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24])
_MOST_SAMPLES = 16


def starting_point(samples: Sequence[Sample], space: SearchSpace) -> Array:
    """A point of ``space`` whose variogram along each axis resembles that of the samples."""
    totals = np.zeros((2, 2, len(_LAGS)))
    samples = samples[:: -(-len(samples) // _MOST_SAMPLES)]
    for sample in samples:
        observed = sample.observed[bounding_box(sample.observed, (False, False))]
        residuals = np.full(observed.shape, np.nan)
        residuals[observed] = sample.residual
        totals += squared_differences(residuals, _LAGS)
    sums, pairs = totals
    known = np.mean(
        [0 if s.error_variance is None else np.median(s.error_variance) for s in samples]
    )
    usable = (pairs >= 10) & (sums > 0)
    empirical = sums[usable] / (2 * pairs[usable])
    # The likelihood is mostly decided by the shortest lags.
    weights = np.broadcast_to(1.0 / _LAGS, pairs.shape)[usable]

    theta = space.guess.copy()
    if "scale" in space.names:
        variance = np.mean([sample.residual.var() for sample in samples])
        theta[-1] = np.log(np.min(empirical, initial=variance) / 4)
    if len(empirical) < len(theta):
        return theta

    def misfit(shift: Array) -> Array:
        fitted = model_variogram(space.covariance(theta + shift), _LAGS)[usable] + known
        # The last terms settle whatever the variogram leaves undecided.
        return np.concatenate([weights * np.log(fitted / empirical), 1e-3 * shift / space.stride])

    reach = 15 * space.stride
    bounds = np.maximum(space.lower - theta, -reach), np.minimum(space.upper - theta, reach)
    # The solver sizes its first step by the start's distance from the origin, so start off it.
    first = np.clip(0.1 * space.stride, *(0.5 * bound for bound in bounds))
    shift = least_squares(misfit, first, bounds=bounds, ftol=1e-3, max_nfev=30).x
    # Rounding makes the start, and so the whole search, indifferent to the data's last digits.
    return np.clip(theta + shift.round(2), space.lower, space.upper)
