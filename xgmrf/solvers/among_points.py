"""The solver for slices of scattered points that inform each other."""

import math
from dataclasses import replace

from xgmrf._types import Attributes
from xgmrf.errors import ModelError
from xgmrf.linalg.memory import require_memory
from xgmrf.models import SpaceTime
from xgmrf.solvers.base import Filled, Goal
from xgmrf.solvers.together import Together, has_nothing_to_fill
from xgmrf.space_time import by_run
from xgmrf.space_time.scattered.neighbourhoods import ALL_AT_ONCE
from xgmrf.space_time.scattered.predictor import CELL_BYTES, SHORTER
from xgmrf.tasks.job import Job
from xgmrf.tasks.worker import Work

_READING = "a station is read in its own cell, and other places are interpolated"
_VALUES = f"by conjugate gradients, each value to within 0.1 standard errors; {_READING}"
_ERRORS = (
    f"exact for up to {ALL_AT_ONCE:,} values, and beyond that from the few hundred nearest, which "
    f"overstates them, typically by under 1 %; {_READING}"
)
_WINDOWS_IN_A_RUN, _LEAST_WINDOW = 5, 2


class AmongPoints(Together):
    """The fit is composite, the solve iterative, and the standard errors are local."""

    @property
    def free_draws(self) -> Work:
        return by_run.simulate_at_points

    def hold(self, job: Job, goal: Goal) -> Job:
        _refuse_learning(job, goal)
        _require_room(job, goal)
        return super().hold(job, goal)

    def fill(self, job: Job, goal: Goal) -> Filled:
        _refuse_learning(job, goal)
        _require_room(job, goal)
        notes: Attributes = {"xgmrf_solution": _VALUES} if goal.conditional else {}
        return replace(
            super().fill(job, goal), notes=notes, error_notes={"xgmrf_solution": _ERRORS}
        )


def _require_room(job: Job, goal: Goal) -> None:
    """Refuse before the fit what the solve would refuse after it, in its shortest run."""
    assert job.timeline and isinstance(job.model, SpaceTime)
    if job.maps.values.chunks is not None or not goal.conditional or has_nothing_to_fill(job, goal):
        return
    slices = min(len(job.timeline.times), _WINDOWS_IN_A_RUN * (job.model.window or _LEAST_WINDOW))
    cells = math.prod(job.grid.lattice.shape)
    what = f"Solving {slices:,} slices together on a lattice of {cells:,} cells"
    require_memory(CELL_BYTES * slices * cells, what, SHORTER)


def _refuse_learning(job: Job, goal: Goal) -> None:
    assert isinstance(job.model, SpaceTime)
    if job.model.learn and goal.conditional:
        raise ModelError(
            "learn=True compares whole slices at each size of feature, which points show only if "
            "they are the cells of a grid and there is no at=. Pass a SpaceTime without learn=, or "
            "a fit of one."
        )
