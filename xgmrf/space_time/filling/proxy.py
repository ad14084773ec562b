"""Stand-ins in two dimensions, whose exact posteriors precondition the solve of a stack."""

from dataclasses import replace
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from xgmrf._types import Array
from xgmrf.lattice.precision import Precision, polynomial
from xgmrf.linalg.matrix import LatticeMatrix
from xgmrf.linalg.multifrontal import MultifrontalFactor
from xgmrf.space_time.filling.prior import StackPrior

_COSTS = (1.0, 1.9, 3.5)  # of one step, with one, two and three ranges
_KAPPAS = (32, 22, 10)  # that are tried for each of them
_NUGGETS = np.append(1e-5, np.geomspace(0.03, 300, 11))  # over the field's least spectral density
_REACH = 3  # cells from a gap, beyond which observed cells count as known


class Match(NamedTuple):
    """The covariance ``scale * (inv(matrix) + nugget)``."""

    matrix: LatticeMatrix
    scale: float
    nugget: float


class Catalogue:
    """Spectra with up to three ranges and a nugget, at some ``eigenvalues``."""

    def __init__(self, prior: StackPrior) -> None:
        self._prior, self.eigenvalues = prior, prior.scales(20)
        self._shifts, self._logs = [], []
        self._matrices: dict[tuple[int, int], tuple[LatticeMatrix, float]] = {}
        for degree, count in enumerate(_KAPPAS, 1):
            least = max(self.eigenvalues[0] / 30, 2e-4 if degree > 2 else 0)
            ladder = np.append(least, np.geomspace(self.eigenvalues[0] / 2, 30, count - 1))
            shifts = np.array(list(combinations_with_replacement(ladder, degree)))
            field = 1 / (shifts[..., None] + self.eigenvalues).prod(axis=1)
            logs = np.log(field[:, None] + _NUGGETS[:, None] * field[:, None, -1:])
            self._shifts.append(shifts)
            self._logs.append(logs.reshape(-1, len(self.eigenvalues)))

    def matches(self, spectra: Array) -> list[Match]:
        """For each spectrum, the fewest ranges that come close to it in logs."""
        targets, places, works = np.log(spectra), [], []
        for logs, cost in zip(self._logs, _COSTS, strict=True):
            shapes = logs - logs.mean(axis=1, keepdims=True)
            places.append((2 * targets @ shapes.T - (shapes**2).sum(axis=1)).argmax(axis=1))
            # Steps grow in number with the root of the misfit, and in cost with each range.
            works.append(cost * np.exp(np.ptp(logs[places[-1]] - targets, axis=1) / 2))
        best = enumerate(np.argmin(works, axis=0))
        return [self._match(int(kind), int(places[kind][k]), targets[k]) for k, kind in best]

    def _match(self, kind: int, place: int, target: Array) -> Match:
        number, nugget = divmod(place, len(_NUGGETS))
        shifts = self._shifts[kind][number]
        if (kind, number) not in self._matrices:
            precision = Precision.from_laplacian(polynomial(shifts), self._prior.aspect)
            matrix = self._prior.frame.matrix(precision.normalized())
            self._matrices[kind, number] = matrix, precision.center
        matrix, center = self._matrices[kind, number]
        size = np.exp(np.mean(target - self._logs[kind][place]))
        floor = _NUGGETS[nugget] / np.prod(shifts + self.eigenvalues[-1])
        return Match(matrix, size / center, floor * center)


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

    def rescale(self, factor: float) -> None:
        """Multiply the covariance, but for the level's part."""
        self._scale *= factor

    def apply(self, columns: Array) -> Array:
        """The product with each column."""
        result = self._factor.solve(columns * self._gain)
        result *= self._gain
        result += self._white * columns
        result *= self._scale
        if self._of_level is not None:
            result += np.outer(columns @ self._of_level, self._of_level)
        return result

    def variances(self) -> Array:
        """The diagonal."""
        field = self._factor.selected_inverse().diagonal
        result = self._scale * (self._white + self._gain**2 * field)
        return np.asarray(result if self._of_level is None else result + self._of_level**2)
