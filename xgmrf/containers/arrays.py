"""Take a verb to a DataArray, whatever its units and however few its dimensions."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import xarray as xr

from xgmrf.containers.bands import Verb, over_bands
from xgmrf.containers.points import find_points, read_points
from xgmrf.grids.quantities import in_units_of, plain, quantified_like
from xgmrf.grids.series import ROW, series_dim
from xgmrf.models import SpaceTime
from xgmrf.notices import naming, one_call
from xgmrf.points.layout import Layout
from xgmrf.requests.config import Config
from xgmrf.saved.combined import for_variable, own_attributes
from xgmrf.tasks.chunks import evenly_chunked
from xgmrf.tasks.progress import showing
from xgmrf.verbs import fill
from xgmrf.verbs.labels import marks_in


def fills(verb: Verb) -> bool:
    """Whether a verb predicts the gaps, or else the places of ``at``."""
    return verb in (fill.krige, fill.predict, fill.simulate)


def on_array(
    data: xr.DataArray, verb: Verb, model: object, config: Config, **arguments: Any
) -> Any:
    """The verb's result, from a model for each band."""
    return as_stack(data, partial(over_bands, verb), model, config, arguments, filling=fills(verb))


def as_stack(
    data: xr.DataArray,
    verb: Verb,
    model: object,
    config: Config,
    arguments: dict[str, Any],
    *,
    filling: bool,
) -> Any:
    """With pint's units taken off, a series made a grid, and one slice a stack if it must be."""
    config = replace(config, error_sd=in_units_of(config.error_sd, data))
    da, config, arguments = plain(data), config.mapped(plain), plain(arguments)
    added: list[Hashable] = []
    layout: Layout | None = None
    with one_call(), naming(da.name), showing(da.name, config.progress):
        if points := find_points(da, model, config):
            da, config, arguments, layout, _ = read_points(
                points, model, config, arguments, filling=filling
            )
        if (along := series_dim(da, config.dims, model)) is not None:
            config, added = replace(config, dims=(ROW, along)), [ROW]
        elif (dim := _absent_time(da, model)) is not None:
            added = [dim]
        if added:
            encoding, da = da.encoding, da.expand_dims(added)
            da.encoding = encoding
        result = verb(da, model, config, **arguments)
    if not isinstance(result, xr.DataArray | xr.Dataset):
        return result
    result = ready_for_zarr(result)
    if not set(da.dims) <= set(result.dims):
        return result
    result = result.isel(dict.fromkeys(added, 0))
    if layout is None:
        return quantified_like(data, result)
    return quantified_like(data, layout.restored(result), same_places=layout.target is None)


def _absent_time(da: xr.DataArray, model: object) -> Hashable | None:
    """The dimension that a known `SpaceTime` needs, if this is one slice without it."""
    dims: list[Hashable] = []
    mapped = set[Hashable]()
    if isinstance(model, SpaceTime) and not model.free_parameters():
        dims = [model.dim or "time"]
    elif isinstance(model, xr.Dataset):
        fit = for_variable(model, da.name)
        dims = [attrs["time_dim"] for attrs in own_attributes(fit) if "time_dim" in attrs]
        mapped = set(fit.dims)
    if not dims or dims[0] in da.dims:
        return None
    if dims[0] in da.coords:
        return None if da[dims[0]].ndim else dims[0]
    return dims[0] if len(set(da.dims) - mapped) == 2 else None


def ready_for_zarr(result: Any) -> Any:
    """With every lazy map in even chunks."""
    if isinstance(result, xr.Dataset):
        return result.assign({name: evenly_chunked(v.variable) for name, v in result.items()})
    result = result.copy(deep=False, data=evenly_chunked(result.variable).data)
    maps = [name for name in ("tile_disagreement", *marks_in(result)) if name in result.coords]
    return result.assign_coords({name: evenly_chunked(result[name].variable) for name in maps})
