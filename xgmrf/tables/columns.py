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
from xgmrf.grids.spellings import axis_name, heading, is_called, is_label, mentions
from xgmrf.notices import collected, warn
from xgmrf.tables.dtypes import numpy_variable
from xgmrf.tables.geometry import holds_geometry, places_of
from xgmrf.tables.ragged import unragged
from xgmrf.tables.text import (
    Reading,
    decimal_mark,
    has_unclear_commas,
    is_code,
    number_like,
    read_angles,
    read_numbers,
)

_TEXT = "OSUT"
_SIDES = {"n", "north", "s", "south"}, {"e", "east", "w", "west"}
_NEGATIVE, _MINUTES = {"s", "south", "w", "west"}, {"min", "mins", "minute", "minutes"}
_SURELY_ID = re.compile(r"(\w+_)?id|station(_?(id|no|number))?|index", re.IGNORECASE)
_UNIT_IN_NAME = re.compile(r"k?m|ft|feet|met(er|re)s|dbar")


def with_places(ds: xr.Dataset, named: Collection[Hashable] = ()) -> xr.Dataset:
    """Make coordinates of whatever says where the rows are, be it numbers, text or geometry.

    ``named`` are the columns that the caller gives as y and x.
    """
    ds = given = _without_units_row(unragged(ds))
    untyped = any(axis_name(name, Y) and v.dtype.kind in _TEXT for name, v in given.items())
    for name, values in given.variables.items():
        read_as = [own for axis in (Y, X) if (own := axis_name(name, axis))]
        found = values
        if name not in ds.dims and (read_as or name in named):
            found = _as_place(given, name, angle=any(own.is_angle for own in read_as))
        elif name in ds.data_vars and (
            has_unclear_commas(values)
            or (untyped and is_code(values) and not (is_label(name) or holds_dates(given[name])))
        ):
            found = as_measurement(given, name)  # while the coordinates still show how to read it
        ds = ds if found is values else _with(ds, name, found)
    ds = ds.set_coords([*locating_names(ds), *(name for name in named if name in ds)])
    ds = ds.set_coords([name for name, values in ds.items() if is_grid_mapping(values)])
    _warn_of_minutes(ds)
    ds = ds if named else _with_geometry(ds)
    # Older releases of xarray cannot copy pandas' own kinds of column.
    for name in set(given.data_vars) & set(ds.variables):
        if not isinstance(ds.variables[name].dtype, np.dtype):
            ds = _with(ds, name, numpy_variable(ds.variables[name]))
    return ds


def _without_units_row(ds: xr.Dataset) -> xr.Dataset:
    """Blank a first row that gives the units, which a latitude in "degrees" shows."""
    first = {
        name: cell
        for name, values in ds.items()
        if values.ndim == 1 and values.size and values.dtype.kind == "O" and values.chunks is None
        if isinstance(cell := values.variable[:1].values[0], str)
    }
    if not any(
        axis_name(name, Y) and cell.lower().startswith("deg") for name, cell in first.items()
    ):
        return ds
    for name, cell in first.items():
        cells = np.array([None, *ds[name].values[1:]], object)
        ds = ds.assign({name: (ds[name].dims, cells, {"units": cell, **ds[name].attrs})})
    return ds


def _warn_of_minutes(ds: xr.Dataset) -> None:
    for axis in (Y, X):
        named = {name: own for name in ds.variables if (own := axis_name(name, axis))}
        minutes = [name for name, own in named.items() if own.qualifiers & _MINUTES]
        for name in set(named) & set(ds.coords) - set(minutes) if minutes else ():
            if ds[name].dtype.kind in "iuf" and not (ds[name].fillna(0) % 1).any():
                warn(
                    f"{name!r} is used as it is, in whole degrees. If {minutes[0]!r} has its "
                    "minutes, add a sixtieth of those first, with the sign of the degrees."
                )


def _with(ds: xr.Dataset, name: Hashable, values: xr.Variable) -> xr.Dataset:
    return ds.assign_coords({name: values}) if name in ds.coords else ds.assign({name: values})


def _as_place(ds: xr.Dataset, name: Hashable, *, angle: bool) -> xr.Variable:
    values = ds.variables[name]
    if values.dtype.kind in _TEXT and values.chunks is None and not holds_geometry(values):
        reading = read_angles(values.values) if angle else None
        reading = reading or read_numbers(values.values, name, None if angle else _usual_mark(ds))
        values = _from_reading(values, name, reading) if reading else values
    return _with_sign(values, name) if angle else _with_units(values, name)


def _with_sign(values: xr.Variable, name: Hashable) -> xr.Variable:
    """Make negative the degrees that a heading counts to the south or to the west."""
    words, units = heading(name)
    said = {*words, *heading(str(values.attrs.get("units", units))).words}
    axis = Y if axis_name(name, Y) else X
    if values.dtype.kind not in "iuf" or len(said & _SIDES[axis]) != 1 or not said & _NEGATIVE:
        return values
    if not (numbers := numpy_variable(values).astype(float)).min() >= 0:
        return values
    attrs = {**values.attrs, "units": ("degrees_north", "degrees_east")[axis]}
    return xr.Variable(values.dims, -numbers.data, attrs)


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
    described = [name for name in own if _is_id(ds[name])]
    # A bare year may be what was measured.
    described += [n for n, v in ds.items() if not is_called(n, "year") and holds_dates(v)]
    own = [name for name in own if name not in described and not is_code(ds.variables[name])]
    measured = {name: as_measurement(ds, name) for name in own}
    for name, values in measured.items():
        if not (mentions(name, "time") or mentions(name, "hour")) and (cell := number_like(values)):
            warn(
                f"The column {name!r} is left as text, since cells such as {cell!r} are no plain "
                "numbers. To use it, take the numbers out, as with .str.extract()."
            )
    return ds.assign(measured).set_coords(described)


def _is_id(column: xr.DataArray) -> bool:
    """Numbers under a name such as "gauge" may be what the gauge measured."""
    if "cf_role" in column.attrs or _SURELY_ID.fullmatch(str(column.name)):
        return True
    if column.dtype.kind not in "iuf" or not is_label(column.name):
        return is_label(column.name)
    if column.ndim > 1 or column.chunks or "units" in column.attrs or heading(column.name).units:
        return False
    return not np.nan_to_num(numpy_variable(column.variable).values % 1).any()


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
    columns = [v for v in ds.variables.values() if v.ndim and v.dtype.kind in _TEXT]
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
