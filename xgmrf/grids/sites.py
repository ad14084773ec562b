"""Where the elements of an array lie, on a grid or not, and the same places in other terms."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.decoding import as_numbers
from xgmrf.grids.dimensions import find_dims
from xgmrf.grids.measures import degrees_in, length_unit
from xgmrf.grids.places import system_of
from xgmrf.grids.recognition import (
    SPHERICAL,
    X,
    Y,
    axis_coordinate,
    grid_mapping,
    kind_of,
    marked_by_attributes,
    marked_by_name,
)

_WGS84 = "EPSG:4326"
# Tables and meshes have more names than grids do. Each pair lists y, then x.
_ANGLE_NAMES = (
    re.compile(r"(\w+[_ ]|decimal|c)?lat(itude)?([_ ].+|cell|vertex)?"),
    re.compile(r"(\w+[_ ]|decimal|c)?(lon|long|lng|longitude)([_ ].+|cell|vertex)?"),
)
_PLANE_NAMES = (
    re.compile(r"(\w+_)?(y|northing)(_?(coord|k?m))?"),
    re.compile(r"(\w+_)?(x|easting)(_?(coord|k?m))?"),
)


@dataclass(frozen=True)
class Sites:
    """``y`` and ``x`` have the same dimensions. Angles are in degrees."""

    y: xr.Variable
    x: xr.Variable
    names: tuple[Hashable, Hashable]  # of the coordinates
    kind: str  # "geographic", "rotated", "projected" or "plain"
    units: str = ""
    metres: float = math.nan  # in one of those
    mapping: dict[Hashable, Any] = field(default_factory=dict)

    @property
    def dims(self) -> tuple[Hashable, ...]:
        """Those of the places."""
        return self.y.dims

    @property
    def flat(self) -> Array:
        """A row of y, and a row of x."""
        return np.stack([self.y.values.ravel(), self.x.values.ravel()])

    def moved_to(self, y: Array, x: Array, frame: "Sites") -> "Sites":
        """The same elements at these coordinates, which are in the terms of ``frame``."""
        return replace(frame, y=xr.Variable(self.dims, y), x=xr.Variable(self.dims, x))


def located_by(coordinate: xr.DataArray, axis: int, mapping: dict[Hashable, Any]) -> str | None:
    """The `Sites.kind` of a variable that gives places along this axis; None for any other."""
    name = str(coordinate.name).lower()
    if coordinate.dtype.kind not in "iuf" or marked_by_attributes(coordinate, 1 - axis):
        return None
    if not coordinate.ndim and kind_of(coordinate, axis, {}) == "plain":
        coordinate = coordinate.expand_dims("_place")  # A grid mapping holds for one place too.
    if marked_by_attributes(coordinate, axis) or marked_by_name(coordinate, axis):
        return kind_of(coordinate, axis, mapping)
    if _ANGLE_NAMES[axis].fullmatch(name):
        return "geographic"
    if _PLANE_NAMES[axis].fullmatch(name):
        return kind_of(coordinate.rename("yx"[axis]), axis, mapping)
    return None


def locators(
    variables: Iterable[xr.DataArray], axis: int, mapping: dict[Hashable, Any]
) -> list[tuple[str, xr.DataArray]]:
    """Those that give places along this axis, with their kinds, the surest first.

    A name such as ``wind_x`` counts only where nothing else along its dimensions does.
    """
    found = [(kind, own) for own in variables if (kind := located_by(own, axis, mapping))]
    sure = {
        own.name for _, own in found if marked_by_attributes(own, axis) or marked_by_name(own, axis)
    }
    settled = {own.dims for _, own in found if own.name in sure}
    found = [(kind, own) for kind, own in found if own.name in sure or own.dims not in settled]
    return sorted(found, key=lambda e: (not marked_by_attributes(e[1], axis), len(str(e[1].name))))


def read_pair(data: xr.DataArray, y: xr.DataArray, x: xr.DataArray) -> Sites:
    """From two coordinates of the data."""
    mapping = grid_mapping(data)
    kinds = [located_by(c, axis, mapping) or kind_of(c, axis, {}) for axis, c in enumerate((y, x))]
    kind, names = kinds[Y] if kinds[Y] == kinds[X] else "plain", (y.name, x.name)
    sizes = {dim: size for dim, size in data.sizes.items() if dim in {*y.dims, *x.dims}}
    down, across = (
        xr.Variable(c.dims, as_numbers(c, repr(c.name)).values.astype(float)) for c in (y, x)
    )
    units, metres = "degrees", math.nan
    if kind in SPHERICAL:
        down, across = down * degrees_in(y, mapping), across * degrees_in(x, mapping)
    else:
        units, metres = length_unit(y, mapping)
        if not math.isnan(ratio := length_unit(x, mapping)[1] / metres):
            across = across * ratio
    return Sites(down.set_dims(sizes), across.set_dims(sizes), names, kind, units, metres, mapping)


def listed_sites(data: xr.DataArray) -> list[Sites]:
    """From each pair of coordinates that share their dimensions. Those on a plane come first."""
    mapping = grid_mapping(data)
    ys, xs = (locators(data.coords.values(), axis, mapping) for axis in (Y, X))
    found = [
        read_pair(data, y, x)
        for y_kind, y in ys
        for x_kind, x in xs
        if (y_kind in SPHERICAL) == (x_kind in SPHERICAL) and set(y.dims) == set(x.dims)
    ]
    order = ["projected", "rotated", "geographic", "plain"]  # Plain ones may only count cells.
    return sorted(found, key=lambda sites: (not sites.dims, order.index(sites.kind)))


def axis_sites(data: xr.DataArray) -> Sites | None:
    """From the two axes of a grid, if it has them and they have numbers."""
    with suppress(GridError):
        dims = _named_axes(data) or find_dims(data, None)
        y, x = (axis_coordinate(data, dim, axis) for axis, dim in enumerate(dims))
        if y is not None and x is not None and y.dtype.kind in "iuf" and x.dtype.kind in "iuf":
            return read_pair(data, y, x)
    return None


def _named_axes(data: xr.DataArray) -> list[Hashable] | None:
    named = [[dim for dim in data.dims if located_by(data[dim], axis, {})] for axis in (Y, X)]
    return [dims[0] for dims in named] if all(len(dims) == 1 for dims in named) else None


def all_sites(data: xr.DataArray) -> list[Sites]:
    """Every way in which the coordinates say where the elements are. A grid's axes come first."""
    listed = listed_sites(data)
    if any(len(sites.dims) == 1 for sites in listed) or not (axes := axis_sites(data)):
        return listed
    return [axes, *(sites for sites in listed if sites.dims)]


