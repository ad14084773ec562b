"""Ladders: a few extra cells that stand in for the whole half-line beyond an edge.

A ladder is the tridiagonal form of a rational approximation to the half-line's response, with
Zolotarev's optimal poles (the optimal grids of Druskin and Knizhnerman). Its error falls
exponentially with its length, which grows only with ``log(1 / kappa)``.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy.fft
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal, hessenberg
from scipy.linalg.lapack import dptsv
from scipy.special import ellipj, ellipkm1

from xgmrf._caching import cached_property
from xgmrf._types import Array
from xgmrf.lattice.quadrature import graded_quadrature
from xgmrf.linalg.factor import indefinite
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.signs import fix_signs

TOLERANCE = 1e-11


def ladder_length(kappa: float, tolerance: float = TOLERANCE) -> int:
    """The number of cells needed for every inverse range from ``kappa`` up."""
    kappa = min(kappa, 1.0)
    return math.ceil(
        math.log(4 / tolerance) * math.log(4 * math.hypot(kappa, 2) / kappa) / np.pi**2
    )


def ladder(kappa: float, length: int) -> tuple[Array, Array]:
    """The ladder's diagonal, and its couplings starting with the one to the edge cell."""
    lowest = kappa / math.hypot(kappa, 2)
    fractions = (np.arange(length) + 0.5) / length
    # dn loses accuracy near its quarter period, so the upper half comes from its symmetry.
    near = ellipj(np.minimum(fractions, 1 - fractions) * ellipkm1(lowest**2), 1 - lowest**2)[2]
    poles = np.where(fractions <= 0.5, near, lowest / near)

    angles, weights = graded_quadrature(kappa / 8, 32)
    eigenvalues = 4 * np.sin(angles / 2) ** 2
    edge = np.sqrt(2 / np.pi * weights) * np.sin(angles)
    basis, vector = np.zeros((length, len(edge))), edge
    for j, shift in enumerate(4 * poles**2 / (1 - poles**2)):
        vector = vector / (eigenvalues + shift)
        for _ in range(2):
            vector = vector - basis.T @ (basis @ vector)
        vector = basis[j] = vector / np.linalg.norm(vector)

    projected = np.zeros((length + 1, length + 1))
    projected[0, 1:] = projected[1:, 0] = basis @ edge
    projected[1:, 1:] = (basis * eigenvalues) @ basis.T
    tridiagonal = hessenberg(projected)
    return tridiagonal.diagonal()[1:], -np.abs(tridiagonal.diagonal(-1))


@lru_cache(maxsize=64)
def _widest_ladder(length: int, tolerance: float) -> tuple[Array, Array]:
    """The ladder of this length for the smallest kappa that it can serve."""
    lowest = 4 * math.exp(-length * np.pi**2 / math.log(4 / tolerance))
    return ladder(2 * lowest / math.sqrt(1 - lowest**2), length)


