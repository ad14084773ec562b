"""Find the two horizontal dimensions, and say what their coordinates measure."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import xarray as xr

from xgmrf.errors import GridError

Y, X = 0, 1
SPHERICAL = {"geographic", "rotated"}  # the kinds whose coordinates are angles

# Each table lists y, then x.
_STANDARD_NAMES = {
    "geographic": ({"latitude"}, {"longitude"}),
    "rotated": ({"grid_latitude"}, {"grid_longitude"}),
    "projected": (
        {"projection_y_coordinate", "projection_y_angular_coordinate"},
        {"projection_x_coordinate", "projection_x_angular_coordinate"},
    ),
}
_USUAL_NAMES = {
    "geographic": (
        {"lat", "lats", "latitude", "nav_lat", "xlat", "tlat", "geolat"},
        {"lon", "lons", "long", "longitude", "nav_lon", "xlong", "tlong", "geolon"},
    ),
    "rotated": ({"rlat", "grid_latitude"}, {"rlon", "grid_longitude"}),
    "plain": (
        {"y", "yc", "ny", "nlat", "northing", "south_north", "row", "rows"},
        {"x", "xc", "nx", "nlon", "easting", "west_east", "col", "cols", "column", "columns"},
    ),
}
_DEGREE_UNITS = (re.compile(r"deg(rees?)?[ _]?n(orth)?"), re.compile(r"deg(rees?)?[ _]?e(ast)?"))
METRES = {
    **dict.fromkeys(("m", "meter", "meters", "metre", "metres"), 1.0),
    **dict.fromkeys(("km", "kilometer", "kilometers", "kilometre", "kilometres"), 1000.0),
    **dict.fromkeys(("ft", "foot", "feet"), 0.3048),
}
_MAPPINGS = {"latitude_longitude": "geographic", "rotated_latitude_longitude": "rotated"}


def text_attribute(variable: xr.DataArray, name: str) -> str:
    """An attribute in lower case; empty if it is absent."""
    return str(variable.attrs.get(name, "")).strip().lower()


def as_names(given: Any) -> list[Hashable]:
    """None, one dimension or several, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _lookup(table: dict[str, tuple[set[str], set[str]]], word: Hashable, axis: int) -> str | None:
    return next((kind for kind, words in table.items() if str(word).lower() in words[axis]), None)


def _declared_kind(coordinate: xr.DataArray, axis: int) -> str | None:
    if kind := _lookup(_STANDARD_NAMES, text_attribute(coordinate, "standard_name"), axis):
        return kind
    return (
        "geographic" if _DEGREE_UNITS[axis].fullmatch(text_attribute(coordinate, "units")) else None
    )


def _by_attributes(coordinate: xr.DataArray, axis: int) -> bool:
    return (
        bool(_declared_kind(coordinate, axis)) or text_attribute(coordinate, "axis") == "yx"[axis]
    )


def _by_name(coordinate: xr.DataArray, axis: int) -> bool:
    return bool(_lookup(_USUAL_NAMES, coordinate.name, axis))


def grid_mapping(da: xr.DataArray) -> dict[Hashable, Any]:
    """The attributes of the CF grid mapping, if it came along as a coordinate."""
    name = str(da.encoding.get("grid_mapping", da.attrs.get("grid_mapping", ""))).split(":")[0]
    if name in da.coords:
        return dict(da.coords[name].attrs)
    # Arithmetic and .where() drop the encoding that names it, but keep the coordinate.
    found = [coordinate for coordinate in da.coords.values() if is_grid_mapping(coordinate)]
    return dict(found[0].attrs) if len(found) == 1 else {}


def is_grid_mapping(variable: xr.DataArray) -> bool:
    """Whether a variable describes a coordinate reference system."""
    return "grid_mapping_name" in variable.attrs or "crs_wkt" in variable.attrs


def kind_of(coordinate: xr.DataArray, axis: int, mapping: dict[Hashable, Any]) -> str:
    """One of "geographic", "rotated", "projected" and "plain"."""
    if kind := _declared_kind(coordinate, axis):
        return kind
    if text_attribute(coordinate, "units") in METRES:
        return "projected"
    kind = _lookup(_USUAL_NAMES, coordinate.name, axis)
    if kind in SPHERICAL:
        return kind
    if mapping and coordinate.ndim == 1 and (kind or _by_attributes(coordinate, axis)):
        return _MAPPINGS.get(mapping.get("grid_mapping_name", ""), "projected")
    return "plain"


