"""Give an arranged table its dimensions' names, its labels and its CF attributes."""

from collections.abc import Hashable
from dataclasses import replace

import pandas as pd
import xarray as xr

from xgmrf.grids.decoding import decoded
from xgmrf.grids.spellings import heading, is_called
from xgmrf.tables.regrouping import flat, stacked
from xgmrf.tables.rows import Rows
from xgmrf.tables.stations import numbered


def with_station_labels(rows: Rows, names: list[Hashable]) -> Rows:
    """Index the stations by their ids, if a column has them. An id that recurs gets a number."""
    if not names:
        return rows
    ds, name, dim = rows.ds, names[0], rows.dims[0]
    ids = pd.Series([own.strip() if isinstance(own, str) else own for own in ds[name].values])
    if ids.dtype.kind == "f" and not ids.hasnans and not (ids % 1).any():
        ids = ids.astype(int)
    if not ids.is_unique or ids.hasnans or ids.map(type).nunique() > 1:
        ids = ids.astype(str).where(ids.notna(), "unnamed").str.removesuffix(".0")
        copy = ids.groupby(ids).cumcount() + 1
        ids = ids.where(copy == 1, ids + " (" + copy.astype(str) + ")")
    labels = xr.Variable([dim], ids.to_numpy(), {**ds[name].attrs, "cf_role": "timeseries_id"})
    ds = ds.drop_vars([name])
    if dim in ds.variables:
        ds = ds.drop_indexes([dim], errors="ignore").rename_vars({dim: f"{dim}_column"})
    return replace(rows, ds=ds.assign_coords({dim: labels}))


def finished(rows: Rows) -> xr.Dataset:
    """Give the dimensions their names and their order, and the variables their grid mapping."""
    timed = "time" in rows.ds.dims
    if len(sizes := rows.sizes_with(*_beside_places(rows))) > 1:
        rows = _in_one_row(rows, sizes)
    rows = rows.renamed(rows.dims[0], "station" if timed else "obs")
    ds, dim = rows.ds, rows.dims[0]
    heights = [n for n, v in ds.items() if v.dims == (dim,) and _is_elevation(n)]
    if any(dim in v.dims and v.dtype.kind in "iuf" for v in ds.drop_vars(heights).values()):
        ds = ds.set_coords(heights)
    if timed:
        varying = any({"time", dim} <= set(v.dims) for v in ds.values())
        ds = ds.set_coords([name for name, v in ds.items() if varying and v.dims == (dim,)])
        ds = ds if ds.indexes["time"].is_monotonic_increasing else ds.sortby("time")
        ds.variables["time"].attrs.setdefault("standard_name", "time")
    for values in ds.values():
        if dim in values.dims:
            values.variable.encoding.pop("coordinates", None)
            for own in (values.variable.attrs, values.variable.encoding):
                own.pop("grid_mapping", None)
            if "crs" in ds.coords:
                values.variable.encoding["grid_mapping"] = "crs"
    ds.attrs = {**ds.attrs, "featureType": "timeSeries" if timed else "point"}
    if "depth" in ds.dims:
        ds.attrs["featureType"] = "timeSeriesProfile" if timed else "profile"
    return ds.transpose(..., "time", "depth", dim, missing_dims="ignore")


def _is_elevation(name: Hashable) -> bool:
    """A plain height may be that of a wave or a tree."""
    return is_called(name, "elevation") and heading(name).words != ("height",)


def _beside_places(rows: Rows) -> list[xr.Variable]:
    own = [rows.ds.variables[name] for name in ("time", "depth") if name in rows.ds.coords]
    return [values for values in own if set(values.dims) & set(rows.dims)]


def _in_one_row(rows: Rows, sizes: dict[Hashable, int]) -> Rows:
    """Flatten a padded array, and drop its padding."""
    ds = rows.ds.drop_indexes([dim for dim in sizes if dim in rows.ds.xindexes])
    along = {n: v for n, v in ds.variables.items() if set(v.dims) & set(sizes)}
    spread = {name: stacked(values, sizes, "_row_") for name, values in along.items()}
    described = [flat(v, sizes) for v in (rows.sites[0].y, *_beside_places(rows))]
    kept = numbered(*described) >= 0
    for name, values in spread.items():
        if (
            name in ds.data_vars
            and set(sizes) <= set(along[name].dims)
            and values.dtype.kind == "f"
        ):
            kept |= decoded(xr.DataArray(values)).notnull().any(values.dims[:-1]).values
    result = ds.drop_vars(along).assign(spread).set_coords([n for n in along if n in ds.coords])
    y, x = (
        xr.Variable(["_row_"], flat(v, sizes)[kept]) for v in (rows.sites[0].y, rows.sites[0].x)
    )
    return Rows(result.isel(_row_=kept), [replace(rows.sites[0], y=y, x=x)])
