"""The precision of a complete stack, frames included. Arrays are (time, column, cell).

In the frame's eigenbasis each mode is a series of its own. The slices' levels and the mean are
corrections of low rank.
"""

from collections.abc import Callable
from copy import copy

import numpy as np
from scipy.linalg import cho_solve

from xgmrf._types import Array
from xgmrf.linalg.factor import dense_cholesky
from xgmrf.linalg.threads import parallel_map, thread_count
from xgmrf.space_time.filling.prior import StackPrior
from xgmrf.space_time.filling.resemblance import Resemblance

_NEGLIGIBLE = 1e-7  # of the constant's coefficients
_IN_CACHE, _WORTH_THREADS = 50_000, 200_000  # numbers


class StackPrecision:
    """With a flat prior on the ``intercept`` and on the coefficient of each covariate."""

    def __init__(self, prior: StackPrior, covariates: Array, *, intercept: bool) -> None:
        """Factor ``D + B'PB``, for the precision ``P - PB inv(D + B'PB) B'P`` (Woodbury).

        ``P`` is that of the modes' series. ``B`` holds a root of the levels' covariance times the
        constant, for which ``D`` is the identity; then the intercept and covariates, where it is 0.
        """
        self.prior, self.intercept = prior, intercept
        self._covariates = prior.frame.to_modes(covariates)
        self._series = prior.series(prior.eigenvalues)

        # The constant is smooth through the ladders, so it has few modes. They are never mixed.
        self.few = np.flatnonzero(np.abs(prior.constant_modes) > _NEGLIGIBLE)
        self.constant = prior.constant_modes[self.few]
        self._few_series = self._series.part(self.few)
        self.levels = levels = self.level_basis(prior)
        parts = np.array_split(levels, levels.shape[1] // 16 + 1, axis=1)
        self._own = levels.T @ np.hstack([self._of_levels(part) @ self.constant for part in parts])
        self._own[np.diag_indices(prior.level_root.shape[1])] += 1
        self._take(Resemblance())

    def _take(self, resemblance: Resemblance) -> None:
        self.resemblance = resemblance
        self._of_series = resemblance.product(self._series, self.prior.frame.size)
        self.pulls = self._covariates.copy()  # `P` times each covariate, by mode
        self._of_series(self.pulls)
        cross = self.levels.T @ (self.pulls[..., self.few] @ self.constant)
        rest = np.einsum("tan,tbn->ab", self._covariates, self.pulls)
        self.lower = dense_cholesky(np.block([[self._own, cross], [cross.T, rest]]))[0]

    def having(self, resemblance: Resemblance) -> "StackPrecision":
        """The same, with what has been learned."""
        learned = copy(self)
        learned._take(resemblance)
        return learned

    def level_basis(self, prior: StackPrior) -> Array:
        """The root of its levels' covariance, and any intercept."""
        ones = np.ones((len(prior.times), 1 if self.intercept else 0))
        return np.hstack([prior.level_root, ones])

    def _of_levels(self, levels: Array) -> Array:
        modes = np.ascontiguousarray(levels[..., None] * self.constant)
        self._few_series.apply(modes)
        return modes

    def resolve(self, modes: Array) -> tuple[Array, Array]:
        """Multiply modes in place. Gives the coefficients of ``B`` too: of levels, and slopes."""
        covariates = (self.pulls @ modes.swapaxes(1, 2)).sum(axis=0)
        self._of_series(modes)
        seen = np.vstack([self.levels.T @ (modes[..., self.few] @ self.constant), covariates])
        found = cho_solve((self.lower, True), seen, check_finite=False)
        levels, slopes = np.split(found, [self.levels.shape[1]])
        modes[..., self.few] -= self._of_levels(self.levels @ levels)
        if len(slopes):
            modes -= slopes.T @ self.pulls
        return levels, slopes

    def apply(self, fields: Array) -> Array:
        """The product with each column."""
        return self.of_modes(turned(self.prior.frame.to_modes, fields, np.empty(fields.shape)))

    def of_modes(self, modes: Array) -> Array:
        """The same from their modes, which are overwritten. The result is on the cells."""
        self.resolve(modes)
        return turned(self.prior.frame.from_modes, modes, modes)

    def modes_about_mean(self, fields: Array) -> Array:
        """Those of the fields less their levels and their mean."""
        modes = self.prior.frame.to_modes(fields)
        levels, slopes = self.resolve(modes.copy())
        modes[..., self.few] -= (self.levels @ levels)[..., None] * self.constant
        if len(slopes):
            modes -= slopes.T @ self._covariates
        return modes

    def noise_in(self, fields: Array) -> Array:
        """The expected nugget of complete stacks. What was learned mixes it as it does the rest."""
        modes = self.modes_about_mean(fields)
        self.resemblance.unmix(modes)
        self._series.apply(modes)
        self.resemblance.mix(modes)
        return np.asarray(self.prior.nugget * self.prior.frame.from_modes(modes))


def turned(turn: Callable[[Array], Array], values: Array, result: Array) -> Array:
    """A change of basis, a few slices at a time so that they stay in cache."""
    step = max(_IN_CACHE // values[0].size, 1)
    parts = [slice(start, start + step) for start in range(0, len(values), step)]
    threads = thread_count() if values.size > _WORTH_THREADS else 1

    def share(first: int) -> None:
        for part in parts[first::threads]:
            result[part] = turn(values[part])

    parallel_map(share, range(min(threads, len(parts))))
    return result
