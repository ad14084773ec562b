"""Cut a call's arguments to go with a part of its data."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr

from xgmrf.requests.config import Config


def narrowed(value: Any, da: xr.DataArray, places: Mapping[Hashable, int | slice]) -> Any:
    """An argument for ``da.isel(places)``. What lies otherwise is matched or refused later."""
    if isinstance(value, xr.DataArray | xr.Dataset):
        return value.isel({dim: at for dim, at in places.items() if _lies_alike(value, da, dim)})
    if isinstance(value, Config):
        return value.mapped(lambda item: narrowed(item, da, places))
    if isinstance(value, Mapping):
        return {key: narrowed(item, da, places) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [narrowed(item, da, places) for item in value]
    return value


def _lies_alike(value: xr.DataArray | xr.Dataset, da: xr.DataArray, dim: Hashable) -> bool:
    if da.sizes[dim] == 1 or value.sizes.get(dim) != da.sizes[dim]:
        return False
    labelled = dim in da.coords and dim in value.coords
    return not labelled or value[dim].variable.equals(da[dim].variable)
