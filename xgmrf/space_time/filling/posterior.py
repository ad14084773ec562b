"""Solve for a stack's missing values by conjugate gradients. Arrays are (time, column, cell)."""

import numpy as np

from xgmrf._types import Array
from xgmrf.linalg.kalman import SeriesPrecision
from xgmrf.linalg.threads import parallel_map
from xgmrf.space_time.filling.precision import StackPrecision, StackPrior
from xgmrf.space_time.filling.proxy import Match, Proxy, matches, sample_eigenvalues

MAX_STEPS = 500
_LOOK_BACK = 2  # steps over which the rate of convergence is judged


class StackPosterior:
    """The stack given its data. ``errors`` is as for `Proxy`, by time and cell."""

    def __init__(self, prior: StackPrior, precision: StackPrecision, errors: Array) -> None:
        self.precision, self.unknown = precision, (errors > 0)[:, None]
        noisy = (errors > 0) & (errors < np.inf)
        self.weights = (noisy / np.where(noisy, errors, 1))[:, None] if noisy.any() else None

        times, values, one = prior.times, prior.model.parameters(), np.ones(1)
        series = prior.series(sample_eigenvalues(prior))
        level = SeriesPrecision(times, one, one / values["level_memory"], 1e-6, np.zeros(1))

        def proxy(case: tuple[Match, Array, float]) -> Proxy:
            return Proxy(case[0], case[1], prior.constant, case[2])

        # Slice by slice, nothing moves the cells that none of some like slices sees. So the
        # granules of one time have a stand-in together, and so have all the slices.
        granules = [np.flatnonzero(times == t) for t in np.unique(times[1:][np.diff(times) == 0])]
        seen = [*errors, *(errors[group].min(axis=0) for group in granules)]
        levels = values["level_sd"] ** 2 * _given_the_rest(level, granules)[:, 0]
        found = matches(prior, _given_the_rest(series, granules))
        cases = list(zip(found, seen, levels.tolist(), strict=True))
        if np.ptp(times) and (never := (errors == np.inf).all(axis=0)).any():
            (match,) = matches(prior, _given_the_rest(series, [np.arange(len(times))])[-1:])
            cases.append((match, np.where(never, np.inf, 0), 0.0))
        proxies = parallel_map(proxy, cases)
        self._own, self._of_all = proxies[: len(times)], proxies[len(seen) :]
        self._of_granules = list(zip(granules, proxies[len(times) : len(seen)], strict=True))

    def by_slice(self, forces: Array) -> Array:
        """Each slice's response to its own forces and its granules', under the stand-ins."""
        result, own = np.empty(forces.shape), self._own
        parallel_map(lambda t: np.copyto(result[t], own[t].apply(forces[t])), range(len(forces)))
        for group, proxy in self._of_granules:
            result[group] += proxy.apply(forces[group].sum(axis=0))
        return result

    def variances(self, index: int) -> Array:
        """The diagonal of `by_slice`, in one slice."""
        shared = [proxy for group, proxy in self._of_granules if index in group]
        return np.sum([proxy.variances() for proxy in (self._own[index], *shared)], axis=0)

    def _precondition(self, forces: Array) -> Array:
        result = self.by_slice(forces)
        for proxy in self._of_all:
            result += proxy.apply(forces.sum(axis=0))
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


def _given_the_rest(series: SeriesPrecision, groups: list[Array]) -> Array:
    """The variance ``1 / (u' Q u)`` of each slice, and then of each group's common part ``u``."""
    diagonal = series.diagonal()
    precisions = list(diagonal)
    for group in groups:
        product = np.zeros_like(diagonal[:, None])
        product[group] = 1
        series.apply(product)
        precisions.append(product[group, 0].sum(axis=0))
    return 1 / np.array(precisions)


def _dots(first: Array, second: Array) -> Array:
    return np.asarray(np.vecdot(first, second).sum(axis=0)[:, None])


def _ratio(top: Array, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, out=np.zeros(top.shape), where=bottom > 0))
