"""Take a verb to points: as one row of places, whose gaps include the places of ``at``."""

from typing import Any, NamedTuple, cast

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes
from xgmrf.errors import ModelError
from xgmrf.grids.point_grid import PLACE, PointGrid
from xgmrf.grids.series import ROW
from xgmrf.grids.sites import Sites
from xgmrf.points.covariates import in_the_row
from xgmrf.points.finding import point_sites
from xgmrf.points.layout import Layout, along_places, in_row
from xgmrf.points.survey import Survey, surveyed
from xgmrf.points.times import chosen_slices, matched_times, rounded_times, warn_if_pooled
from xgmrf.requests.options import Options
from xgmrf.saved.combined import for_variable, own_attributes
from xgmrf.saved.format import REQUIRED


class PointCall(NamedTuple):
    """The data and the arguments that a verb is to get, and the way back from its result."""

    da: xr.DataArray
    options: Options
    arguments: dict[str, Any]
    layout: Layout
    survey: Survey


def sites_of_points(da: xr.DataArray, model: object, options: Options) -> list[Sites]:
    """Empty unless the call is about points."""
    return point_sites(da, options.get("dims"), asked=_keyword(options), fitted=_of_points(model))


def asks_for_points(model: object, options: Options) -> bool:
    """Whether a keyword or a fit says that the call is about them."""
    return _keyword(options) is not None or _of_points(model)


def _keyword(options: Options) -> str | None:
    return next((key for key in ("at", "resolution") if options.get(key) is not None), None)


def _of_points(model: object) -> bool:
    return isinstance(model, xr.Dataset) and any("points" in a for a in own_attributes(model))


def read_points(
    da: xr.DataArray, sites: list[Sites], model: object, options: Options, arguments: dict[str, Any]
) -> PointCall:
    """The verbs that fill are those that take ``where``."""
    if options.get("tile") is not None:
        raise ModelError(
            "tile= does not go with points. For less work, pass a coarser resolution=."
        )
    survey, filling = surveyed(da, sites, options, _fit_attributes(model, da)), "where" in arguments
    target, dims = survey.target, survey.frame.dims
    rounding = rounded_times(da, dims, target) if target else None
    chosen = chosen_slices(da, dims, target) if target and filling else {}
    matching = matched_times(da, dims, target) if target and filling else None
    sizes, timing = dict(survey.frame.y.sizes), rounding or matching
    layout = Layout(da, sizes, target if filling else None, rounding, chosen, matching)
    grid = survey.grid(_barrier_of(options), timing.notes if timing else {}, filling=filling)
    warn_if_pooled(da, dims, target, grid.stations, rounding.labels.size if rounding else 0)

    own: dict[str, Any] = {key: value for key, value in options.items() if key != "at"}
    own |= {"dims": (ROW, PLACE), "resolution": grid, "periodic": None}
    fields = target.fields if target else xr.Dataset()
    own["covariates"] = in_the_row(options.get("covariates"), layout, sites, fields)
    if isinstance(errors := options.get("error_sd"), xr.DataArray):
        own["error_sd"] = layout.joined(along_places(errors, da, layout.sizes, "error_sd="), 0.0)
    if grid.placement.barrier is not None:
        given, walls = options["barrier"], xr.DataArray(_on_barrier(grid)[None], dims=(ROW, PLACE))
        own["barrier"] = walls
        if isinstance(given, list | tuple):
            own["barrier"] = [walls if isinstance(item, xr.DataArray) else item for item in given]

    arguments, values = dict(arguments), layout.values()
    if isinstance(hidden := arguments.get("holdout"), xr.DataArray):
        arguments["holdout"] = layout.joined(along_places(hidden, da, layout.sizes, "holdout="), 0)
    if filling:
        arguments["where"] = _cells_to_fill(arguments["where"], layout, grid, values)
    return PointCall(values, cast(Options, own), arguments, layout, survey)


def _fit_attributes(model: object, da: xr.DataArray) -> Attributes:
    """Empty for a model, and for a damaged fit, which the verb will then refuse."""
    if not isinstance(model, xr.Dataset):
        return {}
    attrs = own_attributes(for_variable(model, da.name))[0]
    return attrs if set(attrs) >= REQUIRED else {}


def _barrier_of(options: Options) -> xr.DataArray | None:
    given: Any = options.get("barrier")
    listed = given if isinstance(given, list | tuple) else [given]
    maps = [item for item in listed if item is not None and item is not False]
    if len(maps) > 1 or not all(isinstance(item, xr.DataArray) for item in maps):
        raise ModelError("barrier= among points must be one boolean DataArray, on a grid.")
    return maps[0] if maps else None


def _on_barrier(grid: PointGrid) -> Array:
    walls = grid.placement.barrier
    return np.zeros(len(grid.placed), bool) if walls is None else walls.take(grid.placement.cells)


def _cells_to_fill(
    where: object, layout: Layout, grid: PointGrid, values: xr.DataArray
) -> xr.DataArray | None:
    """``where`` lies on the target if there is one, and then no gap of the points is filled."""
    if not (target := layout.target):
        if where is None:
            return None
        return layout.joined(along_places(where, layout.da, layout.sizes, "where="), 0)
    if where is None:
        wanted = xr.DataArray(~_on_barrier(grid)[grid.count :], dims=PLACE)
    else:
        wanted = along_places(where, target.template, target.sizes, "where=")
    for dim, places in layout.chosen.items():
        if dim in wanted.indexes:
            wanted = wanted.reindex({dim: values[dim]}, fill_value=0)
        wanted = wanted * values[dim].copy(data=np.isin(np.arange(values.sizes[dim]), places))
    if matching := layout.matching:
        slices = values[matching.dim].copy(data=np.arange(values.sizes[matching.dim]))
        wanted = wanted * (slices == in_row(matching.slots, target.sizes))
    return layout.joined(False, wanted)
