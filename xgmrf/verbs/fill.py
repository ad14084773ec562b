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
from xgmrf.inference import by_slice
from xgmrf.inference.slices import Status
from xgmrf.stacks.job import Job
from xgmrf.stacks.slices import map_slices
from xgmrf.stacks.tiles import Results, map_tiles
from xgmrf.stacks.worker import Block, Output
from xgmrf.verbs import space_time, tiled
from xgmrf.verbs.options import Given, Options
from xgmrf.verbs.request import Request
from xgmrf.verbs.results import like, standard_error_attributes, status_attributes, units_of

_MAP = Output(on_grid=True)


def _filled(denoise: bool) -> Output:
    return Output(on_grid=True, observed="fallback" if denoise else "data")


def _predict_block(denoise: bool, errors: bool, block: Block) -> None:
    by_slice.predict(block.stack, block.emit, denoise=denoise, errors=errors)


def predicted(request: Request, *, denoise: bool, errors: bool) -> dict[str, xr.Variable]:
    """The ``mean`` and the ``status``, and the ``standard_error`` if ``errors`` is set."""
    outputs = {"mean": _filled(denoise)}
    if errors:
        outputs["standard_error"] = _MAP._replace(observed=None if denoise else "zero")
    if _in_time(request, denoise):
        return _run(request, partial(space_time.predict, outputs=outputs, denoise=denoise), denoise)
    work = partial(_predict_block, denoise, errors)
    return _run(request.by_slice(), partial(map_slices, work=work, outputs=outputs), denoise)


def _in_time(request: Request, everywhere: bool) -> bool:
    return bool(request.timeline and (everywhere or request.may_have_gaps))


def _run(
    job: Job,
    run: Callable[[Job], Results],
    denoise: bool,
    *,
    conditional: bool = True,
    draws_along: Hashable = None,
) -> Results:
    """Fit first if slices or tiles share their parameters; then ``run``, on tiles if asked."""
    if job.tiling:
        tiled.hold(job)
        results, values = map_tiles(job, run, draws_along=draws_along), job.maps["values"]
        for name in results.keys() & {"mean", "draws"} if conditional and not denoise else ():
            # Exactly, and at the repeats of a cell too.
            results[name] = _kept(results[name], cellwise(job.scale.forward, values))
    else:
        if job.timeline:
            space_time.hold(job, mean_too=not conditional, for_filling=conditional)
        results = run(job)
    if "fit status" in job.scalars:
        doubtful = (results["status"] == Status.OK) & (
            job.scalars["fit status"] == Status.NOT_CONVERGED
        )
        results["status"] = results["status"] + doubtful.astype(np.int8)
    return results


def _disagreement(request: Request, results: Results) -> dict[Hashable, xr.Variable]:
    """How far neighbouring tiles differ where they are blended, if there are tiles."""
    if "disagreement" not in results:
        return {}
    attrs: dict[Hashable, Any] = {
        "long_name": "difference between the kriged values of neighbouring tiles"
    }
    units = {} if request.scale.transform else units_of(request.da)
    return {
        "tile_disagreement": like(request.da, results["disagreement"], {**attrs, **units}).variable
    }


def notes(request: Request, *, errors: bool = False) -> dict[Hashable, Any]:
    """The attributes that say how a map, or its standard error, was made."""
    attrs: dict[Hashable, Any] = {}
    if request.timeline:
        attrs.update(space_time.notes(request))
        if errors:
            attrs["xgmrf_solution"] = "estimated from a fixed set of draws"
    if request.tiling:
        attrs |= {"xgmrf_tile": request.tiling.side, "xgmrf_overlap": request.tiling.overlap}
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
    return _kept(mapped, values) if keep_data else mapped


def _kept(filled: xr.Variable, values: xr.Variable) -> xr.Variable:
    """The filled values where there are no others, in the chunks that they have."""
    if filled.chunks:
        values = values.chunk({dim: filled.chunksizes[dim] for dim in values.dims})
    return filled.where(values.isnull(), values)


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
    results = predicted(request, denoise=denoise, errors=False)
    mean = _in_user_units(request, results["mean"], keep_data=not denoise)
    return like(da, mean, notes=notes(request)).assign_coords(_disagreement(request, results))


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
    ends: dict[str, int] = {"lower": -1, "upper": 1} if interval else {}
    for end, sign in ends.items():
        assert interval
        quantile = center + sign * ndtri(0.5 + interval / 2) * spread
        title = (
            f"{end} end of the {100 * interval:g} % interval of {da.attrs.get('long_name', name)}"
        )
        values = _in_user_units(request, quantile, keep_data=not denoise)
        attrs = {"long_name": title, **units_of(da)}
        ancillary[f"{name}_{end}"] = like(da, values, attrs, notes(request, errors=True)).variable
    ancillary |= {f"{name}_{key}": v for key, v in _disagreement(request, results).items()}
    if not request.alone or request.timeline or request.tiling:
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
        by_slice.simulate(block.stack, block.emit, size, generators, denoise=denoise)
        return
    names = [f"slope {name}" for name in block.stack.fields[0].covariate_names]
    slopes = None
    if all(name in block.inputs for name in names):
        slopes = np.reshape([block.inputs[name] for name in names], (len(names), len(generators))).T
    by_slice.simulate_unconditionally(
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
    outputs = {"draws": output} | ({"mean": _MAP} if request.tiling else {})
    in_time = _in_time(request, denoise or not conditional)

    def run(job: Job) -> Results:
        seed = entropy + [job.tile_number] * bool(job.tile_number)
        if in_time:
            return space_time.simulate(job, outputs, seed, conditional=conditional, denoise=denoise)
        return map_slices(job, partial(_simulate_block, size, seed, conditional, denoise), outputs)

    job = request if in_time else request.by_slice()
    results = _run(job, run, denoise, conditional=conditional, draws_along=along)
    values = _in_user_units(request, results["draws"], keep_data=conditional and not denoise)
    attrs = {
        k: v
        for k, v in notes(request).items()
        if conditional or k not in ("xgmrf_solution", "xgmrf_window")
    }
    draws = like(da, values, notes=attrs)
    return draws.assign_coords({along: np.arange(size), **_disagreement(request, results)})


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
