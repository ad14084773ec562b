"""Sort a table's columns into coordinates and measurements, and read their numbers and units."""

import re
from collections.abc import Collection, Hashable, Iterable

import numpy as np
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.decoding import as_numbers
from xgmrf.grids.instants import AmbiguousDatesError, instants
from xgmrf.grids.locators import SPELT, locating_names, place_pairs
from xgmrf.grids.recognition import X, Y, is_grid_mapping
from xgmrf.grids.spellings import axis_name, heading, is_called, is_label
from xgmrf.notices import collected, warn
from xgmrf.tables.geometry import holds_geometry, places_of
from xgmrf.tables.ragged import unragged
from xgmrf.tables.text import Reading, decimal_mark, read_angles, read_numbers

_TEXT = "OSUT"
_UNIT_IN_NAME = re.compile(r"k?m|ft|feet|met(er|re)s|dbar")


def with_places(ds: xr.Dataset, named: Collection[Hashable] = ()) -> xr.Dataset:
    """Make coordinates of whatever says where the rows are, be it numbers, text or geometry.

    ``named`` are the columns that the caller gives as y and x.
    """
    ds = unragged(ds)
    for name, values in ds.variables.items():
        read_as = [own for axis in (Y, X) if (own := axis_name(name, axis))]
        if name not in ds.dims and (read_as or name in named):
            angle = any(own.is_angle for own in read_as)
            if (found := _as_place(ds, name, angle=angle)) is not values:
                ds = _with(ds, name, found)
    ds = ds.set_coords([*locating_names(ds), *(name for name in named if name in ds)])
    ds = ds.set_coords([name for name, values in ds.items() if is_grid_mapping(values)])
    return ds if named else _with_geometry(ds)


def _with(ds: xr.Dataset, name: Hashable, values: xr.Variable) -> xr.Dataset:
    return ds.assign_coords({name: values}) if name in ds.coords else ds.assign({name: values})


def _as_place(ds: xr.Dataset, name: Hashable, *, angle: bool) -> xr.Variable:
    values = ds.variables[name]
    if values.dtype.kind in _TEXT and values.chunks is None and not holds_geometry(values):
        reading = read_angles(values.values) if angle else None
        reading = reading or read_numbers(values.values, name, None if angle else _usual_mark(ds))
        values = _from_reading(values, name, reading) if reading else values
    return values if angle else _with_units(values, name)


def _with_geometry(ds: xr.Dataset) -> xr.Dataset:
    """A geometry outranks other columns, since it has a reference system."""
    if not (names := [name for name, values in ds.variables.items() if holds_geometry(values)]):
        return ds
    pairs = place_pairs(ds.coords.values(), {})
    try:
        places = places_of(ds, "geometry" if "geometry" in names else names[0])
    except GridError:  # Outlines may stand beside coordinates that do serve.
        if locating_names(ds):
            return ds
        raise
    if "crs" not in places and any(pair.rank <= SPELT for pair in pairs):
        return ds.set_coords(names)
    replaced = [name for name in places if name in ds.variables and name not in ds.dims]
    return ds.set_coords(names).drop_vars(replaced).assign_coords(places)


def with_measurements(ds: xr.Dataset, dims: Collection[Hashable]) -> xr.Dataset:
    """Read the columns along ``dims``: dates and labels as coordinates, and the rest as numbers."""
    own = [name for name, values in ds.items() if set(values.dims) & set(dims)]
    described = [name for name in own if is_label(name) or "cf_role" in ds[name].attrs]
    # A bare year may be what was measured.
    described += [n for n, v in ds.items() if not is_called(n, "year") and holds_dates(v)]
    for name in own:
        if name not in described:
            ds = _with(ds, name, as_measurement(ds, name))
    return ds.set_coords(described)


def as_measurement(ds: xr.Dataset, name: Hashable) -> xr.Variable:
    """Return a column as numbers if it mostly holds such, with any units that its heading has."""
    values = ds.variables[name]
    if values.dtype.kind in _TEXT and not holds_geometry(values):
        if reading := read_numbers(np.asarray(values.values), name, _usual_mark(ds)):
            values = _from_reading(values, name, reading)
    elif not isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
        values = as_numbers(ds[name], repr(name)).variable
    return _with_units(values, name)


def holds_dates(column: xr.DataArray) -> bool:
    """Whether a column holds dates in any form, even such as could be read in two ways."""
    if column.dtype.kind == "M" or column.chunks is not None:
        return column.dtype.kind == "M"
    try:
        with collected():
            return instants(column) is not None
    except AmbiguousDatesError:
        return True


def _usual_mark(ds: xr.Dataset) -> str | None:
    """The decimal mark of the table's other columns, where they agree."""
    columns = [v for v in ds.variables.values() if v.ndim and v.chunks is None]
    marks = {decimal_mark(np.asarray(v[(slice(200),) * v.ndim].values)) for v in columns} - {None}
    return marks.pop() if len(marks) == 1 else None


def _from_reading(values: xr.Variable, name: Hashable, reading: Reading) -> xr.Variable:
    if len(words := reading.words.sort_values(ascending=False, kind="stable")):
        warn(
            f"The column {name!r} has words among its numbers, which are taken as gaps: "
            f"{_counted(words.items())}. If a word stands for a value, as 'T' does for a trace of "
            "rain, put that in first, as with "
            f"table.replace({{{name!r}: {{{words.index[0]!r}: 0}}}})."
        )
    units = {"units": reading.units} if reading.units else {}
    return xr.Variable(values.dims, reading.numbers, units | values.attrs)


def _counted(words: Iterable[tuple[str, int]]) -> str:
    texts = [f"{word!r} ({count:,})" for word, count in words]
    return ", ".join(texts[:5]) + (f" and {len(texts) - 5:,} others" if len(texts) > 5 else "")


def _with_units(values: xr.Variable, name: Hashable) -> xr.Variable:
    words, units = heading(name)
    if not units and len(words) > 1 and _UNIT_IN_NAME.fullmatch(words[-1]):
        units = words[-1]
    if not units or "units" in values.attrs or values.dtype.kind not in "iuf":
        return values
    values = values.copy(deep=False)
    values.attrs = {**values.attrs, "units": units}
    return values
