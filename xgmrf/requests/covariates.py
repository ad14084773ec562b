"""Read ``covariates=``, in the light of what a fit remembers."""

from collections.abc import Hashable, Mapping
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import CovariateError
from xgmrf.grids.code_warnings import screened_covariate
from xgmrf.grids.grid import Grid
from xgmrf.grids.recognition import SPHERICAL
from xgmrf.grids.regridding import on_grid
from xgmrf.requests.config import CovariatesOption
from xgmrf.requests.covariate_ranges import compared_with_points
from xgmrf.saved.source import Source


class Covariates(NamedTuple):
    """The covariates by name, and the (y, x) origin of a linear trend: NaN where there is none."""

    values: dict[str, xr.Variable]
    trend_origin: Array
    interpolated: dict[str, xr.Variable]  # for each that was, the cells that its own grid covers


def read_covariates(
    given: CovariatesOption, da: xr.DataArray, grid: Grid, source: Source
) -> Covariates:
    """An empty list means none. Otherwise a fit's own covariates must be there."""
    items: list[tuple[Hashable, object]]
    if isinstance(given, Mapping):
        items = list(given.items())
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        items = [(getattr(item, "name", None), item) for item in listed if given is not None]
    result = Covariates({}, np.full(2, np.nan), {})
    if given is not None and not items:
        return result

    def add(name: Hashable, values: xr.Variable, covered: xr.Variable | None = None) -> None:
        name = "covariate" if name is None else str(name)
        name = f"{name}_{len(result.values)}" if name in result.values else name
        result.values[name] = values
        if covered is not None:
            result.interpolated[name] = covered

    asked_for_trend = False
    for name, item in items:
        if not isinstance(item, str):
            role = f"the covariate {name or len(result.values)!r}"
            values, covered = on_grid(item, da, grid, role)
            if covered is None:  # Otherwise it was screened on its own grid.
                values = compared_with_points(screened_covariate(values, role), grid, role)
            add(name, values, covered)
        elif item == "linear":
            asked_for_trend = True
        else:
            raise CovariateError(f"covariates must be DataArrays or 'linear', not {item!r}.")

    # A trend is measured as the fit measured it, so that its slopes mean the same.
    lattice = grid.lattice
    conversion = source.step_conversion(lattice)
    remembered = conversion * source.numbers("trend_origin")
    for number, (dim, axis) in enumerate(zip(lattice.dims, lattice.axes, strict=True)):
        start, step = np.nan_to_num(axis.start), np.nan_to_num(axis.step, nan=1)
        origin = center = start + step * grid.middle(number)
        if not np.isnan(remembered[number]):
            origin = remembered[number]
            if number == 1 and lattice.kind in SPHERICAL:
                origin += 360 * round((center - origin) / 360)
        elif not asked_for_trend:
            continue
        # A trend round a circle would have a step in it.
        if axis.size > 1 and not axis.periodic:
            result.trend_origin[number] = origin
            add(dim, (start - origin + step * grid.positions(number)) / conversion[number])

    if len(result.values) < len(source.covariates):
        raise CovariateError(
            f"the fit was made with the covariates {source.covariates}, and there are only "
            f"{list(result.values)}. Pass them again with covariates=, or [] to go without."
        )
    return result
