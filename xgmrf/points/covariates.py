"""Read each covariate at the points and at the target: by its name, or from its own grid."""

from collections.abc import Hashable, Mapping, Sequence

import numpy as np
import xarray as xr

from xgmrf.errors import CovariateError
from xgmrf.grids.interpolation import reading_at
from xgmrf.grids.regridding import INTERPOLATED
from xgmrf.grids.sites import Sites, all_sites
from xgmrf.grids.units import spread_factor
from xgmrf.points.layout import Layout, along_places

# The shares that may lie beyond a covariate's grid, as its gaps. A map has a rim round the points.
_POINTS_BEYOND, _TARGETS_BEYOND = 0.05, 0.25


def in_the_row(given: object, layout: Layout, sites: Sequence[Sites], fields: xr.Dataset) -> object:
    """The keyword, with each covariate along the row. ``fields`` are those of ``at``."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        return {key: _read(item, key, layout, sites, fields) for key, item in given.items()}
    listed = given if isinstance(given, list | tuple) else [given]
    return [_read(item, None, layout, sites, fields) for item in listed]


def _read(
    item: object, key: Hashable, layout: Layout, sites: Sequence[Sites], fields: xr.Dataset
) -> object:
    da, target = layout.da, layout.target
    if isinstance(item, str):
        if item == "linear" and item not in da.coords:
            return item
        if item not in da.coords and item not in fields.variables:
            raise CovariateError(
                f"the covariate {item!r} is no coordinate of the points, which have "
                f"{list(da.coords)}. Make it one with ds.set_coords({item!r}), or pass the array."
            )
        item = da[item] if item in da.coords else fields[item]
    if not isinstance(item, xr.DataArray):
        raise CovariateError(
            f"a covariate must be a name, a DataArray or 'linear'; got {type(item).__name__}."
        )
    name = item.name if key is None else key
    role = f"the covariate {name or 'without a name'!r}"
    own_sites = [own for own in all_sites(item) if own.dims]
    on_points = bool(set(layout.sizes) & set(item.dims))
    if not on_points and not own_sites:  # It is the same in every place.
        return item

    if on_points:
        here = along_places(item, da, layout.sizes, role, CovariateError)
    else:
        found = _interpolated(item, sites, role, "the points", _POINTS_BEYOND)
        here = along_places(found, da, layout.sizes, role, CovariateError)
    if not target:
        return layout.joined(here, 0.0)
    named = next((own for own in (item.name, key) if own in fields.variables), None)
    if not on_points:
        there = _interpolated(item, target.sites, role, "the places of at=", _TARGETS_BEYOND)
    elif named is not None:
        there = fields[named]
    else:
        raise _not_at_target(role, name, target.template)
    there = along_places(there, target.template, target.sizes, f"{role} of at=", CovariateError)
    _require_same_units(role, here, there)
    return layout.joined(here, there)


def _interpolated(
    field: xr.DataArray, sites: Sequence[Sites], role: str, whose: str, allowed: float
) -> xr.DataArray:
    reading = reading_at(field, sites, role)
    placed = np.isfinite(sites[0].flat).all(axis=0)
    if (beyond := 1 - reading.inside.values.ravel()[placed].mean()) > allowed:
        raise CovariateError(
            f"{role} is on a grid of its own, which does not cover {beyond:.0%} of {whose}. Check "
            "the units and the order of its coordinates, or give one that covers them."
        )
    return reading.of(field, role).assign_attrs({INTERPOLATED: 1})


def _not_at_target(role: str, name: Hashable, at: xr.DataArray) -> CovariateError:
    name = name or "covariate"
    remedy = f"Give at= a variable or a coordinate called {name!r}"
    if at.name is not None:
        remedy = f"If {at.name!r} is that covariate, pass at=at.rename({name!r}). {remedy}"
    return CovariateError(
        f"{role} is known at the points, but not at the places of at=. {remedy}, or pass the "
        "covariate as a grid that covers both."
    )


def _require_same_units(role: str, here: xr.DataArray, there: xr.DataArray) -> None:
    units = here.attrs.get("units"), there.attrs.get("units")
    if all(units) and spread_factor(*units) != 1:
        raise CovariateError(
            f"{role} is in {units[0]!r} at the points, and in {units[1]!r} in at=. Convert one, "
            "and give both the same units attribute."
        )
