"""First and second derivatives of the likelihood's two terms."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from xgmrf._types import Array
from xgmrf.engines.base import ExactEngine
from xgmrf.engines.conditioned import Conditioned
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.fitting.search_space import SearchSpace
from xgmrf.inference.likelihood import Likelihood, Regression
from xgmrf.inference.samples import Group
from xgmrf.lattice.precision import derivative
from xgmrf.linalg.threads import parallel_map

_SMALL_CELLS = 30_000


@dataclass
class Derivatives:
    """Derivatives along each coordinate. Row 0 is the log determinant, row 1 the quadratic form."""

    likelihood: Likelihood
    slopes: Array
    curvatures: Array
    factored: tuple[Group, Conditioned] | None = None  # if there was only one group

    @classmethod
    def zero(cls, size: int, likelihood: Likelihood) -> "Derivatives":
        """A sum to accumulate into."""
        return cls(likelihood, np.zeros((2, size)), np.zeros((2, size, size)))


def exact_derivatives(
    groups: list[Group], space: SearchSpace, theta: Array, *, reml: bool
) -> Derivatives:
    """The exact gradient, and the average information for curvature, from one factorisation.

    With ``u = dC @ inv(C) @ residual`` for each coordinate, the average of the observed and the
    expected information is ``u' inv(C) u / 2``, once the mean is projected out.
    """
    covariance, tangents = space.covariance(theta), space.tangents(theta)

    def of_group(group: Group) -> Derivatives:
        found = _of_group(group, covariance, tangents, reml)
        return found if len(groups) == 1 else replace(found, factored=None)

    # Small groups cannot keep several threads busy each, so they are shared out whole.
    small = all(group.engine.size < _SMALL_CELLS for group in groups)
    first, *rest = parallel_map(of_group, groups) if small else map(of_group, groups)
    for found in rest:
        first.likelihood.slices |= found.likelihood.slices
        first.slopes += found.slopes
        first.curvatures += found.curvatures
    return first


def _of_group(
    group: Group, covariance: Covariance, tangents: list[Covariance], reml: bool
) -> Derivatives:
    """Slopes are ``trace(inv(C) dC)`` and ``-r' inv(C) dC inv(C) r``; ``r`` is the residual."""
    assert isinstance(group.engine, ExactEngine)
    noise = covariance.noise(group.size, group.error_variance)
    posterior = group.engine.given(covariance.precision, noise)
    shaping = [k for k, t in enumerate(tangents) if derivative(t.precision.weights).any()]
    shapes = [tangents[k].precision for k in shaping]
    noise_changes = derivative([t.noise(group.size, group.error_variance) for t in tangents])
    scale_changes = derivative([tangent.scale for tangent in tangents]) / covariance.scale

    log_det_changes = group.size * scale_changes
    if noise_changes.any():
        log_det_changes += noise_changes @ posterior.noise_sensitivity()
    if shapes:
        log_det_changes[shaping] += posterior.log_det_changes(shapes)

    def covariance_changes(columns: Array, fields: Array, weights: Array) -> Array:
        changes = noise_changes[:, None] * weights + scale_changes[:, None, None] * columns
        if shapes:
            changes[shaping] += posterior.covariance_changes(shapes, fields, weights)
        return np.asarray(changes)

    found = Derivatives.zero(len(tangents), Likelihood())
    for batch in group.batches():
        columns = batch.columns()
        fields, weights, gram = posterior.smooth(columns)
        regression = Regression(batch, gram)
        found.likelihood.add(batch, regression, posterior.log_det, covariance.scale)
        design, residual = zip(*map(regression.split, (columns, fields, weights)), strict=True)
        count, changes = len(batch.samples), covariance_changes(*residual)

        found.slopes[0] += count * log_det_changes
        if reml and regression.rank:
            found.slopes[0] -= count * np.tensordot(covariance_changes(*design), design[2])
        found.slopes[1] -= np.tensordot(changes, residual[2]) / covariance.scale
        flat = changes.reshape(-1, group.size)
        explained = flat @ design[2].T
        products = (posterior.gram(flat) - explained @ explained.T).reshape(2 * changes.shape[:2])
        found.curvatures[1] += np.trace(products, axis1=1, axis2=3) / covariance.scale
    return replace(found, factored=(group, posterior))


def numerical_derivatives(
    likelihood_at: Callable[[Array], Likelihood], space: SearchSpace, theta: Array, *, reml: bool
) -> Derivatives:
    """Finite differences, for the approximations. A profiled scale needs none."""
    step, size = 1e-3, len(theta) - 1 if space.profiled else len(theta)
    found = Derivatives.zero(len(theta), likelihood_at(theta))

    def terms(point: Array) -> Array:
        likelihood = found.likelihood if (point == theta).all() else likelihood_at(point)
        return np.array(likelihood.totals(reml=reml)[1:])

    center = np.clip(theta, space.lower + step, space.upper - step)
    steps = step * np.eye(len(theta))[:size]
    middle = terms(center)
    ahead = [terms(center + move) for move in steps]
    for i, move in enumerate(steps):
        behind = terms(center - move)
        found.slopes[:, i] = (ahead[i] - behind) / (2 * step)
        found.curvatures[:, i, i] = (ahead[i] - 2 * middle + behind) / step**2
    for i, j in combinations(range(size), 2):
        mixed = terms(center + steps[i] + steps[j]) - ahead[i] - ahead[j] + middle
        found.curvatures[:, i, j] = found.curvatures[:, j, i] = mixed / step**2
    found.slopes += found.curvatures @ (theta - center)
    if space.profiled:
        count, _, quadratic = found.likelihood.totals(reml=reml)
        found.slopes[:, -1] = count, -quadratic
        found.curvatures[1, -1] = found.curvatures[1, :, -1] = -found.slopes[1]
    return found
