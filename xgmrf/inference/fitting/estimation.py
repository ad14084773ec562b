"""Maximum likelihood for one field, or for several that share their covariance."""

import math
from collections.abc import Callable, Mapping, Sequence, Set
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.engines.absorbing import is_mostly_ladders
from xgmrf.engines.choice import Method
from xgmrf.engines.conditioned import Conditioned
from xgmrf.errors import ModelError, NumericalError
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.fitting.derivatives import numerical_derivatives
from xgmrf.inference.fitting.newton import Point, maximize
from xgmrf.inference.fitting.pool import LocalPool, Pool
from xgmrf.inference.fitting.search_space import SearchSpace
from xgmrf.inference.fitting.start import patches, point_near, starting_point
from xgmrf.inference.likelihood import Likelihood
from xgmrf.inference.samples import Group, Sample, too_few
from xgmrf.models import FieldModel
from xgmrf.models.search import Extent

_STARTING_SAMPLES = 16
_ROUGH = 2.0  # of log-likelihood, where the fit of the patches stops
_SHORT_LADDERS = 1e-4  # their tolerance, for the start of a series


def _nothing() -> None:
    """Unlike a lambda this pickles fast, as it must for each of dask's tasks."""


@dataclass(frozen=True)
class Settings:
    """What stays the same for every slice of one call."""

    method: Method
    grid_aspect: float
    max_stretch: float
    reml: bool = False
    calibrate: bool = False
    longest_side: int = 0  # of a tiled grid, whose ranges may exceed any one tile
    part_rows: int | None = None  # of each part, if the grid is a patchwork of them
    start: Mapping[str, float] | None = None  # parameters near which the maximum should be
    on_evaluation: Callable[[], None] = _nothing

    def extent(self, *sides: int) -> Extent:
        """The limits of a search on data in boxes with these sides."""
        return Extent(self.longest_side or max(sides), self.grid_aspect, self.max_stretch)


@dataclass(frozen=True)
class Estimate:
    """A fitted model. Its covariance is ``factor`` times the one behind ``likelihood``."""

    model: FieldModel
    likelihood: Likelihood
    factor: float
    standard_errors: dict[str, float]
    at_bounds: set[str]
    converged: bool
    evaluations: int
    factored: tuple[Group, Conditioned] | None = None  # at these estimates, for a prediction to use

    @classmethod
    def held(cls, model: FieldModel, likelihood: Likelihood) -> "Estimate":
        """The result for a model with no covariance parameter left free."""
        return cls(model, likelihood, 1.0, {}, set(), True, 1)


class _Detail(NamedTuple):
    theta: Array  # with the profiled scale
    information: Array  # on all of theta
    likelihood: Likelihood
    factor: float


def tolerance_for(model: FieldModel, count: int) -> float:
    """The log-likelihood that a search may leave: at most a fifth of a standard error's worth."""
    return max(model.slack * min(4e-6 * count, 0.02), 1e-5, 1e-8 * count)


