"""A series or a transect, as a grid of one row."""

from collections.abc import Hashable
from typing import Any

import xarray as xr

from xgmrf.grids.recognition import as_names, is_time, is_vertical

ROW = "_row"  # the dimension that is added; a series' fit has it as its `y_dim`


def series_dim(da: xr.DataArray, dims: Any, model: Any = None) -> Hashable | None:
    """The one dimension along which to work, if the call is not about a grid."""
    if dims is None and getattr(model, "attrs", {}).get("y_dim") == ROW:
        dims = model.attrs.get("x_dim")
    if dims is None and da.ndim == 1 and (is_time(da, da.dims[0]) or is_vertical(da, da.dims[0])):
        dims = da.dims
    names = as_names(dims)
    return names[0] if len(names) == 1 and names[0] in da.dims else None
