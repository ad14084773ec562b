"""What `Auto` chooses for points that are seen at many times: a climatology, and one covariance."""

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr
from scipy.spatial import KDTree

from xgmrf._types import Array
from xgmrf.auto.cycles import anomalies_of
from xgmrf.auto.time import obstacle_to_time
from xgmrf.errors import DataError, GridError, NumericalError
from xgmrf.grids.point_grid import PLACE, PointGrid
from xgmrf.grids.timeline import read_timeline, time_dims
from xgmrf.linalg.subsets import spread_subset
from xgmrf.models import LaplacianModel
from xgmrf.notices import collected, label, warn
from xgmrf.requests.config import Config
from xgmrf.seasons.terms import cycles_in
from xgmrf.solvers.base import Fitting
from xgmrf.solvers.separate import Separate
from xgmrf.steps.periods import period_of
from xgmrf.tasks.job import Held, Job
from xgmrf.tasks.probes import probed

_FEWEST_SLICES = 3
_VALUES, _MOST_SLICES = 4000, 60  # from which the covariance is estimated
_MOST_JOINED = 100_000  # values of a track, beyond which their stack would take too long
_PAIRS, _NEIGHBORS = 200, 3
_LEFT = 0.9  # the share of the squared differences, at most, that a climatology may leave
_SEVERAL = 3  # cycles
_LEAST_NUGGET = 0.01  # of the spread of a cell given all others, since points may share a cell


def time_of(da: xr.DataArray, job: Job) -> Hashable | None:
    """The dimension along which the points form a network, if they do."""
    dims = time_dims(da, job.grid.dims)
    return dims[0] if len(dims) == 1 and da.sizes[dims[0]] >= _FEWEST_SLICES else None


def joins_times(da: xr.DataArray, job: Job, dim: Hashable, config: Config) -> bool:
    """Whether `SpaceTime` pays: for slices that are empty, or places that are seldom seen twice.

    A network's slices do as well on their own, and faster. If it would pay and cannot be had for
    an empty slice, this warns.
    """
    seen = job.maps.values.isel(dict.fromkeys(set(job.stack_dims) - {dim}, 0)).notnull()
    counts = xr.Dataset({"slice": seen.sum(job.grid.dims), "place": seen.sum([dim])}).compute()
    by_slice, by_place = counts["slice"].values, counts["place"].values
    if np.count_nonzero(by_slice) < 2:
        return False
    obstacle = obstacle_to_time(job, config, [dim])
    try:
        with collected():
            read_timeline(da, dim, job.grid.dims)
    except GridError as error:
        obstacle = str(error)
    if obstacle and not by_slice.all():
        warn(
            f"{label(da.name)}: Auto cannot fill empty slices from other times, because {obstacle}"
        )
    moving = np.median(by_place[by_place > 0]) < 2 and by_slice.sum() <= _MOST_JOINED
    return not obstacle and bool(moving or not by_slice.all())


def lasting_parts(da: xr.DataArray, job: Job, dim: Hashable) -> list[str]:
    """The climatology, if any, that tells how a station differs from its neighbours."""
    with collected(), suppress(GridError):  # The verb will speak of times that cannot be read.
        line, periods = read_timeline(da, dim, job.grid.dims), dict[str, list[float]](mean=[])
        for name in ("day", "year"):
            with suppress(GridError):
                if cycles_in(line.times, period := period_of(name, da, line)) >= _SEVERAL:
                    periods[name] = [period]
        differences = _between_neighbors(job, dim)[:, line.order]
        if not len(differences) or np.ptp(line.times) == 0:
            return []
        best, least = list[str](), float(np.nanmean(differences**2))
        for name, own in periods.items():
            left = float(np.nanmean(anomalies_of(differences, line.times, own) ** 2))
            if left < _LEFT * least:
                best, least = [name], left
        return best
    return []


def _between_neighbors(job: Job, dim: Hashable) -> Array:
    """By pair and time, for some pairs that are often seen together."""
    assert isinstance(job.grid, PointGrid)
    first_band = dict.fromkeys(set(job.stack_dims) - {dim}, 0)
    values = probed(job.maps.values.isel(first_band), job, dim).transpose(..., PLACE, dim).values[0]
    y, x = (probed(job.grid.positions(axis), job, dim).values for axis in (0, 1))
    often = np.isfinite(values).sum(axis=1) >= _FEWEST_SLICES
    values, places = values[often], np.stack([y, x], axis=1)[often]
    if len(places) <= _NEIGHBORS:
        return values[:0]
    order = np.lexsort(places.T)  # so that the order of the list cannot matter
    some = order[:: math.ceil(_NEIGHBORS * len(order) / _PAIRS)]
    others = KDTree(places).query(places[some], range(2, _NEIGHBORS + 2))[1]
    differences = (values[some, None] - values[others]).reshape(-1, values.shape[1])
    return np.asarray(differences[np.isfinite(differences).sum(axis=1) >= _FEWEST_SLICES])


def with_shared_covariance(model: LaplacianModel, job: Job, dim: Hashable) -> LaplacianModel:
    """Held at its estimate from slices all over the record; as it is, if there is none.

    Each slice then needs only its mean, however few stations it has, and calibration gives it a
    spread of its own. That predicts better than a fit to each, and many times faster.
    """
    first_band = dict.fromkeys(set(job.stack_dims) - {dim}, np.arange(1))
    job = job.piece(first_band).silenced()
    counts = job.maps.values.count([name for name in job.sizes if name != dim]).values
    if not len(usable := np.flatnonzero(counts > len(job.maps.covariates) + 1)):
        return model
    wanted = int(np.clip(_VALUES // counts[usable].mean(), _FEWEST_SLICES, _MOST_SLICES))
    sample = job.piece({dim: spread_subset(usable, wanted)})
    sample = replace(sample, maps=sample.maps.mapped(xr.Variable.compute), held=Held())
    with suppress(DataError, NumericalError):
        fit = Separate().fit(sample, Fitting([dim])).variables
        found = {name: float(fit[name].values.flat[0]) for name in model.free_parameters()}
        if np.isfinite(list(found.values())).all():
            held = model.holding({name: float(f"{value:.4g}") for name, value in found.items()})
            precision = held.on_grid(job.grid.cells.aspect).precision()
            least = _LEAST_NUGGET / (found["tau"] * math.sqrt(precision.center))
            return held.holding({"sigma": float(f"{max(found['sigma'], least):.4g}")})
    return model
