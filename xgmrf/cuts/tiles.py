"""Work on a grid in overlapping tiles, which share the whole grid's mean and covariance."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from itertools import count

import xarray as xr

from xgmrf.cuts.blending import blended
from xgmrf.cuts.tiling import Tiling, jobs_on
from xgmrf.errors import ModelError
from xgmrf.solvers.base import Filled, Fit, Fitting, Goal, Holdout, PieceSolver, Solver
from xgmrf.solvers.folds import fold_by_fold
from xgmrf.tasks.job import Job, as_slice
from xgmrf.tasks.progress import piece
from xgmrf.tasks.rereading import rereading_after

_NOT_IN_A_FIT = (
    "aic",
    "bic",
    "restricted_loglik",
    "mu_standard_error",
    "coefficient_standard_error",
)


@dataclass(frozen=True)
class Tiles(Solver):
    """A grid that one tile covers is left whole, and is only labelled as tiled."""

    inner: PieceSolver
    tiling: Tiling

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        if fitting.for_ranking:
            raise ModelError(
                "tiles have no exact likelihood to rank. Compare on a part of the grid."
            )
        if self._covers(job):
            fit = self.inner.fit(job, fitting)
        else:
            fit = self.inner.fit_parts(job, self.tiling.parts_of, fitting)
        variables = {k: v for k, v in fit.variables.items() if k not in _NOT_IN_A_FIT}
        if "loglik" in variables:
            variables["composite_loglik"] = variables.pop("loglik")
        attrs = fit.attrs | {"method": "composite likelihood", "tile": self.tiling.side}
        return Fit(variables, attrs, fit.coords)

    def loglik(self, job: Job) -> xr.Variable:
        raise ModelError(
            "tiles have no exact likelihood. Leave tile= out, or see composite_loglik in their fit."
        )

    def fill(self, job: Job, goal: Goal) -> Filled:
        def fill(tile: Job, number: int | None) -> Filled:
            draws = goal.draws
            if draws and number is not None:
                draws = draws._replace(entropy=(*draws.entropy, number))
            return self.inner.fill(tile, goal._replace(draws=draws))

        return self._in_tiles(job, goal, fill)

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        if holdout.kind != "loo":
            return fold_by_fold(self, job, holdout)
        return self._in_tiles(job, Goal(), lambda tile, _: self.inner.cross_validate(tile, holdout))

    def reach(self, job: Job, dim: Hashable, place: int) -> xr.Variable | None:
        return self.inner.reach(job, dim, place)

    def _covers(self, job: Job) -> bool:
        return max(job.grid.shape) <= self.tiling.side

    def _in_tiles(self, job: Job, goal: Goal, run: Callable[[Job, int | None], Filled]) -> Filled:
        """``run`` is given each tile and its number, or the whole grid and None."""
        if self._covers(job):
            filled = run(job, None)
            filled = replace(filled, disagreement=filled.mean - filled.mean)
        else:
            job = self.inner.hold_parts(job, self.tiling.parts_of, goal)
            reread = rereading_after(job.findings)
            job = replace(job, maps=job.maps.mapped(reread)).as_one_of_many()
            filled = replace(self._blended(job, run), reread=reread)
        side, overlap = self.tiling
        return replace(filled, exact=False).noting({"xgmrf_tile": side, "xgmrf_overlap": overlap})

    def _blended(self, job: Job, run: Callable[[Job, int], Filled]) -> Filled:
        dims, axes, numbers = job.grid.dims, job.grid.axes, count(1)
        rows, columns = map(self.tiling.spans, axes)

        def numbered(tile: Job) -> Filled:
            with piece("tile", number := next(numbers), len(rows) * len(columns)):
                return run(tile, number)

        tiles = [list(map(numbered, jobs_on(job, row, columns))) for row in rows]
        maps = blended([[tile.maps for tile in row] for row in tiles], self.tiling, job.grid)
        layout = {dim: as_slice(axis.index) for dim, axis in zip(dims, axes, strict=True)}
        for name, values in maps.items():
            maps[name] = values.isel(layout)
            if values.chunks:
                maps[name] = maps[name].chunk(dict.fromkeys(dims, self.tiling.side))
        statuses = xr.Variable.concat([tile.status for row in tiles for tile in row], "_tile")
        return tiles[0][0].having(maps | {"status": statuses.max("_tile")})
