"""Starting values: match the mean squared differences of model and data, with no factorisation."""

from collections.abc import Sequence

import numpy as np
from scipy.optimize import least_squares

from xgmrf._types import Array
from xgmrf.inference.samples import Sample
from xgmrf.inference.space import SearchSpace
from xgmrf.inference.variogram import expected_differences, squared_differences
from xgmrf.lattice.neighbors import bounding_box

_LAGS = np.array([1, 2, 4, 8, 16])
_ORDERS = np.array([1, 2])
_TRUST = np.array([0.5, 1.0])
_MOST_SAMPLES = 16


def starting_point(samples: Sequence[Sample], space: SearchSpace, cell_aspect: float = 1) -> Array:
    """A point of ``space`` whose differences along each axis resemble those of the samples."""
    totals = np.zeros((2, len(_ORDERS), 2, len(_LAGS)))
    samples = samples[:: -(-len(samples) // _MOST_SAMPLES)]
    for sample in samples:
        observed = sample.observed[bounding_box(sample.observed, (False, False))]
        residuals = np.full(observed.shape, np.nan)
        residuals[observed] = sample.residual
        totals += np.stack([squared_differences(residuals, _LAGS, order) for order in _ORDERS], 1)
    sums, counts = totals
    known = float(
        np.mean([0 if s.error_variance is None else np.median(s.error_variance) for s in samples])
    )
    usable = (counts >= 10) & (sums > 0)
    empirical = sums[usable] / counts[usable]
    # Like the likelihood, trust short lags most, and second differences, which see a narrow band.
    weights = (np.sqrt(counts / counts.max(initial=1)) * _TRUST[:, None, None] / _LAGS)[usable]

    theta = space.guess.copy()
    if "scale" in space.names:
        variance = np.mean([sample.residual.var() for sample in samples])
        theta[-1] = np.log(np.min(empirical, initial=variance) / 8)
    if len(empirical) < len(theta):
        return theta

    def misfit(shift: Array) -> Array:
        fitted = expected_differences(space.covariance(theta + shift), known, _LAGS, _ORDERS)[
            usable
        ]
        # The last terms settle whatever the differences leave undecided.
        return np.concatenate([weights * np.log(fitted / empirical), 1e-3 * shift / space.stride])

    reach = 15 * space.stride
    bounds = np.maximum(space.lower - theta, -reach), np.minimum(space.upper - theta, reach)
    # The solver sizes its first step by the start's distance from the origin, so start off it.
    first = np.clip(0.1 * space.stride, *(0.5 * bound for bound in bounds))
    shift = least_squares(misfit, first, bounds=bounds, ftol=1e-3, max_nfev=30).x
    shift -= np.log(cell_aspect) * np.isin(space.names, "aspect")
    # Rounding makes the start, and so the whole search, indifferent to the data's last digits.
    return np.clip(theta + shift.round(2), space.lower, space.upper)