def axis_coordinate(da: xr.DataArray, dim: Hashable, axis: int) -> xr.DataArray | None:
    """The 1-D coordinate that best locates the cells along a dimension."""
    along = [coordinate for coordinate in da.coords.values() if coordinate.dims == (dim,)]
    along.sort(key=lambda coordinate: coordinate.name != dim)
    located = [
        coordinate
        for coordinate in along
        if kind_of(coordinate, axis, {}) != "plain"
        and (
            coordinate.name == dim or _by_attributes(coordinate, axis) or _by_name(coordinate, axis)
        )
    ]
    # da.coords.get(dim) would invent a coordinate for a dimension that has none.
    return next(iter(located + [c for c in along if c.name == dim]), None)


def curvilinear_coordinates(da: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Two-dimensional latitude and longitude, if there are any."""
    latitudes, longitudes = (
        [c for c in da.coords.values() if c.ndim == 2 and kind_of(c, axis, {}) == "geographic"]
        for axis in (Y, X)
    )
    for latitude in latitudes:
        for longitude in longitudes:
            if set(latitude.dims) == set(longitude.dims):
                return latitude, longitude
    return None


def find_dims(da: xr.DataArray, given: Sequence[Hashable] | None) -> tuple[Hashable, Hashable]:
    """The (y, x) dimensions: by CF attributes, then by name, then as the last two."""
    if da.ndim < 2:
        raise GridError(
            f"two horizontal dimensions are needed, and there are only {da.dims}. For a single "
            "row, add one with .expand_dims('y')."
        )
    if given is not None:
        return _checked(da, given)
    y, x = (_recognize(da, axis) for axis in (Y, X))
    if y is not None and x is not None:
        if y == x:
            raise _ambiguous(f"latitude and longitude both lie along {y!r}, so this is no grid")
        return y, x
    if y is None and x is None and (pair := curvilinear_coordinates(da)):
        y, x = pair[0].dims
        slopes = (
            [float(abs(pair[0].diff(dim)).mean()) if da.sizes[dim] > 1 else 0 for dim in (y, x)]
            if pair[0].chunks is None
            else [1, 0]
        )
        return (x, y) if slopes[1] > slopes[0] else (y, x)

    others = [dim for dim in da.dims if dim not in (y, x)]
    missing = 2 - (len(da.dims) - len(others))
    if len(long := [dim for dim in others if da.sizes[dim] > 1]) >= missing:
        others = long
    if any(_is_time(da, dim) for dim in others[-missing:]) or (missing == 1 and len(others) > 1):
        raise _ambiguous(f"cannot tell which of {da.dims} are the horizontal dimensions")
    return others[-missing] if y is None else y, others[-1] if x is None else x


def _recognize(da: xr.DataArray, axis: int) -> Hashable | None:
    labels = [c for c in da.coords.values() if c.ndim == 1] + [da[dim] for dim in da.dims]
    tests: list[Callable[[xr.DataArray, int], bool]] = [_by_attributes, _by_name]
    for test in tests:
        found = {label.dims[0] for label in labels if test(label, axis)}
        found = {dim for dim in found if da.sizes[dim] > 1} or found
        if len(found) > 1:
            raise _ambiguous(f"{sorted(map(str, found))} could each be the {'yx'[axis]} axis")
        if found:
            return found.pop()
    return None


def _checked(da: xr.DataArray, given: Sequence[Hashable]) -> tuple[Hashable, Hashable]:
    names = as_names(given)
    if len(names) != 2 or sum(dim in names for dim in da.dims) != 2:
        raise GridError(f"dims= must name two of {da.dims}, as (y, x); got {given!r}.")
    y, x = (da.dims[da.dims.index(name)] for name in names)
    # Longitude is the x axis whatever the order given, or the geometry would be misread.
    if {kind_of(da[y], X, {}), kind_of(da[x], Y, {})} <= SPHERICAL:
        return x, y
    return y, x


def is_date(coordinate: xr.DataArray) -> bool:
    """Whether a coordinate holds dates, in any calendar."""
    return coordinate.dtype.kind == "M" or (
        coordinate.dtype.kind == "O" and hasattr(coordinate.values.flat[0], "calendar")
    )


def _is_time(da: xr.DataArray, dim: Hashable) -> bool:
    return is_date(da[dim]) or str(dim).lower() == "time" or text_attribute(da[dim], "axis") == "t"


def _ambiguous(reason: str) -> GridError:
    return GridError(f"{reason}. Name the two dimensions of the grid with dims=('y', 'x').")
