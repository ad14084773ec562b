"""Label what goes out, by the CF conventions."""

from collections.abc import Hashable, Iterable
from copy import deepcopy

import numpy as np
import xarray as xr

from xgmrf._types import Attributes
from xgmrf.grids.decoding import FILL_ATTRIBUTES
from xgmrf.inference.slices import Status

# These describe the stored values. On a result they would clip, wrap or mask it when written.
_STORAGE_ATTRIBUTES = {
    *FILL_ATTRIBUTES,
    *("scale_factor", "add_offset", "scales", "offsets", "_Unsigned", "least_significant_digit"),
    *("valid_min", "valid_max", "valid_range", "unpacked_valid_range", "actual_range"),
    *("flag_values", "flag_masks", "flag_meanings"),
    "ancillary_variables",
}

_SUSPECT = "whether the value was not believed, and so informed no other"


def coordinates_of(da: xr.DataArray, without: Iterable[Hashable] = ()) -> xr.Coordinates:
    """An independent copy of the coordinates that do not lie along the given dimensions."""
    return da.coords.to_dataset().drop_dims(without, errors="ignore").copy(deep=True).coords


def like(
    da: xr.DataArray,
    values: xr.Variable,
    attrs: Attributes | None = None,
    notes: Attributes | None = None,
) -> xr.DataArray:
    """A map in the layout of ``da``, with its attributes unless others are given, and ``notes``."""
    if attrs is None:
        attrs = {
            key: value
            for key, value in da.attrs.items()
            if key not in _STORAGE_ATTRIBUTES and not str(key).startswith("xgmrf_")
        }
    result = xr.DataArray(values.transpose(..., *da.dims), coordinates_of(da), name=da.name)
    result.attrs = deepcopy(attrs) | (notes or {})
    for source, target in ((da.attrs, result.attrs), (da.encoding, result.encoding)):
        for link in {"grid_mapping", "cell_measures"} & set(source):
            target[link] = source[link]
    if result.dtype.kind == "f":
        result.encoding["_FillValue"] = np.nan  # which rioxarray writes as the nodata value
    return result


def units_of(da: xr.DataArray) -> Attributes:
    """The ``units`` attribute, as a dictionary that is empty if there is none."""
    return {"units": da.attrs["units"]} if "units" in da.attrs else {}


def standard_error_attributes(da: xr.DataArray) -> Attributes:
    """The attributes of the standard error of ``da``."""
    attrs: Attributes = {
        "long_name": f"standard error of {da.attrs.get('long_name', da.name or 'the field')}",
        **units_of(da),
    }
    if len(words := str(da.attrs.get("standard_name", "")).split()) == 1:
        attrs["standard_name"] = f"{words[0]} standard_error"
    return attrs


def suspect_marks(da: xr.DataArray, suspect: xr.Variable | None) -> dict[str, xr.Variable]:
    """``<name>_suspect``, if suspects were sought."""
    if suspect is None:
        return {}
    name = "field" if da.name is None else da.name
    return {f"{name}_suspect": like(da, suspect, {"long_name": _SUSPECT}).variable}


def marks_in(data: xr.DataArray | xr.Dataset) -> list[Hashable]:
    """The coordinates that `suspect_marks` made, in this call or an earlier one."""
    return [name for name, c in data.coords.items() if c.attrs.get("long_name") == _SUSPECT]


def labelled_status(status: xr.Variable, dims: Iterable[Hashable]) -> xr.Variable:
    """With its dimensions in this order, and as a CF flag."""
    status = status.transpose(*dims, missing_dims="ignore")
    status.attrs = {
        "long_name": "what became of each slice",
        "flag_values": np.array(list(Status), np.int8),
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
    return status
