"""The lattice behind a DataArray, and the size of its cells."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array, Periodic, Shape
from xgmrf.errors import GridError
from xgmrf.labeled.axes import (
    X,
    Y,
    axis_coordinate,
    curvilinear_coordinates,
    find_dims,
    grid_mapping,
    kind_of,
    text_attribute,
)
from xgmrf.labeled.cells import Cells, curvilinear_cells, planar_cells, spherical_cells
from xgmrf.labeled.spacing import Axis, read_axis, read_longitude
from xgmrf.linalg.memory import require_memory

PeriodicOption = bool | Hashable | Iterable[Hashable] | None

_BYTES_PER_CELL = 40  # copies and masks of one slice, before any factorisation


@dataclass(frozen=True)
class Grid:
    """A lattice with y and x increasing, and how the caller's layout maps to it."""

    dims: tuple[Hashable, Hashable]
    axes: tuple[Axis, Axis]
    kind: str  # "geographic", "rotated", "projected", "curvilinear" or "plain"
    cells: Cells

    @property
    def shape(self) -> Shape:
        """The lattice's shape, skipped rows and columns included."""
        return self.axes[Y].size, self.axes[X].size

    @property
    def periodic(self) -> Periodic:
        """Which axes wrap round."""
        return self.axes[Y].periodic, self.axes[X].periodic

    @property
    def spacing(self) -> Array:
        """The steps in the coordinates' units, or in km on a curvilinear grid; NaN if unknown."""
        return np.array(
            self.cells.size if self.kind == "curvilinear" else [axis.step for axis in self.axes]
        )

    def to_lattice(self, values: Array) -> Array:
        """One slice as floats on the lattice. Skipped cells are NaN; repeated ones must agree."""
        result = np.asarray(values, float)
        for dim, axis in zip(self.dims, self.axes, strict=True):
            if not np.array_equal(axis.index, np.arange(axis.size)):
                result = _scatter(result, axis, dim)
            result = result.T
        return np.ascontiguousarray(result)

    def from_lattice(self, values: Array) -> Array:
        """The last two axes back in the caller's layout."""
        for number, axis in enumerate(self.axes):
            if not np.array_equal(axis.index, np.arange(axis.size)):
                values = values.take(axis.index, axis=number - 2)
        return values


def _scatter(values: Array, axis: Axis, dim: Hashable) -> Array:
    result = np.full((axis.size, values.shape[1]), np.nan)
    first = np.unique(axis.index, return_index=True)[1]
    result[axis.index[first]] = values[first]
    for repeat in np.setdiff1d(np.arange(len(values)), first):
        kept, again = result[axis.index[repeat]], values[repeat]
        both = np.isfinite(kept) & np.isfinite(again)
        if not np.allclose(
            kept[both], again[both], rtol=3e-7, atol=1e-9 * np.abs(kept[both]).max(initial=0)
        ):
            raise GridError(
                f"the coordinate {dim!r} repeats at position {repeat} with different values. "
                "Average the duplicates or drop one of them."
            )
        np.copyto(kept, again, where=np.isnan(kept) | np.isinf(again))
    return result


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
    pair = curvilinear_coordinates(da)
    if kind in ("geographic", "rotated"):
        cells = spherical_cells(y, x, in_km=kind == "geographic")
    elif kind == "plain" and pair and set(pair[0].dims) == set(dims):
        kind = "curvilinear"
        cells = curvilinear_cells(
            *(Grid(dims, (y, x), kind, Cells()).to_lattice(c.transpose(*dims).values) for c in pair)
        )
    else:
        cells = planar_cells(y, x, _common_units(coordinates, kinds, mapping))
    return Grid(dims, (y, x), kind, cells)


def _wrapping(periodic: PeriodicOption, dims: tuple[Hashable, Hashable]) -> list[bool | None]:
    if periodic is None:
        return [False, None]
    if isinstance(periodic, bool | np.bool_):
        return [False, bool(periodic)]
    names: list[Any] = (
        list(periodic)
        if isinstance(periodic, Iterable) and not isinstance(periodic, str)
        else [periodic]
    )
    if any(name not in dims for name in names):
        raise GridError(f"periodic= must be True, False, or names among {dims}; got {periodic!r}.")
    return [dim in names for dim in dims]


def coordinate_values(coordinate: xr.DataArray) -> Array:
    """A numeric coordinate as floats, with radians turned into degrees."""
    values = coordinate.values.astype(float)
    radians = text_attribute(coordinate, "units") in ("rad", "radian", "radians")
    spherical = {kind_of(coordinate, axis, {}) for axis in (Y, X)} & {"geographic", "rotated"}
    return np.degrees(values) if radians and spherical else values


def _read(
    coordinate: xr.DataArray | None, size: int, axis: int, kind: str, wraps: bool | None
) -> Axis:
    if coordinate is None or coordinate.dtype.kind not in "iufmM":
        result = Axis.by_position(size)
    else:
        values, spherical = coordinate_values(coordinate), kind in ("geographic", "rotated")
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


def _common_units(
    coordinates: list[xr.DataArray | None], kinds: list[str], mapping: dict[Hashable, Any]
) -> str | None:
    """The units that both axes share, "" if they have none, and None if they cannot be compared."""
    if any(c is None or c.dtype.kind not in "iuf" for c in coordinates) or "geographic" in kinds:
        return None
    y_units, x_units = (str(c.attrs.get("units", "")) for c in coordinates if c is not None)
    if y_units and x_units and y_units != x_units:
        return None
    if not (y_units or x_units) and (wkt := mapping.get("crs_wkt")):
        import pyproj

        return str(pyproj.CRS(wkt).axis_info[0].unit_name)
    return y_units or x_units