def in_terms_of(frame: Sites, candidates: Sequence[Sites]) -> Sites | None:
    """The first candidate that can be put in the coordinates of ``frame``; None if none can.

    Those that need no projection are preferred. Without units or a grid mapping, two planes are
    taken to be the same one.
    """
    for sites in sorted(candidates, key=lambda own: own.kind != frame.kind):
        both_mapped = sites.mapping and frame.mapping and sites.kind != "geographic"
        if both_mapped and str(sites.mapping) != str(frame.mapping):
            continue
        if sites.kind == frame.kind in SPHERICAL:
            return sites
        if not {sites.kind, frame.kind} & SPHERICAL:
            if sites.kind == "plain" and len(candidates) > 1 and frame.kind == "projected":
                continue
            factor = np.nan_to_num(sites.metres / frame.metres, nan=1)
            return sites.moved_to(factor * sites.y.values, factor * sites.x.values, frame)
    for sites in candidates:
        if (found := _projected(sites, frame)) is not None:
            return found
    return None


def _projected(sites: Sites, frame: Sites) -> Sites | None:
    import pyproj

    systems: list[tuple[Any, float]] = []
    for own in (sites, frame):
        if own.kind == "geographic":
            systems.append((_WGS84, 1.0))
        elif own.kind == "plain" or not own.mapping:
            return None
        else:
            try:
                system, factors = system_of(own.mapping, own.units, (own.metres, own.metres))
            except (pyproj.exceptions.CRSError, KeyError):
                return None
            systems.append((system, float(factors[X])))
    (source, before), (target, after) = systems
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    x, y = transformer.transform(before * sites.x.values, before * sites.y.values)
    x, y = (np.where(np.isfinite(values), values, np.nan) / after for values in (x, y))
    return sites.moved_to(y, x, frame)