class _Search:
    """The likelihood of some samples as a function on one search space."""

    def __init__(
        self,
        pool: Pool,
        model: FieldModel,
        settings: Settings,
        space: SearchSpace | None = None,
    ) -> None:
        self.pool, self.settings, self.evaluations = pool, settings, 0
        self.noiseless_start: Array | None = None
        self.learned: Array | None = None  # for the next climb; see `maximize`
        self.space = space or SearchSpace(
            model,
            settings.extent(*(max(outline.shape) for outline in pool.outlines)),
            known_errors=any(outline.known_errors for outline in pool.outlines),
        )
        self.tolerance = tolerance_for(model, pool.size)
        self._latest: tuple[Likelihood, tuple[Group, Conditioned]] | None = None

    def forget(self) -> None:
        """Free the latest factorisation."""
        self._latest = None

    def result(
        self,
        best: Point[_Detail],
        converged: bool,
        earlier: int = 0,
        bounded: Set[str] = frozenset(),
    ) -> Estimate:
        """The estimate at a point, after some ``earlier`` evaluations elsewhere."""
        (theta, information, likelihood, factor), kept = best.detail, self._latest
        return Estimate(
            self.space.model_at(theta),
            likelihood,
            factor,
            self.standard_errors(theta, information),
            self.space.at_bounds(theta) | bounded,
            converged,
            earlier + self.evaluations,
            kept[1] if kept and kept[0] is likelihood else None,
        )

    def _count(self) -> None:
        self.evaluations, self._latest = self.evaluations + 1, None
        self.settings.on_evaluation()

    def likelihood(self, covariance: Covariance) -> Likelihood:
        self._count()
        return self.pool.likelihood(covariance)

    def point(self, theta: Array) -> Point[_Detail]:
        """Evaluate at ``theta``, with the scale moved to its maximum if that has a closed form."""
        space, reml = self.space, self.settings.reml
        space.model_at(theta)  # A fit must be a model that can be held later.
        if self.settings.method.exact:
            self._count()
            found = self.pool.derivatives(space, theta, reml=reml)
            self._latest = (found.likelihood, found.factored) if found.factored else None
        else:
            found = numerical_derivatives(
                lambda at: self.likelihood(space.covariance(at)), space, theta, reml=reml
            )
        count, _, quadratic = found.likelihood.totals(reml=reml)
        factor = quadratic / count if space.profiled else 1.0
        gradient = -(found.slopes[0] + found.slopes[1] / factor) / 2
        information = reduced = (found.curvatures[0] + found.curvatures[1] / factor) / 2
        size = len(theta) - space.profiled
        if space.profiled:
            theta = np.append(theta[:-1], theta[-1] + math.log(factor))
            reduced = information - np.outer(information[-1], information[-1]) / information[-1, -1]
        return Point(
            theta[:size],
            found.likelihood.value(factor, reml=reml),
            gradient[:size],
            reduced[:size, :size],
            _Detail(theta, information, found.likelihood, factor),
        )

    def climb(
        self, start: Point[_Detail], *, until_noiseless: bool = False
    ) -> tuple[Point[_Detail], bool]:
        """The best point found, and whether it is the maximum."""
        space, size = self.space, len(start.position)
        scale, learned, self.learned = start.detail.theta[size:], self.learned, None
        return maximize(
            lambda position: self.point(np.concatenate([position, scale])),
            start,
            (space.lower[:size], space.upper[:size]),
            space.stride[:size],
            self.tolerance,
            self._rejects_nugget if until_noiseless else None,
            learned,
        )

    def _rejects_nugget(self, point: Point[_Detail], goal: Array) -> bool:
        """Whether the nugget is at its floor, and pressed against it by three standard errors."""
        if not (self.space.nugget_vanishes(point.position) and self.space.nugget_vanishes(goal)):
            return False
        k = self.space.names.index("nugget")
        if point.gradient[k] < -3 * math.sqrt(abs(point.information[k, k])):
            self.noiseless_start = np.concatenate([goal, point.detail.theta[len(goal) :]])
        return self.noiseless_start is not None

    def still_rejects_nugget(self, point: Point[_Detail], theta: Array) -> bool:
        """Whether the slope at ``point``, carried on to ``theta``, leaves no doubt of that."""
        k, step = self.space.names.index("nugget"), theta[: len(point.position)] - point.position
        change, spread = point.information[k] @ step, math.sqrt(abs(point.information[k, k]))
        return bool(point.gradient[k] - change + abs(change) / 2 < -4 * spread)

    def standard_errors(self, theta: Array, information: Array) -> dict[str, float]:
        """By the delta method, with the coordinates that are at a bound held there."""
        space = self.space
        free = (theta > space.lower) & (theta < space.upper)
        values, vectors = np.linalg.eigh(information[np.ix_(free, free)])
        bounded = space.at_bounds(theta)
        names = [name for name in space.parameters(theta) if name not in bounded]
        jacobian = np.zeros((len(names), len(values)))
        for column, unit in enumerate(np.eye(len(theta))[free]):
            ahead, behind = (
                np.clip(theta + s * unit, space.lower, space.upper) for s in (1e-6, -1e-6)
            )
            high, low = space.parameters(ahead), space.parameters(behind)
            jacobian[:, column] = [
                (high[name] - low[name]) / (ahead - behind).sum() for name in names
            ]
        # A direction without information gives a huge error, not a division by zero.
        variances = (jacobian @ vectors) ** 2 @ (
            1 / np.maximum(values, 1e-14 * values.max(initial=1))
        )
        return dict(zip(names, np.sqrt(variances).tolist(), strict=True))


