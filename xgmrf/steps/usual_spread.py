"""The anomalies of a slice that could not be filled: zero, give or take those of the others."""

from collections.abc import Callable, Hashable
from functools import partial

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.inference.slices import Status
from xgmrf.solvers.base import Draws, Filled, Goal
from xgmrf.tasks.blocks import blockwise
from xgmrf.tasks.chunks import chunked
from xgmrf.tasks.job import Job
from xgmrf.tasks.mapping import Variables, numbered, totals
from xgmrf.tasks.normals import continued_on

_PATTERN, _PATTERNS = "_pattern", 32
_PRIOR_COUNT = 4  # the whole grid's variance counts as this many of a cell's own values
_STREAM = 2**40 + 1  # of random numbers; it is no tile's


def usual_spread(
    values_after: Callable[..., xr.Variable], job: Job, dim: Hashable, goal: Goal
) -> Variables:
    """The ``standard_error`` of such a slice, and the patterns of its ``draws``, as goals need.

    The function gives the anomalies, read anew once its arguments have been computed.
    """
    if not goal.conditional or not (goal.errors or goal.draws):
        return {}
    spread = _spread(values_after(), dim, job)
    found = {"standard_error": spread} if goal.errors else {}
    if goal.draws:
        patterns = spread * _patterns(values_after(spread), dim, job)
        whole = dict.fromkeys([_PATTERN, *job.grid.dims], -1)
        found["draws"] = patterns if patterns.chunks is None else patterns.chunk(whole)
    return found


def with_failures_filled(filled: Filled, job: Job, spread: Variables, goal: Goal) -> Filled:
    """The same, with results in the wanted gaps of the slices that are empty or failed."""
    failed, wanted = filled.status > Status.NOT_CONVERGED, job.maps.wanted
    if failed.chunks is None and not failed.any():
        return filled
    assert wanted is not None
    gaps = filled.reread(job.maps.values), filled.reread(wanted), failed
    maps = {"mean": blockwise(_patched, filled.mean, xr.Variable((), 0.0), *gaps)}
    if filled.standard_error is not None:
        error = filled.reread(spread["standard_error"])
        maps["standard_error"] = blockwise(_patched, filled.standard_error, error, *gaps)
    if goal.draws:
        patterns = filled.reread(spread["draws"])
        maps["draws"] = _with_draws(filled.maps["draws"], patterns, gaps, goal.draws, job)
    return filled.having(maps)


def _patched(result: Array, spare: Array, values: Array, wanted: Array, failed: Array) -> Array:
    return np.where(failed & wanted & np.isnan(values) & np.isnan(result), spare, result)


def _spread(values: xr.Variable, dim: Hashable, job: Job) -> xr.Variable:
    """Each cell's root mean square, drawn towards that of all cells."""
    squares, counts = totals(values**2, [dim])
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
    failed, count = gaps[-1], patterns.sizes[_PATTERN]
    streams = numbered(job, sorted(job.stack_dims, key=str)).transpose(*failed.dims)
    factors: xr.Variable = xr.apply_ufunc(
        partial(_factors, draws, count),
        failed,
        chunked(streams, failed.chunksizes or None),
        output_core_dims=[[draws.dim, _PATTERN]],
        dask="parallelized",
        output_dtypes=[float],
        dask_gufunc_kwargs={"output_sizes": {draws.dim: draws.size, _PATTERN: count}},
        keep_attrs=False,
    )
    return blockwise(_patched_with_draws, result, patterns, factors, *gaps, core=[_PATTERN])


def _factors(draws: Draws, count: int, failed: Array, streams: Array) -> Array:
    factors = np.zeros((*failed.shape, draws.size, count))
    for index in map(tuple, np.argwhere(failed)):
        rng = np.random.default_rng([*draws.entropy, _STREAM, int(streams[index])])
        factors[index] = rng.standard_normal((draws.size, count))
    return factors


def _patched_with_draws(
    result: Array, patterns: Array, factors: Array, values: Array, wanted: Array, failed: Array
) -> Array:
    if not failed.any():
        return result
    return _patched(result, np.einsum("...k,...k", patterns, factors), values, wanted, failed)
