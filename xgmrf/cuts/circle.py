"""Fill a stack whose time is a whole cycle, such as the twelve months, so that its ends meet."""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import xarray as xr

from xgmrf.cuts.whole_record import turned_levels
from xgmrf.cuts.windows import Windows
from xgmrf.solvers.base import Filled, Fit, Fitting, Goal
from xgmrf.tasks.job import Job
from xgmrf.tasks.parts import PartsOf


class Circle(Windows):
    """The cycle is cut open twice, half a turn apart, and each slice is kept from the further cut.

    Fits, likelihoods and draws that see no data leave it open.
    """

    def fit(self, job: Job, fitting: Fitting) -> Fit:
        return _wrapping(super().fit(job, fitting))

    def fit_parts(self, job: Job, parts_of: PartsOf, fitting: Fitting) -> Fit:
        return _wrapping(super().fit_parts(job, parts_of, fitting))

    def fill(self, job: Job, goal: Goal) -> Filled:
        line = job.timeline
        assert line and line.period
        if not goal.conditional:
            return super().fill(job, goal)
        job, starts = self.hold(job, goal), line.starts
        first = int(starts[len(starts) // 2])
        times = np.append(line.times[first:], line.times[:first] + line.period)
        turned = replace(line, order=np.roll(line.order, -first), times=times - times[0])
        as_given = super().fill(job, goal)
        other = super().fill(turned_levels(replace(job, timeline=turned), first), goal)

        shares = (line.times[np.argsort(line.order)] + line.period - line.times[-1]) / line.period
        in_middle = xr.Variable([line.dim], (shares > 0.25) & (shares <= 0.75))
        ends = other.maps | {"status": other.status}
        own = as_given.maps | {"status": as_given.status}
        joined = {name: values.where(in_middle, ends[name]) for name, values in own.items()}
        return as_given.having(joined).noting({"xgmrf_time_period": line.period})

    def reach(self, job: Job, dim: Hashable, place: int) -> xr.Variable | None:
        return xr.Variable((), True) if dim in job.joined_dims else None


def _wrapping(fit: Fit) -> Fit:
    return fit._replace(attrs=fit.attrs | {"time_wraps": 1})
