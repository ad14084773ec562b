"""Coordinates and their reference system, from points that geopandas, xvec or WKT describe."""

import sys
from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError

if TYPE_CHECKING:
    from pyproj import CRS

_ANGLES = {
    "geographic": {"lat": ("latitude", "degrees_north"), "lon": ("longitude", "degrees_east")},
    "rotated": {"rlat": ("grid_latitude", "degrees"), "rlon": ("grid_longitude", "degrees")},
}
_WKT = r"(?i)\s*(?:SRID=(\d+);)?POINT\s*Z?\s*\(\s*(\S+)\s+([^\s)]+)[^)]*\)\s*"


def holds_geometry(values: xr.Variable) -> bool:
    """Whether a column holds shapely's geometries, or points in well-known text."""
    if values.ndim != 1 or values.dtype.kind not in "OUT" or values.chunks is not None:
        return False
    some = pd.Series(values[:50].values, dtype=object).dropna()
    if not len(some) or isinstance(some.iloc[0], str):
        return bool(len(some) and some.astype(str).str.fullmatch(_WKT).all())
    # Whoever has geometries has imported shapely.
    return "shapely" in sys.modules and isinstance(some.iloc[0], sys.modules["shapely"].Geometry)


def places_of(ds: xr.Dataset, name: Hashable) -> dict[Hashable, xr.Variable]:
    """Return the coordinates of a column of points, and their grid mapping if it is known."""
    column = ds.variables[name]
    system = getattr(column.data, "crs", None) or getattr(ds.xindexes.get(name), "crs", None)
    system = system or column.attrs.get("crs") or ds.attrs.get("crs")
    items = pd.Series(column.values, dtype=object)
    if isinstance(items.dropna().iloc[0], str):
        parts = items.str.extract(_WKT)
        x, y = (pd.to_numeric(parts[n], errors="coerce").to_numpy(float) for n in (1, 2))
        system = system or next((f"EPSG:{code}" for code in parts[0].dropna()), None)
    else:
        y, x = _of_shapes(items.where(items.notna(), None).to_numpy(), name)
    return located(xr.Variable(column.dims, y), xr.Variable(column.dims, x), read_system(system))


def _of_shapes(shapes: Array, name: Hashable) -> tuple[Array, Array]:
    shapely = sys.modules["shapely"]
    numbers, owners = shapely.get_coordinates(shapes, return_index=True)
    if len(repeated := owners[1:][np.diff(owners) == 0]):
        raise GridError(
            f"the geometry in {name!r} has a {shapes[repeated[0]].geom_type}, and only points can "
            "be read. Choose a point for each, as with .set_geometry(table.representative_point())."
        )
    places = np.full((len(shapes), 2), np.nan)
    places[owners] = numbers
    return places[:, 1], places[:, 0]


def read_system(given: Any) -> "CRS | None":
    """Return the reference system that anything which pyproj reads stands for."""
    if given is None:
        return None
    import pyproj

    try:
        return pyproj.CRS.from_user_input(given)
    except pyproj.exceptions.CRSError:
        raise GridError(
            f"{given!r} is no reference system that pyproj knows. Give one such as 'EPSG:4326'."
        ) from None


def located(y: xr.Variable, x: xr.Variable, system: "CRS | None") -> dict[Hashable, xr.Variable]:
    """Return the two coordinates under their usual names, with CF attributes and a grid mapping.

    They must be in the units of the system. Without one, they lie on a plane of unknown units.
    """
    if system is None:
        return cf_coordinates(y, x, "plain", "", {})
    mapping, axis = system.to_cf(), system.axis_info[0]
    if mapping.get("grid_mapping_name") == "rotated_latitude_longitude":
        return cf_coordinates(y, x, "rotated", "degrees", mapping)
    if system.is_geographic:
        degrees = round(np.degrees(axis.unit_conversion_factor), 12)
        return cf_coordinates(degrees * y, degrees * x, "geographic", "degrees", mapping)
    units = "m" if axis.unit_name == "metre" else axis.unit_name
    return cf_coordinates(y, x, "projected", units, mapping)


def cf_coordinates(
    y: xr.Variable, x: xr.Variable, kind: str, units: str, mapping: Mapping[Any, Any]
) -> dict[Hashable, xr.Variable]:
    """Name and describe y and x of a `Sites.kind` as CF does, with any grid mapping as ``crs``."""
    plane = {name: (f"projection_{name}_coordinate", units) for name in "yx"}
    places: dict[Hashable, xr.Variable] = {}
    for own, (name, (meaning, unit)) in zip((y, x), _ANGLES.get(kind, plane).items(), strict=True):
        attrs = {"standard_name": meaning, "units": unit} if unit else {"axis": name.upper()}
        places[name] = xr.Variable(own.dims, own.data, attrs)
    return places | ({"crs": xr.Variable((), 0, mapping)} if mapping else {})
