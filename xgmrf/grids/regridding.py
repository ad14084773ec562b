"""Bring a covariate to the data's grid: by its labels, or else by interpolation."""

from collections.abc import Hashable
from contextlib import suppress

import xarray as xr

from xgmrf.errors import CovariateError, GridError
from xgmrf.grids.alignment import aligned, matched
from xgmrf.grids.grid import Grid
from xgmrf.grids.interpolation import Reading, reading_at
from xgmrf.grids.matching import renamed_like
from xgmrf.grids.sites import all_sites

INTERPOLATED = "xgmrf_interpolated"  # the attribute of one that comes interpolated already


def on_grid(
    other: object, da: xr.DataArray, grid: Grid, role: str
) -> tuple[xr.Variable, xr.Variable | None]:
    """Like `aligned`; and if it is interpolated, the cells that its own grid covers."""
    if isinstance(other, xr.DataArray):
        other = renamed_like(other, da, grid.dims)
    try:
        values = aligned(other, da, grid, role, error=CovariateError)
    except CovariateError as error:
        if not isinstance(other, xr.DataArray) or _has_the_cells(other, da, grid):
            raise
        misalignment = error
    else:
        return values, xr.Variable((), True) if INTERPOLATED in getattr(
            other, "attrs", ()
        ) else None
    try:
        reading = _reading(other, da, grid.dims, "It")
    except GridError as error:
        raise CovariateError(f"{misalignment} {error}") from None
    if not (covered := reading.inside).any():
        raise CovariateError(
            f"{role} is on a grid of its own, which covers none of the data's cells. Check the "
            f"units and the order of its coordinates along {reading.dims}, and its grid mapping."
        )
    other = matched(other, da, grid, role, error=CovariateError, skip=reading.dims)
    others = [dim for dim in other.dims if dim not in reading.dims]
    if da.chunks is not None and others:  # On the data's grid it may not fit in memory either.
        other = other.chunk({dim: da.chunksizes[dim] for dim in others})
    return reading.of(other, role).variable, covered


def covers(other: xr.DataArray, da: xr.DataArray, dims: tuple[Hashable, Hashable]) -> bool:
    """Whether it can be interpolated to every cell of the grid with these dimensions."""
    with suppress(GridError):
        reading = _reading(other, da, dims, "")
        rest = {dim for dim in other.dims if other.sizes[dim] > 1} - set(reading.dims)
        return rest <= set(da.dims) and bool(reading.inside.all())
    return False


def _has_the_cells(other: xr.DataArray, da: xr.DataArray, grid: Grid) -> bool:
    """Whether it is only along other dimensions of the data that the two differ."""
    shared = [dim for dim in other.dims if dim in {*da.dims, *da.coords} - set(grid.dims)]
    with suppress(CovariateError):
        matched(other, da, grid, "", error=CovariateError, skip=shared)
        return True
    return False


def _reading(
    other: xr.DataArray, da: xr.DataArray, dims: tuple[Hashable, Hashable], role: str
) -> Reading:
    # Axes that nothing marks as y and x are told by their order, which must then be the same.
    cells = da.isel({dim: 0 for dim in da.dims if dim not in dims}, drop=True).transpose(*dims)
    cells.encoding = da.encoding
    places = [sites for sites in all_sites(cells) if len(sites.dims) == 2]
    if set(dims) <= set(other.dims):
        other = other.transpose(..., *dims)
    return reading_at(other, places, role)
