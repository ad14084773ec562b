"""Find the dimension along which slices follow each other, and their times."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.reading import coordinate_values
from xgmrf.grids.recognition import is_date, is_time


@dataclass(frozen=True)
class Timeline:
    """The caller's slice ``order[k]`` is at ``times[k]``, which rise from zero."""

    dim: Hashable
    order: Array
    times: Array
    units: str
    record: Array | None = None  # the times of the whole, if this is a run from one
    first: int = 0  # and where in it the run begins

    def at(self, chosen: Array) -> "Timeline":
        """That of the slices ``order[chosen]``, once they stand in that order."""
        order = np.arange(len(chosen))
        if len(chosen) == len(self.order):
            return replace(self, order=order)
        return Timeline(self.dim, order, self.times[chosen], self.units, self.times, int(chosen[0]))

    def in_given_order(self, values: xr.Variable) -> xr.Variable:
        """Slices that are in order of time, back in the caller's."""
        in_order = (np.diff(self.order) > 0).all()
        return values if in_order else values.isel({self.dim: np.argsort(self.order)})


def time_dims(da: xr.DataArray, grid_dims: tuple[Hashable, ...]) -> list[Hashable]:
    """Those that may be time: the long ones, if there are any."""
    found = [dim for dim in da.dims if dim not in grid_dims and _dates(da, dim) is not None]
    found = found or [dim for dim in da.dims if dim not in grid_dims and is_time(da, dim)]
    return [dim for dim in found if da.sizes[dim] > 1] or found


def _dates(da: xr.DataArray, dim: Hashable) -> xr.DataArray | None:
    along = [c for c in da.coords.values() if c.dims == (dim,) and c.size and is_date(c)]
    return min(along, key=lambda coordinate: coordinate.name != dim, default=None)


def read_timeline(da: xr.DataArray, dim: Hashable, grid_dims: tuple[Hashable, ...]) -> Timeline:
    """Along ``dim``, or along time if that is None."""
    others = [name for name in da.dims if name not in grid_dims]
    found = time_dims(da, grid_dims) if dim is None else [name for name in others if name == dim]
    if len(found) != 1:
        sought = "one time dimension" if dim is None else f"the dimension {dim!r}"
        remedy = (
            f"Name one, as in xgmrf.SpaceTime(dim={others[0]!r})."
            if others
            else "Pass the whole stack, or a model of one slice such as xgmrf.TwoRange()."
        )
        raise GridError(
            f"SpaceTime needs {sought} beside the grid, and there are {others}. {remedy}"
        )
    dim, dates = found[0], _dates(da, found[0])
    coordinate = da[dim] if dates is None else dates
    units = str(coordinate.attrs.get("units", "")).split(" since ")[0] or "steps"
    if coordinate.isnull().any():
        raise GridError(
            f"the coordinate {coordinate.name!r} has missing values. Drop those slices with "
            f"da.where(da[{coordinate.name!r}].notnull(), drop=True)."
        )
    if dates is not None:
        times, units = coordinate_values(dates), "days"
    elif coordinate.dtype.kind == "m":
        times, units = coordinate.values / np.timedelta64(1, "D"), "days"
    elif coordinate.dtype.kind in "iuf":
        times = coordinate.values.astype(float)
    else:
        times = np.arange(coordinate.size, dtype=float)
    order = np.argsort(times, kind="stable")
    return Timeline(dim, order, times[order] - times.min(), units)
