"""Give pandas' own kinds of column the NumPy types that the rest of the package knows."""

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf._types import Array


def numpy_values(column: pd.Series) -> Array:
    """Return a copy, with zoned times in UTC, and with NaN or None for what is missing."""
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return np.asarray(column.dt.tz_convert(None))
    if isinstance(column.dtype, pd.CategoricalDtype):
        return numpy_values(pd.Series(np.asarray(column)))
    if isinstance(column.dtype, np.dtype):
        return np.array(column)
    if column.dtype.kind in "iuf":
        whole = column.dtype.kind != "f" and not column.hasnans
        return np.array(column, int) if whole else column.to_numpy(float, na_value=np.nan)
    return np.array(column.astype(object).where(column.notna(), None))


def numpy_variable(values: xr.Variable) -> xr.Variable:
    """Return a variable with a NumPy type, converting one of pandas' by `numpy_values`."""
    if isinstance(values.dtype, np.dtype) or values.ndim != 1:
        return values.to_base_variable()
    data = numpy_values(pd.Series(values.to_index().array))
    return xr.Variable(values.dims, data, values.attrs, values.encoding)
