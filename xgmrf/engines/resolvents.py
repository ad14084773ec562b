"""The five-point factors ``K = shift * M + G`` of a finite-volume precision."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

from xgmrf._types import Array
from xgmrf.lattice.volumes import Mesh
from xgmrf.linalg.factor import indefinite
from xgmrf.linalg.multifrontal import MultifrontalFactor


class Resolvents(ABC):
    """``G`` is the mesh's two Laplacians with these ``weights``."""

    def __init__(self, mesh: Mesh, weights: Array, solver: type[MultifrontalFactor]) -> None:
        self._mesh, self._weights, self._solver = mesh, weights, solver

    @abstractmethod
    def log_det(self, shift: float) -> float:
        """Of ``inv(M) K``."""

    @abstractmethod
    def traces(self, shift: float) -> Array:
        """Of ``inv(K)`` times ``M``, and times the Laplacian along x."""

    @abstractmethod
    def solve(self, shifts: Sequence[float], vectors: Array) -> Array:
        """Apply ``inv(K1) M inv(K2) ...``."""


class FactoredResolvents(Resolvents):
    """For any mesh."""

    def __init__(self, mesh: Mesh, weights: Array, solver: type[MultifrontalFactor]) -> None:
        super().__init__(mesh, weights, solver)
        self._factors: dict[float, MultifrontalFactor] = {}

    def _factor(self, shift: float) -> MultifrontalFactor:
        if shift not in self._factors:
            y, x = self._weights
            self._pattern = self._mesh.matrix({(0, 0): shift, (1, 0): y, (0, 1): x})
            self._factors[shift] = self._solver(self._pattern, np.ones(self._pattern.size, bool))
        return self._factors[shift]

    def log_det(self, shift: float) -> float:
        return self._factor(shift).log_det - float(np.log(self._mesh.cell_areas).sum())

    def traces(self, shift: float) -> Array:
        entries = self._factor(shift).selected_inverse().entries
        return self._mesh.traces(self._pattern, entries, [(0, 0), (0, 1)])

    def solve(self, shifts: Sequence[float], vectors: Array) -> Array:
        vectors = self._factor(shifts[0]).solve(vectors)
        for shift in shifts[1:]:
            vectors = self._factor(shift).solve(vectors * self._mesh.cell_areas)
        return vectors


class ZonalResolvents(Resolvents):
    """For a mesh whose rows are even, where each mode along x is a tridiagonal system along y."""

    def _system(self, shift: float) -> tuple[Array, Array, Array]:
        """The diagonals and couplings of the modes, one after another; and their part of x."""
        rows, (y, x) = self._mesh.by_row, self._weights
        faces = y * rows.across_y[:, 0]
        along = np.outer(self._mesh.x.eigenvalues, rows.across_x)
        diagonal = shift * rows.areas[:, 0] + faces[1:] + faces[:-1] + x * along
        return diagonal.ravel(), np.tile(np.append(-faces[1:-1], 0), len(along))[:-1], along.ravel()

    @staticmethod
    def _pivots(diagonal: Array, couplings: Array) -> tuple[Array, Array]:
        pivots, multipliers, failed = dpttrf(diagonal, couplings)
        if failed:
            raise indefinite()
        return pivots, multipliers

    @property
    def _areas(self) -> Array:
        return np.tile(self._mesh.by_row.areas[:, 0], self._mesh.x.size)

    def log_det(self, shift: float) -> float:
        return float(np.log(self._pivots(*self._system(shift)[:2])[0] / self._areas).sum())

    def traces(self, shift: float) -> Array:
        """The inverse's diagonal is ``1 / (down + up - diagonal)``, by pivots from both ends."""
        diagonal, couplings, along = self._system(shift)
        down = self._pivots(diagonal, couplings)[0]
        up = self._pivots(diagonal[::-1], couplings[::-1])[0]
        inverse = 1 / (down + up[::-1] - diagonal)
        return np.array([inverse @ self._areas, inverse @ along])

    def solve(self, shifts: Sequence[float], vectors: Array) -> Array:
        x, (rows, columns) = self._mesh.x, self._mesh.shape
        basis = x.eigenvectors / x.constant[:, None]
        modes = (vectors.reshape(-1, columns) @ basis).reshape(-1, rows, columns).swapaxes(1, 2)
        series = modes.reshape(len(vectors), -1).T
        for place, shift in enumerate(shifts):
            factor = self._pivots(*self._system(shift)[:2])
            series = dpttrs(*factor, series * self._areas[:, None] if place else series)[0]
        lines = series.T.reshape(-1, columns, rows).swapaxes(1, 2).reshape(-1, columns)
        return np.asarray(lines @ basis.T).reshape(vectors.shape)
