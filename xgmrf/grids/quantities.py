"""Take pint's units off what comes in, and put them back on what goes out."""

import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, TypeVar

import xarray as xr

Result = TypeVar("Result", xr.DataArray, xr.Dataset)


def is_quantity(value: object) -> bool:
    """Whether this is a pint Quantity. pint need not be installed."""
    return "pint" in sys.modules and isinstance(value, sys.modules["pint"].Quantity)


def _held(variable: xr.Variable) -> Any:
    # `.data` would read a lazily opened file.
    return variable._data


def _is_quantified(values: xr.DataArray | xr.Dataset) -> bool:
    own = values.variables.values() if isinstance(values, xr.Dataset) else [values.variable]
    return any(is_quantity(_held(v)) for v in (*own, *values.coords.variables.values()))


def _bare(variable: xr.Variable) -> xr.Variable:
    if not is_quantity(data := _held(variable)):
        return variable
    attrs = {**variable.attrs, "units": str(data.units)}
    return xr.Variable(variable.dims, data.magnitude, attrs, variable.encoding)


def plain(value: Any) -> Any:
    """An argument with the units of every array in it moved to their ``units`` attribute."""
    if isinstance(value, xr.DataArray | xr.Dataset):
        if not _is_quantified(value):
            return value
        coords = {name: _bare(coordinate) for name, coordinate in value.coords.variables.items()}
        if isinstance(value, xr.Dataset):
            return xr.Dataset({n: _bare(v.variable) for n, v in value.items()}, coords, value.attrs)
        bare = _bare(value.variable)
        result = xr.DataArray(bare, coords, name=value.name, attrs=bare.attrs)
        result.encoding = dict(bare.encoding)
        return result
    if is_quantity(value):
        return xr.DataArray(value.magnitude, attrs={"units": str(value.units)})
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def in_units_of(spread: Any, da: xr.DataArray) -> Any:
    """A standard deviation that pint knows, in the units of ``da`` if pint can convert it."""
    quantity = _held(spread.variable) if isinstance(spread, xr.DataArray) else spread
    if not (is_quantity(quantity) and is_quantity(data := _held(da.variable))):
        return spread
    with suppress(TypeError):  # They measure unlike things, which is warned of later.
        factor = _difference(quantity).to(_difference(data).units).magnitude
        return plain(spread).drop_attrs(deep=False) * factor
    return spread


def _difference(quantity: Any) -> Any:
    """A step of one unit, which for a temperature has units of its own."""
    return type(quantity)(1.0, quantity.units) - type(quantity)(0.0, quantity.units)


def quantified_like(da: xr.DataArray, result: Result, *, same_places: bool = True) -> Result:
    """Maps made from ``plain(da)``, with the units and the coordinates that ``da`` has."""
    if not _is_quantified(da):
        return result
    data = _held(da.variable)

    def restored(values: xr.DataArray, *, spread: bool = False) -> xr.DataArray:
        if not is_quantity(data) or values.attrs.get("units") != str(data.units):
            return values
        units = _difference(data).units if spread else data.units
        values = values.copy(data=type(data)(values.data, units))
        del values.attrs["units"]
        return values

    if isinstance(result, xr.Dataset):
        name = da.name or "field"
        levels = ("prediction", name, f"{name}_lower", f"{name}_upper")
        result = result.assign({n: restored(v, spread=n not in levels) for n, v in result.items()})
    else:
        result = restored(result)
    return result.assign_coords(da.coords) if same_places else result
