"""Where a grid lies on the globe, and the projection that suits it."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from cartopy import crs

from xgmrf._types import Array
from xgmrf.grids import places
from xgmrf.grids.cell_sizes import unit_vectors
from xgmrf.grids.grid import Grid
from xgmrf.grids.measures import declared_system
from xgmrf.grids.recognition import X, Y, axis_coordinate, curvilinear_coordinates, grid_mapping
from xgmrf.grids.time_labels import DAY
from xgmrf.notices import warn

_METRES_PER_DEGREE = 111_195


@dataclass(frozen=True)
class Geography:
    """Cell edges ``y`` and ``x`` in the system ``crs``, or on a curvilinear grid 2-D centres."""

    y: Array
    x: Array
    crs: Any = None  # None if the grid is nowhere in particular
    projection: Any = None
    span: float = 360.0  # roughly how many degrees across it is
    roll: int = 0  # columns by which to turn a periodic lattice, to put its seam at the map's edge
    stretch: float = 1.0  # of the y axis, in the default projection
    factors: tuple[float, float] = (1.0, 1.0)  # from the grid's y and x, with angles in degrees
    origin: float = 0.0  # the grid's longitude at which ``x`` is zero


def locate(da: xr.DataArray, grid: Grid, *, plain: bool) -> Geography:
    """The geography of a grid; none if ``plain`` is set or the grid does not say."""
    y, x = places.edges(da, grid, Y), places.edges(da, grid, X)
    units = np.where(grid.durations, DAY / 24, grid.degrees)  # Plain axes give durations in hours.
    nowhere = Geography(y / units[Y], x / units[X], factors=(1 / units[Y], 1 / units[X]))
    mapping, pair = grid_mapping(da), curvilinear_coordinates(da)
    if plain:
        return nowhere
    if grid.kind == "geographic":
        meridian = _prime_meridian(mapping)
        place = _geographic(da, grid, np.clip(y, -90, 90), x + meridian)
        return replace(place, origin=place.origin - meridian)
    if grid.kind == "rotated" and "grid_north_pole_latitude" in mapping:
        middle = (x[0] + x[-1]) / 2
        system = crs.RotatedPole(
            float(mapping["grid_north_pole_longitude"]),
            float(mapping["grid_north_pole_latitude"]),
            float(mapping.get("north_pole_grid_longitude", 0)) - middle,
        )
        y, x = np.clip(y, -90, 90), (x - middle) * (1 - 1e-9)
        return Geography(y, x, system, system, np.ptp(x), origin=middle)
    if grid.kind == "projected" and mapping:
        return _projected(da, grid, y, x)
    if pair and set(pair[0].dims) == set(grid.dims):
        latitude, longitude = (grid.to_lattice(c.transpose(*grid.dims).values) for c in pair)
        if np.isfinite(unit_vectors(latitude, longitude)).any():
            return _curvilinear(latitude, longitude + _prime_meridian(mapping))
    if grid.kind != "plain" and "grid_mapping" in da.attrs:
        warn(
            f"The grid mapping {da.attrs['grid_mapping']!r} is not among the coordinates, so the "
            "axes are plain. For a map, open the file with decode_coords='all'."
        )
    return nowhere


def _prime_meridian(mapping: dict[Hashable, Any]) -> float:
    """The degrees east of Greenwich from which longitudes count."""
    system = declared_system(mapping)
    if system and system.is_geographic and (meridian := system.prime_meridian):
        return math.degrees(meridian.longitude * float(meridian.unit_conversion_factor))
    if mapping.get("grid_mapping_name") == "latitude_longitude":
        return float(mapping.get("longitude_of_prime_meridian", 0))
    return 0.0


def _geographic(da: xr.DataArray, grid: Grid, y: Array, x: Array) -> Geography:
    roll, around = 0, np.ptp(x) > 359
    if around:
        # Cut the map where the caller's longitudes begin.
        first = int(np.argmin(np.asarray(axis_coordinate(da, grid.dims[X], X))))
        roll = int(grid.axes[X].index[first])
        x = np.linspace(0, 360, len(x)) + x[roll]
    middle = ((x[0] + x[-1]) / 2 + 180) % 360 - 180
    # Edges a hair inside the map's own keep cartopy from wrapping the outermost cells.
    x = (x - (x[0] + x[-1]) / 2) * (1 - 1e-9)
    system = projection = crs.PlateCarree(middle)
    stretch = 1.0
    if around and np.ptp(y) > 140:
        projection = crs.Robinson(middle)
    elif around and (y[0] > 30 or y[-1] < -30):
        projection = crs.NorthPolarStereo() if y[0] > 0 else crs.SouthPolarStereo()
    else:
        stretch = 1 / math.cos(math.radians((y[0] + y[-1]) / 2))
    span = max(np.ptp(x), np.ptp(y))
    return Geography(y, x, system, projection, span, -roll, stretch, origin=middle)


def _projected(da: xr.DataArray, grid: Grid, y: Array, x: Array) -> Geography:
    try:
        source, factors = places.projection(da, grid)
        system = crs.Projection(source)
    except (pyproj.exceptions.CRSError, KeyError) as error:
        warn(f"The grid mapping could not be read ({error}), so the axes are plain.")
        return Geography(y, x)
    y, x = y * factors[Y], x * factors[X]
    # A projection made from CF attributes does not know its own extent.
    margin = 0.01 * max(np.ptp(x), np.ptp(y))
    system.bounds = (x[0] - margin, x[-1] + margin, y[0] - margin, y[-1] + margin)
    system.threshold = margin / 10
    metres = 100 * margin * source.axis_info[0].unit_conversion_factor
    span = metres / _METRES_PER_DEGREE
    return Geography(y, x, system, system, span, factors=(factors[Y], factors[X]))


def _curvilinear(latitude: Array, longitude: Array) -> Geography:
    points = unit_vectors(latitude, longitude).reshape(3, -1)
    center = np.nanmean(points, axis=1)
    radius = math.degrees(
        math.acos(np.clip(np.nanmin(center @ points) / np.linalg.norm(center), -1, 1))
    )
    projection = crs.Robinson()
    if radius < 85:
        east = math.atan2(center[1], center[0])
        north = math.atan2(center[2], math.hypot(*center[:2]))
        projection = crs.LambertAzimuthalEqualArea(math.degrees(east), math.degrees(north))
    return Geography(latitude, longitude, crs.PlateCarree(), projection, 2 * radius)