@dataclass(frozen=True)
class FramedAxis:
    """The second difference on ``cells`` cells between two ladders, or with no frame a circle."""

    cells: int
    frame: int
    tolerance: float = TOLERANCE

    @property
    def size(self) -> int:
        """The number of cells, ladders included."""
        return self.cells + 2 * self.frame

    def _tridiagonal(self, cells: int) -> tuple[Array, Array]:
        diagonal, coupling = (
            _widest_ladder(self.frame, self.tolerance) if self.frame else (np.empty(0), np.empty(0))
        )
        return (
            np.concatenate([diagonal[::-1], np.full(cells, 2.0), diagonal]),
            np.concatenate([coupling[::-1], np.full(cells - 1, -1.0), coupling]),
        )

    @cached_property
    def constant(self) -> Array:
        """One on the cells, continued along the ladders as the root of each rung's width."""
        diagonal, coupling = self._tridiagonal(2)
        rungs = np.ones(self.frame + 2)
        for i in range(1, self.frame + 1):
            at = self.frame + i
            pull = diagonal[at] * rungs[i] + coupling[at - 1] * rungs[i - 1]
            rungs[i + 1] = -pull / coupling[at]
        return np.concatenate([rungs[:1:-1], np.ones(self.cells), rungs[2:]])

    @cached_property
    def volumes(self) -> tuple[Array, Array]:
        """The same axis as cells of these widths, with this passage through each face."""
        (diagonal, coupling), root = self._tridiagonal(self.cells), self.constant
        faces = -coupling * root[1:] * root[:-1]
        beyond = diagonal[0] * root[0] ** 2 - faces[0] if self.frame else 1.0
        return root**2, np.concatenate([[beyond], faces, [beyond]])

    @lru_cache(maxsize=12)  # noqa: B019
    def power_bands(self, degree: int) -> tuple[Array, Array]:
        """The class of each cell, and ``bands[power, class, degree + offset]`` of each power.

        Cells more than ``degree`` from both ladders are alike, and share a class. The bands are in
        extended precision, where there is any.
        """
        kept = min(self.cells, 2 * degree + 1) if self.frame else 2 * degree + 1
        diagonal, coupling = self._tridiagonal(kept)
        upper = np.diag(coupling, 1)
        matrix = (np.diag(diagonal) + upper + upper.T).astype(np.longdouble)
        rows = np.arange(len(matrix))[:, None]
        bands = np.zeros((degree + 1, len(matrix), len(matrix) + 2 * degree), np.longdouble)
        for power in range(degree + 1):
            bands[power, :, degree:-degree] = np.linalg.matrix_power(matrix, power)
        bands = bands[:, rows, rows + np.arange(2 * degree + 1)]
        if not self.frame:
            return np.zeros(self.cells, np.int64), bands[:, degree : degree + 1]
        index = np.arange(self.size)
        return index - np.clip(index - self.frame - degree, 0, self.cells - kept), bands

    @cached_property
    def eigenvalues(self) -> Array:
        """In the order of `eigenvectors`."""
        if not self.frame:
            return 4 * np.sin(np.pi * np.arange(self.cells) / self.cells) ** 2
        return eigvalsh_tridiagonal(*self._tridiagonal(self.cells), lapack_driver="sterf")

    @cached_property
    def trace_rule(self) -> tuple[Array, Array]:
        """Points and weights that sum a smooth function over the `eigenvalues`, without them.

        Between ladders, each cell after the first adds the function's mean over all frequencies.
        """
        if not self.frame:
            return self.eigenvalues, np.ones(self.cells)
        first = FramedAxis(1, self.frame, self.tolerance).eigenvalues
        angles, weights = graded_quadrature(math.sqrt(first[0]) / 8, 16)
        return (
            np.append(first, 4 * np.sin(angles / 2) ** 2),
            np.append(np.ones(len(first)), (self.cells - 1) * weights / np.pi),
        )

    def solve(self, shifts: Array, vectors: Array) -> Array:
        """Divide (..., shift, cell) vectors by the second difference plus each of the shifts."""
        if not self.frame:
            spectra = scipy.fft.fft(vectors) / (shifts[:, None] + self.eigenvalues)
            return np.asarray(scipy.fft.ifft(spectra).real)
        # The systems follow each other in one, with no coupling between them.
        diagonal, coupling = self._tridiagonal(self.cells)
        diagonals = (shifts[:, None] + diagonal).ravel()
        couplings = np.tile(np.append(coupling, 0), len(shifts))[:-1]
        *_, solution, failed = dptsv(diagonals, couplings, vectors.reshape(-1, len(diagonals)).T)
        if failed:
            raise indefinite()
        return np.asarray(solution.T).reshape(vectors.shape)

    @cached_property
    def eigenvectors(self) -> Array:
        """The orthonormal eigenvectors, one to a column, with the same signs on every machine.

        Between ladders the matrix is unreduced tridiagonal, so no eigenvalue repeats and the signs
        are all that is left to choose. A circle has the Hartley basis.
        """
        require_memory(24 * self.size**2, f"An axis of {self.cells:,} cells")
        if not self.frame:
            index = np.arange(self.cells)
            angles = 2 * np.pi * index / self.cells
            hartley = (np.cos(angles) + np.sin(angles)) / math.sqrt(self.cells)
            return hartley[np.outer(index, index) % self.cells]
        return fix_signs(eigh_tridiagonal(*self._tridiagonal(self.cells))[1])


@dataclass(frozen=True)
class FoldedAxis(FramedAxis):
    """One cell, and the sum of its two ladders over the root of two.

    Their difference is independent of the cell, so it is left out.
    """

    @property
    def size(self) -> int:
        return 1 + self.frame

    def _tridiagonal(self, cells: int) -> tuple[Array, Array]:
        diagonal, coupling = _widest_ladder(self.frame, self.tolerance)
        return np.append(2.0, diagonal), np.append(math.sqrt(2) * coupling[0], coupling[1:])


# Shared, so that a search decomposes each axis once.
framed_axis = lru_cache(maxsize=6)(FramedAxis)
folded_axis = lru_cache(maxsize=6)(FoldedAxis)
