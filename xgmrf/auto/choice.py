"""What `Auto` chooses, and why."""

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.auto.evidence import is_very_smooth, slices_inform_each_other
from xgmrf.errors import DataError, GridError, NumericalError
from xgmrf.grids.timeline import read_timeline, time_dims
from xgmrf.models import LaplacianModel, Model, SpaceTime, ThreeRange, TwoRange
from xgmrf.notices import collected, warn
from xgmrf.requests.narrowing import narrowed
from xgmrf.requests.options import Options
from xgmrf.requests.request import Request, read_request
from xgmrf.saved.format import versioned
from xgmrf.saved.source import Source, read_source
from xgmrf.solvers.together import slices_to_fit
from xgmrf.verbs import estimate
from xgmrf.verbs.structure import with_one_value_at_poles

_LOOKED_AT, _IN_TIME = 8, 32  # slices
_GAIN = 3.0  # of log-likelihood, that the sphere must show
_UNEVEN = 1.5  # the widest cell over the narrowest


class Candidate(NamedTuple):
    """The fit of one slice on one geography, and what it warned of."""

    sphere: bool
    fit: xr.Dataset
    warnings: list[str]


def choose(
    da: xr.DataArray,
    options: Options,
    *,
    in_time: bool | None = None,
    reuse_fit: bool = True,
    hidden: xr.DataArray | None = None,
) -> Source:
    """The model for these data less their ``hidden`` cells; or its fit, if that is done.

    ``in_time`` demands `SpaceTime` or rules it out. By default the data decide.
    """
    with collected():
        request = read_request(da, None, options)
    if hidden is not None:
        request = replace(
            request,
            job=request.job.with_maps(
                values=request.job.maps.values.where(~request.mask(hidden, "holdout"))
            ),
        )
    if options.get("tile"):  # The choice is made on one tile, which fits in memory.
        middle = _fullest_square(request, options["tile"] or 0)
        options = narrowed(options, da, middle) | Options(
            tile=None, overlap=None, sphere=False, periodic=False
        )
        return choose(
            da.isel(middle),
            options,
            in_time=in_time,
            reuse_fit=False,
            hidden=narrowed(hidden, da, middle),
        )
    places, values = _fullest_slice(request)
    one = da.isel(places)
    if hidden is not None:
        one = one.where(xr.DataArray(values.notnull()))
        one.attrs, one.encoding = da.attrs, da.encoding

    timed = _informative_time(request, options, places) if in_time is None else in_time
    lattice = request.job.grid.to_lattice(values.transpose(*request.job.grid.dims).values)
    smooth = is_very_smooth(request.transform.scale.forward(lattice))
    kind: LaplacianModel = ThreeRange(aspect=None) if smooth else TwoRange(aspect=None)
    model: Model = SpaceTime(kind, static=type(kind)()) if timed else kind
    sphere, best = bool(options.get("sphere")), None
    if not timed and _sphere_may_win(request, options):
        best = _better_geography(one, kind, narrowed(options, da, places))
        sphere = bool(best and best.sphere)

    attrs: dict[Hashable, Any] = {}
    words = [model.short_name(), *["sphere=True"] * sphere]
    if (
        options.get("bounds") is None
        and options.get("transform") != "logit"
        and (bounds := _declared_bounds(request, values.values))
    ):
        attrs["bounds"] = np.array(bounds)
        words.append(f"bounds={tuple(end if math.isfinite(end) else None for end in bounds)}")
    attrs["xgmrf_auto"] = ", ".join(words)
    if best and reuse_fit and request.job.reporting.alone and best.fit.n_obs == values.count():
        for message in best.warnings:
            warn(message)
        fit = versioned(best.fit.drop_vars(list(places), errors="ignore").assign_attrs(attrs))
        return replace(read_source(fit, da.name), estimated_here=True)
    return Source(model, None, attrs | {"sphere": int(sphere)})


def _fullest_square(request: Request, tile: int) -> dict[Hashable, slice]:
    """The tile, of at most 512 cells a side, that has most values in a few of the slices."""
    side, dims = min(tile, 512), request.job.grid.dims
    some = {
        dim: slice(None, None, request.job.sizes[dim] // 3 + 1) for dim in request.job.stack_dims
    }
    seen = xr.DataArray(request.job.maps.values.isel(some).notnull()).sum(request.job.stack_dims)
    counts = seen.coarsen(dict.fromkeys(dims, side), boundary="pad").sum().transpose(*dims).values
    corner = np.unravel_index(counts.argmax(), counts.shape)
    return {dim: slice(side * k, side * (k + 1)) for dim, k in zip(dims, corner, strict=True)}


def _fullest_slice(request: Request) -> tuple[dict[Hashable, int], xr.Variable]:
    """Among a few from all over the stack, the one with most values that are not all alike."""
    dims = sorted(request.job.stack_dims, key=str)
    shape, values = [request.job.sizes[dim] for dim in dims], request.job.maps.values
    count = math.prod(shape)
    numbers = (
        np.unique((count * (0.618 * np.arange(_LOOKED_AT) % 1)).astype(int))
        if count > _LOOKED_AT
        else range(count)
    )
    found = []
    for number in numbers:
        places = dict(zip(dims, map(int, np.unravel_index(number, shape)), strict=True))
        found.append((places, values.isel(places).compute()))

    def usable(entry: tuple[Any, xr.Variable]) -> int:
        known = entry[1].values[np.isfinite(entry[1].values)]
        return len(known) * bool(len(known) and np.ptp(1.0 * known))

    return max(found, key=usable)


def _informative_time(request: Request, options: Options, places: dict[Hashable, int]) -> bool:
    dims, grid = time_dims(request.da, request.job.grid.dims), request.job.grid
    if (
        len(dims) != 1
        or request.job.settings.method.name != "absorbing"
        or options.get("solver") == "cholmod"
    ):
        return False
    with suppress(GridError):
        order = read_timeline(request.da, dims[0], grid.dims).order
        chosen = order[slices_to_fit(len(order), grid.shape)[:_IN_TIME]]
        run = request.job.maps.values.isel({**places, dims[0]: chosen})
        return slices_inform_each_other(run.transpose(dims[0], *grid.dims).values.astype(float))
    return False


def _sphere_may_win(request: Request, options: Options) -> bool:
    """Where cells are much alike, the sphere is the lattice."""
    cells, free = request.job.grid.cells, options.get("sphere") is None
    uneven = any(high > _UNEVEN * low for low, high in cells.extremes)
    return free and uneven and cells.on_earth and options.get("method", "auto") == "auto"


def _better_geography(
    one: xr.DataArray, model: LaplacianModel, options: Options
) -> Candidate | None:
    """None if the slice cannot be fitted, which the verb will then report."""
    one, best = with_one_value_at_poles(one, options), None
    for sphere in (False, True):
        with collected() as said, suppress(DataError, GridError, NumericalError):
            source = Source(model, None, {"xgmrf_auto": ""})
            fit = estimate.fit(one, source, options | Options(sphere=sphere)).compute()
            if fit.loglik > (best.fit.loglik + _GAIN if best else -math.inf):
                best = Candidate(sphere, fit, said)
    return best


def _declared_bounds(request: Request, values: Array) -> tuple[float, float] | None:
    """The valid range, unless the data show that it no longer applies."""
    known = values[np.isfinite(values)]
    valid = (
        request.job.reporting.screen.likeliest_range(known)
        if request.job.reporting.screen
        else None
    )
    return (valid.low, valid.high) if valid and valid.outside(known) <= len(known) / 2 else None
