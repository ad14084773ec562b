"""Read one variable's points into the form that the verbs take, and put results back."""

from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field, replace

import numpy as np
import xarray as xr

from xgmrf._types import Attributes
from xgmrf.errors import GridError
from xgmrf.grids.decoding import as_numbers
from xgmrf.grids.matching import is_level, levels_like
from xgmrf.grids.recognition import is_time, runs_downward
from xgmrf.grids.sites import Sites
from xgmrf.grids.spellings import is_called
from xgmrf.grids.timeline import time_dims
from xgmrf.notices import warn
from xgmrf.tables.columns import holds_dates, with_places
from xgmrf.tables.dtypes import numpy_variable
from xgmrf.tables.finding import stand_still, without_codes
from xgmrf.tables.networks import find_network, warn_if_conflicting
from xgmrf.tables.profiles import find_profiles
from xgmrf.tables.regrouping import Regrouping
from xgmrf.tables.roles import declares_depth, depth_columns, id_columns
from xgmrf.tables.row_times import TimeColumn, has_role, read_time
from xgmrf.tables.rows import Rows

_VALUES = "_values"


@dataclass(frozen=True)
class Requested:
    """The levels, times and covariates of a call, which bear on how its points are arranged."""

    levels: xr.DataArray | None = None  # the vertical coordinate of ``at``
    times: xr.DataArray | None = None  # the labels of its dimension of time
    # Whether those times are chosen among a network's. If not, the rows are left to be rounded.
    has_times: Callable[[Regrouping], bool] = lambda _: True
    covariates: Collection[Hashable] = ()  # the coordinates that are used as covariates


@dataclass(frozen=True)
class Table:
    """The caller's array, and the same with any times and levels of its own as dimensions."""

    given: xr.DataArray
    rows: Rows
    time: TimeColumn | None = None  # of each place, if it is no dimension
    notes: Attributes = field(default_factory=dict)

    @property
    def da(self) -> xr.DataArray:
        """The values, by slice and place."""
        values = self.rows.ds[_VALUES]
        values.name = self.given.name
        return values

    @property
    def sizes(self) -> dict[Hashable, int]:
        """The dimensions of the caller's array that list its rows."""
        own = {*self.rows.dims, *(dim for step in self.rows.steps for dim in step.rows)}
        kept = {step.dims[0] for step in self.rows.steps if step.keeps_slices}
        kept |= {step.dims[0] for step in self.rows.steps if step.dims[0] not in step.rows}
        return {dim: size for dim, size in self.given.sizes.items() if dim in own - kept}

    def converted(self, other: xr.DataArray, *, describes: bool) -> xr.DataArray:
        """Regroup an argument as the values were.

        If it ``describes`` the places, a value that is constant at one fills its empty cells.
        """
        values, coords = other.variable, other.coords.to_dataset()
        for step in self.rows.steps:
            if step.moves(values):
                values = step.describing(values, other.name) if describes else step.gather(values)
                coords = coords.drop_dims(step.rows, errors="ignore")
                if step.dims[0] in values.dims and step.dims[0] in self.rows.ds.coords:
                    coords = coords.assign_coords(
                        {step.dims[0]: self.rows.ds.variables[step.dims[0]]}
                    )
        coords = coords.drop_dims(set(coords.dims) - set(values.dims))
        return xr.DataArray(values, coords.coords, name=other.name, attrs=other.attrs)

    def restored(self, result: xr.Dataset) -> xr.Dataset:
        """Put results at the points back in the caller's rows, unless those were interpolated."""
        if not self.rows.steps or any(step.second is not None for step in self.rows.steps):
            return result
        read = set(self.rows.ds.coords) - {step.dims[0] for step in self.rows.steps}
        variables = {k: v for k, v in result.variables.items() if k not in read}
        names: dict[Hashable, Hashable] = {}
        for step in self.rows.steps[::-1]:
            dim = step.dims[0]
            if not step.keeps_slices and dim in {*self.given.dims, *self.given.coords}:
                names[dim] = f"{dim}_slice"
            for name, values in variables.items():
                if step.dims[1] in values.dims:
                    variables[name] = step.scatter(values)
                elif dim in values.dims and dim in names:
                    dims = [names[dim] if d == dim else d for d in values.dims]
                    variables[name] = xr.Variable(dims, values.data, values.attrs)
        for name, values in variables.items():
            if set(self.given.dims) <= set(values.dims):
                variables[name] = values.transpose(..., *self.given.dims)
        restored = xr.Dataset(
            {names.get(k, k): v for k, v in variables.items()}, attrs=result.attrs
        )
        restored = restored.set_coords(set(result.coords) & set(restored.data_vars))
        used = {dim for values in restored.values() for dim in values.dims}
        restored = restored.drop_dims(set(restored.dims) - used)
        own = self.given.coords.to_dataset().copy(deep=True)
        taken = set(restored.dims) - set(self.given.dims)
        return restored.assign_coords(own.drop_vars(taken, errors="ignore").coords)


def with_readable_places(da: xr.DataArray, named: Collection[Hashable]) -> xr.DataArray:
    """Return the array with numbers for any coordinates that it has as text or as geometry."""
    if all(c.dims in ((), (name,)) and c.dtype.kind != "O" for name, c in da.coords.items()):
        return da
    read = with_places(da.coords.to_dataset(), named).variables
    changed = {
        name: own
        for name, own in read.items()
        if name not in da.coords or (own.dtype, own.attrs.get("units")) != _form(da[name])
    }
    return da.assign_coords(changed) if changed else da


