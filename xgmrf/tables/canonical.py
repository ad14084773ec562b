"""`from_table`: any table or CF file of points, as a Dataset of one form."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf.errors import GridError
from xgmrf.grids.decoding import decoded
from xgmrf.grids.missing_codes import is_unmistakable, listed, missing_codes
from xgmrf.grids.quantities import plain
from xgmrf.grids.spellings import spelt_like
from xgmrf.notices import one_call, warn
from xgmrf.tables.arranging import arranged
from xgmrf.tables.columns import as_measurement, with_places
from xgmrf.tables.datasets import with_roles
from xgmrf.tables.finishing import finished
from xgmrf.tables.frames import ROWS, as_dataset
from xgmrf.tables.places import find_places, with_usual_places
from xgmrf.tables.rows import Rows


def from_table(
    table: pd.DataFrame | xr.Dataset,
    *,
    x: Hashable | None = None,
    y: Hashable | None = None,
    time: Hashable | None = None,
    station: Hashable | None = None,
    depth: Hashable | None = None,
    crs: Any = None,
) -> xr.Dataset:
    """Read a table of measurements at points into a Dataset that every verb takes.

    Parameters
    ----------
    table : DataFrame, GeoDataFrame or Dataset
        A row for each measurement, or any of CF's layouts for points. It is not changed.
    x, y : str, optional
        The columns of longitude and latitude, or of easting and northing.
    time, station, depth : str, optional
        The columns of times, of the stations' ids, and of the vertical coordinate. Each of the five
        is found by its name and attributes if it is left out.
    crs : str, int or pyproj.CRS, optional
        The reference system of x and y, such as ``"EPSG:27700"``. By default it is the table's own,
        or WGS 84 for latitude and longitude.

    Returns
    -------
    Dataset
        Its dimensions are ``time`` and ``station`` where places repeat, and ``obs`` where they do
        not, with ``depth`` too where there are common levels. The coordinates are ``lat`` and
        ``lon``, or ``y`` and ``x``, with CF attributes and the grid mapping ``crs``. Times are in
        UTC. A column that never changes at a station is a coordinate.

    Examples
    --------
    >>> import pandas as pd, xgmrf
    >>> table = pd.DataFrame({
    ...     "Date": ["2024-03-01", "2024-03-01", "2024-03-02", "2024-03-02"],
    ...     "Latitude": [46.5, 47.4, 46.5, 47.4],
    ...     "Longitude": [6.6, 8.5, 6.6, 8.5],
    ...     "rain": [0.0, 1.2, 3.4, 5.1],
    ... })
    >>> dict(xgmrf.from_table(table).rain.sizes)
    {'time': 2, 'station': 2}
    """
    with one_call():
        ds = _as_dataset(table)
        given = {"x": x, "y": y, "time": time, "station": station, "depth": depth}
        names = {key: _column(ds, key, name) for key, name in given.items() if name is not None}
        if ("x" in names) != ("y" in names):
            raise GridError("x= and y= go together. Name both columns, or neither.")
        pair = [names[key] for key in "yx" if key in names]
        ds = with_places(ds, pair)
        if "depth" in names and names["depth"] in ds.data_vars:
            ds = ds.assign({names["depth"]: as_measurement(ds, names["depth"])})
        ds = ds.set_coords([name for name in names.values() if name in ds.variables])
        ds, sites = with_usual_places(ds, find_places(ds, pair), crs)
        ds = with_roles(ds, sites, named=[names[key] for key in ("time", "depth") if key in names])
        rows = Rows(_without_codes(ds, sites[0].dims), sites)
        return finished(arranged(rows, names))


def _as_dataset(table: object) -> xr.Dataset:
    if isinstance(table, pd.DataFrame | pd.Series):
        return as_dataset(table).drop_vars([ROWS], errors="ignore")
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name="field" if table.name is None else table.name)
    if not isinstance(table, xr.Dataset):
        raise TypeError(
            f"from_table takes a DataFrame or a Dataset, not a {type(table).__name__}. Read a file "
            "first, as with pd.read_csv(path) or xr.open_dataset(path)."
        )
    ds: xr.Dataset = plain(table).copy(deep=True)
    stacked = [dim for dim in ds.dims if len(ds.xindexes.get_all_coords(dim, "ignore")) > 1]
    return ds.reset_index(stacked) if stacked else ds


def _column(ds: xr.Dataset, keyword: str, name: Hashable) -> Hashable:
    """The column of this name, or else the one that is spelt much the same."""
    alike = [name] if name in ds.dims else spelt_like(name, ds.variables)
    if len(alike) != 1:
        raise GridError(f"{keyword}={name!r} is no column; there are {list(ds.variables)}.")
    return alike[0]


def _without_codes(ds: xr.Dataset, dims: tuple[Hashable, ...]) -> xr.Dataset:
    for name, values in ds.items():
        if values.dtype.kind not in "iuf" or values.chunks or set(values.dims).isdisjoint(dims):
            continue
        numbers = decoded(values).values
        # The verbs warn of the other codes, which may be true values.
        if codes := [code for code in missing_codes(numbers) if is_unmistakable(code)]:
            found = np.isin(numbers, codes)
            warn(
                f"The column {name!r} has {found.sum():,} values of {listed(codes)}, which are "
                "taken as codes for a missing value, and are now NaN. To say so yourself, pass "
                f"na_values=[{listed(codes)}] to pd.read_csv."
            )
            ds = ds.assign({name: values.variable.copy(data=np.where(found, np.nan, values))})
    return ds
