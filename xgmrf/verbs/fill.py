"""The verbs that fill: `krige`, `predict` and `simulate`."""

import numbers

import numpy as np
import xarray as xr

from xgmrf._types import Attributes
from xgmrf.engines.choice import require_count
from xgmrf.errors import GridError, ModelError
from xgmrf.linalg.memory import require_memory
from xgmrf.requests.config import Config, Given
from xgmrf.requests.request import Request, read_request
from xgmrf.solvers.base import Draws, Filled, Goal
from xgmrf.verbs.labels import (
    labelled_status,
    like,
    standard_error_attributes,
    suspect_marks,
    units_of,
)

_LEAST_CHUNK = 64  # values, as in the smallest tile


def _filled(request: Request, goal: Goal, verb: str) -> Filled:
    request.require_exact(verb)
    return request.solver.fill(request.job, goal).noting(request.notes)


def _companions(request: Request, filled: Filled) -> dict[str, xr.Variable]:
    """The maps that tell of the method, and not of the field."""
    if filled.disagreement is None:
        return {}
    attrs: Attributes = {"long_name": "difference between the kriged values of neighbouring tiles"}
    attrs |= request.model_units
    return {"tile_disagreement": like(request.da, filled.disagreement, attrs).variable}


def krige(
    da: xr.DataArray, model: Given, config: Config, *, where: xr.DataArray | None, denoise: bool
) -> xr.DataArray:
    """See `DataArrayAccessor.krige`."""
    request = read_request(da, model, config).filling(where)
    filled = _filled(request, Goal(denoise), "krige")
    companions = _companions(request, filled) | suspect_marks(da, filled.suspect)
    return like(da, filled.mean, notes=filled.notes).assign_coords(companions)


def predict(
    da: xr.DataArray,
    model: Given,
    config: Config,
    *,
    where: xr.DataArray | None,
    denoise: bool,
    calibrate: bool | None,
    interval: float | None = None,
) -> xr.Dataset:
    """See `DataArrayAccessor.predict`."""
    if interval is not None and not (
        isinstance(interval, numbers.Real) and 0 < float(interval) < 1
    ):
        raise ModelError(f"interval must lie between 0 and 1, as 0.95 does; got {interval!r}.")
    request = read_request(da, model, config).filling(where).calibrating(calibrate)
    filled = _filled(request, Goal(denoise, errors=True, interval=interval), "predict")

    name, notes = "field" if da.name is None else da.name, filled.notes | filled.error_notes
    described = {"standard_error": standard_error_attributes(da)}
    if interval:
        title = f"end of the {100 * interval:g} % interval of {da.attrs.get('long_name', name)}"
        for end in ("lower", "upper"):
            described[end] = {"long_name": f"{end} {title}", **units_of(da)}
    others = {k: like(da, filled.maps[k], attrs, notes).variable for k, attrs in described.items()}
    others |= _companions(request, filled)
    if not (request.job.reporting.alone and filled.exact):
        others["status"] = labelled_status(filled.status, request.job.stack_dims)
    ancillary = {f"{name}_{suffix}": values for suffix, values in others.items()}
    marks = suspect_marks(da, filled.suspect)
    ancillary |= marks
    mean = like(da, filled.mean, notes=filled.notes | {"ancillary_variables": " ".join(ancillary)})
    return xr.Dataset(
        {name: mean.variable, **ancillary}, mean.drop_vars(marks, errors="ignore").coords
    )


def simulate(
    da: xr.DataArray,
    model: Given,
    config: Config,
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
    request = read_request(da, model, config, uses_data=conditional).filling(where)
    if conditional:
        request = request.calibrating(calibrate)
    elif calibrate:
        raise ModelError("calibrate= needs data to compare with. Leave out conditional=False.")
    dim = next((n for n in ("realization", "draw") if n not in {*da.dims, *da.coords}), None)
    if dim is None:
        raise GridError(
            "the draws need a dimension called 'realization' or 'draw', and both are taken. "
            "Rename one."
        )
    # Lazy draws are checked chunk by chunk, but even the least chunk has all of them.
    cells = da.size if request.job.maps.values.chunks is None else min(da.size, _LEAST_CHUNK)
    what = f"Making {size:,} draws of {cells:,} values"
    require_memory(8 * int(size) * cells, what, "Pass a smaller size=, and call again for more.")
    draws = Draws(dim, size, tuple(rng.integers(1 << 62, size=2).tolist()), conditional)
    filled = _filled(request, Goal(denoise, draws=draws), "simulate")
    result = like(da, filled.maps["draws"], notes=filled.notes)
    companions = _companions(request, filled) | suspect_marks(da, filled.suspect)
    return result.assign_coords({dim: np.arange(size), **companions})


def generator(rng: int | np.random.Generator | None) -> np.random.Generator:
    """From ``rng=``. All the fields of a call share it, so their draws are independent."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ModelError(
            f"rng must be a non-negative integer or a Generator, not {rng!r}."
        ) from None