def _form(coordinate: xr.DataArray) -> tuple[object, object]:
    return coordinate.dtype, coordinate.attrs.get("units")


def read_array(da: xr.DataArray, sites: list[Sites], requested: Requested) -> Table:
    """Make dimensions of the levels and the times that the points share."""
    if empty := [dim for dim in da.dims if not da.sizes[dim] and dim not in sites[0].dims]:
        raise GridError(
            f"there are no times or slices: {empty[0]!r} is empty. Check the selection."
        )
    ds = as_numbers(da, "the values").to_dataset(name=_VALUES)
    columns = {name: c for name, c in ds.coords.variables.items() if name not in ds.xindexes}
    ds = ds.assign_coords({name: numpy_variable(c) for name, c in columns.items()})
    sites = [without_codes(da, own, "points") for own in sites if own.dims == sites[0].dims]
    table = Table(da, Rows(ds, sites))
    if not da.size:
        return table
    return _by_time(_by_level(table, requested), requested)


def _own_time(table: Table) -> TimeColumn | None:
    """Read the time of each row, unless the array has a dimension of time beside its places.

    A date of each station, such as that of its opening, is then not the time of its values.
    """
    da, rows = table.da, table.rows
    outside = [dim for dim in da.dims if dim not in rows.dims]
    dated = [dim for dim in time_dims(da, rows.dims) if da.sizes[dim] > 1 or dim in da.coords]
    if dated or any(holds_dates(da[dim]) or has_role(da[dim], "time") for dim in outside):
        spanning = [c for c in rows.columns if set(c.dims) & set(outside)]
        named = [
            c for c in spanning if not any(dim in da.coords for dim in set(c.dims) - set(rows.dims))
        ]
        return read_time(named)  # An incomplete array may call its dimension of rows "time".
    unlabelled = [da[dim] for dim in rows.dims if dim not in da.coords and is_time(da, dim)]
    return read_time(rows.columns) or read_time(unlabelled if len(rows.dims) > 1 else [])


def _by_level(table: Table, requested: Requested) -> Table:
    rows, levels = table.rows, requested.levels
    if any(is_level(table.da[d]) for d in table.da.dims if d not in rows.dims and d in rows.ds):
        return table
    for depth in depth_columns([c for c in rows.columns if c.name not in requested.covariates]):
        wanted = None if levels is None else levels_like(levels, depth)
        if depth.min() == depth.max():
            continue
        time = _own_time(table)
        profiles = find_profiles(rows, depth, time)
        in_time = set(depth.dims) & set(time_dims(table.da, rows.dims))
        real = not in_time and profiles.have_several_depths
        below = declares_depth(depth) and runs_downward(table.da, depth.name)
        if not (real or below or is_called(depth.name, "depth")) or in_time:
            continue
        once = time.names if time else ()
        if levels is not None and wanted is not None and (real or levels.size > 1):
            labels = xr.Variable([levels.name], np.ravel(levels.values), levels.attrs)
            step, words = profiles.on_levels(labels, np.ravel(wanted))
            if (step.source < 0).all():
                raise GridError(
                    f"no point has a {depth.name!r} near those of at=: theirs run from "
                    f"{float(depth.min()):g} to {float(depth.max()):g}. Check the levels' units."
                )
            rows = rows.regrouped(step, once)
            return replace(table, rows=rows, notes={"xgmrf_moved_in_depth": words})
        if real and (common := profiles.on_common_levels()):
            return replace(table, rows=rows.regrouped(common.with_every_row(), once))
        warn(
            f"Points at different values of {depth.name!r}, from {float(depth.min()):g} to "
            f"{float(depth.max()):g}, are taken as one field. To keep them apart, give at= a "
            f"dimension {depth.name!r} with the levels to map, or select one level; to pool them, "
            f"drop {depth.name!r} or make it a covariate."
        )
        break
    return table


def _by_time(table: Table, requested: Requested) -> Table:
    rows, time = table.rows, _own_time(table)
    if time is None:
        return _standing_still(table)
    dim = time.names[0] if len(time.names) == 1 else "time"
    dim = dim if requested.times is None else requested.times.name
    found = None
    if not set(time.names) & set(requested.covariates) or time.values.dims == time.names:
        found = find_network(rows, time, id_columns(rows.columns), dim)
    if found is None or not (found.step.keeps_slices or requested.has_times(found.step)):
        return replace(table, rows=rows.spread_over(rows.sizes_with(time.values)), time=time)
    if time.ambiguity and not found.step.keeps_slices:
        warn(f"The times are told apart by {time.title}, as it stands, though {time.ambiguity}")
    found.warn_if_moved()
    found.warn_if_staggered()
    rows = rows.regrouped(found.step.with_every_row())
    table = replace(table, rows=rows)
    warn_if_conflicting(table.da, found.step)
    return table


def _standing_still(table: Table) -> Table:
    """Find the stations of a table that was pivoted by another column than time."""
    rows, sites = table.rows, table.rows.sites[0]
    for dim in rows.dims if len(rows.dims) == 2 else ():
        if sites.y.sizes[dim] > 1 and stand_still(sites.y, sites.x, [dim]):
            positions = TimeColumn(xr.Variable([dim], np.arange(sites.y.sizes[dim])), (dim,))
            if found := find_network(rows, positions, [], dim):
                return replace(table, rows=rows.regrouped(found.step.with_every_row()))
    return table
