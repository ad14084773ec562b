"""Read a `Grid` from a DataArray's coordinates."""

import math
import re
from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.axis import Axis, closed, read_axis, read_longitude
from xgmrf.grids.cell_sizes import Cells, planar_cells, spherical_cells
from xgmrf.grids.curvilinear import read_curvilinear
from xgmrf.grids.dimensions import find_dims
from xgmrf.grids.grid import Grid
from xgmrf.grids.measures import degrees_in, length_unit
from xgmrf.grids.recognition import (
    ANGLE_UNITS,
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
    marked_by_name,
    text_attribute,
)
from xgmrf.grids.stray_dates import require_no_costly_strays, warn_of_strays
from xgmrf.grids.time_labels import Times, read_labels, times_along
from xgmrf.linalg.memory import FOR_GRIDS, FOR_SERIES, advising, require_memory
from xgmrf.notices import warn

PeriodicOption = bool | Hashable | Iterable[Hashable] | None

_BYTES_PER_CELL = 40  # copies and masks of one slice, before any factorisation
_ANGLE_NAME = re.compile(r"az(imuth)?\w*|bearing|dir(ection)?|angle")
_CYCLES = {"hour": 24, "month": 12, "dayofyear": 365}
_LONGEST_PADDED = 4000  # cells round a circle that is mostly absent
_SPARSEST = 50  # cells for each label, beyond which a long axis of labels counts as irregular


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
    wraps, mapping = wrapping(periodic, dims), grid_mapping(da)
    coordinates = [axis_coordinate(da, dim, axis) for axis, dim in enumerate(dims)]
    kinds = [
        "plain" if c is None else kind_of(c, axis, mapping) for axis, c in enumerate(coordinates)
    ]
    degrees = [
        degrees_in(c, mapping) if c is not None and kind in SPHERICAL else 1.0
        for c, kind in zip(coordinates, kinds, strict=True)
    ]
    times = [axis_times(da, dim, axis) for axis, dim in enumerate(dims)]
    y, x = (
        replace(_read_times(along), periodic=bool(wraps[axis]))
        if along
        else _read(da, dims[axis], coordinates[axis], axis, kinds[axis], degrees[axis], wraps[axis])
        for axis, along in enumerate(times)
    )
    if whole:
        what = f"A grid of {y.size:,} by {x.size:,} cells"
        with advising(FOR_SERIES if min(y.size, x.size) == 1 else FOR_GRIDS):
            require_memory(_BYTES_PER_CELL * y.size * x.size, what)

    kind = kinds[Y] if kinds[Y] == kinds[X] else "plain"
    grid = Grid(dims, (y, x), kind, Cells(), degrees=(degrees[Y], degrees[X]))
    if kind in SPHERICAL:
        return replace(grid, cells=spherical_cells(y, x, in_km=kind == "geographic"))
    lengths = [
        ("", math.nan) if c is None or along else length_unit(c, mapping)
        for c, along in zip(coordinates, times, strict=True)
    ]
    units, metres = zip(*lengths, strict=True)
    grid, pair = replace(grid, metres=metres), curvilinear_coordinates(da)
    if kind == "plain" and pair and set(pair[0].dims) == set(dims):
        latitude, longitude = (values.transpose(*dims).values for values in pair)
        return read_curvilinear(grid, latitude, longitude, wraps[X])
    numeric = all(c is not None and c.dtype.kind in "iuf" for c in coordinates)
    special = any(is_time(da, dim) or is_vertical(da, dim) for dim in dims)
    unrelated = "geographic" in kinds or (len(set(units) - {""}) > 1 and math.isnan(sum(metres)))
    azimuthal = any(_ANGLE_NAME.fullmatch(str(dim).lower()) for dim in dims)
    timed = any(along and along.kind != "numbers" for along in times)
    lasts = [
        along is not None and along.kind == "durations" and not math.isnan(axis.start)
        for along, axis in zip(times, (y, x), strict=True)
    ]
    unlike = special or timed or unrelated or azimuthal
    grid = replace(grid, unlike=unlike, durations=(lasts[Y], lasts[X]))
    if not math.isnan(ratio := metres[X] / metres[Y]):
        return replace(grid, cells=planar_cells(y, replace(x, step=x.step * ratio), units[Y]))
    comparable = numeric and "geographic" not in kinds and len(set(units) - {""}) <= 1
    return replace(grid, cells=planar_cells(y, x, max(units) if comparable else None))


