"""Arrange a whole table by time, depth and station."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.instants import dates_in
from xgmrf.grids.matching import is_level
from xgmrf.grids.spellings import is_called
from xgmrf.grids.timeline import time_dims
from xgmrf.notices import warn
from xgmrf.tables.finishing import with_station_labels
from xgmrf.tables.networks import find_network, warn_if_conflicting
from xgmrf.tables.profiles import find_profiles
from xgmrf.tables.regrouping import Regrouping, flat
from xgmrf.tables.roles import declares_depth, decoded_depth, depth_columns, id_columns
from xgmrf.tables.row_times import TimeColumn, read_named_time, read_time
from xgmrf.tables.rows import Rows


def arranged(rows: Rows, names: Mapping[str, Hashable]) -> Rows:
    """Make dimensions of the levels and the times that rows share.

    ``names`` has the columns that the caller gave as "time", "station" and "depth".
    """
    return _by_time(_by_level(_dated(rows, names), names), names)


def _dated(rows: Rows, names: Mapping[str, Hashable]) -> Rows:
    """Replace the columns that give the time with one of instants, called ``time``."""
    ds, found = rows.ds, None
    fullest = max(
        ds.values(), key=lambda v: (bool(set(v.dims) & set(rows.dims)), v.ndim), default=None
    )
    beside = [] if fullest is None else time_dims(fullest, rows.dims)
    if "time" in names:
        found = read_named_time(ds[names["time"]], rows.columns)
    elif outside := [c for c in ds.coords.values() if c.ndim == 1 and c.dims[0] not in rows.dims]:
        found = read_time([c for c in outside if c.dims[0] in beside or dates_in(c) is not None])
    if not (found := found or read_time(rows.columns)):
        return rows
    if found.ambiguity:
        raise GridError(f"{found.ambiguity} Name the column of times with time=.")
    values = xr.Variable(found.values.dims, found.values.data)
    if text := [own for own in np.ravel(values.values)[:50] if isinstance(own, str)]:
        warn(
            f"The times in {found.title}, such as {str(text[0])!r}, cannot be read as dates, and "
            "stay labels. If they are dates, convert them with pd.to_datetime(..., format=...)."
        )
    if values.dtype.kind in "iuf":
        values.attrs = dict(found.values.attrs)
    elif bounds := ds[found.names[0]].attrs.get("bounds"):
        values.attrs["bounds"] = bounds
    rows = replace(rows, ds=ds.drop_vars(found.names, errors="ignore"))
    if values.ndim == 1 and values.dims[0] not in rows.dims:
        rows = rows.renamed(values.dims[0], "time")
        values = xr.Variable(["time"], values.data, values.attrs)
    elif "time" in rows.ds.dims:
        values = xr.Variable(
            [d if d != "time" else "_row" for d in values.dims], values.data, values.attrs
        )
        rows = rows.renamed("time", "_row")
    if "time" in rows.ds.variables:
        rows = replace(rows, ds=rows.ds.rename_vars(time="time_column"))
    return replace(rows, ds=rows.ds.assign_coords(time=values))


def _own_time(rows: Rows) -> TimeColumn | None:
    if "time" not in rows.ds.coords or not set(rows.ds["time"].dims) & set(rows.dims):
        return None
    return TimeColumn(rows.ds.variables["time"], ("time",))


def _by_level(rows: Rows, names: Mapping[str, Hashable]) -> Rows:
    time = _own_time(rows)
    outside = [c for n, c in rows.ds.coords.items() if c.dims == (n,) and n not in rows.dims]
    candidates = [c for c in outside if is_level(c)] or depth_columns(rows.columns)
    for column in [rows.ds[names["depth"]]] if "depth" in names else candidates:
        if column.dtype.kind not in "iuf":
            raise GridError(
                f"depth={column.name!r} must be numbers. Convert it with pd.to_numeric."
            )
        apart = not set(column.dims) & set(rows.dims)
        real = not apart and find_profiles(rows, column, time).have_several_depths
        if not (apart or real or "depth" in names or is_called(column.name, "depth")):
            continue
        if not declares_depth(column) and (real or "depth" in names):
            rows.ds.variables[column.name].attrs["axis"] = "Z"
        rows = rows.renamed(column.name, "depth")
        rows = replace(
            rows, ds=rows.ds.assign_coords(depth=decoded_depth(rows.ds["depth"]).variable)
        )
        if real and (
            step := find_profiles(rows, rows.ds["depth"], _own_time(rows)).on_common_levels()
        ):
            _warn_of_left_out(rows, step, "depth")
            return _with_constants(rows, step, ["time"] if time else [])
        break
    return rows


def _by_time(rows: Rows, names: Mapping[str, Hashable]) -> Rows:
    if (time := _own_time(rows)) is None:
        return rows
    ids = [rows.ds[names["station"]]] if "station" in names else id_columns(rows.columns)
    by_depth = "depth" in rows.ds.coords and "depth" not in rows.ds.dims
    if by_depth and find_profiles(rows, rows.ds["depth"], time).have_several_depths:
        return rows
    if (found := find_network(rows, time, ids, "time", sure="station" in names)) is None:
        return rows
    if "station" in names and found.ids is None:
        warn(
            f"station={names['station']!r} does not name stations that keep to one place, so they "
            "are told apart by their places."
        )
    found.warn_if_moved()
    found.warn_if_staggered()
    step, labelled = found.step, [found.ids] if found.ids in rows.ds.coords else []
    _warn_of_left_out(rows, step, "time")
    rows = _with_constants(rows, step, labelled)
    for values in rows.ds.values():
        warn_if_conflicting(values, step)
    if step.keeps_slices:
        rows = replace(rows, ds=rows.ds.drop_vars("time")).renamed(step.dims[0], "time")
        rows = replace(rows, ds=rows.ds.assign_coords(time=time.values.values))
    return with_station_labels(_without_copies(rows, step), labelled)


def _warn_of_left_out(rows: Rows, step: Regrouping, role: str) -> None:
    columns = [v.variable for v in rows.ds.values() if set(v.dims) == set(step.rows)]
    left_out = step.left_out
    known = [pd.notna(flat(v, step.rows)[left_out]) for v in columns if v.dtype.kind == "f"]
    if count := np.count_nonzero(np.any(known, axis=0)):
        warn(
            f"{count:,} rows have values, but no {role} or no place that can be read, and are left "
            f"out. The first is row {left_out[np.any(known, axis=0)][0]:,}, counted from zero."
        )


def _with_constants(rows: Rows, step: Regrouping, of_places: list[Any]) -> Rows:
    """Regroup, with the columns that never change at a place as coordinates, unless all do."""
    moved = {name: v.variable for name, v in rows.ds.items() if step.moves(v.variable)}
    constant = [
        name
        for name, values in moved.items()
        if values.chunks is None
        and (own := step.per_place(values, name)) is not None
        and 1.5 * int(own.count()) <= pd.notna(flat(values, step.rows)).sum()
    ]
    if not any(
        values.dtype.kind in "iuf" and name not in constant for name, values in moved.items()
    ):
        constant = [name for name in constant if moved[name].dtype.kind not in "iuf"]
    return replace(rows, ds=rows.ds.set_coords(constant)).regrouped(step, of_places)


def _without_copies(rows: Rows, step: Regrouping) -> Rows:
    """Drop the twins of stations that only repeat their rows."""
    ds, dim = rows.ds, step.dims[1]
    copies = np.ones(len(step.twins), bool)
    for values in ds.values() if len(copies) else ():
        if dim in values.dims:
            first, second = step.twin_pairs(values.variable)
            same = (first == second) | second.isnull()
            copies &= same.all([own for own in values.dims if own != dim]).values
    kept = {dim: np.setdiff1d(np.arange(ds.sizes[dim]), step.twins[copies])}
    sites = [replace(own, y=own.y.isel(kept), x=own.x.isel(kept)) for own in rows.sites]
    return replace(rows, ds=ds.isel(kept), sites=sites)
