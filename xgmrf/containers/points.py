"""Take a verb to points: as one row of places, whose gaps include the places of ``at``."""

from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any, NamedTuple, cast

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
from xgmrf.points.survey import Survey, surveyed
from xgmrf.points.targets import is_target, read_target
from xgmrf.points.times import (
    chosen_slices,
    has_times_of,
    matched_times,
    rounded_times,
    warn_if_pooled,
)
from xgmrf.requests.options import Options
from xgmrf.saved.combined import for_variable, own_attributes
from xgmrf.saved.format import REQUIRED
from xgmrf.tables.arrays import Table, Wishes, read_array, with_readable_places
from xgmrf.tables.finding import point_sites, require_unambiguous


class Points(NamedTuple):
    """An array with coordinates that can be read, and each pair of those that places it."""

    da: xr.DataArray
    sites: list[Sites]


class PointCall(NamedTuple):
    """The data and the arguments that a verb is to get, and the way back from its result."""

    da: xr.DataArray
    options: Options
    arguments: dict[str, Any]
    layout: Layout


def find_points(da: xr.DataArray, model: object, options: Options) -> Points | None:
    """Return None unless the call is about points."""
    names = as_names(options.get("dims"))
    if not set(names) & set(da.dims):
        da = with_readable_places(da, names)
    sites = point_sites(da, names or None, asked=_keyword(options), fitted=_of_points(model))
    return Points(da, sites) if sites else None


def asks_for_points(model: object, options: Options) -> bool:
    """Whether a keyword or a fit says that the call is about them."""
    return _keyword(options) is not None or _of_points(model)


def _keyword(options: Options) -> str | None:
    return next((key for key in ("at", "resolution") if options.get(key) is not None), None)


def _of_points(model: object) -> bool:
    return isinstance(model, xr.Dataset) and any("points" in a for a in own_attributes(model))


def covariate_names(given: object, names: list[Hashable]) -> list[Hashable]:
    """Return those among the names that ``covariates=`` mentions, however it spells them."""
    listed = list(given.values()) if isinstance(given, Mapping) else given
    listed = listed if isinstance(listed, list | tuple) else [listed]
    return [own for item in listed if isinstance(item, str) for own in spelt_like(item, names)]


def laid_out(
    points: Points, model: object, options: Options, *, filling: bool
) -> tuple[Layout, Survey]:
    """Read the points and ``at``. The places of that join the row only for ``filling``."""
    da, at = points.da, options.get("at")
    if options.get("dims") is None:
        require_unambiguous(da, points.sites[0], "Name one with dims=(y, x), or drop the others.")
    target = read_target(at) if is_target(at) else None
    covariates = covariate_names(options.get("covariates"), list(da.coords))
    wishes = Wishes(covariates=covariates)
    if target:
        wishes = Wishes(target.levels, target.times, partial(has_times_of, target), covariates)
    table = read_array(da, points.sites, wishes)
    keywords = {**options, "at": target or at}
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
    points: Points, model: object, options: Options, arguments: dict[str, Any]
) -> PointCall:
    """The verbs that fill are those that take ``where``."""
    if options.get("tile") is not None:
        raise ModelError(
            "tile= does not go with points. For less work, pass a coarser resolution=."
        )
    filling = "where" in arguments
    layout, survey = laid_out(points, model, options, filling=filling)
    grid = survey.grid(_barrier_of(options), layout.notes, filling=filling)

    own: dict[str, Any] = {key: value for key, value in options.items() if key != "at"}
    own |= {"dims": (ROW, PLACE), "resolution": grid, "periodic": None}
    fields = survey.target.fields if survey.target else xr.Dataset()
    own["covariates"] = in_the_row(options.get("covariates"), layout, fields)
    if isinstance(errors := options.get("error_sd"), xr.DataArray):
        own["error_sd"] = layout.joined(layout.at_points(errors, "error_sd="), 0.0)
    if grid.placement.barrier is not None:
        given, walls = options["barrier"], xr.DataArray(_on_barrier(grid)[None], dims=(ROW, PLACE))
        own["barrier"] = walls
        if isinstance(given, list | tuple):
            own["barrier"] = [walls if isinstance(item, xr.DataArray) else item for item in given]

    arguments, values = dict(arguments), layout.values()
    if isinstance(hidden := arguments.get("holdout"), xr.DataArray):
        arguments["holdout"] = layout.joined(layout.at_points(hidden, "holdout="), 0)
    if filling:
        arguments["where"] = _cells_to_fill(arguments["where"], layout, grid)
    return PointCall(values, cast(Options, own), arguments, layout)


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
