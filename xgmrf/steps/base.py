"""What a step is: a change to the job, and the way back from the result."""

from collections.abc import Hashable
from dataclasses import dataclass

import xarray as xr

from xgmrf.solvers.base import Filled, Fit, Fitting, Goal, Holdout, Solver
from xgmrf.tasks.job import Job


@dataclass(frozen=True)
class Step(Solver):
    """This one does nothing. A step overrides `prepare` and `restore`, and what else it changes."""

    inner: Solver

    def prepare(self, job: Job) -> Job:
        """The job that the inner solver is to see."""
        return job

    def restore(self, filled: Filled, job: Job, goal: Goal) -> Filled:
        """The inner solver's result, for the job as it was before `prepare`."""
        return filled

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        return self.inner.fit(self.prepare(job), fitting)

    def loglik(self, job: Job) -> xr.Variable:
        return self.inner.loglik(self.prepare(job))

    def fill(self, job: Job, goal: Goal) -> Filled:
        return self.restore(self.inner.fill(self.prepare(job), goal), job, goal)

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        filled = self.inner.cross_validate(self.prepare(job), holdout)
        return self.restore(filled, job, Goal(errors=True))

    def prepared(self, job: Job) -> Job:
        return self.inner.prepared(self.prepare(job))

    def reach(self, job: Job, dim: Hashable, place: int) -> xr.Variable | None:
        return self.inner.reach(job, dim, place)
