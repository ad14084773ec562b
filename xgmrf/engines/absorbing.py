"""The absorbing engine: exact edges with no dense block.

Every cell of the box is latent, and ladders on its four sides replace the infinite lattice. The
precision keeps the stencil's sparsity, and is diagonal in the products of two 1-D eigenbases.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from xgmrf._types import Array
from xgmrf.engines.base import ExactEngine, ExactPrior, Problem, Terms
from xgmrf.engines.posterior import Posterior
from xgmrf.lattice.ladder import framed_axis, ladder_length
from xgmrf.lattice.precision import Precision, derivative
from xgmrf.linalg.factor import Factor, SelectedInverse
from xgmrf.linalg.matrix import LatticeMatrix

_STRIP = 60  # length over width, beyond which an eigenbasis costs more than a second factor


class AbsorbingEngine(ExactEngine):
    """Serves polynomials in the five-point Laplacian, on any mask."""

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        return Posterior(self.prior(precision), noise).terms(batches)

    def prior(self, precision: Precision) -> "FramedPrior":
        short, long = sorted(self.problem.shape)
        is_strip = long > _STRIP * (short + 40)  # The ladders add some 40 cells.
        return (StripPrior if is_strip else FramedPrior)(self.problem, precision)

    def draws(self, precision: Precision, rng: np.random.Generator) -> Iterator[Array]:
        prior = self.prior(precision)
        while True:
            yield prior.draw(rng)[prior.box]


def _axis_weights(precision: Precision) -> Array:
    """The multiples of the second differences along y and x in the base stencil."""
    return -precision.base[[0, 1], [1, 0]]


class FramedPrior(ExactPrior):
    """The field on the box and its frame of ladders."""

    def __init__(self, problem: Problem, precision: Precision) -> None:
        # 1 / sum(1 / kappa**2) is a little below the smallest kappa**2.
        lowest = precision.coefficients[0] / precision.coefficients[1]
        self._y, self._x = y, x = [
            framed_axis(cells, 0 if wraps else ladder_length(math.sqrt(lowest / weight)))
            for cells, wraps, weight in zip(
                problem.shape, problem.periodic, _axis_weights(precision), strict=True
            )
        ]
        self.box = slice(y.frame, y.frame + y.cells), slice(x.frame, x.frame + x.cells)
        row_class, self._y_bands = y.power_bands(precision.degree)
        column_class, self._x_bands = x.power_bands(precision.degree)
        observed = np.zeros((y.size, x.size), bool)
        observed[self.box] = problem.observed
        self._precision = precision
        self._relative_changes: dict[Precision, Array] = {}
        super().__init__(
            LatticeMatrix(
                problem.periodic, precision.offsets, row_class, column_class, self._table(precision)
            ),
            np.ones(observed.size, bool),
            np.flatnonzero(observed),
            math.nan,
            problem.solver,
        )
        self.log_det = self._log_det()

    @cached_property
    def eigenvalues(self) -> Array:
        """Of the precision, by mode along y and along x."""
        return self._precision.of_eigenvalues(self._laplacian(self._precision))

    def _log_det(self) -> float:
        return float(np.log(self.eigenvalues).sum())

    def _log_det_change(self, tangent: Precision) -> float:
        return float(self._relative_change(tangent).sum())

    def draw(self, rng: np.random.Generator) -> Array:
        """One field from the prior, frame included."""
        return self.from_modes(self.eigenvalues**-0.5 * rng.standard_normal(self.matrix.shape))

    def _laplacian(self, precision: Precision) -> Array:
        y_weight, x_weight = _axis_weights(precision)
        return np.add.outer(y_weight * self._y.eigenvalues, x_weight * self._x.eigenvalues)

    def _table(self, precision: Precision) -> Array:
        """Expand the polynomial into products of powers of the two second differences."""
        degree, coefficients, weights = (
            precision.degree,
            precision.coefficients,
            _axis_weights(precision),
        )
        # Each entry repeats along whole rows of cells, so its rounding error adds up: round once.
        kind = np.result_type(coefficients, weights)
        y_weight, x_weight = weights.astype(np.result_type(kind, np.longdouble))
        y_offsets, x_offsets = (precision.offsets + degree).T
        y_bands, x_bands = self._y_bands[..., y_offsets], self._x_bands[..., x_offsets]
        table = sum(
            y_weight**i * y_bands[i, :, None] * sum(
                x_weight**j * coefficients[i + j] * math.comb(i + j, i) * x_bands[j]
                for j in range(degree + 1 - i)
            )
            for i in range(degree + 1)
        )  # fmt: skip
        return np.ascontiguousarray(table, kind)

    def from_modes(self, modes: Array) -> Array:
        """Fields from their coefficients in the eigenbasis."""
        return np.asarray(self._y.eigenvectors @ modes @ self._x.eigenvectors.T)

    def _relative_change(self, tangent: Precision) -> Array:
        """The derivative of the log of each eigenvalue."""
        if tangent not in self._relative_changes:
            change = derivative(tangent.of_eigenvalues(self._laplacian(tangent)))
            self._relative_changes[tangent] = change / self.eigenvalues
        return self._relative_changes[tangent]

    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        modes = (
            self._y.eigenvectors.T @ fields.reshape(-1, *self.matrix.shape) @ self._x.eigenvectors
        )
        changes = np.empty((len(tangents), *weights.shape))
        for change, tangent in zip(changes, tangents, strict=True):
            moved = self.from_modes(modes * self._relative_change(tangent))
            change[:] = -moved.reshape(len(fields), -1).take(self.cells, axis=1)
        return changes

    def log_det_changes(
        self, tangents: Sequence[Precision], inverse: SelectedInverse, active: Array
    ) -> Array:
        sums = self.matrix.class_sums(inverse.entries)
        return np.array([
            np.vdot(derivative(self._table(tangent)), sums) - self._log_det_change(tangent)
            for tangent in tangents
        ])  # fmt: skip

    def mean_on_box(self, fields: Array) -> Array:
        return fields.reshape(-1, *self.matrix.shape)[:, *self.box].reshape(len(fields), -1)

    def variance_on_box(self, inverse: SelectedInverse, active: Array) -> Array:
        return self.mean_on_box(inverse.diagonal[None])[0]


class StripPrior(FramedPrior):
    """The same on a long, thin box, such as a series, where a factor replaces the eigenbases."""

    @cached_property
    def _own(self) -> Factor:
        return self.factor(self.matrix, self.domain)

    @cached_property
    def _sums(self) -> Array:
        return self.matrix.class_sums(self._own.selected_inverse().entries)

    def _log_det(self) -> float:
        return self._own.log_det

    def _log_det_change(self, tangent: Precision) -> float:
        return float(np.vdot(derivative(self._table(tangent)), self._sums))

    def draw(self, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((1, self.matrix.size))
        return self._own.backward(noise).reshape(self.matrix.shape)

    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        changes = (replace(self.matrix, table=derivative(self._table(t))) for t in tangents)
        return -np.array([self._own.solve(c.apply(fields))[:, self.cells] for c in changes])
