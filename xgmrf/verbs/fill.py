"""The verbs that fill: `krige`, `predict` and `simulate`."""

import math
import numbers
from collections.abc import Callable, Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtri

from xgmrf.engines.choice import require_count
from xgmrf.errors import CovariateError, GridError, ModelError
from xgmrf.inference import operations
from xgmrf.stacks.slices import Block, Output, map_slices
from xgmrf.verbs import space_time
from xgmrf.verbs.options import Given, Options
from xgmrf.verbs.request import Request
from xgmrf.verbs.results import like, standard_error_attributes, status_attributes, units_of

_MAP = Output(on_grid=True)


def _filled(denoise: bool) -> Output:
    return Output(on_grid=True, observed="fallback" if denoise else "data")


def _predict_block(denoise: bool, errors: bool, block: Block) -> None:
    operations.predict(block.stack, block.emit, denoise=denoise, errors=errors)


def predicted(request: Request, *, denoise: bool, errors: bool) -> dict[str, xr.Variable]:
    """The ``mean`` and the ``status``, and the ``standard_error`` if ``errors`` is set."""
    outputs = {"mean": _filled(denoise)}
    if errors:
        outputs["standard_error"] = _MAP._replace(observed=None if denoise else "zero")
    if request.timeline and (denoise or request.may_have_gaps):
        space_time.hold(request)
        return space_time.predict(request, outputs, denoise=denoise)
    return map_slices(request.by_slice(), partial(_predict_block, denoise, errors), outputs)


def notes(request: Request, *, errors: bool = False) -> dict[Hashable, Any]:
    """The attributes that say how a map, or its standard error, was made."""
    attrs: dict[Hashable, Any] = {}
    if request.timeline:
        attrs.update(space_time.notes(request))
        if errors:
            attrs["xgmrf_solution"] = "estimated from a fixed set of draws"
    if request.source.chosen:
        calibrated = ", calibrate=True" * request.settings.calibrate
        attrs["xgmrf_auto"] = request.source.attrs["xgmrf_auto"] + calibrated
    if request.settings.calibrate:
        attrs["xgmrf_calibrated"] = 1
    if request.scale.transform:
        attrs["xgmrf_transform"] = request.scale.transform
    if request.scale.bounded:
        attrs["xgmrf_bounds"] = np.array([request.scale.low, request.scale.high])
    return attrs


def cellwise(function: Callable[..., Any], *arrays: xr.Variable, outputs: int = 1) -> Any:
    """A function of NumPy arrays, applied lazily to those that are lazy."""
    return xr.apply_ufunc(
        function, *arrays, output_core_dims=[[]] * outputs, dask="parallelized",
        output_dtypes=[float] * outputs, dask_gufunc_kwargs={"allow_rechunk": True},
    )  # fmt: skip


def _in_user_units(request: Request, gaussian: xr.Variable, *, keep_data: bool) -> xr.Variable:
    if request.scale.plain:
        return gaussian
    mapped, values = cellwise(request.scale.backward, gaussian), request.maps["values"]
    return mapped.where(values.isnull(), values) if keep_data else mapped


def _request(
    verb: str,
    da: xr.DataArray,
    model: Given,
    options: Options,
    where: xr.DataArray | None,
    *,
    uses_data: bool = True,
) -> Request:
    request = Request(da, model, options, uses_data=uses_data)
    request.require_exact(verb)
    request.fill(where)
    return request


def krige(
    da: xr.DataArray,
    model: Given,
    options: Options,
    *,
    where: xr.DataArray | None,
    denoise: bool,
) -> xr.DataArray:
    """See `DataArrayAccessor.krige`."""
    request = _request("krige", da, model, options, where)
    mean = predicted(request, denoise=denoise, errors=False)["mean"]
    return like(da, _in_user_units(request, mean, keep_data=not denoise), notes=notes(request))


