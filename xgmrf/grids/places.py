"""Where the cells of a lattice lie: along its axes, in its projection, and on the globe."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.cell_sizes import unit_vectors
from xgmrf.grids.grid import Grid
from xgmrf.grids.reading import axis_times
from xgmrf.grids.recognition import (
    SPHERICAL,
    X,
    Y,
    axis_coordinate,
    curvilinear_coordinates,
    grid_mapping,
    text_attribute,
)
from xgmrf.notices import warn

if TYPE_CHECKING:
    from pyproj import CRS

_FURTHEST_ORIGIN = 6.5e7  # metres


def centers(da: xr.DataArray, grid: Grid, number: int) -> Array:
    """The coordinate of each of the lattice's rows or columns."""
    axis, cells = grid.axes[number], np.arange(grid.shape[number])
    coordinate = axis_coordinate(da, grid.dims[number], number)
    if axis.stretch == 1 or coordinate is None:
        return np.asarray(np.nan_to_num(axis.start) + np.nan_to_num(axis.step, nan=1.0) * cells)
    known, first = np.unique(axis.index, return_index=True)
    times = axis_times(da, grid.dims[number], number)
    values = (
        times.positions() if times else grid.degrees[number] * coordinate.values.astype(float)
    )[first]
    wraps = number == X and grid.kind in SPHERICAL
    return np.interp(cells, known, np.unwrap(values, period=360) if wraps else values)


def edges(da: xr.DataArray, grid: Grid, number: int) -> Array:
    """The same for the lines between them and round them."""
    middles = centers(da, grid, number)
    steps = np.diff(middles) if len(middles) > 1 else np.nan_to_num([grid.axes[number].step], nan=1)
    ends = middles[0] - steps[0] / 2, middles[-1] + steps[-1] / 2
    return np.concatenate([ends[:1], (middles[1:] + middles[:-1]) / 2, ends[1:]])


def projection(da: xr.DataArray, grid: Grid) -> tuple["CRS", Array]:
    """The grid mapping as a pyproj CRS, and its units in one of y's and one of x's.

    Raises pyproj's CRSError or KeyError if it cannot be read.
    """
    return system_of(grid_mapping(da), text_attribute(da[grid.dims[X]], "units"), grid.metres)


def system_of(
    mapping: Mapping[Hashable, Any], units: str, lengths: tuple[float, float]
) -> tuple["CRS", Array]:
    """The same, for coordinates in these units, which are so many metres long."""
    import pyproj

    mapping = dict(mapping)
    for name, unit in zip(("false_northing", "false_easting"), lengths, strict=True):
        # CF gives these in the coordinates' units, and pyproj takes metres. Files that give metres
        # all the same would put the origin off the Earth.
        if name in mapping and abs(metres := float(mapping[name]) * unit) < _FURTHEST_ORIGIN:
            mapping[name] = metres
    system = pyproj.CRS.from_cf(mapping)
    own = system.axis_info[0]
    if units.startswith("rad"):  # a geostationary scan angle
        return system, np.full(2, float(mapping.get("perspective_point_height", 1)))
    if units and system.is_projected and np.isnan(lengths[X]):
        warn(
            f"The units {units!r} are taken to be the grid mapping's, {own.unit_name!r}. If "
            "they are not, set them to a length such as 'km' or '0.3048 m'."
        )
    return system, np.nan_to_num(np.divide(lengths, own.unit_conversion_factor), nan=1)


def points(da: xr.DataArray, grid: Grid) -> Array | None:
    """The `unit_vectors` of a curvilinear or projected grid's cells; None if nothing gives them."""
    if (pair := curvilinear_coordinates(da)) and set(pair[0].dims) == set(grid.dims):
        return unit_vectors(*(grid.to_lattice(c.transpose(*grid.dims).values) for c in pair))
    if grid.kind != "projected" or not grid_mapping(da):
        return None
    import pyproj

    try:
        system, factors = projection(da, grid)
    except (pyproj.exceptions.CRSError, KeyError):
        return None
    if system.geodetic_crs is None:
        return None
    to_globe = pyproj.Transformer.from_crs(system, system.geodetic_crs, always_xy=True)
    x, y = np.meshgrid(*(factors[axis] * centers(da, grid, axis) for axis in (X, Y)))
    # The angles may be grads. They may count from another meridian too, which changes no distance.
    degrees = np.degrees(system.geodetic_crs.axis_info[0].unit_conversion_factor)
    return unit_vectors(*degrees * np.array(to_globe.transform(x, y))[::-1])
