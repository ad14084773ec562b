"""Find the two horizontal dimensions, and say what their coordinates measure."""

import re
from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.labeled.notices import label, warn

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
ANGLE_UNITS = re.compile(r"deg(rees?)?([ _]?(t|true))?|°|rad(ians?)?")
_VERTICAL_NAME = re.compile(
    r"z|p|[pz]?lev(el)?s?|depth\w*|height\w*|alt(itude)?|pres(sure)?\w*|isobaric\w*|s_(rho|w)"
)
_PRESSURE_UNITS = {"pa", "hpa", "mb", "mbar", "millibar", "millibars", "dbar", "decibar"}
_LIST_NAME = re.compile(r"n?_?(cell|station|site|point|node|face|pix(el)?|location)s?|ncol|values")
_SCATTERED = (
    "Average the values into the cells of a regular grid first, by their latitude and longitude: "
    "the manual's page on grids has the recipe, under 'Stations and unstructured grids'."
)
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
    link = str(da.encoding.get("grid_mapping", da.attrs.get("grid_mapping", "")))
    # The long form, "osgb: x y wgs: lat lon", names each mapping with the coordinates it is for.
    listed = re.findall(r"(\S+):([^:]*?)(?=\S+:|$)", link) or [(link.strip(), "")]
    listed.sort(key=lambda entry: not set(entry[1].split()) & set(da.dims))
    if listed[0][0] in da.coords:
        return dict(da.coords[listed[0][0]].attrs)
    # Arithmetic and .where() drop the encoding that names it, but keep the coordinate.
    found = [dict(c.attrs) for c in da.coords.values() if is_grid_mapping(c)]
    if len(found) > 1:
        found = [m for m in found if m.get("grid_mapping_name") != "latitude_longitude"]
    return found[0] if len(found) == 1 else {}


def is_grid_mapping(variable: xr.DataArray) -> bool:
    """Whether a variable describes a coordinate reference system."""
    return "grid_mapping_name" in variable.attrs or "crs_wkt" in variable.attrs


def kind_of(coordinate: xr.DataArray, axis: int, mapping: dict[Hashable, Any]) -> str:
    """One of "geographic", "rotated", "projected" and "plain"."""
    declared = _declared_kind(coordinate, axis)
    if not declared and text_attribute(coordinate, "units") in METRES:
        return "projected"
    kind = declared or _lookup(_USUAL_NAMES, coordinate.name, axis)
    if kind == "geographic" and coordinate.ndim == 1 and "standard_name" not in coordinate.attrs:
        # A rotated grid's true latitudes are 2-D, whatever its axes are called.
        return _MAPPINGS.get(mapping.get("grid_mapping_name", ""), kind)
    if kind and kind != "plain":
        return kind
    if mapping and coordinate.ndim == 1 and (kind or _by_attributes(coordinate, axis)):
        return _MAPPINGS.get(mapping.get("grid_mapping_name", ""), "projected")
    return "plain"


def axis_coordinate(da: xr.DataArray, dim: Hashable, axis: int) -> xr.DataArray | None:
    """The 1-D coordinate that best locates the cells along a dimension."""
    along = [coordinate for coordinate in da.coords.values() if coordinate.dims == (dim,)]
    along.sort(key=lambda coordinate: coordinate.name != dim)
    track = [[c for c in along if kind_of(c, side, {}) == "geographic"] for side in (Y, X)]
    if all(track) and (is_time(da, dim) or np.ptp(track[1 - axis][0].values) > 0):
        along = [c for c in along if c.name == dim]  # Sorting by either would scramble a track.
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
        raise _no_grid(da, f"two horizontal dimensions are needed, and there are only {da.dims}")
    if given is not None:
        return _checked(da, given)
    y, x = (recognize(da, axis) for axis in (Y, X))
    if y is not None and x is not None:
        if y == x:
            raise _no_grid(da, f"latitude and longitude both lie along {y!r}, so this is no grid")
        return y, x
    if y is None and x is None and (pair := curvilinear_coordinates(da)):
        y, x = pair[0].dims
        latitude = pair[0].variable.compute()
        slopes = [
            float(abs(latitude - latitude.shift({dim: 1})).mean()) if da.sizes[dim] > 1 else 0
            for dim in (y, x)
        ]
        return (x, y) if slopes[1] > slopes[0] else (y, x)

    others = [dim for dim in da.dims if dim not in (y, x)]
    missing = 2 - (len(da.dims) - len(others))
    if len(long := [dim for dim in others if da.sizes[dim] > 1]) >= missing:
        others = long
    found = others[-missing] if y is None else y, others[-1] if x is None else x
    is_series = da.ndim == 2 and 1 in da.shape
    if (any(is_time(da, dim) for dim in others[-missing:]) and not is_series) or (
        missing == 1 and len(others) > 1
    ):
        raise _no_grid(da, f"cannot tell which of {da.dims} are the horizontal dimensions")
    if listed := [dim for dim in found if _is_list(da, dim)]:
        warn(
            f"{label(da.name)} is read as a grid of {found}, though neighbours along "
            f"{listed[0]!r} may be far apart. {_SCATTERED} If they do follow each other, pass "
            f"dims={found}."
        )
    return found


