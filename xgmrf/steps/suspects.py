"""``robust=``: values that are not believed are gaps to the model, and are marked in the result."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError, ModelError
from xgmrf.grids.cell_sizes import unit_vectors
from xgmrf.grids.grid import Grid
from xgmrf.grids.point_grid import PLACE, PointGrid
from xgmrf.grids.recognition import SPHERICAL, X, Y
from xgmrf.grids.timeline import read_timeline, time_dims
from xgmrf.inference.suspects.among_points import suspect_points
from xgmrf.inference.suspects.verdict import suspects
from xgmrf.saved.source import Source
from xgmrf.solvers.base import Filled, Fit, Fitting, Goal, Holdout, Solver
from xgmrf.solvers.folds import fold_by_fold
from xgmrf.steps.base import Step
from xgmrf.tasks.chunks import chunked
from xgmrf.tasks.job import Job, as_slice
from xgmrf.tasks.overlaps import Cut, mask_by_blocks
from xgmrf.tasks.rereading import read_again

_RUN, _RUN_OF_POINTS = Cut(32, 6), Cut(32, 16)  # slices
_SIDE, _MARGIN = 256, 16  # cells
_NO_TIME = "_no_time"


class Succession(NamedTuple):
    """The dimension along which slices bear witness to each other, and their order in time."""

    dim: Hashable
    order: Array


def read_succession(da: xr.DataArray, grid: Grid) -> Succession | None:
    """None unless one dimension is time. If labels are missing, the slices stay as they stand."""
    if len(dims := time_dims(da, grid.dims)) != 1:
        return None
    with suppress(GridError):
        return Succession(dims[0], read_timeline(da, dims[0], grid.dims).order)
    return Succession(dims[0], np.arange(da.sizes[dims[0]]))


def with_suspects(
    inner: Solver, asked: object, source: Source, da: xr.DataArray, grid: Grid
) -> Solver:
    """The solver, inside the step if the keyword or the fit asks for it."""
    if not isinstance(asked, bool | np.bool_ | None):
        raise ModelError(f"robust must be True or False, not {asked!r}.")
    robust = source.attrs.get("robust") if asked is None else asked
    return Suspects(inner, read_succession(da, grid)) if robust else inner


def on_lattice(values: xr.Variable, grid: Grid) -> xr.Variable:
    """With rows and columns in the lattice's order: skipped ones as gaps, repeated ones once."""
    for dim, axis in zip(grid.dims, grid.axes, strict=True):
        order = np.arange(len(axis.index))
        if axis.copies is not None:
            order = axis.copies.argsort(kind="stable")
        cells, firsts = np.unique(axis.index[order], return_index=True)
        sources = np.full(axis.size, -1)
        sources[cells] = order[firsts]
        values = values.isel({dim: as_slice(sources.clip(0))})
        if len(cells) < axis.size:
            values = values.where(xr.Variable([dim], sources >= 0))
    return values


