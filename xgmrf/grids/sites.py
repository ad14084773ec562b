"""Where the elements of an array lie, on a grid or not, and the same places in other terms."""

import math
from collections.abc import Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.decoding import as_numbers, decoded
from xgmrf.grids.dimensions import find_dims
from xgmrf.grids.locators import USUAL, place_pairs, read_locator
from xgmrf.grids.measures import declared_system, degrees_in, length_unit
from xgmrf.grids.places import system_of
from xgmrf.grids.recognition import (
    SPHERICAL,
    X,
    Y,
    axis_coordinate,
    grid_mapping,
    kind_of,
    marked_by_attributes,
)

_WGS84 = "EPSG:4326"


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


def read_pair(data: xr.DataArray, y: xr.DataArray, x: xr.DataArray) -> Sites:
    """Read two coordinates of the data as its places, with any fill values as NaN."""
    mapping = grid_mapping(data)
    kinds = [_kind(data, c, axis, listed=y.dims == x.dims) for axis, c in enumerate((y, x))]
    kind, names = kinds[Y] if kinds[Y] == kinds[X] else "plain", (y.name, x.name)
    sizes = {dim: size for dim, size in data.sizes.items() if dim in {*y.dims, *x.dims}}
    down, across = (decoded(as_numbers(c, repr(c.name))).compute().astype(float) for c in (y, x))
    units, metres = "degrees", math.nan
    if kind in SPHERICAL:
        down, across = down * degrees_in(y, mapping), across * degrees_in(x, mapping)
    else:
        units, metres = length_unit(y, mapping)
        if not math.isnan(ratio := length_unit(x, mapping)[1] / metres):
            across = across * ratio
    return Sites(down.set_dims(sizes), across.set_dims(sizes), names, kind, units, metres, mapping)


def _kind(data: xr.DataArray, coordinate: xr.DataArray, axis: int, *, listed: bool) -> str:
    """A rotated grid may call its axes latitude and longitude, but stations mean what they say.

    They pick up a model's rotated pole through any arithmetic with its output.
    """
    own = kind_of(coordinate, axis, {})
    linked = "grid_mapping" in data.attrs or "grid_mapping" in data.encoding
    if listed and own == "geographic" and (marked_by_attributes(coordinate, axis) or not linked):
        return own
    locator = read_locator(coordinate, axis, grid_mapping(data))
    return locator.kind if locator else own


def listed_sites(data: xr.DataArray) -> list[Sites]:
    """Read each pair of coordinates that share their dimensions. Those on a plane come first."""
    order = ["projected", "rotated", "geographic", "plain"]  # Plain ones may only count cells.
    pairs = place_pairs(data.coords.values(), grid_mapping(data))
    found = [(pair.rank, read_pair(data, pair.y, pair.x)) for pair in pairs]
    found.sort(key=lambda e: (not e[1].dims, e[0] > USUAL, order.index(e[1].kind), e[0]))
    return [sites for _, sites in found]


def axis_sites(data: xr.DataArray) -> Sites | None:
    """From the two axes of a grid, if it has them and they have numbers."""
    with suppress(GridError):
        dims = _named_axes(data) or find_dims(data, None)
        y, x = (axis_coordinate(data, dim, axis) for axis, dim in enumerate(dims))
        if y is not None and x is not None and y.dtype.kind in "iuf" and x.dtype.kind in "iuf":
            return read_pair(data, y, x)
    return None


def _named_axes(data: xr.DataArray) -> list[Hashable] | None:
    named = [[dim for dim in data.dims if read_locator(data[dim], axis, {})] for axis in (Y, X)]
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
        if is_mapped(sites) and is_mapped(frame) and str(sites.mapping) != str(frame.mapping):
            continue
        if sites.kind == frame.kind in SPHERICAL and (
            sites.kind == "rotated" or _meridian(sites) == _meridian(frame)
        ):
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


def _meridian(sites: Sites) -> float:
    """The longitude from which a system counts. Those that name none count from Greenwich."""
    return float(sites.mapping.get("longitude_of_prime_meridian", 0)) if is_mapped(sites) else 0.0


def is_mapped(sites: Sites) -> bool:
    """Whether the grid mapping is that of these coordinates. A geographic one names their datum."""
    if sites.kind != "geographic":
        return bool(sites.mapping)
    if name := sites.mapping.get("grid_mapping_name"):
        return bool(name == "latitude_longitude")
    return bool((system := declared_system(sites.mapping)) and system.is_geographic)


def _projected(sites: Sites, frame: Sites) -> Sites | None:
    import pyproj

    systems: list[tuple[Any, float]] = []
    for own in (sites, frame):
        if own.kind == "geographic" and not is_mapped(own):
            systems.append((_WGS84, 1.0))
        elif own.kind == "plain" or not own.mapping:
            return None
        else:
            try:
                system, factors = system_of(own.mapping, own.units, (own.metres, own.metres))
            except (pyproj.exceptions.CRSError, KeyError):
                return None
            if own.kind == "geographic":  # Some systems count in grads.
                factors[X] = round(math.radians(1) / system.axis_info[0].unit_conversion_factor, 12)
            systems.append((system, float(factors[X])))
    (source, before), (target, after) = systems
    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    x, y = transformer.transform(before * sites.x.values, before * sites.y.values)
    x, y = (np.where(np.isfinite(values), values, np.nan) / after for values in (x, y))
    return sites.moved_to(y, x, frame)
