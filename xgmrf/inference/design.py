"""The mean's design, in a basis where the units and offsets of the covariates cannot matter."""

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import CovariateError

# Covariates are often single precision, so dependence shows at that level of rounding.
_COLLINEAR = 1e-6


class Design:
    """An orthonormal ``basis`` (one row each) for the intercept, if free, and the covariates.

    It is the orthogonal factor of the polar decomposition. Unlike the singular vectors that is
    unique, so draws of the mean's error are the same on every machine.
    ``to_coefficients`` turns coefficients of the basis into the intercept and the slopes.
    """

    def __init__(self, covariates: Array, names: tuple[str, ...], *, intercept: bool) -> None:
        self._intercept = intercept
        self._center = covariates.mean(axis=1) if intercept else np.zeros(len(covariates))
        columns = self._centered(covariates)
        lengths = np.linalg.norm(columns, axis=1)
        slopes = slice(1 if intercept else 0, None)
        flat = lengths[slopes] <= 1e-13 * np.linalg.norm(covariates, axis=1)
        if flat.any():
            raise CovariateError(
                f"the covariate {names[flat.argmax()]!r} is constant over the observed cells, so "
                "it is collinear with the mean. Leave it out."
            )
        left, singular, right = np.linalg.svd(columns.T / lengths, full_matrices=False)
        if len(singular) and singular[-1] < _COLLINEAR:
            guilty = [names[k] for k in np.flatnonzero(np.abs(right[-1, slopes]) > 1e-3)]
            raise CovariateError(
                f"the covariates {guilty} are collinear over the observed cells. Leave one out."
            )
        self.basis: Array = right.T @ left.T
        self._mixing = (right.T / singular) @ right / lengths
        self.to_coefficients: Array = self._mixing.T.copy()
        if intercept:
            self.to_coefficients[0] -= self._center @ self.to_coefficients[1:]

    def at(self, covariates: Array) -> Array:
        """The basis at other cells, from the covariates there."""
        return np.asarray(self._mixing @ self._centered(covariates))

    def _centered(self, covariates: Array) -> Array:
        ones = np.ones((1 if self._intercept else 0, covariates.shape[1]))
        return np.vstack([ones, covariates - self._center[:, None]])
