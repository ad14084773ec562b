"""Say what a coordinate measures, from its attributes and its name."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import xarray as xr

from xgmrf.grids.measures import degrees_in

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
_MAP_UNITS = re.compile(r"k?m|(kilo)?met(er|re)s?|ft|foot|feet")
ANGLE_UNITS = re.compile(r"deg(rees?)?([ _]?(t|true))?|°|rad(ians?)?")
_VERTICAL_NAME = re.compile(
    r"z|p|[pz]?lev(el)?s?|depth\w*|height\w*|alt(itude)?|pres(sure)?\w*|isobaric\w*|s_(rho|w)"
)
_PRESSURE_UNITS = {"pa", "hpa", "mb", "mbar", "millibar", "millibars", "dbar", "decibar"}
_MAPPINGS = {"latitude_longitude": "geographic", "rotated_latitude_longitude": "rotated"}


def text_attribute(variable: xr.DataArray, name: str) -> str:
    """An attribute in lower case; empty if it is absent."""
    return str(variable.attrs.get(name, "")).strip().lower()


def cf_link(variable: xr.DataArray | xr.Variable, key: str) -> str:
    """Return a CF attribute that names other variables, which xarray may move to the encoding."""
    return str(variable.attrs.get(key, variable.encoding.get(key, "")))


def as_names(given: Hashable | Iterable[Hashable] | None) -> list[Hashable]:
    """None, one dimension or several, as a list."""
    if isinstance(given, Iterable) and not isinstance(given, str):
        return list(given)
    return [] if given is None else [given]


def _lookup(table: dict[str, tuple[set[str], set[str]]], word: Hashable, axis: int) -> str | None:
    return next((kind for kind, words in table.items() if str(word).lower() in words[axis]), None)


def _declared_kind(coordinate: xr.DataArray, axis: int) -> str | None:
    if kind := _lookup(_STANDARD_NAMES, text_attribute(coordinate, "standard_name"), axis):
        return kind
    units = text_attribute(coordinate, "units")
    return "geographic" if _DEGREE_UNITS[axis].fullmatch(units) else None


def marked_by_attributes(coordinate: xr.DataArray, axis: int) -> bool:
    """Whether CF attributes make this the given axis."""
    declared = _declared_kind(coordinate, axis)
    return bool(declared) or text_attribute(coordinate, "axis") == "yx"[axis]


def marked_by_name(coordinate: xr.DataArray, axis: int) -> bool:
    """Whether this has one of the usual names of the given axis."""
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
    if not declared and _MAP_UNITS.fullmatch(text_attribute(coordinate, "units")):
        return "projected"
    kind = declared or _lookup(_USUAL_NAMES, coordinate.name, axis)
    if kind == "geographic" and coordinate.ndim == 1 and "standard_name" not in coordinate.attrs:
        # A rotated grid's true latitudes are 2-D, whatever its axes are called.
        return _MAPPINGS.get(mapping.get("grid_mapping_name", ""), kind)
    if kind and kind != "plain":
        return kind
    if mapping and coordinate.ndim == 1 and (kind or marked_by_attributes(coordinate, axis)):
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
            coordinate.name == dim
            or marked_by_attributes(coordinate, axis)
            or marked_by_name(coordinate, axis)
        )
    ]
    # da.coords.get(dim) would invent a coordinate for a dimension that has none.
    return next(iter(located + [c for c in along if c.name == dim]), None)


def curvilinear_coordinates(da: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Two-dimensional latitude and longitude in degrees, if there are any."""
    latitudes, longitudes = (
        [c for c in da.coords.values() if c.ndim == 2 and kind_of(c, axis, {}) == "geographic"]
        for axis in (Y, X)
    )
    for latitude in latitudes:
        for longitude in longitudes:
            if set(latitude.dims) == set(longitude.dims):
                factor = degrees_in(latitude, grid_mapping(da))
                if factor == 1:  # spares a copy
                    return latitude, longitude
                return factor * latitude, factor * longitude
    return None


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
    units = text_attribute(along, "units")
    named = re.search(r"depth|pres|plev|isobaric", words) or units in _PRESSURE_UNITS
    return bool(named) and not (along.dtype.kind in "if" and along.max() <= 0)
