"""Maximum likelihood for one field, or for several that share their covariance."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.engines.choice import Method
from xgmrf.errors import ModelError, NumericalError
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.likelihood import Likelihood, evaluate
from xgmrf.inference.newton import Point, maximize
from xgmrf.inference.samples import Sample, group_samples, too_few
from xgmrf.inference.score import exact_score, numerical_score
from xgmrf.inference.space import SearchSpace
from xgmrf.inference.start import starting_point
from xgmrf.models import FieldModel
from xgmrf.models.search import Extent


@dataclass(frozen=True)
class Settings:
    """What stays the same for every slice of one call."""

    method: Method
    grid_aspect: float
    max_stretch: float
    reml: bool = False
    calibrate: bool = False
    on_evaluation: Callable[[], None] = lambda: None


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

    @classmethod
    def held(cls, model: FieldModel, likelihood: Likelihood) -> "Estimate":
        """The result for a model with no covariance parameter left free."""
        return cls(model, likelihood, 1.0, {}, set(), True, 1)


class _Detail(NamedTuple):
    theta: Array  # with the profiled scale
    information: Array  # on all of theta
    likelihood: Likelihood
    factor: float


class _Search:
    """The likelihood of some samples as a function on one search space."""

    def __init__(self, samples: Sequence[Sample], model: FieldModel, settings: Settings) -> None:
        self.settings, self.evaluations = settings, 0
        self.noiseless_start: Array | None = None
        self.groups = group_samples(samples, settings.method)
        longest = max(max(group.engine.problem.shape) for group in self.groups)
        self.space = SearchSpace(
            model,
            Extent(longest, settings.grid_aspect, settings.max_stretch),
            known_errors=any(sample.error_variance is not None for sample in samples),
        )
        self.tolerance = max(1e-5, 1e-8 * sum(len(sample.residual) for sample in samples))

    def _count(self) -> None:
        self.evaluations += 1
        self.settings.on_evaluation()

    def likelihood(self, covariance: Covariance) -> Likelihood:
        self._count()
        return evaluate(self.groups, covariance)

    def point(self, theta: Array) -> Point[_Detail]:
        """Evaluate at ``theta``, with the scale moved to its maximum if that has a closed form."""
        space, reml = self.space, self.settings.reml
        space.model_at(theta)  # A fit must be a model that can be held later.
        if self.settings.method.exact:
            self._count()
            score = exact_score(self.groups, space, theta, reml=reml)
        else:
            score = numerical_score(
                lambda at: self.likelihood(space.covariance(at)), space, theta, reml=reml
            )
        count, _, quadratic = score.likelihood.totals(reml=reml)
        factor = quadratic / count if space.profiled else 1.0
        gradient = -(score.slopes[0] + score.slopes[1] / factor) / 2
        information = reduced = (score.curvatures[0] + score.curvatures[1] / factor) / 2
        size = len(theta) - space.profiled
        if space.profiled:
            theta = np.append(theta[:-1], theta[-1] + math.log(factor))
            reduced = information - np.outer(information[-1], information[-1]) / information[-1, -1]
        return Point(
            theta[:size],
            score.likelihood.value(factor, reml=reml),
            gradient[:size],
            reduced[:size, :size],
            _Detail(theta, information, score.likelihood, factor),
        )

    def climb(
        self, start: Point[_Detail], *, until_noiseless: bool = False
    ) -> tuple[Point[_Detail], bool]:
        """The best point found, and whether it is the maximum."""
        space, size = self.space, len(start.position)
        scale = start.detail.theta[size:]
        return maximize(
            lambda position: self.point(np.concatenate([position, scale])),
            start,
            (space.lower[:size], space.upper[:size]),
            space.stride[:size],
            self.tolerance,
            self._rejects_nugget if until_noiseless else None,
        )

    def _rejects_nugget(self, point: Point[_Detail], goal: Array) -> bool:
        """Whether the nugget is at its floor, and pressed against it by three standard errors."""
        if not (self.space.nugget_vanishes(point.position) and self.space.nugget_vanishes(goal)):
            return False
        k = self.space.names.index("nugget")
        if point.gradient[k] < -3 * math.sqrt(abs(point.information[k, k])):
            self.noiseless_start = np.concatenate([goal, point.detail.theta[len(goal) :]])
        return self.noiseless_start is not None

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


def estimate(samples: Sequence[Sample], model: FieldModel, settings: Settings) -> Estimate:
    """Estimate the model's free parameters. Each sample has its own mean."""
    search = _Search(samples, model, settings)
    if not (free := model.free_parameters()):
        return Estimate.held(model, search.likelihood(Covariance.of(model)))
    count = sum(len(sample.residual) for sample in samples)
    if count <= (parameters := len(free) + sum(len(sample.coefficients) for sample in samples)):
        raise too_few(count, parameters + 1)

    space = search.space
    start = search.point(starting_point(samples, space, settings.method.cell_aspect))
    best, converged = search.climb(start, until_noiseless=settings.method.exact)
    noiseless = None
    if (theta := search.noiseless_start) is not None:
        # With no nugget only the gaps are factored. Search there, then check the full problem.
        bare = _Search(samples, replace(model, sigma=0), settings)
        shared = np.isin(space.names, bare.space.names)
        with suppress(ModelError, NumericalError):  # If the step overshot, carry on from before it.
            noiseless = bare.climb(bare.point(theta[shared]))[0].detail
            theta[shared] = noiseless.theta
            best = search.point(theta)
        search.evaluations += bare.evaluations
        checked = best
        best, converged = search.climb(checked)
        if best is not checked:
            noiseless = None

    theta, information, likelihood, factor = best.detail
    fitted = space.model_at(theta)
    if noiseless is not None:
        fitted, (likelihood, factor) = bare.space.model_at(noiseless.theta), noiseless[2:]
    elif space.nugget_vanishes(theta) and settings.method.name != "coarse":
        fitted = replace(fitted, sigma=0)
        likelihood, factor = search.likelihood(Covariance.of(fitted)), 1.0
    return Estimate(
        fitted,
        likelihood,
        factor,
        search.standard_errors(theta, information),
        space.at_bounds(theta),
        converged,
        search.evaluations,
    )
