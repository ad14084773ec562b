"""The verbs that estimate: `fit` and `loglik`."""

import math
from collections.abc import Hashable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf.errors import GridError, ModelError
from xgmrf.grids.recognition import as_names
from xgmrf.inference import by_slice
from xgmrf.inference.scale import Scale
from xgmrf.stacks.pooling import is_spread, map_pools
from xgmrf.stacks.slices import map_slices
from xgmrf.stacks.worker import Block, Output
from xgmrf.verbs import space_time, tiled
from xgmrf.verbs.options import Given, Options
from xgmrf.verbs.request import Request
from xgmrf.verbs.results import coordinates_of, status_attributes, units_of
from xgmrf.verbs.saved_fit import Source, format_attributes, versioned

_LONG_NAMES = {
    "coefficient": "change in the mean per unit of the covariate",
    "marginal_sd": "standard deviation of the field, without the nugget",
    "correlation_range": "distance at which the field's correlation is 0.14",
    "ellipse_angle": "direction of longest correlation, anticlockwise from the x axis",
    "ellipse_ratio": "longest over shortest correlation range",
    "loglik": "log-likelihood",
    "composite_loglik": "sum of the log-likelihoods of some small blocks: not that of the data",
    "lifetime": "time in which the correlation of a changing feature falls to 1/e",
    "static_share": "share of the variance, at this size, that all slices have in common",
    "restricted_loglik": "restricted log-likelihood",
    "aic": "Akaike information criterion",
    "bic": "Bayesian information criterion",
    "n_obs": "number of observations",
    "converged": "whether the search reached a maximum",
    "n_evaluations": "number of likelihood evaluations",
}
_PER_SLICE = ("mu", "mu_standard_error", "coefficient", "coefficient_standard_error", "status")


def _fit_outputs(request: Request) -> dict[str, Output]:
    outputs: dict[str, Output] = {}
    for name in request.model.parameters():
        outputs |= {name: Output(), f"{name}_standard_error": Output()}
    if count := len(request.covariate_names):
        outputs["coefficient"] = outputs["coefficient_standard_error"] = Output(
            extra=("covariate", count)
        )
    scores = ["loglik", *["restricted_loglik"] * request.settings.reml, "aic", "bic"]
    for name in ("correlation_range", "marginal_sd", "ellipse_angle", "ellipse_ratio", *scores):
        outputs[name] = Output()
    outputs |= {
        "n_obs": Output(dtype=np.int64),
        "converged": Output(dtype=bool),
        "n_evaluations": Output(dtype=np.int32),
    }
    bounded = [name for name in request.model.parameters() if name not in ("tau", "mu")]
    return outputs | {f"{name}_at_bound": Output(dtype=bool) for name in bounded}


def _fit_block(pool_size: int, block: Block) -> None:
    by_slice.fit(block.stack, block.emit, pool_size, block.grid.cells.size)


def _describe(name: str, request: Request) -> dict[Hashable, Any]:
    if name == "status":
        return status_attributes()
    if name.endswith("_at_bound"):
        return {
            "long_name": f"whether {name.removesuffix('_at_bound')} ended at a bound of the search"
        }
    stem = name.removesuffix("_standard_error")
    long_name = request.model.describe(name) or _LONG_NAMES.get(name, f"standard error of {stem}")
    attrs: dict[Hashable, Any] = {"long_name": long_name}
    if stem in ("sigma", "mu", "marginal_sd", "static_sigma", "level_sd"):
        attrs |= {} if request.scale.transform else units_of(request.da)
    if units := {"correlation_range": request.grid.cells.units, "ellipse_angle": "degrees"}.get(
        name
    ):
        attrs["units"] = units
    if request.timeline and name in ("memory", "level_memory", "lifetime"):
        # "days" alone would make xarray read the variable back as a timedelta.
        attrs["units"] = {
            "days": "day",
            "hours": "hour",
            "minutes": "minute",
            "seconds": "second",
        }.get(request.timeline.units, request.timeline.units)
    return attrs


