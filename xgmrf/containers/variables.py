"""Which variables of a Dataset are fields, and which of them a model is meant for."""

import re
from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import xarray as xr

from xgmrf.grids.recognition import (
    X,
    Y,
    as_names,
    cf_link,
    is_grid_mapping,
    kind_of,
    text_attribute,
)
from xgmrf.grids.series import series_dim
from xgmrf.grids.timeline import time_dims
from xgmrf.models import SpaceTime
from xgmrf.requests.config import Config
from xgmrf.saved.combined import own_attributes, variables_of

_MASK_NAME = re.compile(r"mask(?!ed)|\blsm\b", re.IGNORECASE)
_MEASURE_NAME = re.compile(r"(areacell[a-z]|volcello|thkcello|cell_?(area|volume|thickness))")
_LINKS = ("bounds", "climatology", "ancillary_variables", "cell_measures")


class Call(NamedTuple):
    """What a verb was given, as far as that bears on which variables it takes."""

    model: object
    config: Config
    arguments: Mapping[str, Any]  # those that are particular to the verb

    @property
    def pooled(self) -> list[Hashable]:
        """The dimensions that ``pool=`` names."""
        return as_names(self.arguments.get("pool"))

    def arrays(self, *, but: str | None = None) -> list[xr.DataArray]:
        """Return the arrays among the keywords, leaving out those of one keyword."""
        keywords = {**vars(self.config), **self.arguments}
        return helpers_in([value for key, value in keywords.items() if key != but])


class Selection(NamedTuple):
    """The fields to work on, and the grid of each that does not lie on the main one."""

    fields: dict[Hashable, xr.DataArray]
    own_dims: dict[Hashable, tuple[Hashable, Hashable]]
    places: tuple[Hashable, ...] = ()  # the dimensions of the points, if the fields are such


def numeric_fields(ds: xr.Dataset, call: Call) -> dict[Hashable, xr.DataArray]:
    """The numeric variables that are no masks, flags, bounds, measures or arguments."""
    helpers = call.arrays()
    skipped = {
        word for values in ds.variables.values() for key in _LINKS for word in linked(values, key)
    }
    skipped |= {
        str(name) for name in ds if any(item.variable is ds.variables[name] for item in helpers)
    }
    ds = ds.set_coords(
        [name for name, values in ds.items() if is_grid_mapping(values) or _locates(values)]
    )
    return {name: v for name, v in ds.items() if name not in skipped and _is_field(v)}


def candidates(ds: xr.Dataset, call: Call) -> dict[Hashable, xr.DataArray]:
    """Those that may be grids, or else series."""
    numeric, dims = numeric_fields(ds, call), call.config.dims
    grids = {name: v for name, v in numeric.items() if v.ndim >= 2 and len(as_names(dims)) != 1}
    return grids or {name: v for name, v in numeric.items() if series_dim(v, dims) is not None}


def serves(model: object, values: xr.DataArray, grid: tuple[Hashable, ...]) -> bool:
    """Whether the model or fit is meant for a variable with these dimensions."""
    if isinstance(model, SpaceTime):
        return model.dim in values.dims if model.dim else bool(time_dims(values, grid))
    if not isinstance(model, xr.Dataset):
        return True
    if names := variables_of(model):
        return str(values.name) in names or not is_left_out_of(model, values)
    return all(a["time_dim"] in values.dims for a in own_attributes(model) if "time_dim" in a)


def is_left_out_of(fit: xr.Dataset, values: xr.DataArray) -> bool:
    """Whether a variable lacks a dimension that the call which made this fit may have needed."""
    needed = {attrs["time_dim"] for attrs in own_attributes(fit) if "time_dim" in attrs}
    needed |= set(fit["status"].dims) - {"variable"} if "status" in fit else set()
    return not needed <= set(values.dims)


def linked(values: xr.Variable | xr.DataArray, key: str) -> list[str]:
    """The words of a CF attribute that names other variables."""
    return cf_link(values, key).split()


def helpers_in(value: object) -> list[xr.DataArray]:
    """The arrays among the arguments."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return [helper for item in value for helper in helpers_in(item)]
    return [value] if isinstance(value, xr.DataArray) else []


def _locates(values: xr.DataArray) -> bool:
    return values.ndim <= 2 and any(kind_of(values, axis, {}) == "geographic" for axis in (Y, X))


def _is_field(values: xr.DataArray) -> bool:
    names = str(values.name).lower(), text_attribute(values, "standard_name")
    return not (
        values.dtype.kind not in "iuf"
        or any(_MASK_NAME.search(name) or _MEASURE_NAME.fullmatch(name) for name in names)
        or {"flag_values", "flag_masks", "cf_role"} & set(values.attrs)
    )
