"""The anomalies of a slice that could not be filled: zero, give or take those of the others."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.inference.slices import Status
from xgmrf.solvers.base import Draws, Filled, Goal
from xgmrf.tasks.chunks import chunked
from xgmrf.tasks.job import Job
from xgmrf.tasks.mapping import cellwise
from xgmrf.tasks.normals import continued_on
from xgmrf.tasks.rereading import read_again

_PATTERN, _PATTERNS = "_pattern", 32
_PRIOR_COUNT = 4  # the whole grid's variance counts as this many of a cell's own values
_STREAM = 2**40 + 1  # of random numbers; it is no tile's


def with_usual_spread(filled: Filled, anomalies: Job, dim: Hashable, goal: Goal) -> Filled:
    """The same, with results in the wanted gaps of the slices that are empty or failed."""
    failed, wanted = filled.status > Status.NOT_CONVERGED, anomalies.maps.wanted
    if failed.chunks is None and not failed.any():
        return filled
    assert wanted is not None
    # A job's arrays have been read again for it already, unless a cut did so once more.
    gaps = filled.reread(anomalies.maps.values), filled.reread(wanted), failed
    maps = {"mean": cellwise(_patched, filled.mean, xr.Variable((), 0.0), *gaps)}
    if filled.standard_error is None and not goal.draws:
        return filled.having(maps)
    others = read_again(anomalies.maps.values)
    others = others.where(abs(others) < np.inf)
    spread = _spread(others, dim, anomalies)
    if filled.standard_error is not None:
        maps["standard_error"] = cellwise(_patched, filled.standard_error, spread, *gaps)
    if goal.draws:
        patterns = spread * _patterns(read_again(others), dim, anomalies)
        maps["draws"] = _with_draws(filled.maps["draws"], patterns, gaps, goal.draws, anomalies)
    return filled.having(maps)


def _patched(result: Array, spare: Array, values: Array, wanted: Array, failed: Array) -> Array:
    return np.where(failed & wanted & np.isnan(values) & np.isnan(result), spare, result)


def _spread(values: xr.Variable, dim: Hashable, job: Job) -> xr.Variable:
    """Each cell's root mean square, drawn towards that of all cells."""
    # One sum for both, so that dask can let go of each chunk at once.
    both = xr.Variable.concat([values.fillna(0) ** 2, values.notnull().astype(float)], "_sum")
    squares, counts = (sums := chunked(both, values.chunksizes or None).sum(dim))[0], sums[1]
    total = counts.sum(job.grid.dims)
    pooled = squares.sum(job.grid.dims) / total.where(total > 0)
    spread: xr.Variable = ((squares + _PRIOR_COUNT * pooled) / (counts + _PRIOR_COUNT)) ** 0.5
    return spread


def _patterns(values: xr.Variable, dim: Hashable, job: Job) -> xr.Variable:
    """A few maps whose products follow the anomalies' correlation, and whose squares add to one.

    Each is a sum of some of the slices with random signs, so their cross terms cancel on average.
    """
    count = values.sizes[dim]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (count, 1))
    shares = signs * np.eye(min(count, _PATTERNS))[np.arange(count) % _PATTERNS]
    whole = continued_on(job.grid, values).fillna(0)
    mixing = chunked(xr.Variable([dim, _PATTERN], shares), whole.chunksizes or None)
    sums: xr.Variable = xr.dot(whole, mixing, dim=[dim])
    norms = (sums**2).sum(_PATTERN) ** 0.5
    return sums / norms.where(norms > 0, 1)


def _with_draws(
    result: xr.Variable,
    patterns: xr.Variable,
    gaps: tuple[xr.Variable, ...],
    draws: Draws,
    job: Job,
) -> xr.Variable:
    """Random combinations of the patterns, which depend on no chunk and no order of dimensions."""
    dims = sorted(job.stack_dims, key=str)
    shape = [*(job.sizes[dim] for dim in dims), draws.size, patterns.sizes[_PATTERN]]
    rng = np.random.default_rng([*draws.entropy, _STREAM])
    factors = xr.Variable([*dims, draws.dim, _PATTERN], rng.standard_normal(shape))
    arrays = result, patterns, factors, *gaps
    patched: xr.Variable = xr.apply_ufunc(
        _patched_with_draws,
        *(chunked(array, result.chunksizes or None) for array in arrays),
        input_core_dims=[[], [_PATTERN], [_PATTERN], [], [], []],
        dask="parallelized",
        output_dtypes=[float],
        keep_attrs=False,
    )
    return patched


def _patched_with_draws(
    result: Array, patterns: Array, factors: Array, values: Array, wanted: Array, failed: Array
) -> Array:
    if not failed.any():
        return result
    return _patched(result, np.einsum("...k,...k", patterns, factors), values, wanted, failed)