def wrapping(periodic: PeriodicOption, dims: tuple[Hashable, Hashable]) -> list[bool | None]:
    """Whether ``periodic=`` says that each axis wraps round; None if it does not say."""
    if periodic is None:
        return [None, None]
    if isinstance(periodic, bool | np.bool_):
        return [False, bool(periodic)]
    names = as_names(periodic)
    if any(name not in dims for name in names):
        raise GridError(f"periodic= must be True, False, or names among {dims}; got {periodic!r}.")
    return [dim in names for dim in dims]


def axis_times(da: xr.DataArray, dim: Hashable, axis: int) -> Times | None:
    """The times that place the cells along a dimension, unless numbers or places do."""
    own = axis_coordinate(da, dim, axis)
    if own is not None and own.dtype.kind in "iuf":
        return None
    if own is not None and _is_native(own):
        return read_labels(own)
    if (times := times_along(da, dim)) is None:
        return None
    # The lines of a swath and the casts of a section have times, but are in the order of space.
    located = any(dim in c.dims and kind_of(c, Y, {}) != "plain" for c in da.coords.values())
    listed = own is not None and isinstance(own.values[0], str | bytes) and not is_time(da, dim)
    if times.coordinate.name != dim and (located or listed or marked_by_name(da[dim], axis)):
        return None
    return times


def _is_native(coordinate: xr.DataArray) -> bool:
    return coordinate.dtype.kind == "m" or is_date(coordinate)


def _read_times(times: Times) -> Axis:
    name, values = times.coordinate.name, times.positions()
    if times.coordinate.dims == (name,) and _is_native(times.coordinate):
        require_no_costly_strays(times)
        return read_axis(name, values)
    warn_of_strays(times)
    if times.kind == "unclear":
        times.warn_if_unclear()
        return Axis.by_position(len(values))
    # Other labels are never refused, since they can always be taken to follow each other.
    with suppress(GridError):
        axis = read_axis(name, values)
        distinct = len(set(axis.index)) == len(values)
        if distinct and axis.size <= max(_SPARSEST * len(values), _LONGEST_PADDED):
            return axis
    missing = np.isnan(values).any()
    index = np.arange(len(values)) if missing else values.argsort(kind="stable").argsort()
    warn(
        f"The labels of {name!r} are irregular, repeated or missing, so they are taken as even "
        "steps. If that matters, interpolate to regular times."
    )
    return Axis(index, len(values))


def _read(
    da: xr.DataArray,
    dim: Hashable,
    coordinate: xr.DataArray | None,
    axis: int,
    kind: str,
    to_degrees: float,
    wraps: bool | None,
) -> Axis:
    if coordinate is None or coordinate.dtype.kind not in "iuf":
        return replace(Axis.by_position(da.sizes[dim]), periodic=bool(wraps))
    name, spherical = coordinate.name, kind in SPHERICAL
    values = to_degrees * coordinate.values.astype(float)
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
    if coordinate.dtype.kind in "iu" and values.min() > 2**53:  # Floats would round these epochs.
        elapsed = (coordinate.values - coordinate.values.min()).astype(float)
        return replace(read_axis(name, elapsed), start=values.min(), periodic=bool(wraps))
    result = read_axis(name, values, levels=is_vertical(da, dim))
    if word in _CYCLES and (wraps or (wraps is None and _covers_cycle(result, word))):
        return _round(result, _CYCLES[word], name)
    return replace(result, periodic=bool(wraps))


def _covers_cycle(axis: Axis, word: str) -> bool:
    """Whether one more step would lead from its last label to its first. A year may be leap."""
    span, period = axis.size * axis.step, _CYCLES[word]
    if axis.size <= 2 or axis.stretch > 1 or not 0 <= axis.start <= axis.step + 1e-6:
        return False
    if word == "dayofyear":  # Composites of 8 or 16 days end the year with a short one.
        return bool(span - axis.step < period + 1 and period <= span)
    return math.isclose(span, period, rel_tol=1e-4)


def whole_cycle(dim: Hashable, times: Array) -> float | None:
    """The period of a dimension such as ``month``, if these times, from zero, go right round it."""
    period, steps = _CYCLES.get(str(dim).lower(), 0), np.diff(np.unique(times))
    if period == 365 and times[-1] == 365:
        period = 366
    return period if len(steps) > 1 and 0 < period - times[-1] <= steps.max() + 1e-6 else None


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
