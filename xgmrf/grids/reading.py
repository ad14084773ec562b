"""Read a `Grid` from a DataArray's coordinates."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.axis import Axis, closed, read_axis, read_longitude
from xgmrf.grids.cell_sizes import (
    Cells,
    planar_cells,
    spherical_cells,
)
from xgmrf.grids.curvilinear import read_curvilinear
from xgmrf.grids.dimensions import find_dims
from xgmrf.grids.grid import Grid
from xgmrf.grids.recognition import (
    ANGLE_UNITS,
    METRES,
    SPHERICAL,
    X,
    Y,
    as_names,
    axis_coordinate,
    curvilinear_coordinates,
    grid_mapping,
    is_date,
    is_time,
    is_vertical,
    kind_of,
    text_attribute,
)
from xgmrf.linalg.memory import require_memory
from xgmrf.notices import warn

PeriodicOption = bool | Hashable | Iterable[Hashable] | None

_BYTES_PER_CELL = 40  # copies and masks of one slice, before any factorisation
_ANGLE_NAME = re.compile(r"az(imuth)?\w*|bearing|dir(ection)?|angle")
_CYCLES = {"hour": 24, "month": 12, "dayofyear": 365}
_LONGEST_PADDED = 4000  # cells round a circle that is mostly absent


def read_grid(
    da: xr.DataArray,
    dims: Sequence[Hashable] | None,
    periodic: PeriodicOption,
    *,
    whole: bool = True,
) -> Grid:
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
        _read(da, dims[axis], coordinates[axis], axis, kinds[axis], wraps[axis]) for axis in (Y, X)
    )
    require_memory(
        whole * _BYTES_PER_CELL * y.size * x.size, f"A grid of {y.size:,} by {x.size:,} cells"
    )

    kind = kinds[Y] if kinds[Y] == kinds[X] else "plain"
    units = [_units(coordinate, mapping) for coordinate in coordinates]
    metres = METRES.get(units[Y].lower(), math.nan), METRES.get(units[X].lower(), math.nan)
    grid, pair = Grid(dims, (y, x), kind, Cells(), metres), curvilinear_coordinates(da)
    if kind in SPHERICAL:
        return replace(grid, cells=spherical_cells(y, x, in_km=kind == "geographic"))
    if kind == "plain" and pair and set(pair[0].dims) == set(dims):
        latitude, longitude = (values.transpose(*dims).values for values in pair)
        return read_curvilinear(grid, latitude, longitude, wraps[X])
    numeric = all(c is not None and c.dtype.kind in "iuf" for c in coordinates)
    special = [(is_time(da, dim), is_vertical(da, dim)) for dim in dims]
    unrelated = "geographic" in kinds or (len(set(units) - {""}) > 1 and math.isnan(sum(metres)))
    azimuthal = any(_ANGLE_NAME.fullmatch(str(dim).lower()) for dim in dims)
    grid = replace(grid, unlike=any(map(any, special)) or unrelated or azimuthal)
    if not math.isnan(ratio := metres[X] / metres[Y]):
        return replace(grid, cells=planar_cells(y, replace(x, step=x.step * ratio), units[Y]))
    comparable = numeric and "geographic" not in kinds and len(set(units) - {""}) <= 1
    return replace(grid, cells=planar_cells(y, x, max(units) if comparable else None))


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
    da: xr.DataArray,
    dim: Hashable,
    coordinate: xr.DataArray | None,
    axis: int,
    kind: str,
    wraps: bool | None,
) -> Axis:
    if coordinate is None or not (coordinate.dtype.kind in "iufm" or is_date(coordinate)):
        return replace(Axis.by_position(da.sizes[dim]), periodic=bool(wraps))
    name, values, spherical = coordinate.name, coordinate_values(coordinate), kind in SPHERICAL
    if spherical and axis == Y and np.abs(values).max() > 90.001:
        raise GridError(
            f"the latitude {name!r} reaches {np.abs(values).max():g}, beyond 90 degrees. Check "
            "that latitude and longitude are not swapped, or rename the coordinate and remove its "
            "CF attributes if it is no latitude."
        )
    units, word = text_attribute(coordinate, "units"), str(name).lower()
    angular = ANGLE_UNITS.fullmatch(units) or (not units and _ANGLE_NAME.fullmatch(word))
    if (spherical and axis == X) or (wraps and angular and not spherical):
        radians = not spherical and (units.startswith("rad") or (not units and values.max() < 6.3))
        degrees = math.degrees(1) if radians else 1.0
        result = read_longitude(name, degrees * values, wraps)
        result = replace(result, step=result.step / degrees, start=result.start / degrees)
        return _round(result, 360 / degrees, name) if wraps and not result.periodic else result
    result = read_axis(name, values, levels=is_vertical(da, dim))
    if wraps and word in _CYCLES:
        return _round(result, _CYCLES[word], name)
    return replace(result, periodic=bool(wraps))


def _round(axis: Axis, period: float, name: Hashable) -> Axis:
    """An axis that is said to wrap, of which the caller may have only a part."""
    whole = closed(axis, period)
    if whole.size > 2 * axis.size:
        warn(
            f"The periodic coordinate {name!r} covers {axis.size / whole.size:.1%} of its circle, "
            "so its two ends are not neighbours. To join them all the same, as in a re-entrant "
            f"channel, use .drop_vars({name!r})."
        )
    # Ends this far apart are as good as open, which spares a huge empty lattice.
    return whole if whole.size <= max(4 * axis.size, _LONGEST_PADDED) else axis


def _units(coordinate: xr.DataArray | None, mapping: dict[Hashable, Any]) -> str:
    """A coordinate's units, from its attributes or else its reference system; "" if unknown."""
    if coordinate is None:
        return ""
    if "units" not in coordinate.attrs and "crs_wkt" in mapping:
        import pyproj

        return str(pyproj.CRS(mapping["crs_wkt"]).axis_info[0].unit_name)
    return str(coordinate.attrs.get("units", "")).strip()