def _among_cells(values: xr.Variable, time: Hashable, grid: Grid) -> xr.Variable:
    # The blocks of a narrow grid, or of a series, are longer and so hold as many cells.
    plane = Cut(max(_SIDE, _SIDE**2 // min(grid.shape)), _MARGIN)
    cuts = {time: _RUN} | dict.fromkeys(grid.dims, plane)
    mask = mask_by_blocks(suspects, on_lattice(values, grid), cuts)
    places = zip(grid.dims, grid.axes, strict=True)
    return mask.isel({dim: as_slice(axis.index) for dim, axis in places})


def _among_points(values: xr.Variable, time: Hashable, grid: PointGrid) -> xr.Variable:
    """The row is not cut, since its neighbours are none on the ground."""
    axes, positions = grid.lattice.axes, grid.placement.positions[:, : grid.count]
    places = np.stack([axes[k].start + axes[k].step * positions[k] for k in (Y, X)])
    # The lattice grows with ``at``, and the rounding errors of that must not break a tie.
    places = places.round(7 - int(np.log10(axes[Y].step)))
    if grid.lattice.kind in SPHERICAL:
        places = unit_vectors(places[Y], places[X] % 360)
    cuts = {time: _RUN_OF_POINTS, PLACE: Cut(values.sizes[PLACE], 0)}
    return mask_by_blocks(partial(suspect_points, places.T), values, cuts)


@dataclass(frozen=True)
class _Unmarked(Step):
    """Leaves the suspects out, and does not say which they are."""

    succession: Succession | None

    def prepare(self, job: Job) -> Job:
        return _without(job, self._find(job))

    def _succession(self, job: Job) -> Succession | None:
        line = job.timeline
        return Succession(line.dim, line.order) if line else self.succession

    def _find(self, job: Job) -> xr.Variable:
        """From the values alone, so that every model, tiling and chunking gets the same mask."""
        grid, given = job.grid, job.maps.values
        # With reads of its own, the values need not be held until their mask is known.
        values = read_again(given)
        time, order = self._succession(job) or (_NO_TIME, np.arange(1))
        values = values.set_dims([*dict.fromkeys([time, *values.dims])])
        values = values.isel({time: as_slice(order)})
        if isinstance(grid, PointGrid):
            mask = _among_points(values, time, grid)
        else:
            mask = _among_cells(values, time, grid)
        mask = mask.isel({time: as_slice(np.argsort(order))})
        mask = mask.isel({_NO_TIME: 0}, missing_dims="ignore").transpose(*given.dims)
        return given.notnull() & (chunked(mask, given.chunksizes) if given.chunks else mask)


class Suspects(_Unmarked):
    """The suspects come back through `KeepObserved`, as any value does."""

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        variables, attrs, coords = super().fit(job, fitting)
        return Fit(variables, attrs | {"robust": 1}, coords)

    def fill(self, job: Job, goal: Goal) -> Filled:
        suspect = self._find(job)
        if goal.denoise and job.maps.wanted is not None:  # It reaches values outside ``where`` too.
            job = job.with_maps(wanted=job.maps.wanted | _off_barrier(job, suspect))
        filled = self.inner.fill(_without(job, suspect), goal)
        return _marked(filled, filled.reread(suspect) if goal.conditional else None)

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        """Every hidden value is scored, suspect or not, or else the scores would flatter."""
        if holdout.kind == "loo":
            return self._leave_one_out(job, holdout)
        filled = fold_by_fold(_Unmarked(self.inner, self.succession), job, holdout)
        if (hidden := holdout.mask) is not None:
            job = job.with_maps(values=job.maps.values.where(~hidden))
        return _marked(filled, self._find(job))

    def reach(self, job: Job, dim: Hashable, place: int) -> xr.Variable | None:
        near, succession = self.inner.reach(job, dim, place), self._succession(job)
        if near is None and succession and dim == succession.dim and job.sizes[dim] > 1:
            # The other slices must be kept as witnesses, but need no filling.
            return xr.Variable([dim], np.arange(job.sizes[dim]) == place)
        return near

    def _leave_one_out(self, job: Job, holdout: Holdout) -> Filled:
        """Suspects are found once, as the covariance is. Being gaps, they are then kriged."""
        suspect = self._find(job)
        trusted = _without(job, suspect)
        filled = self.inner.cross_validate(trusted, holdout)
        gaps = trusted.with_maps(wanted=_off_barrier(job, suspect)).silenced()
        others = self.inner.fill(gaps, Goal(errors=True))
        error = others.maps["standard_error"]
        if job.maps.error_sd is not None:
            error = (error**2 + job.maps.error_sd**2) ** 0.5
        suspect, maps = filled.reread(suspect), {"mean": others.mean, "standard_error": error}
        maps = {name: filled.maps[name].where(~suspect, values) for name, values in maps.items()}
        return _marked(filled.having(maps), suspect)


def _without(job: Job, suspect: xr.Variable) -> Job:
    values, given = job.maps.values, job.maps.given
    job = replace(job, reporting=replace(job.reporting, robust=True))
    return job.with_maps(values=values.where(~suspect), given=values if given is None else given)


def _off_barrier(job: Job, cells: xr.Variable) -> xr.Variable:
    return cells if job.maps.barrier is None else cells & ~job.maps.barrier


def _marked(filled: Filled, suspect: xr.Variable | None) -> Filled:
    return replace(filled, suspect=suspect).noting({"xgmrf_robust": 1})
