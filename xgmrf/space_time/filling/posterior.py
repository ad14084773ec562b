"""Solve for a stack's missing values by conjugate gradients. Arrays are (time, column, cell)."""

import numpy as np

from xgmrf._types import Array
from xgmrf.linalg.kalman import SeriesPrecision
from xgmrf.linalg.threads import parallel_map
from xgmrf.space_time.filling.precision import StackPrecision, StackPrior
from xgmrf.space_time.filling.proxy import Proxy, matches, sample_eigenvalues

MAX_STEPS = 500
_LOOK_BACK = 2  # steps over which the rate of convergence is judged


class StackPosterior:
    """The stack given its data. ``errors`` is as for `Proxy`, by time and cell."""

    def __init__(self, prior: StackPrior, precision: StackPrecision, errors: Array) -> None:
        self.precision, self.unknown = precision, (errors > 0)[:, None]
        noisy = (errors > 0) & (errors < np.inf)
        self.weights = (noisy / np.where(noisy, errors, 1))[:, None] if noisy.any() else None

        # One slice given all the others has the spectrum one over the precision's diagonal.
        series, count = prior.series(sample_eigenvalues(prior)), len(errors)
        values = prior.model.parameters()
        rate, variance = 1 / values["level_memory"], values["level_sd"] ** 2
        levels = np.zeros(count)
        if variance:
            one = np.ones(1)
            levels = (
                variance
                / SeriesPrecision(prior.times, one, rate * one, 1e-6, 0 * one).diagonal()[:, 0]
            )
        spectra = 1 / series.diagonal()
        cases = list(zip(matches(prior, spectra), errors, levels.tolist(), strict=True))
        # Slice by slice, nothing moves the cells that no slice sees all together. So they get a
        # stand-in of their own.
        never = (errors == np.inf).all(axis=0)
        if count > 1 and never.any():
            ones = np.ones((count, 1, spectra.shape[1]))
            series.apply(ones)
            cases.append((matches(prior, 1 / ones.sum(axis=0))[0], np.where(never, np.inf, 0), 0.0))
        self.proxies = parallel_map(
            lambda case: Proxy(case[0], case[1], prior.constant, case[2]), cases
        )

    def by_slice(self, forces: Array) -> Array:
        """Each slice's response to its own forces, under its stand-in."""
        result = np.empty(forces.shape)
        parallel_map(
            lambda t: np.copyto(result[t], self.proxies[t].apply(forces[t])), range(len(forces))
        )
        return result

    def _precondition(self, forces: Array) -> Array:
        result = self.by_slice(forces)
        for together in self.proxies[len(forces) :]:
            result += together.apply(forces.sum(axis=0))
        return result

    def solve(self, forces: Array, tolerance: float) -> tuple[Array, bool]:
        """The response to forces on the unknown cells, and whether it was found.

        ``tolerance`` is for the error's norm under the posterior precision. That norm bounds the
        error of every value, and of every sum of values, as a share of its standard error. It is
        the root of all the gains still to come, which are extrapolated from the last ones.
        """
        residual = forces * self.unknown
        solution, direction = np.zeros(residual.shape), self._precondition(residual)
        size, gains = _dots(residual, direction), []
        for _ in range(MAX_STEPS):
            product = self.precision.apply(direction)
            if self.weights is not None:
                product += self.weights * direction
            product *= self.unknown
            length = _ratio(size, _dots(direction, product))
            gains.append(float(np.mean(length * size)))
            residual -= np.multiply(product, length, out=product)
            solution += np.multiply(direction, length, out=product)
            recent, earlier = sum(gains[-_LOOK_BACK:]), sum(gains[-2 * _LOOK_BACK : -_LOOK_BACK])
            # The first gains fall faster than later ones will, so the last must be small as well.
            settled = recent < tolerance**2 and recent**2 < tolerance**2 * (earlier - recent)
            if settled or gains[-1] <= 1e-12 * tolerance**2:
                return solution, True
            steepest = self._precondition(residual)
            size, previous = _dots(residual, steepest), size
            direction *= _ratio(size, previous)
            direction += steepest
        return solution, False


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.vecdot(first, second).sum(axis=0)[:, None])


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0))
