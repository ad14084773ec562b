"""The verbs that fill: `krige`, `predict` and `simulate`."""

import math
from functools import partial

import numpy as np
import xarray as xr

from xgmrf.engines.choice import require_count
from xgmrf.errors import CovariateError, GridError
from xgmrf.inference import operations
from xgmrf.stacks.slices import Block, Output, map_slices
from xgmrf.verbs.options import ModelOrFit, Options
from xgmrf.verbs.request import Request
from xgmrf.verbs.results import (
    like,
    standard_error_attributes,
    status_attributes,
)

_MAP = Output(on_grid=True)


def _filled(denoise: bool) -> Output:
    return Output(on_grid=True, observed="fallback" if denoise else "data")


def _predict_block(denoise: bool, errors: bool, block: Block) -> None:
    operations.predict(block.stack, block.emit, denoise=denoise, errors=errors)


def krige(
    da: xr.DataArray,
    model: ModelOrFit,
    options: Options,
    *,
    where: xr.DataArray | None,
    denoise: bool,
) -> xr.DataArray:
    """See `DataArrayAccessor.krige`."""
    request = Request(da, model, options)
    request.require_exact("krige")
    request.fill(where)
    return like(
        da,
        map_slices(request, partial(_predict_block, denoise, False), {"mean": _filled(denoise)})[
            "mean"
        ],
    )


def predict(
    da: xr.DataArray,
    model: ModelOrFit,
    options: Options,
    *,
    where: xr.DataArray | None,
    denoise: bool,
) -> xr.Dataset:
    """See `DataArrayAccessor.predict`."""
    request = Request(da, model, options)
    request.require_exact("predict")
    request.fill(where)
    outputs = {
        "mean": _filled(denoise),
        "standard_error": _MAP._replace(observed=None if denoise else "zero"),
    }
    results = map_slices(request, partial(_predict_block, denoise, True), outputs)
    name = "field" if da.name is None else da.name
    mean, error = (
        like(da, results["mean"]),
        like(da, results["standard_error"], standard_error_attributes(da)),
    )
    ancillary = {f"{name}_standard_error": error.variable}
    if not request.alone:
        ancillary[f"{name}_status"] = results["status"]
        results["status"].attrs = status_attributes()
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
    request = Request(da, model, options, uses_data=conditional)
    request.require_exact("simulate")
    request.fill(where)
    source = request.source
    if not conditional and source.fit is not None:
        for name in request.covariate_names:
            if name not in source.covariates:
                raise CovariateError(
                    f"the fit has no coefficient for {name!r}, only for {source.covariates}. Use "
                    "the same names."
                )
            request.scalars[f"slope {name}"] = request.align(
                source.fit["coefficient"].sel(covariate=name), "the fit"
            )

    # A stream for each slice, numbered in a way that neither chunks nor dimension order can change.
    dims = sorted(request.stack_dims, key=str)
    shape = [da.sizes[dim] for dim in dims]
    request.scalars["slice number"] = xr.Variable(dims, np.arange(math.prod(shape)).reshape(shape))
    free_names = [
        name for name in ("realization", "draw") if name not in da.dims and name not in da.coords
    ]
    if not free_names:
        raise GridError(
            "the draws need a dimension called 'realization' or 'draw', and both are taken. "
            "Rename one."
        )
    work = partial(
        _simulate_block, size, rng.integers(1 << 62, size=2).tolist(), conditional, denoise
    )
    output = (_filled(denoise) if conditional else _MAP)._replace(extra=(free_names[0], size))
    draws = map_slices(request, work, {"draws": output})["draws"]
    return like(da, draws).assign_coords({free_names[0]: np.arange(size)})
