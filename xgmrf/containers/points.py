"""Take a verb to points: as one row of places, whose gaps include the places of ``at``."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes
from xgmrf.errors import ModelError
from xgmrf.grids.point_grid import PLACE, PointGrid
from xgmrf.grids.recognition import as_names
from xgmrf.grids.series import ROW
from xgmrf.grids.sites import Sites
from xgmrf.grids.spellings import spelt_like
from xgmrf.notices import label, warn
from xgmrf.points.covariates import in_the_row
from xgmrf.points.layout import Layout, along_places, in_row
from xgmrf.points.survey import Keywords, Survey, surveyed
from xgmrf.points.targets import is_target, read_target
from xgmrf.points.times import (
    chosen_slices,
    has_times_of,
    matched_times,
    rounded_times,
    warn_if_pooled,
)
from xgmrf.requests.config import Config
from xgmrf.saved.combined import for_variable, own_attributes
from xgmrf.saved.format import REQUIRED
from xgmrf.tables.arrays import Requested, Table, read_array, with_readable_places
from xgmrf.tables.finding import point_sites, require_unambiguous


class Points(NamedTuple):
    """An array with coordinates that can be read, and each pair of those that places it."""

    da: xr.DataArray
    sites: list[Sites]


class PointCall(NamedTuple):
    """The data and the arguments that a verb is to get, and the way back from its result."""

    da: xr.DataArray
    config: Config
    arguments: dict[str, Any]
    layout: Layout
    survey: Survey


def find_points(da: xr.DataArray, model: object, config: Config) -> Points | None:
    """Return None unless the call is about points."""
    names = as_names(config.dims)
    if not set(names) & set(da.dims):
        da = with_readable_places(da, names)
    sites = point_sites(da, names or None, asked=_keyword(config), fitted=_of_points(model))
    return Points(da, sites) if sites else None


def asks_for_points(model: object, config: Config) -> bool:
    """Whether a keyword or a fit says that the call is about them."""
    return _keyword(config) is not None or _of_points(model)


def _keyword(config: Config) -> str | None:
    return next((key for key in ("at", "resolution") if getattr(config, key) is not None), None)


def _of_points(model: object) -> bool:
    return isinstance(model, xr.Dataset) and any("points" in a for a in own_attributes(model))


def covariate_names(given: object, names: list[Hashable]) -> list[Hashable]:
    """Return those among the names that ``covariates=`` mentions, however it spells them."""
    listed = list(given.values()) if isinstance(given, Mapping) else given
    listed = listed if isinstance(listed, list | tuple) else [listed]
    return [own for item in listed if isinstance(item, str) for own in spelt_like(item, names)]


def laid_out(
    points: Points, model: object, config: Config, *, filling: bool
) -> tuple[Layout, Survey]:
    """Read the points and ``at``. The places of that join the row only for ``filling``."""
    da, at = points.da, config.at
    if config.dims is None:
        require_unambiguous(da, points.sites[0], "Name one with dims=(y, x), or drop the others.")
    target = read_target(at) if is_target(at) else None
    covariates = covariate_names(config.covariates, list(da.coords))
    requested = Requested(covariates=covariates)
    if target:
        # To the verbs that fill nothing, the times of at= only say how to sort the rows.
        serves = partial(has_times_of, target) if filling else lambda _: target.times is None
        requested = Requested(target.levels, target.times, serves, covariates)
    table = read_array(da, points.sites, requested)
    keywords = Keywords(target or at, config.resolution, config.periodic, config.sphere)
    survey = surveyed(table.da, table.rows.sites, keywords, _fit_attributes(model, da))
    _warn_of_placeless(table, survey.frame)

    rounding = rounded_times(table, target) if target else None
    apart = target and rounding and (rounding.labels.size > 1 or target.time_bounds is not None)
    if table.time and not apart and set(table.time.names).isdisjoint(covariates):
        warn_if_pooled(table.time)
    if not (filling and survey.target):
        return Layout(table, None, rounding, {}, None), survey
    chosen, matching = chosen_slices(table, survey.target), matched_times(table, survey.target)
    return Layout(table, survey.target, rounding, chosen, matching), survey


def _warn_of_placeless(table: Table, frame: Sites) -> None:
    """Files reserve space with elements that have neither a place nor a value."""
    placeless, values = ~np.isfinite(frame.y + frame.x), table.da.variable
    if not placeless.any():
        return
    spare = np.count_nonzero(table.rows.steps[-1].homes < 0) if table.rows.steps else 0
    lacks, count = "points have a missing coordinate", int(placeless.sum()) - spare
    if values.chunks is None:
        known = int((values.notnull() & placeless).sum())
        if table.rows.steps or not known:
            lacks, count = "values have a missing coordinate or time", known
    if count:
        warn(
            f"{label(table.given.name)}: {count:,} {lacks}. They keep their values and their gaps, "
            "and inform no other."
        )


def read_points(
    points: Points, model: object, config: Config, arguments: dict[str, Any], *, filling: bool
) -> PointCall:
    """Lay the data and every argument along one row, with the places of ``at`` if ``filling``."""
    if config.tile is not None:
        raise ModelError(
            "tile= does not go with points. For less work, pass a coarser resolution=."
        )
    layout, survey = laid_out(points, model, config, filling=filling)
    grid = survey.grid(_barrier_of(config), layout.notes, filling=filling)

    own: dict[str, Any] = dict.fromkeys(("at", "resolution", "periodic"))
    fields = survey.target.fields if survey.target else xr.Dataset()
    own["covariates"] = in_the_row(config.covariates, layout, fields)
    if isinstance(errors := config.error_sd, xr.DataArray):
        own["error_sd"] = layout.joined(layout.at_points(errors, "error_sd="), 0.0)
    if grid.placement.barrier is not None:
        given, walls = config.barrier, xr.DataArray(_on_barrier(grid)[None], dims=(ROW, PLACE))
        own["barrier"] = walls
        if isinstance(given, list | tuple):
            own["barrier"] = [walls if isinstance(item, xr.DataArray) else item for item in given]

    arguments, values = dict(arguments), layout.values()
    if isinstance(hidden := arguments.get("holdout"), xr.DataArray):
        arguments["holdout"] = layout.joined(layout.at_points(hidden, "holdout="), 0)
    if filling:
        arguments["where"] = _cells_to_fill(arguments.get("where"), layout, grid)
    config = replace(config, dims=(ROW, PLACE), geometry=grid, **own)
    return PointCall(values, config, arguments, layout, survey)


def _fit_attributes(model: object, da: xr.DataArray) -> Attributes:
    """Empty for a model, and for a damaged fit, which the verb will then refuse."""
    if not isinstance(model, xr.Dataset):
        return {}
    attrs = own_attributes(for_variable(model, da.name))[0]
    return attrs if set(attrs) >= REQUIRED else {}


def _barrier_of(config: Config) -> xr.DataArray | None:
    given: Any = config.barrier
    listed = given if isinstance(given, list | tuple) else [given]
    maps = [item for item in listed if item is not None and item is not False]
    if len(maps) > 1 or not all(isinstance(item, xr.DataArray) for item in maps):
        raise ModelError("barrier= among points must be one boolean DataArray, on a grid.")
    return maps[0] if maps else None


def _on_barrier(grid: PointGrid) -> Array:
    walls = grid.placement.barrier
    return np.zeros(len(grid.placed), bool) if walls is None else walls.take(grid.placement.cells)


def _cells_to_fill(where: object, layout: Layout, grid: PointGrid) -> xr.DataArray | None:
    """``where`` lies on the target if there is one, and then no gap of the points is filled."""
    if not (target := layout.target):
        return None if where is None else layout.joined(layout.at_points(where, "where="), 0)
    if where is None:
        wanted = xr.DataArray(~_on_barrier(grid)[grid.count :], dims=PLACE)
    else:
        wanted = along_places(where, target.template, target.sizes, "where=")
        single = [dim for dim in wanted.dims if dim != PLACE and wanted.sizes[dim] == 1]
        wanted = layout.on_slices(wanted.squeeze(single, drop=True), "where=", only_chosen=True)
    slices = layout.slices
    for dim, chosen in layout.chosen.items():
        wanted = wanted * slices[dim].copy(data=np.isin(range(slices.sizes[dim]), chosen.positions))
    if matching := layout.matching:
        numbers = slices[matching.dim].copy(data=np.arange(slices.sizes[matching.dim]))
        wanted = wanted * (numbers == in_row(matching.slots, target.sizes))
    return layout.joined(False, wanted)
