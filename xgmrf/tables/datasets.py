"""Decide which columns of a Dataset describe its rows, and which are measurements."""

import re
from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.matching import is_level
from xgmrf.grids.recognition import is_time
from xgmrf.grids.sites import Sites
from xgmrf.grids.spellings import heading, is_called
from xgmrf.notices import collected, warn
from xgmrf.tables.columns import with_measurements
from xgmrf.tables.dtypes import numpy_variable
from xgmrf.tables.networks import find_network
from xgmrf.tables.profiles import find_profiles
from xgmrf.tables.regrouping import flat
from xgmrf.tables.roles import declares_depth, depth_columns, id_columns
from xgmrf.tables.row_times import (
    TimeColumn,
    has_time_of_day,
    may_be_hour,
    read_time,
    time_columns,
)
from xgmrf.tables.rows import Rows
from xgmrf.tables.stations import numbered

_ZONE_NAME = re.compile(r"tz(cd|id|name)?|(time|zeit)zone|(utc|gmt)offset")


def with_roles(
    ds: xr.Dataset,
    sites: list[Sites],
    levels: Collection[Hashable] = (),
    named: Collection[Hashable] = (),
) -> xr.Dataset:
    """Make coordinates of the dates, the ids and the depths, and numbers of the measurements.

    ``levels`` are the names of the vertical dimensions at which results are wanted, and
    ``named`` the columns that the caller gave as the time or the depth.
    """
    rows = Rows(with_measurements(ds, sites[0].dims), sites)
    with collected():  # Whatever is read here is read again.
        rows = _with_depth(_with_hour(_with_calendar(rows)), levels)
        time = read_time(rows.columns)
    _warn_of_zones(rows, time)
    if not named:
        _warn_of_unread_key(rows, time)
    return rows.ds


def _measured(rows: Rows) -> list[xr.DataArray]:
    return [values for values in rows.ds.values() if set(values.dims) & set(rows.dims)]


def _as_coordinates(rows: Rows, columns: list[xr.DataArray]) -> Rows:
    return replace(rows, ds=rows.ds.set_coords([own.name for own in columns]))


def _with_calendar(rows: Rows) -> Rows:
    """Make coordinates of the parts of a date.

    A lone ``year`` or ``doy`` stays a measurement, unless the places recur with it.
    """
    fields = time_columns([own for own in _measured(rows) if own.chunks is None])
    if not fields or len(fields) == len(_measured(rows)):
        return rows
    dated = _as_coordinates(rows, fields)
    varying = [own for own in fields if own.min() != own.max()] if _all_numbers(fields) else fields
    lone = len(fields) == 1 or (len(varying) == 1 and is_called(varying[0].name, "dayofyear"))
    if not lone or read_time(rows.columns):
        return dated
    time = read_time(dated.columns)
    return dated if time and find_network(dated, time, id_columns(dated.columns), "_") else rows


def _all_numbers(columns: list[xr.DataArray]) -> bool:
    return all(own.dtype.kind in "iuf" for own in columns)


def _repeats(rows: Rows, time: TimeColumn | None) -> Array | None:
    """Number the rows by place and time, if they are one list and most share those with others."""
    times = [time.values] if time else []
    if len(sizes := rows.sizes_with(*times)) > 1:
        return None
    cells = numbered(*rows.cartesian(sizes).T, *(flat(own, sizes) for own in times))
    return cells if 0 < 2 * (cells.max(initial=-1) + 1) <= np.count_nonzero(cells >= 0) else None


def _is_key(column: xr.DataArray, cells: Array | None) -> bool:
    """Whether a column tells apart the rows of each of the `_repeats`, as a time or depth would.

    It must do so with a few labels that the places share, or be monotonic at each place.
    """
    if cells is None or column.shape != cells.shape or column.chunks is not None:
        return False
    values = numpy_variable(column.variable).values
    if numbered(cells, values).max() + 1 < 0.95 * len(cells) or cells.max() < 4:
        return False
    distinct = len(pd.unique(values))
    if 5 * distinct <= len(values) and distinct <= 2 * np.bincount(cells[cells >= 0]).max():
        return True
    if values.dtype.kind not in "iuf":
        return False
    steps = pd.Series(values, dtype=float).groupby(cells).diff().dropna()
    return len(steps) >= 20 and max((steps > 0).mean(), (steps < 0).mean()) >= 0.95


def _with_hour(rows: Rows) -> Rows:
    """A column such as ``H`` is the hour only if it tells apart the rows of a place and a day."""
    hours = [own for own in _measured(rows) if may_be_hour(own)]
    if not hours or not (time := read_time(rows.columns)):
        return rows
    cells = _repeats(rows, time)
    return _as_coordinates(rows, [own for own in hours if _is_key(own, cells)][:1])


def _warn_of_zones(rows: Rows, time: TimeColumn | None) -> None:
    zones = [name for name in rows.ds if _ZONE_NAME.fullmatch("".join(heading(name).words))]
    if zones and time and has_time_of_day(time.values) and "utc" not in time.title.lower():
        warn(
            f"Times in {time.title} that name no zone are taken as UTC, whatever {zones[0]!r} "
            f"says. If they are local, convert them with .dt.tz_localize(); then drop {zones[0]!r}."
        )


def _warn_of_unread_key(rows: Rows, time: TimeColumn | None) -> None:
    """Warn of a column that looks like a time or a depth under a name that is not known."""
    measured = _measured(rows)
    if time or len(measured) < 2 or depth_columns(rows.columns):
        return
    cells = _repeats(rows, time)
    if 0 < len(keys := [own.name for own in measured if _is_key(own, cells)]) < len(measured):
        warn(
            f"The rows of each place differ in {keys[0]!r}, and are taken as one field. If that "
            "is their time or their depth, name it in xgmrf.from_table with time= or depth=; if "
            "not, drop it."
        )


def _with_depth(rows: Rows, levels: Collection[Hashable]) -> Rows:
    """Make a coordinate of a depth or pressure that is declared so, or that orders profiles."""
    measured = _measured(rows)
    for column in measured if len(measured) > 1 else ():
        # CF gives fluxes and thicknesses a direction too.
        plain = column.copy(deep=False)
        plain.attrs = {key: value for key, value in column.attrs.items() if key != "positive"}
        if is_level(plain) and (declares_depth(column) or _orders_profiles(rows, column, levels)):
            return _as_coordinates(rows, [column])
    return rows


def _orders_profiles(rows: Rows, column: xr.DataArray, levels: Collection[Hashable]) -> bool:
    time, called = read_time(rows.columns), is_called(column.name, "depth")
    beside = set(column.dims) - set(rows.sizes_with(*([time.values] if time else [])))
    # Along a dimension of times or of scenarios, a depth is what was measured.
    if column.chunks or any(dim in rows.ds.coords or is_time(column, dim) for dim in beside):
        return False
    if called and levels:
        return True
    if called or column.name in levels:
        return find_profiles(rows, column, time).have_several_depths
    cells = _repeats(rows, time)
    return cells is not None and len(cells) >= 3 * (cells.max() + 1) and _is_key(column, cells)
