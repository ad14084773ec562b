"""Read each covariate at the points and at the target: by its name, or from its own grid."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from xgmrf.errors import CovariateError
from xgmrf.grids.interpolation import reading_at
from xgmrf.grids.matching import renamed_like
from xgmrf.grids.point_grid import PLACE
from xgmrf.grids.regridding import INTERPOLATED
from xgmrf.grids.sites import Sites, all_sites
from xgmrf.grids.spellings import spelt_like
from xgmrf.grids.units import offset_between, spread_factor
from xgmrf.points.layout import Layout, along_places
from xgmrf.tables.columns import as_measurement

# The shares that may lie beyond a covariate's grid, as its gaps. A map has a rim round the points.
_POINTS_BEYOND, _TARGETS_BEYOND = 0.05, 0.25


def in_the_row(given: object, layout: Layout, fields: xr.Dataset) -> object:
    """The keyword, with each covariate along the row. ``fields`` are those of ``at``."""
    if given is None:
        return None
    if isinstance(given, Mapping):
        return {key: _read(item, key, layout, fields) for key, item in given.items()}
    listed = given if isinstance(given, list | tuple) else [given]
    return [_read(item, None, layout, fields) for item in listed]


def _named(name: Hashable, among: Iterable[Hashable]) -> Hashable | None:
    if len(found := spelt_like(name, among)) > 1:
        raise CovariateError(f"the covariate {name!r} could be any of {found}. Name one of those.")
    return found[0] if found else None


def _read(item: object, key: Hashable, layout: Layout, fields: xr.Dataset) -> object:
    da, target = layout.table.given, layout.target
    if isinstance(item, str):
        if item == "linear" and item not in da.coords:
            return item
        if (own := _named(item, da.coords)) is not None:
            item = xr.DataArray(
                as_measurement(da.coords.to_dataset(), own), da[own].coords, name=own
            )
        elif (own := _named(item, fields.variables)) is not None:
            item = fields[own]
        else:
            raise CovariateError(
                f"the covariate {item!r} is no coordinate of the points, which have "
                f"{list(da.coords)}. Make it one with ds.set_coords({item!r}), or pass the array."
            )
    if not isinstance(item, xr.DataArray):
        raise CovariateError(
            f"a covariate must be a name, a DataArray or 'linear'; got {type(item).__name__}."
        )
    name = item.name if key is None else key
    role = "a covariate without a name" if name is None else f"the covariate {name!r}"
    foreign = set(item.dims) - set(da.dims)
    if foreign and any(foreign & set(own.dims) for own in all_sites(item)[:1]):
        return _from_grid(item, role, layout)
    if not set(layout.table.sizes) & set(item.dims):  # It is the same in every place.
        return item
    here = layout.on_slices(layout.at_points(item, role, covariate=True), role, CovariateError)
    if not target:
        return layout.joined(here, 0.0)
    names = (_named(own, fields.variables) for own in (item.name, key) if own is not None)
    if (named := next((own for own in names if own is not None), None)) is None:
        raise _not_at_target(role, name, target.template)
    field = xr.DataArray(as_measurement(fields, named), fields[named].coords, name=named)
    role_there = f"{role} of at="
    there = along_places(field, target.template, target.sizes, role_there, CovariateError)
    there = layout.on_slices(there, role_there, CovariateError, only_chosen=True)
    return layout.joined(here, _in_units_of(here, there, role))


def _from_grid(field: xr.DataArray, role: str, layout: Layout) -> xr.DataArray:
    field = renamed_like(field, layout.slices, all_sites(field)[0].dims)
    here = _interpolated(field, layout.table.rows.sites, role, "the points", _POINTS_BEYOND)
    known = {
        PLACE,
        *(set(layout.da.dims) - set(layout.sizes)),
        layout.rounding and layout.rounding.dim,
    }
    if extra := [dim for dim in here.dims if dim not in known and here.sizes[dim] > 1]:
        raise CovariateError(
            f"{role} changes along {extra[0]!r}, and the points have no such dimension beside "
            "their places. Select one slice of it; or, if that is time and the points have times "
            "of their own, give at= that dimension."
        )
    if not layout.target:
        return layout.joined(here, 0.0)
    places = layout.target.sites
    return layout.joined(
        here, _interpolated(field, places, role, "the places of at=", _TARGETS_BEYOND)
    )


def _interpolated(
    field: xr.DataArray, sites: Sequence[Sites], role: str, whose: str, allowed: float
) -> xr.DataArray:
    """Along the row, since the places' own dimension may be one of the field's, as time is."""
    rows = [own.flat for own in sites]
    listed = [
        replace(own, y=xr.Variable([PLACE], y), x=xr.Variable([PLACE], x))
        for own, (y, x) in zip(sites, rows, strict=True)
    ]
    reading = reading_at(field, listed, role)
    if (beyond := 1 - reading.inside.values[np.isfinite(rows[0]).all(axis=0)].mean()) > allowed:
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


def _in_units_of(here: xr.DataArray, there: xr.DataArray, role: str) -> xr.DataArray:
    ours, theirs = here.attrs.get("units"), there.attrs.get("units")
    if not (ours and theirs):
        return there
    if (factor := spread_factor(theirs, ours)) is None:
        raise CovariateError(
            f"{role} is in {ours!r} at the points, and in {theirs!r} in at=. Convert one, and give "
            "both the same units attribute."
        )
    if (factor, offset := offset_between(theirs, ours)) == (1, 0):
        return there
    return (factor * there + offset).assign_attrs(units=ours)
