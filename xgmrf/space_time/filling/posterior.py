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

        # Slice by slice, nothing moves the cells that none of some like slices sees. So those of
        # one time have a stand-in together, and so have all the slices.
        count, times = len(errors), prior.times
        self._granules = [
            np.flatnonzero(times == t) for t in np.unique(times[1:][np.diff(times) == 0])
        ]
        groups = list(self._granules)
        if np.ptp(times) and (errors == np.inf).all(axis=0).any():
            groups.append(np.arange(count))
        spectra = _given_the_rest(prior.series(sample_eigenvalues(prior)), groups)
        values, one = prior.model.parameters(), np.ones(1)
        series = SeriesPrecision(times, one, one / values["level_memory"], 1e-6, np.zeros(1))
        levels = values["level_sd"] ** 2 * _given_the_rest(series, groups)[:, 0]
        seen = [*errors, *(errors[group].min(axis=0) for group in self._granules)]
        found = matches(prior, spectra[: len(seen)])
        if len(spectra) > len(seen):
            found += matches(prior, spectra[-1:])
            seen.append(np.where((errors == np.inf).all(axis=0), np.inf, 0))
            levels[-1] = 0
        proxies = parallel_map(
            lambda k: Proxy(found[k], seen[k], prior.constant, float(levels[k])), range(len(seen))
        )
        self._own, self._of_groups = (
            proxies[:count],
            list(zip(groups, proxies[count:], strict=True)),
        )

    def by_slice(self, forces: Array) -> Array:
        """Each slice's response to its own forces and its granules', under the stand-ins."""
        result = np.empty(forces.shape)
        parallel_map(
            lambda t: np.copyto(result[t], self._own[t].apply(forces[t])), range(len(forces))
        )
        for group, proxy in self._of_groups[: len(self._granules)]:
            result[group] += proxy.apply(forces[group].sum(axis=0))
        return result

    def variances(self, index: int) -> Array:
        """The diagonal of `by_slice`, in one slice."""
        shared = [
            proxy for group, proxy in self._of_groups[: len(self._granules)] if index in group
        ]
        return np.sum([proxy.variances() for proxy in (self._own[index], *shared)], axis=0)

    def _precondition(self, forces: Array) -> Array:
        result = self.by_slice(forces)
        for _, proxy in self._of_groups[len(self._granules) :]:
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
