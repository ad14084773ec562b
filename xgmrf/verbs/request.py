"""One call of a verb: its arguments checked, and its arrays lined up with the data."""

import numbers
import uuid
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.engines.choice import choose_method, require_count
from xgmrf.errors import DataError, ModelError
from xgmrf.grids.alignment import aligned
from xgmrf.grids.decoding import decoded
from xgmrf.grids.grid import Grid
from xgmrf.grids.reading import PeriodicOption, read_grid
from xgmrf.grids.screening import Screen
from xgmrf.grids.sphere import on_sphere
from xgmrf.grids.timeline import read_timeline
from xgmrf.grids.units import spread_factor
from xgmrf.inference.fitting.doubts import Doubt
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.linalg.memory import require_memory
from xgmrf.models import SpaceTime
from xgmrf.notices import failures_tolerated, label, warn
from xgmrf.stacks.job import Job
from xgmrf.stacks.tiles import Tiling
from xgmrf.verbs.covariates import read_covariates
from xgmrf.verbs.options import Given, Options
from xgmrf.verbs.saved_fit import read_source


class Request(Job):
    """Reads coordinates and attributes only, so that lazy values stay lazy."""

    def __init__(
        self, da: xr.DataArray, given: Given, options: Options, *, uses_data: bool = True
    ) -> None:
        if unknown := set(options) - set(Options.__annotations__):
            raise TypeError(
                f"unexpected keyword {min(unknown)!r}; the shared keywords are "
                f"{list(Options.__annotations__)}"
            )
        self.given, self.da, self.name, self.progress = given, da, da.name, options.get("progress")
        self.tiling = _tiling(options)
        self.source = source = read_source(given, da.name)
        self.grid = grid = self._read_grid(options.get("dims"), options.get("periodic"))
        metric, barrier = None, options.get("barrier")
        if source.on_sphere(options.get("sphere")):
            grid, metric = on_sphere(da, grid)
            self.grid = grid
        if barrier is None and source.attrs.get("barrier"):
            raise DataError(
                "the fit was made with a barrier. Pass it again with barrier=, or barrier=False to "
                "go without."
            )
        has_barrier = barrier is not None and barrier is not False
        source.check_applies(da, grid)
        self.scale = source.scale(options.get("transform"), options.get("bounds"))
        # `Auto` has weighed the sphere already, and neither `SpaceTime` nor tiles can take it.
        cells = (
            replace(grid.cells, on_earth=False)
            if isinstance(source.model, SpaceTime) or self.tiling
            else grid.cells
        )
        if (message := cells.variation_warning()) and not (source.chosen and cells.on_earth):
            warn(message)

        free = grid.unlike and min(grid.shape) > 1 and source.model.free_parameters()
        self.model = source.model.on_grid(None if free else grid.cells.aspect)
        self.call, self.timeline = uuid.uuid4().hex, None
        if isinstance(self.model, SpaceTime):
            self.timeline = read_timeline(da, self.model.dim, grid.dims)
            self.model = replace(self.model, dim=self.timeline.dim)
            source.check_times(da, self.timeline)
        method = choose_method(
            options.get("method", "auto"),
            options.get("solver", "auto"),
            options.get("method_options"),
            grid.periodic,
            five_point=self.model.five_point,
            metric=metric,
            barrier=has_barrier,
        )
        if self.timeline and (metric or has_barrier):
            raise ModelError("SpaceTime takes neither sphere= nor barrier=. Leave them out.")
        if self.timeline and (method.name != "absorbing" or method.solver == "cholmod"):
            raise ModelError("SpaceTime has an engine of its own. Leave out method= and solver=.")
        self.settings = Settings(method, *grid.aspect_search)

        if self.tiling:
            if metric or not method.exact:
                raise ModelError(
                    "tile= goes with neither sphere= nor an approximate method=. Leave one out."
                )
            self.settings = replace(self.settings, tiled=True, longest_side=max(grid.shape))
        if da.chunks is None:
            require_memory(
                16 * da.size,
                f"Reading {da.size:,} values at once",
                "Work on fewer slices, or on a few at a time with .chunk().",
            )
        covariates, self.trend_origin = read_covariates(options.get("covariates"), da, grid, source)
        self.covariate_names = tuple(covariates)
        self.maps = {"values": decoded(da)}
        self.screen = Screen.of(da) if uses_data else None
        self.maps |= {f"covariate {name}": values for name, values in covariates.items()}
        self._add_errors(options.get("error_sd"), required=uses_data)
        if has_barrier:
            self.maps["barrier"] = self.mask(barrier, "barrier")
        self.alone = not failures_tolerated.get() and all(
            da.sizes[dim] == 1 or dim in self.joined_dims for dim in self.stack_dims
        )
        self.scalars = {}
        if source.fit is not None:
            # A mean that the fit left free is estimated again from the data in hand.
            refit_mean = uses_data and "mu" in source.attrs["estimated"].split()
            for name in self.model.parameters():
                if name != "mu" or not refit_mean:
                    self.scalars[name] = self.align(source.fit[name], "the fit")
                elif self.timeline:
                    self.scalars["fitted mean"] = self.align(source.fit[name], "the fit")

    def align(self, other: Any, role: str) -> xr.Variable:
        """A mask or a fit's variable, in the data's order."""
        return aligned(other, self.da, self.grid, role, timeless=True)

    def mask(self, other: Any, name: str) -> xr.Variable:
        """A boolean argument, in the data's order."""
        values = self.align(other, f"{name}=")
        check = partial(_as_boolean, name)
        return values.copy(
            data=check(values.data)
            if values.chunks is None
            else values.data.map_blocks(check, dtype=bool)
        )

    @property
    def may_have_gaps(self) -> bool:
        """False if it is known, without computing anything, that there is nothing to fill."""
        gaps = self.maps["values"].isnull() & self.maps["where"]
        return gaps.chunks is not None or bool(gaps.any())

    def by_slice(self) -> Job:
        """The same job for slices that are on their own, as they are if none has a gap."""
        job = self.piece({})
        if isinstance(self.model, SpaceTime):
            job.model, job.timeline = self.model.space, None
        return job

    def fill(self, where: xr.DataArray | None) -> None:
        """Ask for predictions at these cells; None means all that are not on a barrier."""
        everywhere = ~self.maps.get("barrier", xr.Variable((), False))
        self.maps["where"] = everywhere if where is None else self.mask(where, "where")
        flags = None if self.source.fit is None else self.source.fit.get("aspect_at_bound")
        if flags is not None and flags.chunks is None and flags.any() and min(self.grid.shape) > 1:
            warn(f"{label(self.da.name)}: {Doubt.ASPECT.value}")

    def calibrate(self, asked: bool | None) -> None:
        """Say whether standard errors and draws are to be calibrated."""
        if not isinstance(asked, bool | np.bool_ | None):
            raise ModelError(f"calibrate must be True or False, not {asked!r}.")
        self.settings = replace(
            self.settings, calibrate=self.source.chosen if asked is None else bool(asked)
        )

    def require_exact(self, verb: str) -> None:
        """Raise if the method is one of the approximations."""
        if not self.settings.method.exact:
            name = self.settings.method.name
            raise ModelError(
                f"method={name!r} approximates the likelihood, and {verb} is always exact. Use "
                f"fit = da.gmrf.fit(model, method={name!r}), then da.gmrf.{verb}(fit)."
            )

    def _read_grid(self, dims: Sequence[Hashable] | None, periodic: PeriodicOption) -> Grid:
        """A fit supplies its dimensions, and on a grid of its own size its wrapping too."""
        attrs = self.source.attrs
        grid = read_grid(
            self.da,
            self.source.dims_in(self.da) if dims is None else dims,
            periodic,
            whole=not self.tiling,
        )
        if (
            periodic is None
            and self.source.fit is not None
            and list(attrs["grid_sizes"]) == [self.da.sizes[dim] for dim in grid.dims]
            and tuple(attrs["periodic"]) != grid.periodic
        ):
            wrapped = [
                dim for dim, wraps in zip(grid.dims, attrs["periodic"], strict=True) if wraps
            ]
            return read_grid(self.da, grid.dims, wrapped, whole=not self.tiling)
        return grid

    def _add_errors(self, error_sd: Any, *, required: bool) -> None:
        if error_sd is None:
            if required and self.source.attrs.get("known_errors"):
                raise DataError(
                    "the fit was made with error_sd=, which its nugget does not include. Pass "
                    "error_sd= again, or error_sd=0 if these values have no such error."
                )
        elif isinstance(error_sd, numbers.Real):
            if not 0 <= float(error_sd) < np.inf:
                raise DataError(f"error_sd must be finite and not negative; got {error_sd}.")
            if error_sd:
                self.maps["error_sd"] = xr.Variable((), float(error_sd))
        else:
            values = aligned(error_sd, self.da, self.grid, "error_sd=")
            units = error_sd.attrs.get("units"), self.da.attrs.get("units")
            if (factor := spread_factor(*units) if all(units) else 1) is None:
                warn(
                    f"{label(self.da.name)} has the units {units[1]!r} and error_sd has "
                    f"{units[0]!r}, which are taken to be the same. If they are not, convert "
                    "error_sd; then give it the data's units attribute."
                )
            self.maps["error_sd"] = values if factor in (None, 1) else values.astype(float) * factor


def _tiling(options: Options) -> Tiling | None:
    side, overlap = options.get("tile"), options.get("overlap")
    if side is None:
        if overlap is not None:
            raise ModelError("overlap= applies to tiles only; pass tile= too.")
        return None
    require_count("tile", side)
    overlap = min(side // 4, 128) if overlap is None else overlap
    if side < 8 or not (isinstance(overlap, numbers.Integral) and 0 <= overlap <= side // 2):
        raise ModelError(
            f"tile must be at least 8, and overlap a whole number from 0 to half of "
            f"that; got {side} and {overlap!r}."
        )
    return Tiling(int(side), int(overlap))


def _as_boolean(name: str, values: Array) -> Array:
    if values.dtype != bool and not (np.isin(values, (0, 1)) | np.isnan(values)).all():
        raise DataError(
            f"{name}= must be boolean, or hold only 0 and 1. Compare it with something, as in mask "
            "> 0."
        )
    return np.asarray(values == 1)