def fit(
    da: xr.DataArray,
    model: Given,
    options: Options,
    *,
    pool: Hashable | Iterable[Hashable] | None = None,
    reml: bool = False,
    timed: bool = False,
) -> xr.Dataset:
    """See `DataArrayAccessor.fit`."""
    if isinstance(model, Source) and model.estimated_here and model.fit is not None:
        return _in_layout(model.fit, da)
    request = Request(da, model, options)
    estimated = [
        name
        for name, value in request.model.parameters().items()
        if value is None and name not in request.scalars
    ]
    request.settings = replace(request.settings, reml=bool(reml))
    pooled = _pooled_dims(request, pool)
    taken = {*_fit_outputs(request), "status", "covariate", "feature_size", "seconds"}
    if taken := taken & set(request.stack_dims):
        raise GridError(
            f"a fit has a variable called {taken.pop()!r}, so no dimension may be. Rename the "
            "dimension."
        )
    if request.timeline and (reml or set(pooled) - set(request.joined_dims)):
        raise ModelError("SpaceTime takes neither reml= nor pool=. Leave them out.")
    if request.tiling:
        results = tiled.fit(request, _fit_outputs(request), [] if request.timeline else pooled)
    elif request.timeline:
        results = space_time.fit(request)
    else:
        results = _fit_slices(request, pooled, timed=timed)
    if request.scale.transform and not (request.timeline or request.tiling):
        jacobian = _log_jacobian(request, pooled)
        for name, times in {"loglik": 1, "restricted_loglik": 1, "aic": -2, "bic": -2}.items():
            if name in results:
                results[name] = results[name] + times * jacobian
    variables = {}
    for name, values in results.items():
        variables[name] = values.transpose(*request.stack_dims, ..., missing_dims="ignore")
        variables[name].attrs = _describe(name, request)
    coordinates = (
        coordinates_of(da, [*request.grid.dims, *request.joined_dims])
        .to_dataset()
        .drop_vars([*variables, "covariate"], errors="ignore")
    )
    if request.covariate_names:
        coordinates = coordinates.assign_coords(covariate=list(request.covariate_names))
    attrs = format_attributes(
        request.model,
        request.grid,
        estimated=estimated,
        method=request.settings.method.name,
        reml=bool(reml),
        trend_origin=request.trend_origin,
        known_errors="error_sd" in request.maps,
    )
    attrs |= _scale_attributes(request)
    if request.tiling:
        attrs |= {"method": "composite likelihood", "tile": request.tiling.side}
    geography = {"sphere": request.settings.method.metric, "barrier": request.maps.get("barrier")}
    attrs.update({name: 1 for name, value in geography.items() if value is not None})
    if request.timeline:
        coordinates = coordinates.assign_coords(feature_size=space_time.feature_sizes(request))
        attrs |= {"method": "composite likelihood", "time_units": request.timeline.units}
    return versioned(xr.Dataset(variables, coordinates.coords, attrs))


def _in_layout(fit: xr.Dataset, da: xr.DataArray) -> xr.Dataset:
    """The fit of one slice, with the dimensions of length one that ``da`` has."""
    grid_dims = fit.attrs["y_dim"], fit.attrs["x_dim"]
    spread = fit.expand_dims([dim for dim in da.dims if str(dim) not in grid_dims])
    coordinates = coordinates_of(da, grid_dims).to_dataset().drop_vars(list(fit), errors="ignore")
    return spread.assign_coords(coordinates.coords)


def _scale_attributes(request: Request) -> dict[Hashable, Any]:
    scale = request.scale
    attrs: dict[Hashable, Any] = {}
    if scale.bounded:
        attrs["bounds"] = np.array([scale.low, scale.high])
    if scale.transform:
        attrs |= {"transform": scale.transform, "data_units": request.da.attrs.get("units", "")}
    if request.source.chosen:
        attrs["xgmrf_auto"] = request.source.attrs["xgmrf_auto"]
    return attrs


def _log_jacobian(request: Request, joined: list[Hashable]) -> xr.Variable:
    """What turns a log-likelihood of the transformed values into one of the values."""
    job = request.piece({})
    job.screen, job.scale, job.maps, job.scalars = None, Scale(), {"values": job.maps["values"]}, {}
    job.covariate_names = ()
    parts = map_slices(job, partial(_jacobian_block, request.scale), {"sum": Output()})["sum"]
    return parts.sum(joined) if joined else parts


def _jacobian_block(scale: Scale, block: Block) -> None:
    for index, field in enumerate(block.stack.fields):
        block.emit(index, sum=np.log(scale.slope(field.values[np.isfinite(field.values)])).sum())


def _fit_slices(request: Request, pooled: list[Hashable], *, timed: bool) -> dict[str, xr.Variable]:
    outputs = _fit_outputs(request) | ({"seconds": Output()} if timed else {})
    work = partial(_fit_block, math.prod(request.sizes[dim] for dim in pooled))
    spread = is_spread(request, pooled) and not timed
    found = (
        map_pools(request, outputs, pooled)
        if spread
        else map_slices(request, work, outputs, pooled)
    )
    results = {
        name: values if name in _PER_SLICE else values.isel(dict.fromkeys(pooled, 0))
        for name, values in found.items()
    }
    if pooled and (mu := request.model.parameters()["mu"]) is not None:
        results["mu"] = xr.Variable((), mu)
    return results


def _pooled_dims(request: Request, pool: Any) -> list[Hashable]:
    dims = as_names(pool)
    if len(set(dims)) < len(dims) or any(dim not in request.stack_dims for dim in dims):
        raise GridError(f"pool= must name dimensions among {request.stack_dims}; got {pool!r}.")
    if any(
        set(values.dims) & set(dims) for name, values in request.scalars.items() if name != "mu"
    ):
        raise ModelError(
            f"the fit holds different parameters along {dims}, so they cannot be pooled. Pass a "
            "model."
        )
    return dims


def _loglik_block(block: Block) -> None:
    by_slice.loglik(block.stack, block.emit)


def loglik(da: xr.DataArray, model: Given, options: Options) -> xr.DataArray:
    """See `DataArrayAccessor.loglik`."""
    request = Request(da, model, options)
    if request.tiling:
        raise ModelError(
            "tiles have no exact likelihood. Leave tile= out, or see composite_loglik in their fit."
        )
    if request.timeline:
        values = space_time.loglik(request)
    else:
        values = map_slices(request, _loglik_block, {"loglik": Output()})["loglik"]
    if request.scale.transform:
        values = values + _log_jacobian(request, request.joined_dims)
    coordinates = coordinates_of(da, [*request.grid.dims, *request.joined_dims])
    return xr.DataArray(
        values, coordinates, name="loglik", attrs={"long_name": _LONG_NAMES["loglik"]}
    )
