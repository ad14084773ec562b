"""Tell points from grids and series, and check their coordinates."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.dimensions import find_dims
from xgmrf.grids.recognition import SPHERICAL, as_names, is_time
from xgmrf.grids.series import series_dim
from xgmrf.grids.sites import Sites, axis_sites, listed_sites, read_pair


def point_sites(da: xr.DataArray, dims: object, *, asked: str | None, fitted: bool) -> list[Sites]:
    """Each pair of coordinates that places the points; none if the data are a grid or a series.

    ``asked`` is a keyword of the call that only points take. ``fitted`` says that the model is a
    fit to points, which makes a track points too.
    """
    names = as_names(dims)
    if len(names) == 2 and all(name in da.coords and name not in da.dims for name in names):
        y, x = (da[name] for name in names)
        if y.ndim == 1 and y.dims == x.dims and y.dtype.kind in "iuf" and x.dtype.kind in "iuf":
            return [read_pair(da, y, x)]
    if names:
        if asked:
            raise GridError(
                f"{asked}= is for points, and dims={dims!r} says that these are a grid or a "
                "series. Leave dims= out, or let it name the points' two coordinates, as (y, x)."
            )
        return []
    if not (asked or fitted) and _has_own_meaning(da):
        return []
    found = [_standing_still(da, sites) for sites in listed_sites(da) if sites.dims]
    if listed := [sites for sites in found if len(sites.dims) == 1]:
        if is_time(da, listed[0].dims[0]) and not (asked or fitted):
            return []  # A glider's section is no more points than its track is.
        return [sites for sites in listed if sites.dims == listed[0].dims]
    if asked and not found:
        raise _no_points(da, asked)
    return found if asked else []


def _has_own_meaning(da: xr.DataArray) -> bool:
    """Whether the data are a series or a grid. A grid's y and x are not time."""
    if series_dim(da, None) is not None:
        return True
    try:
        return not any(is_time(da, dim) for dim in find_dims(da, None))
    except GridError:
        return False


def _standing_still(da: xr.DataArray, sites: Sites) -> Sites:
    """Without time, where a table has repeated each station's coordinates at its own times."""
    for dim in sites.dims if len(sites.dims) == 2 else ():
        if is_time(da, dim):
            y, x = (own.reduce(np.fmax.reduce, [dim]) for own in (sites.y, sites.x))
            if not ((sites.y < y) | (sites.x < x)).any():
                return replace(sites, y=y, x=x)
    return sites


def _no_points(da: xr.DataArray, asked: str) -> GridError:
    if axes := axis_sites(da):
        return GridError(
            f"{asked}= is for points, and these are a grid. Leave it out, or take the cells as "
            f"points with .stack(point={axes.dims})."
        )
    return GridError(
        f"{asked}= is for points, and no two coordinates say where these are; there are "
        f"{list(da.coords)}. Attach them with ds.set_coords(['lat', 'lon']) or .assign_coords(), "
        "as numbers and not text, and if they have unusual names, give those as dims=(y, x)."
    )


def require_possible(sites: Sites, whose: str) -> None:
    """Raise if there is no place, or an angle that cannot be."""
    y, x = sites.flat
    if not (placed := np.isfinite(y) & np.isfinite(x)).any():
        raise GridError(
            f"{whose} no place: {sites.names} are missing everywhere, or empty. Check the "
            "selection."
        )
    if sites.kind not in SPHERICAL:
        return
    wrong = placed & ((np.abs(y) > 90.001) | (np.abs(x) > 720))
    if not wrong.any():
        return
    latitude, longitude = sites.names
    first = int(wrong.argmax())
    if np.abs(x[placed]).max() <= 90.001 and np.abs(y[placed]).max() <= 360:
        remedy = f"They look swapped: use .rename({_swap(latitude, longitude)}), and mend any "
        remedy += "attributes."
    elif wrong.sum() > placed.sum() / 2:
        remedy = "If they are lengths, call them 'y' and 'x', and give them units such as 'm'."
    else:
        remedy = "If that marks a missing coordinate, make it NaN."
    raise GridError(
        f"{whose} {wrong.sum():,} places that are not on the globe, such as {latitude}="
        f"{y[first]:g}, {longitude}={x[first]:g}. {remedy}"
    )


def _swap(first: Hashable, second: Hashable) -> dict[Hashable, Hashable]:
    return {first: second, second: first}