def estimate(pool: Pool, model: FieldModel, settings: Settings) -> Estimate:
    """Estimate the model's free parameters. Each sample has its own mean."""
    search = _Search(pool, model, settings)
    if not (free := model.free_parameters()):
        return Estimate.held(model, search.likelihood(Covariance.of(model)))
    if pool.size <= (
        parameters := len(free) + sum(outline.coefficients for outline in pool.outlines)
    ):
        raise too_few(pool.size, parameters + 1)

    space, start = search.space, search.point(_start(search, model))
    needs_nugget = any(outline.shares_cells for outline in pool.outlines)
    best, converged = search.climb(
        start, until_noiseless=settings.method.exact and not needs_nugget
    )
    noiseless = None
    if (theta := search.noiseless_start) is not None:
        # With no nugget only the gaps are factored. Search there, then check the full problem.
        search.forget()
        bare = _Search(pool, model.holding({"sigma": 0}), settings)
        shared = np.isin(space.names, bare.space.names)
        with suppress(ModelError, NumericalError):  # If the step overshot, carry on from before it.
            found, settled = bare.climb(bare.point(theta[shared]))
            theta[shared] = found.detail.theta
            noiseless = bare.result(found, settled, search.evaluations, {"sigma"})
            if settled and search.still_rejects_nugget(best, theta):
                return noiseless
            noiseless = replace(noiseless, factored=None)
            bare.forget()
            best = search.point(theta)
        search.evaluations += bare.evaluations
        checked = best
        best, converged = search.climb(checked)
        if noiseless and best is checked:
            return replace(noiseless, converged=converged, evaluations=search.evaluations)

    result = search.result(best, converged)
    needs_nugget |= settings.method.name == "coarse"
    if space.nugget_vanishes(best.detail.theta) and not needs_nugget:
        result = replace(result, model=result.model.holding({"sigma": 0}), factored=None)
        likelihood = search.likelihood(Covariance.of(result.model))
        return replace(result, likelihood=likelihood, factor=1.0, evaluations=search.evaluations)
    return result


def _start(search: _Search, model: FieldModel) -> Array:
    """From the data's differences; and for one large field, from a cheaper fit.

    That is a fit to some patches of it, or for a long series one with shorter ladders.
    """
    settings, pool, count = search.settings, search.pool, len(search.pool.outlines)
    some = [pool.differences(k) for k in range(0, count, -(-count // _STARTING_SAMPLES))]
    theta = starting_point(some, search.space, settings.method.metric)
    if settings.start:
        return point_near(settings.start, search.space, theta, settings.method.cell_aspect)
    method = settings.method
    if count > 1 or not isinstance(pool, LocalPool):
        return theta
    parts: Sequence[Sample] = []
    if method.name == "absorbing" and is_mostly_ladders(pool.outlines[0].shape):
        parts, tolerance = pool.samples, search.tolerance / 2
        search.learned = np.zeros((len(theta) - search.space.profiled,) * 2)
        method = replace(method, options={"tolerance": _SHORT_LADDERS})
    elif method.name in ("absorbing", "partition"):
        (parts, method), tolerance = patches(pool.samples[0], method), _ROUGH
    if not parts:
        return theta
    rough = _Search(LocalPool(parts, method), model, replace(settings, method=method), search.space)
    rough.tolerance, rough.learned = tolerance, search.learned
    with suppress(ModelError, NumericalError):
        theta = rough.climb(rough.point(theta))[0].detail.theta
    return theta