def _is_list(da: xr.DataArray, dim: Hashable) -> bool:
    """Whether a dimension lists places, as those of stations and unstructured grids do."""
    along = [c for c in da.coords.values() if c.dims == (dim,)]
    located = all(any(kind_of(c, axis, {}) != "plain" for c in along) for axis in (Y, X))
    return bool(located or _LIST_NAME.fullmatch(str(dim).lower())) and not is_time(da, dim)


def _no_grid(da: xr.DataArray, reason: str) -> GridError:
    listed = [dim for dim in da.dims if _is_list(da, dim)]
    advice = [_SCATTERED] if listed else []
    if da.ndim >= 2 and not listed:
        advice.append(f"Name the grid's y and x with dims=, as in dims={da.dims[-2:]}.")
    for dim in da.dims:
        if listed and is_vertical(da, dim):
            advice.append(f"If they are the casts of a section, pass dims={dim, listed[0]}.")
        elif is_time(da, dim) or (da.ndim == 1 and not listed):
            advice.append(f"To fill along {dim!r} alone, as a series, pass dims={dim!r}.")
    return GridError(f"{reason}. {' '.join(advice) or 'Select less.'}")


def recognize(da: xr.DataArray, axis: int) -> Hashable | None:
    """The dimension that attributes or names mark as this axis."""
    labels = [c for c in da.coords.values() if c.ndim == 1] + [da[dim] for dim in da.dims]
    tests: list[Callable[[xr.DataArray, int], bool]] = [_by_attributes, _by_name]
    for test in tests:
        found = {c.dims[0] for c in labels if test(c, axis)}
        found = {dim for dim in found if da.sizes[dim] > 1} or found
        if len(found) > 1:
            reason = f"{sorted(map(str, found))} could each be the {'yx'[axis]} axis"
            raise _no_grid(da, reason)
        if found:
            return found.pop()
    return None


def _checked(da: xr.DataArray, given: Sequence[Hashable]) -> tuple[Hashable, Hashable]:
    names = as_names(given)
    if len(names) != 2 or sum(dim in names for dim in da.dims) != 2:
        raise GridError(
            f"dims= must name two of {da.dims}, as (y, x), or one for a series; got {given!r}."
        )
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


def is_time(da: xr.DataArray, dim: Hashable) -> bool:
    """Whether a dimension is time, decoded or not."""
    along = da[dim]
    return (
        is_date(along)
        or along.dtype.kind == "m"
        or str(dim).lower() in ("time", "times", "time_counter", "ocean_time", "valid_time")
        or text_attribute(along, "axis") == "t"
        or " since " in text_attribute(along, "units")
    )


def is_vertical(da: xr.DataArray, dim: Hashable) -> bool:
    """Whether a dimension is height, depth or pressure."""
    along = da[dim]
    return bool(
        "positive" in along.attrs
        or text_attribute(along, "axis") == "z"
        or text_attribute(along, "units") in _PRESSURE_UNITS
        or _VERTICAL_NAME.fullmatch(str(dim).lower())
        or _VERTICAL_NAME.fullmatch(text_attribute(along, "standard_name").removeprefix("air_"))
    )


def runs_downward(da: xr.DataArray, dim: Hashable) -> bool:
    """Whether a vertical coordinate grows towards the bottom, as depth and pressure do."""
    along = da[dim]
    if direction := text_attribute(along, "positive"):
        return direction == "down"
    words = f"{dim} {text_attribute(along, 'standard_name')}".lower()
    named = (
        re.search(r"depth|pres|plev|isobaric", words)
        or text_attribute(along, "units") in _PRESSURE_UNITS
    )
    return bool(named) and not (along.dtype.kind in "if" and along.max() <= 0)
