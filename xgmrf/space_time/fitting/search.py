"""Maximise the composite likelihood of a stack."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import ConstantFieldError, DataError
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.inference.fitting.newton import Point, maximize
from xgmrf.inference.fitting.search_space import SearchSpace
from xgmrf.inference.fitting.start import differences_under, starting_point
from xgmrf.inference.samples import Sample, no_values, prepare, too_few
from xgmrf.models import LaplacianModel, SpaceTime
from xgmrf.models.search import Extent
from xgmrf.space_time.fitting.coordinates import StackSpace, memory_limits
from xgmrf.space_time.fitting.layout import GridLayout, Layout, Likelihood
from xgmrf.space_time.fitting.scenes import estimate_level, some_cells, spoilt_scenes
from xgmrf.space_time.run import Run

_TOLERANCE = 1.0  # of log-likelihood: a small part of what the choice of blocks decides
_FLAT = 1e-13  # of the stack's variance: a slice with less has nothing but its level
_TIME_PARAMETERS = {"memory", "fading", "power", "level_sd", "level_memory"}


class StackEstimate(NamedTuple):
    """A fitted model, and how the search went."""

    model: SpaceTime
    coefficients: Array  # the mean, then the slopes
    loglik: float
    at_bounds: set[str]
    converged: bool
    evaluations: int


def estimate_stack(
    run: Run,
    model: SpaceTime,
    settings: Settings,
    *,
    one_time: bool = False,
    laid_out: type[Layout] = GridLayout,
) -> StackEstimate:
    """Estimate the model's free parameters, and its mean.

    Granules that all have ``one_time`` need nothing of the parameters of time.
    """
    _require_information(run, model)
    timed = _TIME_PARAMETERS & set(model.free_parameters()) and not one_time
    if timed and not np.ptp(run.times[run.observed.any(axis=(1, 2))]):
        raise DataError(
            "there are values at only one time, which cannot show how long features last. Pass a "
            "model of one slice, such as xgmrf.TwoRange(), or a fit from a longer stack."
        )
    times = run.times if np.ptp(run.times) else np.arange(2.0)
    spoilt = spoilt_scenes(some_cells(run.residual, run.observed), run.times)
    trusted = run.observed & ~spoilt[:, None, None]
    layout = laid_out(run, trusted, settings)
    extent = settings.extent(*layout.shape)
    unit, guess = _one_slice(layout, model.space, extent)

    def with_level(residual: Array) -> tuple[StackSpace, set[str]]:
        # A block sees a few levels, and cannot tell them from large features; whole slices can.
        values = layout.by_site(residual)
        level = estimate_level(values, run.times, model, memory_limits(times))
        return StackSpace(model.holding(level.values), extent, times, unit, guess), level.at_bounds

    space, at_bounds = with_level(run.residual)
    evaluations = 0

    def climb(composite: Likelihood, start: Array, tolerance: float) -> tuple[Point[Array], bool]:
        def point(theta: Array) -> Point[Array]:
            nonlocal evaluations
            evaluations += 1
            settings.on_evaluation()
            space.model_at(theta)  # A fit must be a model that can be held later.
            return Point(theta, *composite(theta))

        return maximize(point, point(start), (space.lower, space.upper), space.stride, tolerance)

    # The long way is gone on a few blocks, from two accounts of what lasts: a pattern, or memory.
    few = layout.likelihood(space, max(len(layout) // 6, 4))
    shifts = {"static_tau": -3.0, "memory": 1.0, "fading": -1.0}
    starts = [space.guess]
    if "static_tau" in space.names:
        other = space.guess + np.array([shifts.get(name, 0) for name in space.names])
        starts.append(np.clip(other, space.lower, space.upper))
    rough = max((climb(few, start, 3.0)[0] for start in starts), key=lambda point: point.value)
    if len(run.covariates):  # The levels are what the slopes leave, which is now better known.
        space, at_bounds = with_level(run.residual - np.tensordot(rough.detail, run.basis(), 1))
    start = space.restart(rough.position)
    best, converged = climb(layout.likelihood(space, len(layout)), start, _TOLERANCE)

    bounded = (best.position <= space.lower) | (best.position >= space.upper)
    return StackEstimate(
        space.model_at(best.position),
        run.mean_with(best.detail),
        best.value,
        at_bounds | {name for name, flag in zip(space.names, bounded, strict=True) if flag},
        converged,
        evaluations,
    )


def _require_information(run: Run, model: SpaceTime) -> None:
    free, count = model.free_parameters(), int(run.observed.sum())
    if not count:
        raise no_values()
    if free and run.is_constant:
        raise ConstantFieldError(
            "the stack is constant, or follows its covariates exactly, so there is no covariance "
            "to estimate. Fill it with krige, or give every parameter a value."
        )
    if count <= (needed := len(free) + len(run.coefficients)):
        raise too_few(count, needed + 1)


def _one_slice(
    layout: Layout, model: LaplacianModel, extent: Extent
) -> tuple[float, LaplacianModel]:
    """The semivariance of neighbours, and a rough model of single slices."""
    run, trusted = layout.run, layout.trusted
    samples: list[Sample] = []
    residuals = np.where(trusted, run.residual, np.nan)
    rounding = _FLAT * np.nanvar(residuals)
    for index in np.argsort(-trusted.sum(axis=(1, 2)), kind="stable")[:8]:
        with suppress(DataError):
            sample = prepare(run.fields[index], None, {})
            if (
                len(sample.residual) > 2
                and not sample.is_constant
                and sample.residual.var() > rounding
            ):
                samples.append(sample)
    differences = [differences_under(layout.settings.method, sample) for sample in samples]
    sums, pairs = layout.between_neighbours(differences)
    unit = float(sums / pairs / 2 if sums > rounding * pairs else np.nanvar(residuals)) or 1.0
    free = model.holding({"tau": None, "sigma": None})
    space = SearchSpace(free, extent, known_errors=False)
    theta = (
        starting_point(differences, space) if samples else np.append(space.guess[:-1], np.log(unit))
    )
    guess = space.model_at(theta)
    assert isinstance(guess, LaplacianModel)
    return unit, guess
