"""Tell points from grids and series, and check their coordinates."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.dimensions import find_dims
from xgmrf.grids.locators import USUAL, place_pairs
from xgmrf.grids.missing_codes import listed, missing_codes
from xgmrf.grids.recognition import SPHERICAL, as_names, grid_mapping, is_time
from xgmrf.grids.series import series_dim
from xgmrf.grids.sites import Sites, axis_sites, listed_sites, read_pair
from xgmrf.grids.spellings import axis_name, is_called
from xgmrf.notices import warn
from xgmrf.tables.columns import holds_dates
from xgmrf.tables.row_times import has_role


def point_sites(da: xr.DataArray, dims: object, *, asked: str | None, fitted: bool) -> list[Sites]:
    """Return each pair of coordinates that places the points; none for a grid or a series.

    ``asked`` is a keyword of the call that only points take. ``fitted`` says that the model is a
    fit to points, which makes a track points too.
    """
    names = as_names(dims)
    if len(names) == 2 and all(name in da.coords and name not in da.dims for name in names):
        y, x = (da[name] for name in names)
        if y.ndim and set(y.dims) == set(x.dims) and {y.dtype.kind, x.dtype.kind} <= set("iuf"):
            return [read_pair(da, y, x)]
    if names:
        if asked:
            raise GridError(
                f"{asked}= is for points, and dims={dims!r} says that these are a grid or a "
                "series. Leave dims= out, or let it name the points' two coordinates, as (y, x)."
            )
        return []
    pairs = place_pairs(da.coords.values(), grid_mapping(da))
    sure = any(_lists_stations(da, pair.y, pair.x) for pair in pairs)
    if not (asked or fitted or sure) and _has_own_meaning(da):
        return []
    found = [sites for sites in listed_sites(da) if sites.dims]
    if in_a_row := [sites for sites in found if len(sites.dims) == 1]:
        if is_time(da, in_a_row[0].dims[0]) and not (asked or fitted or sure):
            return []  # A glider's section is no more points than its track is.
        return [sites for sites in in_a_row if sites.dims == in_a_row[0].dims]
    if asked and not found:
        raise _no_points(da, asked)
    return found if asked or sure else []


def _has_own_meaning(da: xr.DataArray) -> bool:
    """Whether the data are a series or a grid. A grid's y and x are not time."""
    if series_dim(da, None) is not None:
        return True
    try:
        return not any(is_time(da, dim) for dim in find_dims(da, None))
    except GridError:
        return False


def _lists_stations(da: xr.DataArray, y: xr.DataArray, x: xr.DataArray) -> bool:
    """Whether coordinates that could be a series' or a curvilinear grid's are those of a table."""
    if y.ndim == 1:  # A table that is indexed by its dates has each several times.
        dim = y.dims[0]
        if not (is_time(da, dim) and dim in da.coords and y.size):
            return False
        return 2 * len(pd.unique(da[dim].values)) <= y.size and bool(y.max() > y.min())
    if any(
        "cf_role" in c.attrs for c in da.coords.values() if c.dims and set(c.dims) < set(y.dims)
    ):
        return True
    # Some swaths have a dimension called "track" or "profile".
    names = [dim for dim in y.dims if str(dim).lower() != "track"]
    if any(is_called(dim, role) for dim in names for role in ("station", "track")):
        return True
    if len(within := [dim for dim in y.dims if not is_called(dim, "profile")]) < y.ndim:
        return stand_still(y.variable, x.variable, within)
    in_time = [
        dim
        for dim in y.dims
        if is_time(da, dim)
        or holds_dates(da[dim])
        or any(has_role(da[dim], role) for role in ("time", "year", "month", "day"))
    ]
    return len(in_time) == y.ndim - 1 > 0 and stand_still(y.variable, x.variable, in_time)


def stand_still(y: xr.Variable, x: xr.Variable, along: list[Hashable]) -> bool:
    """Whether most places move along these dimensions by much less than they lie apart."""
    if not y.size:
        return False
    low, high = (
        np.stack(
            [own.reduce(end.reduce, along).values.ravel() for own in (y, x.transpose(*y.dims))]
        )
        for end in (np.fmin, np.fmax)
    )
    if not (known := np.isfinite(low).all(axis=0)).any():
        return False
    spacing = np.hypot(*np.ptp(low[:, known], axis=1)) / known.sum()
    return bool(np.median(np.hypot(*(high - low)[:, known])) <= 0.1 * spacing)


def require_unambiguous(da: xr.DataArray, sites: Sites, remedy: str) -> None:
    """Raise if other coordinates have as good a claim as these, and are other places."""
    pairs = place_pairs(da.coords.values(), grid_mapping(da))
    own = next((pair for pair in pairs if (pair.y.name, pair.x.name) == sites.names), None)
    rivals = [
        pair
        for pair in pairs
        if own
        and (pair.kind, pair.rank, pair.y.dims) == (own.kind, own.rank, own.y.dims)
        and axis_name(pair.y.name, 0)
        # Beside y and x, a lone Y is more likely to be yttrium.
        and (pair.rank > USUAL or {pair.y.name, pair.x.name}.isdisjoint(sites.names))
        and not np.allclose(read_pair(da, pair.y, pair.x).flat, sites.flat, 1e-6, equal_nan=True)
    ]
    if rivals:
        names = [sites.names, *((pair.y.name, pair.x.name) for pair in rivals)]
        raise GridError(f"the coordinates could be any of the pairs {names}. {remedy}")


def without_codes(da: xr.DataArray, sites: Sites, whose: str) -> Sites:
    """Return the places with NaN for any missing-value code, and warn of it."""
    pair = [da[name] for name in sites.names]
    if pair[0].dims != pair[1].dims or not any(codes := [missing_codes(c.values) for c in pair]):
        return sites
    masked = [c.copy(data=c.where(~c.isin(own)).data) for c, own in zip(pair, codes, strict=True)]
    for coordinate, own in zip(pair, codes, strict=True):
        if own:
            warn(
                f"{int(coordinate.isin(own).sum()):,} {whose} have {listed(own)} as their "
                f"{coordinate.name!r}, which is taken as the code for a missing coordinate. Make "
                "it NaN, or give the true place."
            )
    return read_pair(da, *masked)


def _no_points(da: xr.DataArray, asked: str) -> GridError:
    if axes := axis_sites(da):
        return GridError(
            f"{asked}= is for points, and these are a grid. Leave it out, or take the cells as "
            f"points with .stack(point={axes.dims})."
        )
    return GridError(
        f"{asked}= is for points, and no two coordinates say where these are; there are "
        f"{list(da.coords)}. Attach them with ds.set_coords(['lat', 'lon']) or .assign_coords(), "
        "and if they have unusual names, give those as dims=(y, x)."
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
        remedy = "If that marks a missing coordinate, make it NaN; if it is a total, drop it."
    raise GridError(
        f"{whose} {wrong.sum():,} places that are not on the globe, such as {latitude}="
        f"{y[first]:g}, {longitude}={x[first]:g}. {remedy}"
    )


def _swap(first: Hashable, second: Hashable) -> dict[Hashable, Hashable]:
    return {first: second, second: first}
