"""The outermost step: give every observed value back as it came, whatever became of its slice."""

from dataclasses import replace
from functools import partial

import numpy as np

from xgmrf._types import Array
from xgmrf.solvers.base import Filled, Goal, Holdout
from xgmrf.steps.base import Step
from xgmrf.tasks.job import Job
from xgmrf.tasks.mapping import cellwise
from xgmrf.tasks.report import Reporting


class KeepObserved(Step):
    """With ``denoise``, a value stands only where there is no result."""

    def restore(self, filled: Filled, job: Job, goal: Goal) -> Filled:
        if not goal.conditional:
            return filled
        values, maps = filled.reread(job.maps.values), filled.maps
        for name in maps.keys() & {"mean", "draws", "lower", "upper"}:
            maps[name] = cellwise(_as_fallback if goal.denoise else _kept, maps[name], values)
        if "standard_error" in maps and not goal.denoise:
            maps["standard_error"] = cellwise(_certain, maps["standard_error"], values)
        if job.reporting.screen and job.reporting.screen.ranges:
            name = "draws" if goal.draws else "mean"
            reporting = replace(job.reporting, of_many=maps[name].chunks is not None)
            maps[name] = cellwise(partial(_screened, reporting), maps[name], values)
        return filled.having(maps)

    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        """A hidden value must not take the place of its prediction."""
        return self.inner.cross_validate(job, holdout)


def _kept(result: Array, values: Array) -> Array:
    return np.where(np.isnan(values), result, values)


def _as_fallback(result: Array, values: Array) -> Array:
    return np.where(np.isnan(result), values, result)


def _certain(errors: Array, values: Array) -> Array:
    return np.where(np.isnan(values), errors, 0)


def _screened(reporting: Reporting, result: Array, values: Array) -> Array:
    """The result, after a warning if it leaves the range that the variable declares."""
    assert reporting.screen
    if message := reporting.screen.beyond_range(values, result):
        reporting.warn("left range", f" {message}")
    return result
