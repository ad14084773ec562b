"""The cycle of a place that has no station, kriged from the stations' as its offset is.

A grid's unseen cells lie among seen ones, whose cycles can simply be continued. Stations are far
apart, and a cycle may follow a covariate, as that of temperature follows height.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.solvers.base import Filled, Goal, Solver
from xgmrf.tasks.blocks import blockwise
from xgmrf.tasks.chunks import chunked
from xgmrf.tasks.job import Job
from xgmrf.tasks.normals import TERM, Normals

_STREAM = 2**40 + 2  # of random numbers


def with_kriged_cycles(
    filled: Filled, normals: Normals, of_offsets: Job, solver: Solver, goal: Goal
) -> Filled:
    """The same, with each wave's coefficient kriged where it had been continued."""
    unseen, draws = of_offsets.maps.wanted, goal.draws
    assert unseen is not None
    if not normals.waves.sizes[TERM] or (unseen.chunks is None and not unseen.any()):
        return filled
    if draws:
        draws = draws._replace(entropy=(*draws.entropy, _STREAM), conditional=True)
    job = of_offsets.with_maps(values=normals.waves.where(normals.seen))
    kriged = solver.fill(job, Goal(errors=goal.errors, draws=draws))
    basis = xr.Variable([normals.dim, TERM], normals.terms.basis[:, 1:])
    basis = chunked(basis, filled.mean.chunksizes or None)

    maps, core = {}, list[Hashable]([TERM])
    for name in goal.outputs:
        spread = name == "standard_error"
        own = kriged.maps[name] if spread else kriged.maps[name] - normals.waves
        own = filled.reread(own.where(unseen).fillna(0))
        combine = _with_errors if spread else _with_waves
        maps[name] = blockwise(combine, filled.maps[name], own, basis, core=core)
    return filled.having(maps)


def _with_waves(values: Array, coefficients: Array, basis: Array) -> Array:
    return np.asarray(values + np.einsum("...k,...k", coefficients, basis))


def _with_errors(errors: Array, of_coefficients: Array, basis: Array) -> Array:
    return np.sqrt(errors**2 + np.einsum("...k,...k", of_coefficients**2, basis**2))
