"""What `Auto` chooses for one band, and why."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes
from xgmrf.auto.cycles import helpful_cycles
from xgmrf.auto.evidence import is_very_smooth
from xgmrf.auto.learning import should_learn
from xgmrf.auto.networks import joins_times, lasting_parts, time_of, with_shared_covariance
from xgmrf.auto.outliers import warn_of_outliers
from xgmrf.auto.time import uses_time
from xgmrf.cuts.tiling import jobs_on
from xgmrf.errors import DataError, GridError, NumericalError
from xgmrf.grids.code_warnings import screened_values
from xgmrf.grids.point_grid import PLACE, PointGrid
from xgmrf.grids.screening import Screen
from xgmrf.linalg.subsets import spread_subset
from xgmrf.models import LaplacianModel, Model, SpaceTime, ThreeRange, TwoRange
from xgmrf.notices import collected, warn
from xgmrf.requests.config import Config, Given
from xgmrf.requests.narrowing import narrowed
from xgmrf.requests.request import Request, read_request
from xgmrf.saved.format import versioned
from xgmrf.saved.source import Source, read_source
from xgmrf.tasks.job import Job
from xgmrf.verbs import estimate
from xgmrf.verbs.structure import with_one_value_at_poles

_LOOKED_AT = 8  # slices
_SQUARE = 512  # the side that is looked at, of a grid that is tiled
_GAIN = 3.0  # of log-likelihood, that the sphere must show
_FOR_ASPECT = 50  # points
_UNEVEN = 1.5  # the widest cell over the narrowest


class Terms(NamedTuple):
    """What a call allows."""

    in_time: bool | None = None  # demands `SpaceTime` or rules it out; by default the data decide
    reuse_fit: bool = True
    hidden: xr.DataArray | None = None  # cells that the choice must not see
    may_hold: bool = True  # whether it may settle a network's parameters, or must leave them free


class Plan(NamedTuple):
    """What to do with time. ``job`` has the data as the model will see them, or a part."""

    job: Job
    timed: bool  # whether to take `SpaceTime`
    cycles: list[str]
    learn: bool = False
    shared_along: Hashable | None = None  # the dimension whose slices get one covariance


class Candidate(NamedTuple):
    """The fit of one slice on one geography, and what it warned of."""

    sphere: bool
    model: LaplacianModel
    fit: xr.Dataset
    warnings: list[str]


def choose(da: xr.DataArray, config: Config, terms: Terms) -> Source:
    """The model for these data; or its fit, if choosing has made that."""
    if points := config.geometry:
        # The places to predict at have no say.
        own: dict[Hashable, slice] = {PLACE: slice(points.count)}
        config = narrowed(replace(config, geometry=points.without_targets()), da, own)
        da, terms = da.isel(own), terms._replace(hidden=narrowed(terms.hidden, da, own))
    request, job = _visible(da, None, config, terms)
    if job.maps.values.chunks is None:  # A transform may refuse a code before the verb sees it.
        screened_values(job.maps.values, da)
    # The plan rests on the values alone, so no covariate need be kriged for it.
    job = replace(job, maps=replace(job.maps, covariates={}))
    plan = (_for_points if points else _for_grid)(da, request, job, config, terms)
    job, timed, cycles = plan.job, plan.timed, plan.cycles

    places, values = _fullest_slice(job)
    kind = _kind_for(job, values.transpose(*job.grid.dims).values)
    model: Model = SpaceTime(kind, static=type(kind)(), learn=plan.learn) if timed else kind

    sphere, best = bool(config.sphere), None
    if not timed and _sphere_may_win(job, config):
        one = da.isel(places)
        if terms.hidden is not None:
            one = one.where(xr.DataArray(values.notnull()))
            one.attrs, one.encoding = da.attrs, da.encoding
        best = _better_geography(one, kind, narrowed(config, da, places))
        sphere = bool(best and best.sphere)

    given = values if job.maps.given is None else job.maps.given.isel(places)
    bounds = _declared_bounds(da, given.values, config)
    if plan.shared_along is not None:
        source = Source(kind, None, _record(kind, sphere, bounds, cycles) | {"sphere": int(sphere)})
        request, job = _visible(da, source, config, terms)
        with collected():
            job = request.solver.prepared(job)
        model = with_shared_covariance(kind, job, plan.shared_along)
    if best and job.reporting.alone:
        model = best.model
    attrs = _record(model, sphere, bounds, cycles)
    if best and terms.reuse_fit and job.reporting.alone and best.fit.n_obs == values.count():
        for message in best.warnings:
            warn(message)
        fit = versioned(best.fit.drop_vars(list(places), errors="ignore").assign_attrs(attrs))
        return replace(read_source(fit, da.name), estimated_here=True)
    return Source(model, None, attrs | {"sphere": int(sphere)})


def _visible(da: xr.DataArray, model: Given, config: Config, terms: Terms) -> tuple[Request, Job]:
    """The call, and its job without the values that are hidden."""
    with collected():
        request = read_request(da, model, config)
    job = request.job
    if terms.hidden is not None:
        job = job.with_maps(values=job.maps.values.where(~request.mask(terms.hidden, "holdout")))
    return request, job


def _for_grid(da: xr.DataArray, request: Request, job: Job, config: Config, terms: Terms) -> Plan:
    if config.robust is None:
        warn_of_outliers(da, _transformed(da, job, request, config))
    job = request.solver.prepared(job)
    timed = uses_time(da, job, config) if terms.in_time is None else terms.in_time

    learn, cycles = False, []
    if timed:
        learn = should_learn(da, job)
        if config.climatology is None:
            cycles = helpful_cycles(da, job, learning=learn)
    if config.tile and max(job.grid.shape) > _SQUARE:
        rows, columns = _fullest_square(job)
        (job,) = jobs_on(job, rows, [columns])
    return Plan(job, timed, cycles, learn)


def _for_points(da: xr.DataArray, request: Request, job: Job, config: Config, terms: Terms) -> Plan:
    job = request.solver.prepared(job)
    if (dim := time_of(da, job)) is None or not terms.may_hold:
        return Plan(job, bool(terms.in_time), [])
    timed = joins_times(da, job, dim, config) if terms.in_time is None else terms.in_time
    cycles = lasting_parts(da, job, dim) if config.climatology is None else []
    if timed:  # Its static part has the stations' offsets.
        return Plan(job, True, [name for name in cycles if name != "mean"])
    return Plan(job, False, cycles, shared_along=dim)


def _kind_for(job: Job, values: Array) -> LaplacianModel:
    """From one slice. A few points cannot tell the directions apart."""
    if not isinstance(job.grid, PointGrid):
        lattice = job.grid.to_lattice(values)
    elif np.isfinite(values).sum() < _FOR_ASPECT:
        return TwoRange()
    else:
        lattice = job.grid.placement.binned(values)
    return ThreeRange(aspect=None) if is_very_smooth(lattice) else TwoRange(aspect=None)


def _transformed(da: xr.DataArray, job: Job, request: Request, config: Config) -> Job:
    """On the Gaussian scale, but with its climatology left in."""
    if config.climatology is not None:
        with collected():
            request = read_request(da, None, replace(config, climatology=False))
    return request.solver.prepared(job)


def _record(
    model: Model, sphere: bool, bounds: tuple[float, float] | None, cycles: Sequence[str] = ()
) -> Attributes:
    """With the arguments that repeat the choice, as ``xgmrf_auto``."""
    attrs: Attributes = {}
    words = [model.short_name()]
    if sphere:
        words.append("sphere=True")
    if cycles:
        attrs["climatology"] = " ".join(cycles)
        words.append(f"climatology={cycles[0] if len(cycles) == 1 else list(cycles)!r}")
    if bounds:
        attrs["bounds"] = np.array(bounds)
        words.append(f"bounds={tuple(end if math.isfinite(end) else None for end in bounds)}")
    return attrs | {"xgmrf_auto": ", ".join(words)}


def _fullest_square(job: Job) -> tuple[range, ...]:
    """The rows and columns of the one that has most values in a few of the slices."""
    some = {dim: slice(None, None, job.sizes[dim] // 3 + 1) for dim in job.stack_dims}
    seen = xr.DataArray(job.maps.values.isel(some).notnull()).sum(job.stack_dims)
    counts = seen.coarsen(dict.fromkeys(job.grid.dims, _SQUARE), boundary="pad").sum()
    table, spans = counts.transpose(*job.grid.dims).values, []
    for axis, number in zip(
        job.grid.axes, np.unravel_index(table.argmax(), table.shape), strict=True
    ):
        first = int(axis.index[_SQUARE * number :][:_SQUARE].min())
        spans.append(range(first, min(first + _SQUARE, axis.size)))
    return tuple(spans)


def _fullest_slice(job: Job) -> tuple[dict[Hashable, int], xr.Variable]:
    """Among a few from all over the stack, the one with most values that are not all alike."""
    dims = sorted(job.stack_dims, key=str)
    shape = [job.sizes[dim] for dim in dims]
    found = []
    for number in spread_subset(np.arange(math.prod(shape)), _LOOKED_AT):
        places = dict(zip(dims, map(int, np.unravel_index(number, shape)), strict=True))
        found.append((places, job.maps.values.isel(places).compute()))
    return max(found, key=lambda entry: _usable(entry[1].values))


def _usable(values: Array) -> int:
    known = values[np.isfinite(values)]
    return len(known) if len(known) and known.min() < known.max() else 0


def _sphere_may_win(job: Job, config: Config) -> bool:
    """Where cells are much alike, the sphere is the lattice."""
    cells, free = job.grid.cells, config.sphere is None and not config.tile
    uneven = any(high > _UNEVEN * low for low, high in cells.extremes)
    return free and uneven and cells.on_earth and config.method == "auto"


def _better_geography(one: xr.DataArray, model: LaplacianModel, config: Config) -> Candidate | None:
    """None if the slice cannot be fitted, which the verb will then report."""
    one, best, start = with_one_value_at_poles(one, config), None, None
    for sphere in (False, True):
        if best and config.geometry:  # Points start where the lattice ended.
            start = {name: best.fit[name].item() for name in model.parameters()}
            if _is_endless(best.fit):  # Most steps would go on a range that cannot matter.
                model = model.holding({"kappa": float(f"{start['kappa']:.4g}")})
        with collected() as said, suppress(DataError, GridError, NumericalError):
            source = Source(model, None, _record(model, sphere, None), start=start)
            fit = estimate.fit(one, source, replace(config, sphere=sphere)).compute()
            if fit.loglik > (best.fit.loglik + _GAIN if best else -math.inf):
                best = Candidate(sphere, model, fit, said)
    return best


def _is_endless(fit: xr.Dataset) -> bool:
    """Whether the long range exceeds the lattice."""
    return bool(fit.kappa_at_bound.all() and fit.kappa.item() < 0.5 * fit.kappa2.item())


def _declared_bounds(da: xr.DataArray, values: Array, config: Config) -> tuple[float, float] | None:
    """The valid range, unless a keyword has set others or the data show that it is stale."""
    if config.bounds is not None or config.transform == "logit":
        return None
    valid = Screen.of(da).range_kept_to(values)
    return (valid.low, valid.high) if valid else None
