"""Read a `Grid` from a DataArray's coordinates."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.labeled.axes import (
    METRES,
    SPHERICAL,
    X,
    Y,
    as_names,
    axis_coordinate,
    curvilinear_coordinates,
    find_dims,
    grid_mapping,
    is_date,
    kind_of,
    text_attribute,
)
from xgmrf.labeled.cells import (
    Cells,
    curvilinear_cells,
    planar_cells,
    spherical_cells,
    unit_vectors,
)
from xgmrf.labeled.grid import Grid
from xgmrf.labeled.spacing import Axis, read_axis, read_longitude
from xgmrf.linalg.memory import require_memory

PeriodicOption = bool | Hashable | Iterable[Hashable] | None

_BYTES_PER_CELL = 40  # copies and masks of one slice, before any factorisation


def read_grid(da: xr.DataArray, dims: Sequence[Hashable] | None, periodic: PeriodicOption) -> Grid:
    """Read the lattice from the coordinates, without touching the values."""
    dims = find_dims(da, dims)
    if not da.size:
        raise GridError(
            f"there are no cells: the sizes are {dict(da.sizes)}. Check the selection; a slice "
            "must run in the same direction as its coordinate."
        )
    wraps, mapping = _wrapping(periodic, dims), grid_mapping(da)
    coordinates = [axis_coordinate(da, dim, axis) for axis, dim in enumerate(dims)]
    kinds = [
        "plain" if c is None else kind_of(c, axis, mapping) for axis, c in enumerate(coordinates)
    ]
    y, x = (
        _read(coordinates[axis], da.sizes[dims[axis]], axis, kinds[axis], wraps[axis])
        for axis in (Y, X)
    )
    require_memory(_BYTES_PER_CELL * y.size * x.size, f"A grid of {y.size:,} by {x.size:,} cells")

    kind = kinds[Y] if kinds[Y] == kinds[X] else "plain"
    units = [_units(coordinate, mapping) for coordinate in coordinates]
    metres = METRES.get(units[Y].lower(), math.nan), METRES.get(units[X].lower(), math.nan)
    grid, pair = Grid(dims, (y, x), kind, Cells(), metres), curvilinear_coordinates(da)
    if kind in SPHERICAL:
        return replace(grid, cells=spherical_cells(y, x, in_km=kind == "geographic"))
    if kind == "plain" and pair and set(pair[0].dims) == set(dims):
        latitude, longitude = (values.transpose(*dims).values for values in pair)
        return _curvilinear(grid, latitude, longitude, wraps[X])
    numeric = all(c is not None and c.dtype.kind in "iuf" for c in coordinates)
    if not math.isnan(ratio := metres[X] / metres[Y]):
        return replace(grid, cells=planar_cells(y, replace(x, step=x.step * ratio), units[Y]))
    comparable = numeric and "geographic" not in kinds and len(set(units) - {""}) <= 1
    return replace(grid, cells=planar_cells(y, x, max(units) if comparable else None))


def _curvilinear(grid: Grid, latitude: Array, longitude: Array, wraps: bool | None) -> Grid:
    """Turn the axes to run north and east, and see whether the last column meets the first."""
    latitude, longitude = grid.to_lattice(latitude), grid.to_lattice(longitude)
    points, (y, x) = unit_vectors(latitude, longitude), grid.axes
    northward = np.diff(points[2], axis=0)
    eastward = points[0, :, :-1] * points[1, :, 1:] - points[1, :, :-1] * points[0, :, 1:]
    y, x = (
        replace(axis, index=axis.size - 1 - axis.index) if np.nansum(np.sign(steps)) < 0 else axis
        for axis, steps in ((y, northward), (x, eastward))
    )
    if wraps is None and x.size > 3:
        seam, beside = (np.linalg.norm(points[..., 0] - points[..., j], axis=0) for j in (-1, 1))
        x = replace(x, periodic=bool(np.mean(np.abs(seam - beside) < 0.3 * beside) > 0.6))
    return replace(grid, axes=(y, x), kind="curvilinear", cells=curvilinear_cells(points))


def _wrapping(periodic: PeriodicOption, dims: tuple[Hashable, Hashable]) -> list[bool | None]:
    if periodic is None:
        return [False, None]
    if isinstance(periodic, bool | np.bool_):
        return [False, bool(periodic)]
    names = as_names(periodic)
    if any(name not in dims for name in names):
        raise GridError(f"periodic= must be True, False, or names among {dims}; got {periodic!r}.")
    return [dim in names for dim in dims]


def coordinate_values(coordinate: xr.DataArray) -> Array:
    """A coordinate as floats, with radians turned into degrees and dates into days."""
    if is_date(coordinate):
        elapsed = (coordinate.values - coordinate.values[0]).astype("timedelta64[us]")
        return np.asarray(elapsed / np.timedelta64(1, "D"))
    values = coordinate.values.astype(float)
    radians = text_attribute(coordinate, "units") in ("rad", "radian", "radians")
    spherical = {kind_of(coordinate, axis, {}) for axis in (Y, X)} & SPHERICAL
    return np.degrees(values) if radians and spherical else values


def _read(
    coordinate: xr.DataArray | None, size: int, axis: int, kind: str, wraps: bool | None
) -> Axis:
    if coordinate is None or not (coordinate.dtype.kind in "iufm" or is_date(coordinate)):
        result = Axis.by_position(size)
    else:
        values, spherical = coordinate_values(coordinate), kind in SPHERICAL
        if spherical and axis == Y and np.abs(values).max() > 90.001:
            raise GridError(
                f"the latitude {coordinate.name!r} reaches {np.abs(values).max():g}, beyond 90 "
                "degrees. Check that latitude and longitude are not swapped, or rename the "
                "coordinate and remove its CF attributes if it is no latitude."
            )
        if spherical and axis == X:
            result = read_longitude(coordinate.name, values, wraps)
        else:
            result = read_axis(coordinate.name, values)
    return replace(result, periodic=True) if wraps else result


def _units(coordinate: xr.DataArray | None, mapping: dict[Hashable, Any]) -> str:
    """A coordinate's units, from its attributes or else its reference system; "" if unknown."""
    if coordinate is None:
        return ""
    if "units" not in coordinate.attrs and "crs_wkt" in mapping:
        import pyproj

        return str(pyproj.CRS(mapping["crs_wkt"]).axis_info[0].unit_name)
    return str(coordinate.attrs.get("units", "")).strip()
