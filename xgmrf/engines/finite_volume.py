"""The finite-volume engine: exact on the sphere, and round barriers.

With ``K = kappa**2 M + G`` the precision is ``K1 inv(M) K2 ...``. It has the usual stencil, and its
determinant is a product of those of five-point matrices.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial.polynomial import polyroots, polyval

from xgmrf._types import Array
from xgmrf.engines.base import ExactPrior, Problem, SparseEngine
from xgmrf.engines.resolvents import FactoredResolvents, ZonalResolvents
from xgmrf.lattice.frame import axis_weights
from xgmrf.lattice.ladder import ladder_length
from xgmrf.lattice.precision import Precision, derivative
from xgmrf.lattice.volumes import Mesh
from xgmrf.linalg.factor import SelectedInverse

_EQUAL = 3e-5  # Roots closer than this are one; the polynomial changes by the square of it.
# How far apart two or three equal roots are moved, to expand a gradient in partial fractions.
_APART = {1: 0.0, 2: 1e-4, 3: 1e-3}


class FiniteVolumeEngine(SparseEngine):
    """Serves polynomials in the five-point Laplacian, on any mask and any metric."""

    _mesh: tuple[tuple[int, int], Mesh] | None = None

    def prior(self, precision: Precision) -> "MeshPrior":
        problem, metric = self.problem, self.problem.metric
        assert metric is not None
        metric = metric.within_rounding(precision.degree, problem.shape[1])
        lowest = precision.coefficients[0] / precision.coefficients[1]
        edges = (
            metric.across_y[[0, -1]] / metric.areas[[0, -1]],
            metric.across_x[:, [0, -1]] / metric.areas[:, [0, -1]],
        )
        axes = zip(problem.periodic, edges, axis_weights(precision), strict=True)
        y, x = (
            0 if wraps or not edge.any() else ladder_length(math.sqrt(lowest / weight / edge.max()))
            for wraps, edge, weight in axes
        )
        if self._mesh is None or self._mesh[0] != (y, x):
            self._mesh = (y, x), Mesh(metric, problem.shape, problem.periodic, (y, x))
        return MeshPrior(problem, self._mesh[1], precision)

    def draws(self, precision: Precision, rng: np.random.Generator) -> Iterator[Array]:
        prior = self.prior(precision)
        factor = prior.factor(prior.matrix, prior.domain)
        while True:
            field = factor.backward(rng.standard_normal((1, prior.matrix.size)))
            yield prior.mean_on_box(field).reshape(self.problem.shape)


def _multiples(precision: Precision) -> dict[tuple[int, int], complex]:
    """Of each word of a `Mesh`."""
    (y, x), count = axis_weights(precision), len(precision.coefficients)
    return {
        (i, j): precision.coefficients[i + j] * y**i * x**j
        for i in range(count)
        for j in range(count - i)
    }


def _clusters(values: Array, width: float) -> list[Array]:
    return np.split(values, np.flatnonzero(values[1:] > (1 + width) * values[:-1]) + 1)


def _moved_apart(roots: Array) -> Array:
    return roots.mean() * (1 + _APART[len(roots)] * (np.arange(len(roots)) - (len(roots) - 1) / 2))


class MeshPrior(ExactPrior):
    """The field on a mesh, ladders included."""

    def __init__(self, problem: Problem, mesh: Mesh, precision: Precision) -> None:
        self._mesh, self._precision, self.box = mesh, precision, mesh.box
        roots = np.sort(-polyroots(precision.coefficients).real)
        self._shifts = [float(near.mean()) for near in _clusters(roots, _EQUAL) for _ in near]
        kind = ZonalResolvents if mesh.zonal and not problem.periodic[0] else FactoredResolvents
        self._resolvents = kind(mesh, axis_weights(precision), problem.solver)
        observed = np.zeros(mesh.shape, bool)
        observed[mesh.box] = problem.observed
        log_det = float(np.log(precision.coefficients[-1] * mesh.cell_areas).sum())
        log_det += sum(map(self._resolvents.log_det, self._shifts))
        matrix, domain = mesh.matrix(_multiples(precision)), np.ones(observed.size, bool)
        super().__init__(matrix, domain, np.flatnonzero(observed), log_det, problem.solver)

    @property
    def can_sweep(self) -> bool:
        return False  # It would take the mean's tiny information from the rounded matrix.

    def apply(self, fields: Array) -> Array:
        """Factor by factor. Near a pole the product's rounded entries spoil a constant."""
        areas, (along_y, along_x) = self._mesh.cell_areas, self._mesh.operators
        y, x = axis_weights(self._precision)
        for shift in self._shifts:
            flow = y * along_y.apply(fields) + x * along_x.apply(fields)
            fields = shift * fields + flow / areas
        return np.asarray(self._precision.coefficients[-1] * areas * fields)

    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        mesh, words = self._mesh, list(_multiples(self._precision))
        applied = {(0, 0): fields * mesh.cell_areas}
        for i, j in words[1:]:
            shorter = zip(mesh.operators, ((i - 1, j), (i, j - 1)), strict=True)
            parts = [
                step.apply(applied[rest] / mesh.cell_areas)
                for step, rest in shorter
                if rest in applied
            ]
            applied[i, j] = np.sum(parts, axis=0)
        slopes = derivative([list(_multiples(tangent).values()) for tangent in tangents])
        forces = np.tensordot(slopes / self._precision.coefficients[-1], list(applied.values()), 1)
        moved = self._resolvents.solve(self._shifts, forces.reshape(-1, self.matrix.size))
        return -moved.take(self.cells, axis=1).reshape(len(tangents), *weights.shape)

    def log_det_changes(
        self, tangents: Sequence[Precision], inverse: SelectedInverse, active: Array
    ) -> Array:
        """``trace(V dQ) - d log det Q``, where ``V`` is the posterior covariance.

        With ``Q = c M p(A)`` and ``p`` monic, ``dp / p`` is the sum over the shifts ``s`` of
        ``dp(-s) / (p'(-s) (s + A))``, so its trace needs only those of the resolvents.
        """
        own, size = self._precision.coefficients, self.matrix.size
        words = list(_multiples(self._precision))
        posterior = self._mesh.traces(self.matrix, inverse.entries, words)
        close = _clusters(np.array(self._shifts), _APART[len(self._shifts)])
        shifts = np.concatenate([_moved_apart(cluster) for cluster in close])
        by_area, along_x = np.transpose([self._resolvents.traces(float(shift)) for shift in shifts])
        gaps = (shifts - shifts[:, None] + np.eye(len(shifts))).prod(axis=1)
        y, x = axis_weights(self._precision)
        along_y = (size - shifts * by_area - x * along_x) / y  # since inv(K) K is the identity
        changes = []
        for tangent in tangents:
            monic = derivative(tangent.coefficients / tangent.coefficients[-1])
            prior = (
                size * derivative(tangent.coefficients[-1]) / own[-1]
                + (polyval(-shifts, monic) / gaps) @ by_area
                + derivative(axis_weights(tangent)) @ [along_y.sum(), along_x.sum()]
            )
            changes.append(derivative(list(_multiples(tangent).values())) @ posterior - prior)
        return np.array(changes)
