"""Condition a Markov prior on noisy or exact values at some of its cells.

With prior precision ``Q`` and weights ``W = 1 / noise``, the posterior precision is ``Q + W``. A
cell observed without noise is *pinned* to its value and leaves the system, so that with no nugget
only the gaps are factored.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xgmrf._caching import cached_property
from xgmrf._types import Array
from xgmrf.linalg.factor import Factor, SelectedInverse
from xgmrf.linalg.matrix import LatticeMatrix, offset_index
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.multifrontal import MultifrontalFactor, sweep

# Above this many unknowns a lone likelihood saves time and memory by not storing the factor.
_SWEEP_CELLS = 50_000
# Noise this far below a cell's conditional variance cannot change a double.
_NO_NOISE = 1e-24


class Terms(NamedTuple):
    """What a Gaussian likelihood needs."""

    log_det: float
    grams: list[Array]  # columns @ inv(C) @ columns.T, for each batch of columns


@dataclass
class Prior:
    """A field on the ``domain`` cells of a lattice, whose precision there is ``matrix``."""

    matrix: LatticeMatrix
    domain: Array
    cells: Array  # the observed ones
    log_det: float
    solver: type[MultifrontalFactor]

    def apply(self, fields: Array) -> Array:
        """Multiply fields by the precision."""
        return self.matrix.apply(fields)

    def factor(self, matrix: LatticeMatrix, active: Array) -> Factor:
        """Factor a matrix of this prior's pattern."""
        return self.solver(matrix, active)

    @property
    def can_sweep(self) -> bool:
        """Whether a likelihood may be computed without storing the factor."""
        return self.solver is MultifrontalFactor


def sparse_log_det(matrix: LatticeMatrix, active: Array, solver: type[MultifrontalFactor]) -> float:
    """The log determinant of a matrix restricted to the ``active`` cells."""
    if solver is MultifrontalFactor:
        return sweep(matrix, active, np.empty((0, matrix.size)))[0]
    return solver(matrix, active).log_det


class Posterior:
    """The field given its observed cells. ``C`` is the covariance of the observations."""

    def __init__(self, prior: Prior, noise: Array) -> None:
        self.prior = prior
        self._noisy = noise > _NO_NOISE
        self._weights = np.divide(1, noise, out=np.zeros(len(noise)), where=self._noisy)
        self.active = prior.domain.copy()
        self.active[prior.cells] = self._noisy
        diagonal = np.zeros(prior.matrix.size)
        diagonal[prior.cells] = self._weights
        if prior.matrix.diagonal is not None:
            diagonal += prior.matrix.diagonal
        self._matrix = replace(prior.matrix, diagonal=diagonal)
        self._log_det_offset = float(np.log(noise[self._noisy]).sum()) - prior.log_det

    @cached_property
    def factor(self) -> Factor:
        """The factor of the posterior precision."""
        return self.prior.factor(self._matrix, self.active)

    @cached_property
    def inverse(self) -> SelectedInverse:
        """The posterior covariance between neighbouring cells."""
        return self.factor.selected_inverse()

    @property
    def log_det(self) -> float:
        """``log det C``."""
        return self.factor.log_det + self._log_det_offset

    def terms(self, batches: Sequence[Array]) -> Terms:
        """The likelihood's terms, when nothing else is wanted from this posterior."""
        if len(batches) == 1 and self.prior.can_sweep and self.active.sum() > _SWEEP_CELLS:
            slope, energy = self._first_guess(batches[0])[1:]
            log_det, reduced = sweep(self._matrix, self.active, slope)
            return Terms(log_det + self._log_det_offset, [energy - reduced @ reduced.T])
        return Terms(self.log_det, [self.smooth(columns)[2] for columns in batches])

    def smooth(self, columns: Array) -> tuple[Array, Array, Array]:
        """For each column, its kriged field and ``inv(C) @ column``; and their Gram matrix."""
        guess, slope, _ = self._first_guess(columns)
        fields = guess - self.factor.solve(slope)
        forces = self.prior.apply(fields)
        misfit = columns - fields.take(self.prior.cells, axis=1)
        gram = fields @ forces.T + (misfit * self._weights) @ misfit.T
        return fields, forces.take(self.prior.cells, axis=1), gram

    def gram(self, columns: Array) -> Array:
        """``columns @ inv(C) @ columns.T``, at half the cost of `smooth`."""
        _, slope, energy = self._first_guess(columns)
        reduced = self.factor.forward(slope)
        return np.asarray(energy - reduced @ reduced.T)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Fields with the posterior's covariance and zero mean."""
        return self.factor.backward(rng.standard_normal((count, len(self.active))))

    def noise_sensitivity(self) -> Array:
        """The derivative of `log_det` by each cell's noise; zero at pinned cells."""
        variances = self.inverse.diagonal[self.prior.cells]
        return self._weights * (1 - self._weights * variances)

    @cached_property
    def inverse_diagonal(self) -> Array:
        """The diagonal of ``inv(C)``, accurate for any noise, zero included."""
        matrix, cells = self.prior.matrix, self.prior.cells
        offsets = wide = matrix.offsets
        differences = offsets[None] - offsets[:, None]
        # The stencils, neighbours and covariances of every cell, and the indices that gather them.
        require_memory(
            8 * len(offsets) * len(cells) * (3 if self._noisy.all() else 10),
            f"Leaving out each of {len(cells):,} values",
            "Use holdout='blocks', or work on a smaller region (.sel).",
        )
        if self._noisy.all():
            entries = self.inverse.entries
        else:
            # A pinned cell needs the covariance between every two of its neighbours.
            wide = np.unique(differences.reshape(-1, 2), axis=0)
            widened = self._matrix.widened(wide)
            entries = self.prior.factor(widened, self.active).selected_inverse().entries

        stencils = matrix.weights(cells)
        own = entries[cells[:, None], offset_index(wide, offsets)]
        result = self._weights * np.einsum("ik,ik->i", stencils, own)
        if not self._noisy.all():
            pinned = ~self._noisy
            stencils, neighbors = stencils[pinned], matrix.neighbors(cells[pinned])
            stencils[neighbors < 0] = 0
            explained = np.zeros(len(stencils))
            for k, steps in enumerate(differences):
                pairs = entries[neighbors[:, k, None], offset_index(wide, steps)]
                explained += stencils[:, k] * np.einsum("il,il->i", stencils, pairs)
            result[pinned] = stencils[:, len(offsets) // 2] - explained

        # The border's rows are dense, so its cells take a solve each.
        on_border = np.flatnonzero(np.isin(cells, matrix.border))
        for start in range(0, len(on_border), 32):
            batch = on_border[start : start + 32]
            units = (np.arange(len(cells)) == batch[:, None]).astype(float)
            result[batch] = self.gram(units).diagonal()
        return np.asarray(result)

    def _first_guess(self, columns: Array) -> tuple[Array, Array, Array]:
        """A field near the kriged one, with the slope and value of the energy there.

        The kriged field minimises ``z'Qz + (r - z)'W(r - z)``, and the minimum is ``r' inv(C) r``.
        Starting from the data wherever they are precise avoids subtracting huge weighted terms.
        """
        cells = self.prior.cells
        start = np.where(~self._noisy | (self._weights > 1), columns, 0.0)
        guess = np.zeros((len(columns), len(self.active)))
        guess[:, cells] = start
        slope = self.prior.apply(guess)
        misfit = start - columns
        pull = misfit * self._weights
        energy = guess @ slope.T + pull @ misfit.T
        slope[:, cells] += pull
        return guess, slope, energy
