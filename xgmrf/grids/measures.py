"""The size of a coordinate's unit, from its attributes or else from its reference system."""

import math
import re
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import cache
from typing import TYPE_CHECKING, Any

import xarray as xr

if TYPE_CHECKING:
    from pyproj import CRS

GRAD = 0.9  # degrees
_SYNONYMS = {
    "feet|ft": "foot",
    "meter": "metre",
    r"(\bus ?)?survey|us\b|\bus(?=foot)": " us ",
    r"(?<=\w{3})s\b|international|statute": "",
}


def _words(units: str) -> frozenset[str]:
    """What "US survey feet", "us-ft" and "Foot_US" have in common."""
    text = re.sub(r"[\W_]", " ", units.lower())
    for pattern, usual in _SYNONYMS.items():
        text = re.sub(pattern, usual, text)
    return frozenset(text.split())


@cache
def _lengths() -> dict[frozenset[str], float]:
    from pyproj.database import get_units_map  # slow to import

    units = get_units_map(category="linear").values()
    return {_words(n): u.conv_factor for u in units for n in (u.name, u.proj_short_name) if n}


def metres_in(units: str) -> float:
    """The metres in a unit such as "km" or "0.3048 metre"; NaN unless it is a length."""
    if match := re.fullmatch(r"(\d*\.?\d+(?:[eE][-+]?\d+)?)[ *]*([a-zA-Z].*)", units):
        return float(match[1]) * metres_in(match[2])
    return _lengths().get(_words(units), math.nan) if units else math.nan


def declared_system(mapping: Mapping[Hashable, Any]) -> "CRS | None":
    """The one that a grid mapping gives as WKT, which unlike CF's attributes has units."""
    if wkt := mapping.get("crs_wkt", mapping.get("spatial_ref")):
        import pyproj

        with suppress(pyproj.exceptions.CRSError):
            return pyproj.CRS(wkt)
    return None


def length_unit(coordinate: xr.DataArray, mapping: Mapping[Hashable, Any]) -> tuple[str, float]:
    """A coordinate's units, "" if unknown, and the metres in one."""
    units = str(coordinate.attrs.get("units", "")).strip()
    if (system := declared_system(mapping)) and system.axis_info:
        own = system.axis_info[0]
        if units in ("", own.unit_name):
            return own.unit_name, math.nan if system.is_geographic else own.unit_conversion_factor
    return units, metres_in(units)


def degrees_in(coordinate: xr.DataArray, mapping: Mapping[Hashable, Any]) -> float:
    """The degrees in one unit of a latitude or a longitude."""
    units = str(coordinate.attrs.get("units", "")).strip().lower()
    if re.fullmatch(r"rad(ians?)?", units):
        return math.degrees(1)
    if re.fullmatch(r"(grad(e|ian)?|gon)s?([ _]?(n|e|north|east))?", units):
        return GRAD
    # rioxarray labels every angle as degrees, but a raster's are in its system's own unit.
    if not units or "GeoTransform" in mapping:
        system = declared_system(mapping)
        if system and system.is_geographic:
            return round(math.degrees(system.axis_info[0].unit_conversion_factor), 12)
    return 1.0
