"""The precision of a complete stack, frames included. Arrays are (time, column, cell).

In the frame's eigenbasis each mode is a series of its own. The slices' levels and the mean are
corrections of low rank.
"""

import numpy as np
from scipy.linalg import cho_solve

from xgmrf._types import Array, Periodic, Shape
from xgmrf.lattice.frame import Frame
from xgmrf.linalg.factor import dense_cholesky
from xgmrf.linalg.kalman import SeriesPrecision
from xgmrf.linalg.threads import parallel_map, thread_count
from xgmrf.models import SpaceTime

_NEGLIGIBLE = 1e-10  # of the constant's coefficients


class StackPrior:
    """A held model on a box of cells at some times, which are in order."""

    def __init__(self, model: SpaceTime, times: Array, shape: Shape, periodic: Periodic) -> None:
        values = model.parameters()
        self.model, self.times, self.nugget = model, times, values["sigma"] ** 2
        self.aspect = values["aspect"]
        weights = self.aspect, 1 / self.aspect
        lowest = min(1 / np.sum(part.kappas**-2) for part in model.parts.values())
        self.frame = frame = Frame(shape, periodic, lowest, weights)
        self.eigenvalues = frame.eigenvalues(weights).ravel()
        self.constant = np.outer(frame.y.constant, frame.x.constant).ravel()

    def series(self, eigenvalues: Array) -> SeriesPrecision:
        """The precision over time of the modes with these eigenvalues."""
        changing, rate, lasting = self.model.spectra(eigenvalues)
        return SeriesPrecision(self.times, changing, rate, self.nugget, lasting)


class StackPrecision:
    """With a flat prior on the ``intercept`` and on the coefficient of each covariate."""

    def __init__(self, prior: StackPrior, covariates: Array, *, intercept: bool) -> None:
        """Factor ``D + B'PB``, for the precision ``P - PB inv(D + B'PB) B'P`` (Woodbury).

        ``P`` is that of the modes' series. ``B`` holds a root of the levels' covariance times the
        constant, for which ``D`` is the identity; then the intercept and covariates, where it is 0.
        """
        self._frame, count = prior.frame, len(prior.times)
        self._series = prior.series(prior.eigenvalues)
        # The constant is smooth right through the ladders, so few modes have any part in it.
        constant = prior.frame.to_modes(prior.constant)
        self._few = np.flatnonzero(np.abs(constant) > _NEGLIGIBLE)
        self._constant = constant[self._few]
        self._few_series = prior.series(prior.eigenvalues[self._few])

        values = prior.model.parameters()
        lags = np.abs(prior.times[:, None] - prior.times)
        variances, vectors = np.linalg.eigh(np.exp(-lags / values["level_memory"]))
        root = values["level_sd"] * vectors * np.sqrt(variances.clip(0))
        self._levels = levels = np.column_stack([root, np.ones(count)]) if intercept else root
        self._covariates = prior.frame.to_modes(covariates)
        self._series.apply(self._covariates)

        parts = np.array_split(levels, levels.shape[1] // 16 + 1, axis=1)
        own = levels.T @ np.hstack([self._of_levels(part) @ self._constant for part in parts])
        own[np.arange(count), np.arange(count)] += 1
        cross = levels.T @ (self._covariates[..., self._few] @ self._constant)
        rest = np.einsum("tan,tbn->ab", prior.frame.to_modes(covariates), self._covariates)
        self._lower = dense_cholesky(np.block([[own, cross], [cross.T, rest]]))[0]

    def _of_levels(self, levels: Array) -> Array:
        modes = np.ascontiguousarray(levels[..., None] * self._constant)
        self._few_series.apply(modes)
        return modes

    def apply(self, fields: Array) -> Array:
        """The product with each column."""
        modes, frame = np.empty(fields.shape), self._frame
        shares = np.array_split(np.arange(len(fields)), min(thread_count(), len(fields)))
        parts = [slice(share[0], share[-1] + 1) for share in shares]
        parallel_map(lambda part: np.copyto(modes[part], frame.to_modes(fields[part])), parts)
        covariates = (self._covariates @ modes.swapaxes(1, 2)).sum(axis=0)
        self._series.apply(modes)
        seen = np.vstack([self._levels.T @ (modes[..., self._few] @ self._constant), covariates])
        levels, slopes = np.split(cho_solve((self._lower, True), seen), [self._levels.shape[1]])
        modes[..., self._few] -= self._of_levels(self._levels @ levels)
        if len(slopes):
            modes -= slopes.T @ self._covariates
        parallel_map(lambda part: np.copyto(modes[part], frame.from_modes(modes[part])), parts)
        return modes
