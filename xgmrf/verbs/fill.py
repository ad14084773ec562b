"""The verbs that fill: `krige`, `predict` and `simulate`."""

import math
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf.engines.choice import require_count
from xgmrf.errors import CovariateError, GridError
from xgmrf.inference import operations
from xgmrf.stacks.slices import Block, Output, map_slices
from xgmrf.verbs import space_time
from xgmrf.verbs.options import ModelOrFit, Options
from xgmrf.verbs.request import Request
from xgmrf.verbs.results import like, standard_error_attributes, status_attributes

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
    return attrs


def _request(
    verb: str,
    da: xr.DataArray,
    model: ModelOrFit,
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
    model: ModelOrFit,
    options: Options,
    *,
    where: xr.DataArray | None,
    denoise: bool,
) -> xr.DataArray:
    """See `DataArrayAccessor.krige`."""
    request = _request("krige", da, model, options, where)
    mean = predicted(request, denoise=denoise, errors=False)["mean"]
    return like(da, mean, notes=notes(request))


def predict(
    da: xr.DataArray,
    model: ModelOrFit,
    options: Options,
    *,
    where: xr.DataArray | None,
    denoise: bool,
) -> xr.Dataset:
    """See `DataArrayAccessor.predict`."""
    request = _request("predict", da, model, options, where)
    results = predicted(request, denoise=denoise, errors=True)
    name = "field" if da.name is None else da.name
    mean = like(da, results["mean"], notes=notes(request))
    error = like(
        da, results["standard_error"], standard_error_attributes(da), notes(request, errors=True)
    )
    ancillary = {f"{name}_standard_error": error.variable}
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
    model: ModelOrFit,
    options: Options,
    *,
    size: int,
    rng: np.random.Generator,
    conditional: bool,
    where: xr.DataArray | None,
    denoise: bool,
) -> xr.DataArray:
    """See `DataArrayAccessor.simulate`."""
    require_count("size", size)
    request = _request("simulate", da, model, options, where, uses_data=conditional)
    if not conditional:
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
    draws = like(da, results["draws"], notes=notes(request) if conditional else {})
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
