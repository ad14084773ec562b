"""Cut a call's arguments to go with a part of its data."""

from collections.abc import Hashable, Mapping
from typing import Any

import xarray as xr


def narrowed(value: Any, da: xr.DataArray, places: Mapping[Hashable, Any]) -> Any:
    """An argument for ``da.isel(places)``. Labels are matched later, so only the rest are cut."""
    if isinstance(value, xr.DataArray | xr.Dataset):
        bare = (dim for dim in places if not (dim in da.coords and dim in value.coords))
        return value.isel({dim: places[dim] for dim in bare if value.sizes.get(dim, 1) > 1})
    if isinstance(value, Mapping):
        return {key: narrowed(item, da, places) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [narrowed(item, da, places) for item in value]
    return value
