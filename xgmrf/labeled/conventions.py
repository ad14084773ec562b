"""CF conventions: decoding what comes in, and labelling what goes out."""

from collections.abc import Hashable, Iterable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import DataError
from xgmrf.inference.stack import Status

_FILL_ATTRIBUTES = ("_FillValue", "missing_value")
# These describe the stored values. On a result they would clip, wrap or mask it when written.
_STORAGE_ATTRIBUTES = {
    *_FILL_ATTRIBUTES,
    *("scale_factor", "add_offset", "_Unsigned", "least_significant_digit"),
    *("valid_min", "valid_max", "valid_range", "unpacked_valid_range", "actual_range"),
    "ancillary_variables",
}
_NETCDF_DEFAULT_FILL = 9.969209968386869e36


def decoded(da: xr.DataArray, role: str = "the values") -> xr.Variable:
    """The values, with any fill values as NaN and any packing undone. Dask stays lazy."""
    if da.dtype.kind not in "biuf":
        raise DataError(
            f"{role} must be real numbers, not {da.dtype}. Convert with .astype(float)."
        )
    fills = [fill for name in _FILL_ATTRIBUTES for fill in _numbers(da.attrs.get(name))]
    if da.dtype.kind == "f":
        # xarray leaves a fill value in place if it was declared in another precision. That cannot
        # happen to a small integer, which may by now be a true value.
        declared = [fill for name in _FILL_ATTRIBUTES for fill in _numbers(da.encoding.get(name))]
        fills += [
            _NETCDF_DEFAULT_FILL,
            *(fill for fill in declared if abs(fill) > 2**24 or fill % 1),
        ]
    decode = partial(
        _decode,
        fills=[fill for fill in set(fills) if not np.isnan(fill)],
        unsigned=da.dtype.kind == "i" and str(da.attrs.get("_Unsigned")).lower() == "true",
        scale=next(iter(_numbers(da.attrs.get("scale_factor"))), 1.0),
        offset=next(iter(_numbers(da.attrs.get("add_offset"))), 0.0),
    )
    data = da.data
    return xr.Variable(
        da.dims, decode(data) if da.chunks is None else data.map_blocks(decode, dtype=float)
    )


def _decode(
    raw: Array, *, fills: list[float], unsigned: bool, scale: float, offset: float
) -> Array:
    values = raw.astype(f"u{raw.dtype.itemsize}") if unsigned else raw
    if raw.dtype.kind == "f":
        with np.errstate(over="ignore"):  # The values and the fill may differ in precision.
            gaps = np.isin(raw.astype(np.float32, copy=False), np.array(fills, np.float32))
        gaps &= ~np.isinf(raw) | np.isin(raw, fills)
    else:
        gaps = np.isin(raw, fills) | (unsigned and np.isin(values, fills))
    if (scale, offset) != (1, 0):
        values = values.astype(float) * scale + offset
    return np.where(gaps, np.nan, values) if gaps.any() else values


def _numbers(attribute: Any) -> list[float]:
    try:
        return [] if attribute is None else [float(value) for value in np.ravel(attribute)]
    except ValueError:
        return []


def coordinates_of(da: xr.DataArray, without: Iterable[Hashable] = ()) -> xr.Coordinates:
    """An independent copy of the coordinates that do not lie along the given dimensions."""
    return da.coords.to_dataset().drop_dims(without, errors="ignore").copy(deep=True).coords


def like(
    da: xr.DataArray, values: xr.Variable, attrs: dict[Hashable, Any] | None = None
) -> xr.DataArray:
    """A map in the layout of ``da``, with its attributes unless others are given."""
    if attrs is None:
        attrs = {key: value for key, value in da.attrs.items() if key not in _STORAGE_ATTRIBUTES}
    result = xr.DataArray(values.transpose(..., *da.dims), coordinates_of(da), name=da.name)
    result.attrs = deepcopy(attrs)
    for source, target in ((da.attrs, result.attrs), (da.encoding, result.encoding)):
        if "grid_mapping" in source:
            target["grid_mapping"] = source["grid_mapping"]
    return result


def units_of(da: xr.DataArray) -> dict[Hashable, Any]:
    """The ``units`` attribute, as a dictionary that is empty if there is none."""
    return {"units": da.attrs["units"]} if "units" in da.attrs else {}


def standard_error_attributes(da: xr.DataArray) -> dict[Hashable, Any]:
    """The attributes of the standard error of ``da``."""
    attrs = {
        "long_name": f"standard error of {da.attrs.get('long_name', da.name or 'the field')}",
        **units_of(da),
    }
    if len(words := str(da.attrs.get("standard_name", "")).split()) == 1:
        attrs["standard_name"] = f"{words[0]} standard_error"
    return attrs


def status_attributes() -> dict[Hashable, Any]:
    """The CF flag attributes of a status variable."""
    return {
        "long_name": "what became of each slice",
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
