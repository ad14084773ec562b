"""The absorbing engine: exact edges with no dense block.

Every cell of the box is latent, and ladders on its four sides replace the infinite lattice. The
precision keeps the stencil's sparsity, and is diagonal in the products of two 1-D eigenbases.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from xgmrf._caching import cached_property
from xgmrf._types import Array, Periodic, Shape
from xgmrf.engines.base import ExactPrior, Problem, SparseEngine
from xgmrf.lattice.frame import Frame, axis_weights
from xgmrf.lattice.ladder import TOLERANCE, FramedAxis, folded_axis
from xgmrf.lattice.precision import Precision, derivative
from xgmrf.linalg.factor import Factor, SelectedInverse

_STRIP = 25  # length over width, beyond which an eigenbasis costs more than tridiagonal solves
_SERIES = 8  # cells across a strip, up to which its ladders are most of the work


def _is_strip(shape: Sequence[int]) -> bool:
    return max(shape) > _STRIP * (min(shape) + 40)  # The ladders add some 40 cells.


def is_mostly_ladders(shape: Sequence[int]) -> bool:
    """Whether a box is long, and so thin that a looser ``tolerance`` saves most of its cost."""
    return _is_strip(shape) and min(shape) <= _SERIES


class AbsorbingEngine(SparseEngine):
    """Serves polynomials in the five-point Laplacian, on any mask."""

    def prior(self, precision: Precision) -> "FramedPrior":
        return (StripPrior if _is_strip(self.problem.shape) else FramedPrior)(
            self.problem, precision
        )

    def draws(self, precision: Precision, rng: np.random.Generator) -> Iterator[Array]:
        prior = self.prior(precision)
        while True:
            yield prior.draw(rng)[prior.box]


class FramedPrior(ExactPrior):
    """The field on the box and its frame of ladders."""

    _framing: Callable[[Shape, Periodic, float, Array, float], Frame] = Frame

    def __init__(self, problem: Problem, precision: Precision) -> None:
        # 1 / sum(1 / kappa**2) is a little below the smallest kappa**2.
        lowest = precision.coefficients[0] / precision.coefficients[1]
        weights, tolerance = axis_weights(precision), problem.options.get("tolerance", TOLERANCE)
        frame = self._framing(problem.shape, problem.periodic, lowest, weights, tolerance)
        self.frame = frame
        self.box, self._precision = frame.box, precision
        self._relative_changes: dict[Precision, Array] = {}
        domain, cells = np.ones(frame.size, bool), np.flatnonzero(frame.padded(problem.observed))
        super().__init__(frame.matrix(precision), domain, cells, math.nan, problem.solver)
        self.log_det = self._log_det()

    @cached_property
    def eigenvalues(self) -> Array:
        """Of the precision, by mode."""
        return self._precision.of_eigenvalues(self._laplacian(self._precision))

    def _log_det(self) -> float:
        return float(np.log(self.eigenvalues).sum())

    def _log_det_change(self, tangent: Precision) -> float:
        return float(self._relative_change(tangent).sum())

    def draw(self, rng: np.random.Generator) -> Array:
        """One field from the prior, frame included."""
        modes = self.eigenvalues**-0.5 * rng.standard_normal(self.frame.size)
        return self.frame.from_modes(modes).reshape(self.frame.shape)

    def _laplacian(self, precision: Precision) -> Array:
        return self.frame.eigenvalues(axis_weights(precision)).ravel()

    def _table_change(self, tangent: Precision) -> Array:
        return derivative(self.frame.matrix(tangent).table)

    def _relative_change(self, tangent: Precision) -> Array:
        """The derivative of the log of each eigenvalue."""
        if tangent not in self._relative_changes:
            change = derivative(tangent.of_eigenvalues(self._laplacian(tangent)))
            self._relative_changes[tangent] = change / self.eigenvalues
        return self._relative_changes[tangent]

    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        """``-inv(Q) dQ`` times the fields, where ``inv(Q) dQ`` is diagonal in the modes."""
        modes = self.frame.to_modes(fields)
        changes = np.empty((len(tangents), *weights.shape))
        for change, tangent in zip(changes, tangents, strict=True):
            moved = self.frame.from_modes(modes * self._relative_change(tangent))
            change[:] = -moved.take(self.cells, axis=1)
        return changes

    def log_det_changes(
        self, tangents: Sequence[Precision], inverse: SelectedInverse, active: Array
    ) -> Array:
        """``trace(V dQ) - d log det Q``, where ``V`` is the posterior covariance."""
        sums = self.matrix.class_sums(inverse.entries)
        changes = [np.vdot(self._table_change(t), sums) - self._log_det_change(t) for t in tangents]
        return np.array(changes)


class _FoldedFrame(Frame):
    """Across a single row or column one ladder does for both, which halves the width to factor."""

    def __init__(
        self, shape: Shape, periodic: Periodic, lowest: float, weights: Array, tolerance: float
    ) -> None:
        super().__init__(shape, periodic, lowest, weights, tolerance)
        rows, columns = self.box
        if self.y.cells == 1 and self.y.frame:
            self.y, rows = folded_axis(1, self.y.frame, tolerance), slice(0, 1)
        if self.x.cells == 1 and self.x.frame:
            self.x, columns = folded_axis(1, self.x.frame, tolerance), slice(0, 1)
        self.box, self.shape = (rows, columns), (self.y.size, self.x.size)
        self.size = math.prod(self.shape)


class StripPrior(FramedPrior):
    """The same on a long, thin box, such as a series, with no eigenbasis along its length."""

    _framing = _FoldedFrame

    @cached_property
    def _axes(self) -> tuple[FramedAxis, FramedAxis, list[int]]:
        """The short one and the long one, and their places among y and x."""
        y, x = self.frame.y, self.frame.x
        return (y, x, [0, 1]) if y.cells <= x.cells else (x, y, [1, 0])

    def _spectrum(self, precision: Precision) -> Array:
        """By mode across, and by point of the rule along."""
        short, long, order = self._axes
        across, along = axis_weights(precision)[order]
        laplacian = np.add.outer(across * short.eigenvalues, along * long.trace_rule[0])
        return precision.of_eigenvalues(laplacian)

    def _trace(self, values: Array) -> float:
        return float(values.sum(axis=0) @ self._axes[1].trace_rule[1])

    def _log_det(self) -> float:
        return self._trace(np.log(self._spectrum(self._precision)))

    def _log_det_change(self, tangent: Precision) -> float:
        return self._trace(derivative(self._spectrum(tangent)) / self._spectrum(self._precision))

    @cached_property
    def _own(self) -> Factor:
        return self.factor(self.matrix, self.domain)

    def draw(self, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal((1, self.matrix.size))
        return self._own.backward(noise).reshape(self.matrix.shape)

    def _solve(self, fields: Array) -> Array:
        """``inv(Q)``, as a tridiagonal solve for each mode across and each ``kappa**2 + A``."""
        short, long, order = self._axes
        across, along = axis_weights(self._precision)[order]
        coefficients, axes = self._precision.coefficients, (0, 1 + order[0], 1 + order[1])
        modes = short.eigenvectors.T @ fields.reshape(-1, *self.frame.shape).transpose(axes)
        for root in np.roots(coefficients[::-1]).real:  # Rounding may make equal roots complex.
            modes = long.solve((across * short.eigenvalues - root) / along, modes) / along
        solved = short.eigenvectors / coefficients[-1] @ modes
        return np.asarray(solved.transpose(axes).reshape(fields.shape))

    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        changes = (replace(self.matrix, table=self._table_change(t)) for t in tangents)
        forces = np.array([change.apply(fields) for change in changes])
        return -self._solve(forces).take(self.cells, axis=-1)
