"""Cut a long record into overlapping runs of slices. The cuts follow from its shape alone."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Shape
from xgmrf.cuts.whole_record import with_levels, with_sums
from xgmrf.models import SpaceTime
from xgmrf.solvers.base import Filled, Fit, Fitting, Goal, Holdout, PieceSolver
from xgmrf.solvers.folds import fold_by_fold
from xgmrf.tasks.job import Job
from xgmrf.tasks.parts import PartsOf
from xgmrf.tasks.progress import piece
from xgmrf.tasks.rereading import as_it_is, rereading_after

_RUN_CELLS, _SHORTEST_RUN, _LONGEST_RUN = 6_000_000, 10, 250
_FRAME = 40  # cells that the ladders add to a side, roughly


class Window(NamedTuple):
    """Slices ``first:stop``, in order of time, of which ``core`` are kept."""

    first: int
    stop: int
    core: slice


def default_window(count: int, shape: Shape, slices_at_a_time: float) -> int:
    """The times that each is sure to see on either side; ``count`` if it sees them all."""
    cells = (shape[0] + _FRAME) * (shape[1] + _FRAME) * slices_at_a_time
    run = int(np.clip(_RUN_CELLS // cells, _SHORTEST_RUN, _LONGEST_RUN))
    return count if count <= run else run // 5


def plan_windows(count: int, window: int) -> list[Window]:
    """Runs of up to five windows, whose cores cover the record."""
    plan, start = [], 0
    while start < count:
        first = max(start - window, 0)
        stop = min(first + 5 * window, count)
        end = count if stop == count else stop - window
        plan.append(Window(first, stop, slice(start - first, end - first)))
        start = end
    return plan


@dataclass(frozen=True)
class Windows(PieceSolver):
    """Fills each run with one fit, and with a summary of the others. Only filling is cut."""

    inner: PieceSolver
    shape: Shape  # of the largest grid that it will be given, so that tiles are all cut alike

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        return self.inner.fit(job, fitting)

    def loglik(self, job: Job) -> xr.Variable:
        return self.inner.loglik(job)

    def hold(self, job: Job, goal: Goal) -> Job:
        return self._informed(job, self.inner.hold(job, goal), goal)

    def fit_parts(self, job: Job, parts_of: PartsOf, fitting: Fitting) -> Fit:
        return self.inner.fit_parts(job, parts_of, fitting)

    def hold_parts(self, job: Job, parts_of: PartsOf, goal: Goal) -> Job:
        return self._informed(job, self.inner.hold_parts(job, parts_of, goal), goal)

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        return fold_by_fold(self, job, holdout)

    def fill(self, job: Job, goal: Goal) -> Filled:
        line = job.timeline
        assert line
        window, plan = self._plan(job)
        if len(plan) == 1:
            return self.inner.fill(job, goal)
        job = self.hold(job, goal)
        # A piece of another cut has been read again already.
        reread = as_it_is if job.reporting.of_many else rereading_after(job.findings)
        job = replace(job, maps=job.maps.mapped(reread)).as_one_of_many()
        cores = []
        for number, run in enumerate(plan, 1):
            with piece("window", number, len(plan)):
                filled = self.inner.fill(job.at_times(np.arange(run.first, run.stop)), goal)
            variables = filled.maps | {"status": filled.status}
            cores.append({name: v.isel({line.dim: run.core}) for name, v in variables.items()})
        joined = {name: xr.Variable.concat([c[name] for c in cores], line.dim) for name in cores[0]}
        filled = replace(filled.having(joined).mapped(line.in_given_order), reread=reread)
        return filled.noting({"xgmrf_window": window}) if goal.conditional else filled

    def reach(self, job: Job, dim: Hashable, place: int) -> xr.Variable | None:
        if not job.timeline or dim != job.timeline.dim:
            return None
        ranks = np.argsort(job.timeline.order)
        run = next(run for run in self._plan(job)[1] if ranks[place] < run.first + run.core.stop)
        return xr.Variable([dim], (run.first <= ranks) & (ranks < run.stop))

    def _informed(self, job: Job, held: Job, goal: Goal) -> Job:
        """The ``held`` job with what its pieces must know of the whole, unless it needs nothing."""
        unfitted = held.free_parameters or (held.maps.covariates and held.held.slopes is None)
        if not goal.conditional or unfitted or held.held.levels is not None:
            return held
        held = with_levels(held, holds_mu=job.holds_mu)
        return with_sums(held) if len(self._plan(job)[1]) > 1 else held

    def _plan(self, job: Job) -> tuple[int, list[Window]]:
        """The window, which counts times, and the runs. Slices that share a time stay together."""
        assert job.timeline and isinstance(job.model, SpaceTime)
        starts = job.timeline.starts
        count = len(starts) - 1
        window = job.model.window or default_window(count, self.shape, starts[-1] / count)
        runs = []
        for first, stop, core in plan_windows(count, window):
            own = (starts[first : stop + 1] - starts[first]).tolist()
            runs.append(Window(starts[first], starts[stop], slice(own[core.start], own[core.stop])))
        return window, runs
