"""Whether `Auto` fills a slice from the others."""

import math
from collections.abc import Hashable

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.auto.evidence import share_features
from xgmrf.errors import GridError
from xgmrf.grids.timeline import Timeline, read_timeline, time_dims
from xgmrf.notices import label, warn
from xgmrf.requests.config import Config
from xgmrf.solvers.together import slices_to_fit
from xgmrf.tasks.job import Job

_SLICES, _BANDS, _CELLS = 32, 4, 300_000  # the most in which features are compared
_TOO_FEW = 12  # values, for a slice to be fitted on its own


def uses_time(da: xr.DataArray, job: Job, config: Config) -> bool:
    """If that would help and cannot be done, it warns."""
    dims = time_dims(da, job.grid.dims)
    obstacle = obstacle_to_time(job, config, dims)
    for dim in dims:
        try:
            line = read_timeline(da, dim, job.grid.dims)
        except GridError as error:
            places = np.arange(da.sizes[dim])
            line, obstacle = Timeline(dim, places, 1.0 * places, "steps"), str(error)
        # A few slices usually settle it, and spare a lazy record from being read.
        some, every = slices_to_fit(len(line.order), job.grid.shape), np.arange(len(line.order))
        tries = [every] if len(every) <= _SLICES else [some[:_SLICES], every]
        if any(_would_help(job, line, chosen) for chosen in tries):
            if obstacle:
                warn(
                    f"{label(da.name)}: Auto fills each slice on its own, though other times "
                    f"would fill it better, because {obstacle}"
                )
            return not obstacle
    return False


def obstacle_to_time(job: Job, config: Config, dims: list[Hashable]) -> str | None:
    if len(dims) > 1:
        return f"each of {dims} could be time. Name one, as in xgmrf.SpaceTime(dim={dims[-1]!r})."
    if config.has_barrier:
        return "SpaceTime takes no barrier=. To use time, pass where=~barrier in its place."
    if config.sphere:
        return "SpaceTime is not served on the sphere. To use time, leave out sphere=."
    if job.settings.method.name != "absorbing" or config.solver == "cholmod":
        return "SpaceTime has an engine of its own. To use time, leave out method= and solver=."
    return None


def _would_help(job: Job, line: Timeline, chosen: Array) -> bool:
    """Whether these slices see into each other's gaps, and one is bare or they share features."""
    plane, times = job.grid.dims, line.times[chosen]
    bands = [dim for dim in job.stack_dims if dim != line.dim]
    values = job.piece({line.dim: line.order[chosen]}).maps.values
    values = values.transpose(*bands, line.dim, *plane)
    seen = values.notnull()
    census = xr.Dataset({"own": seen.sum(plane), "ever": seen.any(line.dim).sum(plane)}).compute()
    counts, ever = census["own"].values, census["ever"].values[..., None]
    # The gaps that another time sees. One time alone cannot show how long features last.
    spans = np.where(counts > 0, times, -np.inf).max(-1) - np.where(counts > 0, times, np.inf).min(
        -1
    )
    gaps = np.where((spans[..., None] > 0) | (np.ptp(times) == 0), ever - counts, 0)
    if not gaps.any():
        return False
    bare = (counts <= np.minimum(_TOO_FEW, ever // 4)) & (gaps > 0)
    if bare.any() or not np.diff(times).all():  # Granules see the very field that another lacks.
        return True
    rows = slice(None, None, math.ceil(math.prod(job.grid.shape) / _CELLS))
    for number in np.argsort(-gaps.sum(axis=-1), axis=None)[:_BANDS]:
        band = np.unravel_index(number, gaps.shape[:-1])
        first = np.clip(gaps[band].argmax() - _SLICES // 2, 0, max(len(times) - _SLICES, 0))
        run = values[(*band, slice(first, first + _SLICES), rows)]
        if gaps[band].any() and share_features(run.values.astype(float)):
            return True
    return False
