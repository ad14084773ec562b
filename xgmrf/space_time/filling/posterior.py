"""Solve for a stack's missing values by conjugate gradients. Arrays are (time, column, cell)."""

from collections.abc import Callable

import numpy as np

from xgmrf._types import Array
from xgmrf.space_time.filling.draws import Noise
from xgmrf.space_time.filling.precision import StackPrecision
from xgmrf.space_time.filling.stand_ins import StandIns

MAX_STEPS = 500
_LOOK_BACK = 2  # steps over which the rate of convergence is judged, at the least
_CAUTION = 2.5  # Later steps may be more peaked than the last were.

Measure = Callable[[Array], float]  # the size of a step, in standard errors


class StackPosterior:
    """The stack given its data. ``errors`` is as for `Proxy`, by time and cell.

    Tolerances are in standard errors, and are for the cells of the box that ``matter``.
    """

    def __init__(
        self,
        precision: StackPrecision,
        stand_ins: StandIns,
        errors: Array,
        matter: Array,
        on_step: Callable[[], object],
    ) -> None:
        self.precision, self.stand_ins, self._on_step = precision, stand_ins, on_step
        self._unknown, self.converged = (errors > 0)[:, None], True
        noisy = (errors > 0) & (errors < np.inf)
        self._noisy = np.flatnonzero(noisy.any(axis=1))
        self._weights = (noisy / np.where(noisy, errors, 1))[self._noisy, None]
        self._on_box = precision.prior.frame.on_box
        matter = matter & self._on_box(errors > 0)
        self._per_error = (matter / stand_ins.least_errors())[:, None]
        self._count = max(int(matter.sum()), 1)
        # Without gaps no step shows in a measure, though the cells round the box are still unknown.
        self._least_share = 0.0 if matter.any() else 1.0

    def worst(self, step: Array) -> float:
        """A `Measure` for results, each of which must be right."""
        return _CAUTION * float(np.abs(self._on_box(step) * self._per_error).max())

    def typical(self, step: Array) -> float:
        """One for sums of squares: the root mean square."""
        shares = (self._on_box(step) * self._per_error).ravel()
        return float(np.sqrt(shares @ shares / (self._count * step.shape[1])))

    def krige(self, data: Array, guess: Array, measure: Measure, tolerance: float) -> Array:
        """From a ``guess`` that has the data wherever they are exact."""
        forces = -self.precision.apply(guess)
        forces[self._noisy] += self._weights * (data - guess)[self._noisy]
        return guess + self._solve(forces, measure, tolerance)

    def kriging_errors(self, modes: Array, noise: Noise, tolerance: float) -> tuple[Array, Array]:
        """Those of stacks from the model, whose ``modes`` are overwritten; and their forces."""
        forces = self.precision.of_modes(modes)
        for place, weights in zip(self._noisy.tolist(), self._weights, strict=True):
            forces[place] += np.sqrt(weights) * noise(3, place).standard_normal(forces.shape[1:])
        return self._solve(forces, self.typical, tolerance), forces

    def _solve(self, forces: Array, measure: Measure, tolerance: float) -> Array:
        """The response to forces on the unknown cells.

        The error's norm under the posterior precision is the root of all the gains still to come,
        which are extrapolated from the last ones. It bounds the error of every value as a share of
        its standard error, but in a large stack is spread over many. The last steps show how far.
        """
        residual = forces * self._unknown
        solution, direction = np.zeros(residual.shape), self.stand_ins.apply(residual)
        size, gains, shares = _dots(residual, direction), [], []
        for _ in range(MAX_STEPS):
            product = self.precision.apply(direction)
            product[self._noisy] += self._weights * direction[self._noisy]
            product *= self._unknown
            length = _ratio(size, _dots(direction, product))
            gains.append(float(np.mean(length * size)))
            residual -= np.multiply(product, length, out=product)
            solution += np.multiply(direction, length, out=product)
            self._on_step()
            if gains[-1] <= 1e-12 * tolerance**2:
                return solution
            shares.append(max(min(measure(product) ** 2 / gains[-1], 1), self._least_share))
            if max(shares[-_LOOK_BACK:]) * _still_to_gain(gains) < tolerance**2:
                return solution
            steepest = self.stand_ins.apply(residual)
            size, previous = _dots(residual, steepest), size
            direction *= _ratio(size, previous)
            direction += steepest
        self.converged = False
        return solution


def _still_to_gain(gains: list[float]) -> float:
    """The first gains fall faster than later ones will, so it is no less than the last."""
    back = max(_LOOK_BACK, len(gains) // 8)
    recent, earlier = sum(gains[-back:]), sum(gains[-2 * back : -back])
    return max(gains[-1], recent**2 / (earlier - recent)) if earlier > recent else 1e100


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.vecdot(first, second).sum(axis=0)[:, None])


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0))
