"""Line up the arrays of a call with its data: masks, known errors, and the values of a fit."""

import numbers
from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import CovariateError, DataError
from xgmrf.grids.alignment import aligned
from xgmrf.grids.code_warnings import screened_errors, screened_values
from xgmrf.grids.decoding import decoded
from xgmrf.grids.grid import Grid
from xgmrf.grids.units import spread_factor
from xgmrf.linalg.memory import require_memory
from xgmrf.models import SpaceTime
from xgmrf.notices import label, warn
from xgmrf.requests.config import Config
from xgmrf.requests.covariates import Covariates, read_covariates
from xgmrf.saved.source import Source
from xgmrf.tasks.job import SLOPE, Held, Maps


def read_maps(
    da: xr.DataArray, grid: Grid, source: Source, config: Config, *, uses_data: bool
) -> tuple[Maps[xr.Variable], Covariates]:
    """Those that every verb takes, and what else is known of the covariates among them."""
    error_sd, barrier = config.error_sd, config.barrier
    if barrier is None and source.attrs.get("barrier"):
        raise DataError(
            "the fit was made with a barrier. Pass it again with barrier=, or barrier=False to go "
            "without."
        )
    if error_sd is None and uses_data and source.attrs.get("known_errors"):
        raise DataError(
            "the fit was made with error_sd=, which its nugget does not include. Pass error_sd= "
            "again, or error_sd=0 if these values have no such error."
        )
    if da.chunks is None:
        remedy = "Work on fewer slices, or on a few at a time with .chunk()."
        require_memory(16 * da.size, f"Reading {da.size:,} values at once", remedy)
    covariates = read_covariates(config.covariates, da, grid, source)
    walls = read_mask(barrier, "barrier", da, grid) if config.has_barrier else None
    values = screened_values(decoded(da), da) if uses_data else decoded(da)
    return Maps(values, covariates.values, _read_errors(error_sd, da, grid), walls), covariates


def read_held(
    da: xr.DataArray, grid: Grid, source: Source, covariates: Sequence[str], *, uses_data: bool
) -> Held[xr.Variable]:
    """What a fit holds. Its slopes, and a mean that it left free, are estimated again from data."""
    if (fit := source.fit) is None:
        return Held()
    align = partial(aligned, da=da, grid=grid, role="the fit", timeless=True)
    refitted = ["mu"] if uses_data and "mu" in source.estimated else []
    parameters = {
        name: align(fit[name]) for name in source.model.parameters() if name not in refitted
    }
    if refitted and isinstance(source.model, SpaceTime):
        return Held(parameters, spare_mean=align(fit["mu"]))
    if uses_data or not covariates:
        return Held(parameters)
    if unknown := [name for name in covariates if name not in source.covariates]:
        raise CovariateError(
            f"the fit has no coefficient for {unknown[0]!r}, only for {source.covariates}. Use the "
            "same names."
        )
    slopes = [align(fit["coefficient"].sel(covariate=name)) for name in covariates]
    return Held(parameters, xr.Variable.concat(slopes, SLOPE))


def read_mask(given: object, name: str, da: xr.DataArray, grid: Grid) -> xr.Variable:
    """A boolean argument, in the data's order."""
    values = aligned(given, da, grid, f"{name}=", timeless=True)
    check, data = partial(_as_boolean, name), values.data
    checked = check(data) if values.chunks is None else data.map_blocks(check, dtype=bool)
    return values.copy(data=checked)


def _as_boolean(name: str, values: Array) -> Array:
    if values.dtype != bool and not (np.isin(values, (0, 1)) | np.isnan(values)).all():
        raise DataError(
            f"{name}= must be boolean, or hold only 0 and 1. Compare it with something, as in mask "
            "> 0."
        )
    return np.asarray(values == 1)


def _read_errors(error_sd: object, da: xr.DataArray, grid: Grid) -> xr.Variable | None:
    if error_sd is None:
        return None
    if isinstance(error_sd, numbers.Real):
        if not 0 <= float(error_sd) < np.inf:
            raise DataError(f"error_sd must be finite and not negative; got {error_sd}.")
        return xr.Variable((), float(error_sd)) if error_sd else None
    values = screened_errors(aligned(error_sd, da, grid, "error_sd="), da)
    assert isinstance(error_sd, xr.DataArray)
    units = error_sd.attrs.get("units"), da.attrs.get("units")
    if (factor := spread_factor(*units) if all(units) else 1) is None:
        warn(
            f"{label(da.name)} has the units {units[1]!r} and error_sd has {units[0]!r}, which are "
            "taken to be the same. If they are not, convert error_sd; then give it the data's "
            "units attribute."
        )
    return values if factor in (None, 1) else values.astype(float) * factor