def predict(
    da: xr.DataArray,
    model: Given,
    options: Options,
    *,
    where: xr.DataArray | None,
    denoise: bool,
    calibrate: bool | None,
    interval: float | None = None,
) -> xr.Dataset:
    """See `DataArrayAccessor.predict`."""
    request = _request("predict", da, model, options, where)
    request.calibrate(calibrate)
    if interval is not None and not (
        isinstance(interval, numbers.Real) and 0 < float(interval) < 1
    ):
        raise ModelError(f"interval must lie between 0 and 1, as 0.95 does; got {interval!r}.")
    results = predicted(request, denoise=denoise, errors=True)
    center, spread = results["mean"], results["standard_error"]
    results["mean"] = _in_user_units(request, center, keep_data=not denoise)
    if not request.scale.plain:
        results["standard_error"] = cellwise(request.scale.spread, center, spread)
    name = "field" if da.name is None else da.name
    mean = like(da, results["mean"], notes=notes(request))
    error = like(
        da, results["standard_error"], standard_error_attributes(da), notes(request, errors=True)
    )
    ancillary = {f"{name}_standard_error": error.variable}
    ends = {"lower": -1, "upper": 1} if interval else {}
    for end, sign in ends.items():
        assert interval
        quantile = center + sign * ndtri(0.5 + interval / 2) * spread
        title = (
            f"{end} end of the {100 * interval:g} % interval of {da.attrs.get('long_name', name)}"
        )
        values = _in_user_units(request, quantile, keep_data=not denoise)
        attrs = {"long_name": title, **units_of(da)}
        ancillary[f"{name}_{end}"] = like(da, values, attrs, notes(request, errors=True)).variable
    if not request.alone or request.timeline:
        status = ancillary[f"{name}_status"] = results["status"].transpose(*request.stack_dims)
        status.attrs = status_attributes()
    mean.attrs["ancillary_variables"] = " ".join(ancillary)
    return xr.Dataset({name: mean.variable, **ancillary}, mean.coords)


def _simulate_block(
    size: int, entropy: list[int], conditional: bool, denoise: bool, block: Block
) -> None:
    generators = [
        np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(int(number),)))
        for number in block.inputs["slice number"]
    ]
    if conditional:
        operations.simulate(block.stack, block.emit, size, generators, denoise=denoise)
        return
    names = [f"slope {name}" for name in block.stack.fields[0].covariate_names]
    slopes = None
    if all(name in block.inputs for name in names):
        slopes = np.reshape([block.inputs[name] for name in names], (len(names), len(generators))).T
    operations.simulate_unconditionally(
        block.stack, block.emit, size, generators, slopes, denoise=denoise
    )


def simulate(
    da: xr.DataArray,
    model: Given,
    options: Options,
    *,
    size: int,
    rng: np.random.Generator,
    conditional: bool,
    where: xr.DataArray | None,
    denoise: bool,
    calibrate: bool | None,
) -> xr.DataArray:
    """See `DataArrayAccessor.simulate`."""
    require_count("size", size)
    request = _request("simulate", da, model, options, where, uses_data=conditional)
    if conditional:
        request.calibrate(calibrate)
    elif calibrate:
        raise ModelError("calibrate= needs data to compare with. Leave out conditional=False.")
    else:
        _hold_slopes(request)
    # A stream for each slice, numbered in a way that neither chunks nor dimension order can change.
    dims = sorted(set(request.stack_dims) - set(request.joined_dims), key=str)
    shape = [da.sizes[dim] for dim in dims]
    request.scalars["slice number"] = xr.Variable(dims, np.arange(math.prod(shape)).reshape(shape))
    along = next((n for n in ("realization", "draw") if n not in {*da.dims, *da.coords}), None)
    if along is None:
        raise GridError(
            "the draws need a dimension called 'realization' or 'draw', and both are taken. "
            "Rename one."
        )
    entropy = rng.integers(1 << 62, size=2).tolist()
    output = (_filled(denoise) if conditional else _MAP)._replace(extra=(along, size))
    if request.timeline and (denoise or not conditional or request.may_have_gaps):
        space_time.hold(request, mean_too=not conditional, for_filling=conditional)
        results = space_time.simulate(
            request, output, entropy, conditional=conditional, denoise=denoise
        )
    else:
        work = partial(_simulate_block, size, entropy, conditional, denoise)
        results = map_slices(request.by_slice(), work, {"draws": output})
    values = _in_user_units(request, results["draws"], keep_data=conditional and not denoise)
    attrs = {
        k: v
        for k, v in notes(request).items()
        if conditional or k not in ("xgmrf_solution", "xgmrf_window")
    }
    draws = like(da, values, notes=attrs)
    return draws.assign_coords({along: np.arange(size)})


def _hold_slopes(request: Request) -> None:
    source = request.source
    for name in request.covariate_names if source.fit is not None else ():
        assert source.fit is not None
        if name not in source.covariates:
            raise CovariateError(
                f"the fit has no coefficient for {name!r}, only for {source.covariates}. Use the "
                "same names."
            )
        slope = source.fit["coefficient"].sel(covariate=name)
        request.scalars[f"slope {name}"] = request.align(slope, "the fit")
