"""Stand-ins in two dimensions, whose exact posteriors precondition the solve of a stack."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.ndimage
from scipy.optimize import least_squares

from xgmrf._types import Array
from xgmrf.lattice.precision import Precision, laplacian_bound, polynomial
from xgmrf.linalg.matrix import LatticeMatrix
from xgmrf.linalg.multifrontal import MultifrontalFactor
from xgmrf.space_time.filling.precision import StackPrior

_COSTS = (1.0, 1.9, 3.5)  # of one step, with one, two and three ranges
_ALIKE = 0.1  # spectra whose logs differ by less share a stand-in
_REACH = 3  # cells from a gap, beyond which observed cells count as known


class Match(NamedTuple):
    """The covariance ``scale * (inv(matrix) + nugget)``."""

    matrix: LatticeMatrix
    scale: float
    nugget: float


def sample_eigenvalues(prior: StackPrior) -> Array:
    """The scales at which spectra are matched: from the size of the box to that of a cell."""
    longest = max(prior.frame.y.cells, prior.frame.x.cells)
    return np.geomspace(min((2 / longest) ** 2, 0.01), laplacian_bound(prior.aspect, 0), 28)


def matches(prior: StackPrior, spectra: Array) -> list[Match]:
    """For each spectrum, the fewest ranges that come close to it in logs, with a nugget."""
    eigenvalues = sample_eigenvalues(prior)

    def closest(target: Array, degree: int) -> tuple[Array, float]:
        def misfit(point: Array) -> Array:
            product = np.log(np.exp(point[2:, None]) + eigenvalues).sum(axis=0)
            return np.asarray(np.logaddexp(point[0] - product, point[1]) - target + target[-1])

        least = np.log(max(eigenvalues[0] / 30, 2e-4 if degree > 2 else 0))
        start = np.array([degree * 2.0, -1, *np.linspace(least + 3, 0, degree)])
        bounds = [-99, -14, *[least] * degree], [99, 9, *[14] * degree]
        result = least_squares(misfit, start, bounds=bounds, ftol=1e-3, max_nfev=40)
        return np.exp(result.x), float(np.ptp(result.fun))

    def best(target: Array) -> Match:
        # The steps of a solve grow with the root of the misfit, and each range makes them dearer.
        tried: list[tuple[float, Array]] = []
        for degree, cost in enumerate(_COSTS, 1):
            if tried and min(work for work, _ in tried) < cost:
                break
            point, misfit = closest(target, degree)
            tried.append((cost * np.exp(misfit / 2), point))
        point = min(tried, key=lambda entry: entry[0])[1]
        precision = Precision.from_laplacian(polynomial(point[2:]), prior.aspect)
        scale = point[0] / precision.center
        matrix = prior.frame.matrix(precision.normalized())
        return Match(matrix, scale * np.exp(target[-1]), point[1] / scale)

    logs = np.log(spectra)
    found: list[Match] = []
    for index, target in enumerate(logs):
        alike = np.flatnonzero(np.abs(logs[:index] - target).max(axis=1) < _ALIKE)
        found.append(found[alike[0]] if len(alike) else best(target))
    return found


class Proxy:
    """The covariance of a matched field, nugget included, given some of its cells.

    ``errors`` is the variance with which each cell is seen: zero if exactly, infinite if not.
    The field has a level too, of variance ``level``, which adds ``constant`` times a number.
    """

    def __init__(self, match: Match, errors: Array, constant: Array, level: float = 0) -> None:
        """The covariance is ``scale * (G inv(matrix + W) G + nugget * G)`` and the level's part.

        Here ``W = 1 / (nugget + errors / scale)`` and ``G = 1 - nugget * W``.
        """
        self._scale, matrix = match.scale, match.matrix
        weights = 1 / (match.nugget + errors / match.scale)
        self._gain = 1 - match.nugget * weights
        self._gain[errors == 0] = 0
        self._white = match.nugget * self._gain
        modes = ["wrap" if wraps else "constant" for wraps in matrix.periodic]
        reach = _REACH if match.nugget > 0.1 else 1
        unsure = (errors > 0).reshape(matrix.shape)
        near = scipy.ndimage.maximum_filter(unsure, 2 * reach + 1, mode=modes)
        self._factor = MultifrontalFactor(replace(matrix, diagonal=weights), near.ravel())
        self._of_level = None
        if level:
            # What kriging misses of a constant, and what the data say of its size.
            force = matrix.apply(constant[None])[0]
            missed = self._factor.solve(force[None])[0]
            information = max(force @ (constant - missed), 0) / match.scale
            self._of_level = self._gain * missed / np.sqrt(1 / level + information)

    def apply(self, columns: Array) -> Array:
        """The product with each column."""
        result = self._factor.solve(columns * self._gain)
        result *= self._scale * self._gain
        result += self._scale * self._white * columns
        if self._of_level is not None:
            result += np.outer(columns @ self._of_level, self._of_level)
        return result

    def variances(self) -> Array:
        """The diagonal."""
        field = self._factor.selected_inverse().diagonal
        result = self._scale * (self._white + self._gain**2 * field)
        return np.asarray(result if self._of_level is None else result + self._of_level**2)
