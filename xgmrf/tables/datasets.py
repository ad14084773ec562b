"""Decide which columns of a Dataset describe its rows, and which are measurements."""

from collections.abc import Collection, Hashable
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf.grids.matching import is_level
from xgmrf.grids.sites import Sites
from xgmrf.grids.spellings import is_called
from xgmrf.notices import collected
from xgmrf.tables.columns import with_measurements
from xgmrf.tables.networks import find_network
from xgmrf.tables.profiles import find_profiles
from xgmrf.tables.roles import counts_time, declares_depth, id_columns, read_time
from xgmrf.tables.rows import Rows


def with_roles(ds: xr.Dataset, sites: list[Sites], levels: Collection[Hashable] = ()) -> xr.Dataset:
    """Make coordinates of the dates, the ids and the depths, and numbers of the measurements.

    ``levels`` are the names of the vertical dimensions at which results are wanted.
    """
    rows = Rows(with_measurements(ds, sites[0].dims), sites)
    with collected():  # Whatever is read here is read again.
        return _with_depth(_with_calendar(rows), levels).ds


def _measured(rows: Rows) -> list[xr.DataArray]:
    return [values for values in rows.ds.values() if set(values.dims) & set(rows.dims)]


def _as_coordinates(rows: Rows, columns: list[xr.DataArray]) -> Rows:
    return replace(rows, ds=rows.ds.set_coords([own.name for own in columns]))


def _with_calendar(rows: Rows) -> Rows:
    """A lone ``year`` or ``doy`` may be what was measured, unless the places recur with it."""
    fields = [own for own in _measured(rows) if own.chunks is None and counts_time(own)]
    if not fields or len(fields) == len(_measured(rows)):
        return rows
    dated = _as_coordinates(rows, fields)
    if len(fields) > 1 or read_time(rows.columns):
        return dated
    time = read_time(dated.columns)
    return dated if time and find_network(dated, time, id_columns(dated.columns), "_") else rows


def _with_depth(rows: Rows, levels: Collection[Hashable]) -> Rows:
    """A pressure or a depth may be what was measured, unless it tells apart the rows of a place."""
    measured = _measured(rows)
    for column in [own for own in measured if len(measured) > 1 and is_level(own)]:
        called = is_called(column.name, "depth")
        if declares_depth(column) or (called and levels):
            return _as_coordinates(rows, [column])
        if column.chunks is not None:
            continue
        time = read_time(rows.columns)
        beside = set(column.dims) - set(rows.sizes_with(*([time.values] if time else [])))
        recurs = not beside and 5 * len(pd.unique(np.ravel(column.values))) <= column.size
        asked = column.name in levels or (called and not _in_time(rows, beside))
        if (asked or recurs) and find_profiles(rows, column, time).are_real:
            return _as_coordinates(rows, [column])
    return rows


def _in_time(rows: Rows, dims: Collection[Hashable]) -> bool:
    """Whether a column changes along time, as the depth of water in a well does."""
    return read_time([rows.ds[dim] for dim in dims]) is not None
