"""The absorbing engine's field by dense algebra, for a few values on a large box.

The covariance at every lag is ``Y (1 / eigenvalues) X'``, where a row of ``Y`` is the product of
the eigenvectors along y at the first cell and at one that far from it. That takes two small matrix
products, where a sparse factor has a row for each cell of the box.
"""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from xgmrf._caching import cached_property
from xgmrf._types import Array, Periodic, Shape
from xgmrf.engines.absorbing import AbsorbingEngine
from xgmrf.engines.base import ExactEngine, Problem
from xgmrf.engines.conditioned import Conditioned
from xgmrf.lattice.frame import Frame, axis_weights
from xgmrf.lattice.ladder import FramedAxis
from xgmrf.lattice.precision import Precision, derivative

# A value's variance over its variance given the others, beyond which rounding would show.
_WELL_CONDITIONED = 3e5
_LONGEST_SIDE = 1500
_PAIRS_AT_ONCE = 500_000


def has_few_cells(observed: Array) -> bool:
    """Whether dense algebra on the observed cells costs less than a factor of their box."""
    count = int(observed.sum())
    few = count <= min(7 * math.sqrt(observed.size), 0.1 * observed.size)
    return few and max(observed.shape) <= _LONGEST_SIDE


class _Lags:
    """The covariance on a box, by lag."""

    def __init__(self, precision: Precision, shape: Shape, periodic: Periodic) -> None:
        lowest = precision.coefficients[0] / precision.coefficients[1]
        self.frame = frame = Frame(shape, periodic, lowest, axis_weights(precision))
        self._y, self._x = _products(frame.y), _products(frame.x)
        self.spectrum = self._spectrum(precision)
        self.table = self._y @ self.spectrum @ self._x.T
        self._changes: dict[Precision, Array] = {}

    def _spectrum(self, precision: Precision) -> Array:
        return 1 / precision.of_eigenvalues(self.frame.eigenvalues(axis_weights(precision)))

    def change(self, tangent: Precision) -> Array:
        """The derivative of the table."""
        if tangent not in self._changes:
            self._changes[tangent] = self._y @ derivative(self._spectrum(tangent)) @ self._x.T
        return self._changes[tangent]

    def draw(self, rng: np.random.Generator) -> Array:
        """One field on the box."""
        modes = np.sqrt(self.spectrum.ravel()) * rng.standard_normal(self.frame.size)
        return self.frame.on_box(self.frame.from_modes(modes))


_shared_lags = lru_cache(maxsize=4)(_Lags)  # The samples of a pool ask for the same.


def _products(axis: FramedAxis) -> Array:
    on_box = axis.eigenvectors[axis.frame : axis.frame + axis.cells]
    return np.asarray(on_box * on_box[0])


class FewCellsEngine(ExactEngine):
    """Where the values are too nearly dependent for dense algebra, the sparse factor serves."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.cells = np.argwhere(problem.observed).astype(np.int32)
        # Boxes of nearly one size share their tables and eigenvectors.
        rows, columns = (
            size if wraps else -(-size // 16) * 16
            for size, wraps in zip(problem.shape, problem.periodic, strict=True)
        )
        self._shape, self._sparse = (rows, columns), AbsorbingEngine(problem)
        self.pairs = self.lags_from(self.cells)

    def lags_from(self, cells: Array) -> Array:
        """Between these cells and the observed ones, as indices into a flattened table."""
        down, across = (np.abs(cells[:, k, None] - self.cells[:, k]) for k in (0, 1))
        return np.asarray(down * self._shape[1] + across)

    def given(self, precision: Precision, noise: Array) -> Conditioned:
        lags = _shared_lags(precision, self._shape, self.problem.periodic)
        covariance = lags.table.take(self.pairs)
        covariance[np.diag_indices(len(noise))] += noise
        lower, failed = dpotrf(covariance, lower=True, clean=True)
        if failed or lags.table[0, 0] > _WELL_CONDITIONED * lower.diagonal().min() ** 2:
            return self._sparse.given(precision, noise)
        return _Dense(self, lags, lower, noise)

    def draws(self, precision: Precision, rng: np.random.Generator) -> Iterator[Array]:
        return self._sparse.draws(precision, rng)


class _Dense(Conditioned):
    """A field is held as its weights: it is the covariance with the observed cells times them."""

    def __init__(self, engine: FewCellsEngine, lags: _Lags, lower: Array, noise: Array) -> None:
        self._engine, self._lags, self._noise = engine, lags, noise
        self._log_det = 2 * float(np.log(lower.diagonal()).sum())
        self._whitening: Array = dtrtri(lower, lower=True)[0]

    @property
    def size(self) -> int:
        return self._lags.frame.size

    @property
    def log_det(self) -> float:
        return self._log_det

    def smooth(self, columns: Array) -> tuple[Array, Array, Array]:
        white = columns @ self._whitening.T
        weights = white @ self._whitening
        return weights, weights, white @ white.T

    def gram(self, columns: Array) -> Array:
        white = columns @ self._whitening.T
        return np.asarray(white @ white.T)

    def noise_sensitivity(self) -> Array:
        return self.leave_one_out_precision()

    def leave_one_out_precision(self) -> Array:
        return np.asarray(np.einsum("ij,ij->j", self._whitening, self._whitening))

    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        return np.array([weights @ self._lags.change(t).take(self._engine.pairs) for t in tangents])

    def log_det_changes(self, tangents: Sequence[Precision]) -> Array:
        """``trace(inv(C) dC)``, with the inverse summed by lag."""
        inverse = self._whitening.T @ self._whitening
        sums = np.bincount(self._engine.pairs.ravel(), inverse.ravel(), self._lags.table.size)
        return np.array([sums @ self._lags.change(tangent).ravel() for tangent in tangents])

    @cached_property
    def _needed(self) -> Array:
        return np.argwhere(self._engine.problem.observed | self._engine.problem.wanted)

    def _crosses(self) -> Iterator[tuple[Array, Array]]:
        """Some of the needed cells at a time, and their covariance with the observed ones."""
        step = max(_PAIRS_AT_ONCE // len(self._noise), 1)
        for start in range(0, len(self._needed), step):
            cells = self._needed[start : start + step]
            lags = self._engine.lags_from(cells.astype(np.int32))
            yield cells @ (self._engine.problem.shape[1], 1), self._lags.table.take(lags)

    def means(self, fields: Array) -> Array:
        result = np.zeros((len(fields), self._engine.problem.observed.size))
        for cells, cross in self._crosses():
            result[:, cells] = fields @ cross.T
        return result

    def variances(self) -> Array:
        result = np.zeros(self._engine.problem.observed.size)
        for cells, cross in self._crosses():
            white = cross @ self._whitening.T
            result[cells] = self._lags.table[0, 0] - np.einsum("ij,ij->i", white, white)
        return result.clip(0)  # Rounding may leave a pinned cell a hair below zero.

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """A field from the prior, less what kriging makes of noisy values of it."""
        observed = self._engine.problem.observed
        rows, columns = observed.shape
        free = np.array([self._lags.draw(rng)[:rows, :columns] for _ in range(count)])
        noise = np.sqrt(self._noise) * rng.standard_normal((count, len(self._noise)))
        kriged = self.means(self.smooth(free[:, observed] + noise)[0])
        return np.asarray(free.reshape(count, -1) - kriged)
