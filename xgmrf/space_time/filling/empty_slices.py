"""Slices with no value stay out of the solve: given the others, each mode is filled on its own.

With ``C`` the modes' covariance, and ``P``, ``B`` and ``K = D + B'PB`` as in `StackPrecision`, the
empty slices have the covariance ``C - C P C + r inv(K) r'``, where ``r = B - C P B``.
"""

import numpy as np
from scipy.linalg import solve_triangular

from xgmrf._types import Array
from xgmrf.space_time.filling.precision import StackPrecision
from xgmrf.space_time.filling.prior import StackPrior

_KNOTS = 48  # eigenvalues, between which variances are interpolated


class EmptySlices:
    """``precision`` is that of the prior's ``seen`` slices. Arrays are (time, column, cell)."""

    def __init__(
        self, prior: StackPrior, seen: Array, precision: StackPrecision, covariates: Array
    ) -> None:
        self.places = np.setdiff1d(np.arange(len(prior.times)), seen)
        self._prior, self._seen, self._precision = prior, seen, precision
        self._covariates = covariates[self.places]
        self._levels = precision.level_basis(prior)[self.places]

    def given(self, fields: Array) -> Array:
        """Their mean, given the whole of the other slices."""
        if not len(self.places):
            return fields[:0]
        modes = self._prior.frame.to_modes(fields)
        levels, slopes = self._precision.resolve(modes)
        result = self._carried(modes) + slopes.T @ self._covariates
        return np.asarray(result + (self._levels @ levels)[..., None] * self._prior.constant)

    def _carried(self, forces: Array) -> Array:
        """``C`` times the modes of the seen slices, on the cells of the empty ones."""
        prior = self._prior
        changing, rate, lasting = prior.spectra(prior.eigenvalues)
        at_seen = dict(zip(self._seen.tolist(), forces, strict=True))
        result = np.zeros((len(self.places), *forces.shape[1:]))
        at_empty, order = (
            dict(zip(self.places.tolist(), result, strict=True)),
            range(len(prior.times)),
        )
        for sweep in (order, order[::-1]):
            total, now = np.zeros(forces.shape[1:]), prior.times[sweep[0]]
            for place in sweep:
                total *= np.exp(-np.minimum(rate * abs(prior.times[place] - now), 200))
                now = prior.times[place]
                if place in at_seen:
                    total += at_seen[place]
                else:
                    at_empty[place] += total
        return prior.frame.from_modes(changing * result + lasting * forces.sum(axis=0))

    def beside(self, maps: Array) -> Array:
        """For each, the mean of the maps of the seen slices before and after it."""
        later = np.searchsorted(self._seen, self.places)
        return np.asarray((maps[(later - 1).clip(0)] + maps[later.clip(max=len(maps) - 1)]) / 2)

    def _weights(self, eigenvalues: Array) -> tuple[Array, Array]:
        """``C P`` and ``C``, by seen slice, empty slice and eigenvalue."""
        changing, rate, lasting = self._prior.spectra(eigenvalues)
        lags = np.abs(self._prior.times[self._seen, None] - self._prior.times[self.places])
        cross = changing * np.exp(-np.minimum(lags[..., None] * rate, 200)) + lasting
        weights = cross.copy()
        self._precision.prior.series(eigenvalues).apply(weights)
        return weights, cross

    def variances(self) -> Array:
        """About that mean and without the nugget, on the box."""
        prior, (y, x) = self._prior, self._prior.frame.box
        logs = np.log(prior.eigenvalues + prior.lowest)
        knots = np.linspace(logs.min(), logs.max(), _KNOTS)
        eigenvalues = (np.exp(knots) - prior.lowest).clip(0)
        changing, _, lasting = prior.spectra(eigenvalues)
        weights, cross = self._weights(eigenvalues)
        left = changing + lasting - (weights * cross).sum(axis=0)
        left = np.log(np.maximum(left, 1e-15 * (changing + lasting)))
        by_mode = np.exp([np.interp(logs, knots, own) for own in left])
        rows, columns = prior.frame.y.eigenvectors[y] ** 2, prior.frame.x.eigenvectors[x] ** 2
        result = rows @ by_mode.reshape(-1, *prior.frame.shape) @ columns.T
        return np.asarray(result + self._of_mean())

    def _of_mean(self) -> Array:
        """``r inv(K) r'``. The levels' part of ``r`` is even over the box, and is its centre's."""
        precision, frame = self._precision, self._prior.frame
        center = np.outer(*(axis.eigenvectors[axis.size // 2] for axis in (frame.y, frame.x)))
        shares = center.ravel()[precision.few] * precision.constant
        carried = np.zeros((len(self._seen), len(self.places)))
        for part in np.array_split(np.arange(len(shares)), len(shares) // 64 + 1):
            carried += self._weights(self._prior.eigenvalues[precision.few[part]])[0] @ shares[part]
        count, lower = self._levels.shape[1], precision.lower
        missed = self._levels - carried.T @ precision.levels
        white = solve_triangular(lower[:count, :count], missed.T, lower=True)
        result = (white**2).sum(axis=0)[:, None, None]
        if count == len(lower):
            return np.asarray(result)
        slopes = frame.on_box(self._covariates - self._carried(precision.pulls))
        slopes = slopes - (lower[count:, :count] @ white).T[..., None, None]
        slopes = np.einsum("ab,tbyx->tayx", np.linalg.inv(lower[count:, count:]), slopes)
        return np.asarray(result + (slopes**2).sum(axis=1))
