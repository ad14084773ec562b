"""Read where and how a call works: its grid, its model and times, and its engine."""

from dataclasses import replace

import xarray as xr

from xgmrf.engines.choice import choose_method
from xgmrf.engines.points import PointMethod
from xgmrf.errors import ModelError
from xgmrf.grids.grid import Grid
from xgmrf.grids.point_grid import PointGrid
from xgmrf.grids.reading import read_grid, whole_cycle
from xgmrf.grids.sphere import on_sphere
from xgmrf.grids.timeline import Timeline, read_timeline
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.lattice.volumes import Metric
from xgmrf.models import Model, SpaceTime
from xgmrf.notices import warn
from xgmrf.requests.config import Config
from xgmrf.saved.source import Source


def read_geography(da: xr.DataArray, source: Source, config: Config) -> tuple[Grid, Metric | None]:
    """The grid or the points, and the sizes of the lattice's cells if it is on the sphere."""
    whole, points = not config.tile, config.geometry
    grid = points.lattice if points else _read_grid(da, source, config)
    metric = None
    if source.on_sphere(config.sphere):
        grid, metric = on_sphere(da, grid)
    source.check_applies(da, grid)

    # The warning names the sphere, unless that cannot be had or `Auto` has weighed it already.
    cells = grid.cells
    if isinstance(source.model, SpaceTime) or not whole:
        cells = replace(cells, on_earth=False)
    if (message := cells.variation_warning()) and not (source.chosen and cells.on_earth):
        warn(message)
    if points:
        grid = points.over(grid, barrier=config.has_barrier)
    return grid, metric


def _read_grid(da: xr.DataArray, source: Source, config: Config) -> Grid:
    """A fit supplies its dimensions, and on a grid of its own size its wrapping too."""
    dims, periodic, whole = config.dims, config.periodic, not config.tile
    grid = read_grid(da, source.dims_in(da) if dims is None else dims, periodic, whole=whole)
    if periodic is None and (wrapped := source.other_wrapping(grid)) is not None:
        grid = read_grid(da, grid.dims, wrapped, whole=whole)
    return grid


def read_model(
    da: xr.DataArray, source: Source, grid: Grid, config: Config
) -> tuple[Model, Timeline | None]:
    """The model on this grid, and the times of the slices if it joins them."""
    free_aspect = grid.unlike and min(grid.shape) > 1 and source.model.free_parameters()
    model = source.model.on_grid(None if free_aspect else grid.cells.aspect)
    if not isinstance(model, SpaceTime):
        return model, None
    timeline = source.in_own_time(da, read_timeline(da, model.dim, grid.dims))
    if config.periodic is not False and (not source.is_saved or "time_wraps" in source.attrs):
        timeline = replace(timeline, period=whole_cycle(timeline.dim, timeline.times))
    return replace(model, dim=timeline.dim), timeline


def read_settings(model: Model, grid: Grid, metric: Metric | None, config: Config) -> Settings:
    """The engine, and the limits of a search."""
    method = choose_method(
        config.method,
        config.solver,
        config.method_options,
        grid.lattice.periodic,
        five_point=model.five_point,
        metric=metric,
        barrier=config.has_barrier,
    )
    if isinstance(model, SpaceTime):
        if metric or config.has_barrier:
            raise ModelError("SpaceTime takes neither sphere= nor barrier=. Leave them out.")
        if method.name != "absorbing" or method.solver == "cholmod":
            raise ModelError("SpaceTime has an engine of its own. Leave out method= and solver=.")
    side = config.tile
    if side and (metric or not method.exact):
        raise ModelError(
            "tile= goes with neither sphere= nor an approximate method=. Leave one out."
        )
    longest_side = max(grid.shape) if side and max(grid.shape) > side else 0
    if isinstance(grid, PointGrid):
        method = PointMethod(**vars(method), placement=grid.placement)
    return Settings(method, *grid.aspect_search, longest_side=longest_side)
