"""One call of a verb: its arguments checked, and turned into a job and a line of solvers."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import xarray as xr

from xgmrf._types import Array, Attributes
from xgmrf.cuts.circle import Circle
from xgmrf.cuts.tiles import Tiles
from xgmrf.cuts.windows import Windows
from xgmrf.errors import GridError, ModelError
from xgmrf.grids.point_grid import PointGrid
from xgmrf.grids.recognition import as_names
from xgmrf.grids.screening import Screen
from xgmrf.inference.fitting.doubts import Doubt
from xgmrf.notices import failures_tolerated, label, warn
from xgmrf.requests.arrays import read_held, read_maps, read_mask
from xgmrf.requests.config import Config, Given, Pool
from xgmrf.requests.setting import read_geography, read_model, read_settings
from xgmrf.saved.source import Source, read_source
from xgmrf.solvers.among_points import AmongPoints
from xgmrf.solvers.base import PieceSolver, Solver
from xgmrf.solvers.on_cells import OnCells, are_cells
from xgmrf.solvers.separate import Separate
from xgmrf.solvers.together import Together
from xgmrf.steps.climatology import with_climatology
from xgmrf.steps.covariates import CompleteCovariates
from xgmrf.steps.observed import KeepObserved
from xgmrf.steps.points import with_points
from xgmrf.steps.suspects import with_suspects
from xgmrf.steps.transform import Transform, read_scale
from xgmrf.tasks.job import Job
from xgmrf.tasks.report import Reporting


@dataclass(frozen=True)
class Request:
    """A verb adds its own arguments through the methods, and hands ``job`` to ``solver``."""

    da: xr.DataArray
    source: Source
    job: Job
    solver: Solver
    model_units: Attributes  # those of the values that the model describes, if they have any
    trend_origin: Array

    def mask(self, given: object, name: str) -> xr.Variable:
        """A boolean argument, in the data's order."""
        return read_mask(given, name, self.da, self.job.grid)

    def filling(self, where: xr.DataArray | None) -> Self:
        """For predictions at these cells; None means all that are not on a barrier."""
        barrier, fit = self.job.maps.barrier, self.source.fit
        wanted = xr.Variable((), True) if barrier is None else ~barrier
        if where is not None:
            wanted = self.mask(where, "where")
        flags = None if fit is None else fit.get("aspect_at_bound")
        at_bound = flags is not None and flags.chunks is None and flags.any()
        if at_bound and min(self.job.grid.shape) > 1:
            warn(f"{label(self.da.name)}: {Doubt.ASPECT.value}")
        return replace(self, job=self.job.with_maps(wanted=wanted))

    def calibrating(self, asked: object) -> Self:
        """With standard errors and draws calibrated or not. `Auto` does so unasked."""
        if not isinstance(asked, bool | np.bool_ | None):
            raise ModelError(f"calibrate must be True or False, not {asked!r}.")
        calibrate = self.source.chosen if asked is None else bool(asked)
        settings = replace(self.job.settings, calibrate=calibrate)
        return replace(self, job=replace(self.job, settings=settings))

    def pooled_dims(self, pool: Pool) -> list[Hashable]:
        """The dimensions that ``pool=`` names."""
        dims, among = as_names(pool), self.job.stack_dims
        if len(set(dims)) < len(dims) or any(dim not in among for dim in dims):
            raise GridError(f"pool= must name dimensions among {among}; got {pool!r}.")
        held = self.job.held.parameters
        if any(set(held[name].dims) & set(dims) for name in held if name != "mu"):
            raise ModelError(
                f"the fit holds different parameters along {dims}, so they cannot be pooled. Pass "
                "a model."
            )
        return dims

    def require_exact(self, verb: str) -> None:
        """Raise if the method is one of the approximations."""
        if not (method := self.job.settings.method).exact:
            raise ModelError(
                f"method={method.name!r} approximates the likelihood, and {verb} is always exact. "
                f"Use fit = da.gmrf.fit(model, method={method.name!r}), then da.gmrf.{verb}(fit)."
            )

    @property
    def notes(self) -> Attributes:
        """The attributes that say what was chosen for the user."""
        attrs: Attributes = {}
        if self.source.chosen:
            attrs["xgmrf_auto"] = self.source.attrs["xgmrf_auto"]
        if self.job.settings.calibrate:
            attrs["xgmrf_calibrated"] = 1
            if self.source.chosen:
                attrs["xgmrf_auto"] += ", calibrate=True"
        return attrs


def _for_points(grid: PointGrid, windows: type[Windows]) -> Solver:
    """The solver of a stack of them. No place to predict at has a say in its windows."""
    shape = grid.over_data.shape
    scattered = windows(AmongPoints(), shape)
    if are_cells(grid):
        return OnCells(windows(Together(), shape), scattered, grid)
    return scattered


def read_request(
    da: xr.DataArray, model: Given, config: Config, *, uses_data: bool = True
) -> Request:
    """Reads coordinates and attributes only, so that lazy values stay lazy."""
    tiling, source = config.tiling, read_source(model, da.name)
    grid, metric = read_geography(da, source, config)
    scale = read_scale(config.transform, config.bounds, source, da)
    own_model, timeline = read_model(da, source, grid, config)
    settings = replace(read_settings(own_model, grid, metric, config), start=source.start)
    maps, covariates = read_maps(da, grid, source, config, uses_data=uses_data)
    held = read_held(da, grid, source, list(maps.covariates), uses_data=uses_data)

    one_field = {*grid.dims, timeline.dim} if timeline else set(grid.dims)
    alone = all(size == 1 or dim in one_field for dim, size in da.sizes.items())
    screen = Screen.of(da, None if scale.strict or not scale.bounded else (scale.low, scale.high))
    reporting = Reporting(
        da.name,
        screen if uses_data else None,
        config.progress,
        alone=alone and not failures_tolerated.get(),
        conditional=uses_data,
    )
    job = Job(grid, timeline, own_model, settings, reporting, maps, held)

    # The line of steps, from the inside out.
    largest = tiling.largest(grid) if tiling else grid.shape
    core: PieceSolver = Separate()
    if timeline:
        core = (Circle if timeline.period else Windows)(Together(), largest)
    cut: Solver = Tiles(core, tiling) if tiling else core
    if timeline and isinstance(grid, PointGrid):
        cut = _for_points(grid, Circle if timeline.period else Windows)
    of_maps = Tiles(Separate(), tiling) if tiling else Separate()
    steps = with_climatology(cut, config.climatology, source, da, grid, of_maps)
    steps = with_suspects(steps, config.robust, source, da, grid)
    steps = Transform(steps, scale, da.attrs.get("units", ""), source.is_saved)
    steps = CompleteCovariates(steps, of_maps, cut, covariates.interpolated)
    solver = KeepObserved(with_points(steps, grid))
    units: Attributes = (
        {} if scale.transform or "units" not in da.attrs else {"units": da.attrs["units"]}
    )
    return Request(da, source, job, solver, units, covariates.trend_origin)
