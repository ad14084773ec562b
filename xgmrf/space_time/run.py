"""Slices that follow each other, checked, with a first estimate of their mean taken out."""

from collections.abc import Sequence

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.design import Design
from xgmrf.inference.samples import Field, known_variance, no_values, too_few


class Run:
    """``values = trend + residual`` at the observed cells. Arrays are (time, y, x)."""

    def __init__(self, fields: Sequence[Field], times: Array, mu: float | None) -> None:
        self.fields, self.times, self.intercept = fields, times, mu is None
        self.values = np.array([field.values for field in fields])
        self.wanted = np.array([field.wanted for field in fields])
        self.observed = observed = ~np.isnan(self.values)
        if not observed.any() and mu is None:
            raise no_values()
        self.error_variance = np.zeros(observed.shape)
        for field, seen, variance in zip(fields, observed, self.error_variance, strict=True):
            if (known := known_variance(field, seen)) is not None:
                variance[seen] = known
            field.covariates_at(seen | field.wanted)

        self.covariates = np.stack([field.covariates for field in fields], axis=1)
        self.trend = np.array(
            [np.broadcast_to(field.trend, observed.shape[1:]) for field in fields]
        )
        values = self.values[observed] - self.trend[observed]
        if len(values) < (needed := len(self.covariates) + self.intercept):
            raise too_few(len(values), needed)
        self.design = Design(
            self.covariates[:, observed], fields[0].covariate_names, intercept=self.intercept
        )
        self.offset = float(values.mean()) if mu is None else mu
        self.coefficients = self.design.basis @ (values - self.offset)
        self.trend += self.offset
        if len(self.covariates):
            self.trend += np.tensordot(self.coefficients, self.basis(), 1)
        self.residual = np.where(observed, self.values - self.trend, 0)

    def mean_with(self, corrections: Array | float = 0.0) -> Array:
        """``mu`` and the slopes, after these changes to the coefficients of the design's basis."""
        mean = self.design.to_coefficients @ (self.coefficients + corrections)
        if not self.intercept:
            mean = np.append(0, mean)
        mean[0] += self.offset
        return np.asarray(mean)

    def basis(self) -> Array:
        """The design's basis at every cell; zero where a covariate is missing."""
        columns = self.design.at(self.covariates.reshape(len(self.covariates), self.values.size))
        return np.nan_to_num(columns, posinf=0, neginf=0).reshape(-1, *self.values.shape)

    def slopes_basis(self) -> Array:
        """The covariates in standard units, as (time, covariate, y, x); zero where missing."""
        if not len(self.covariates):
            return self.covariates.swapaxes(0, 1)
        seen = self.covariates[:, self.observed]
        center = seen.mean(axis=1) if self.intercept else np.zeros(len(seen))
        spread = np.sqrt(np.mean((seen - center[:, None]) ** 2, axis=1))
        standard = (self.covariates.T - center) / spread
        return np.nan_to_num(standard, posinf=0, neginf=0).T.swapaxes(0, 1)

    @property
    def is_constant(self) -> bool:
        """Whether there are values, and they all follow the mean."""
        values = self.values[self.observed]
        return len(values) > 1 and bool(
            np.ptp(self.residual[self.observed])
            <= 1e-14 * np.abs(values).max() + 1e-12 * np.ptp(values)
        )
