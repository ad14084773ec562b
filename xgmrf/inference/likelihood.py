"""The Gaussian log-likelihood, with the mean at its generalised least-squares estimate."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.samples import Batch, Group
from xgmrf.linalg.factor import dense_cholesky


class Regression:
    """Generalised least squares for a batch, from the Gram matrix of its columns."""

    def __init__(self, batch: Batch, gram: Array) -> None:
        """``corrections = inv(X' inv(C) X) X' inv(C) y``, for the design ``X`` and each ``y``."""
        self.rank = rank = len(batch.design.basis)
        lower, self.log_det = dense_cholesky(gram[:rank, :rank])
        self.whitening = np.linalg.inv(lower)
        projections = self.whitening @ gram[:rank, rank:]
        self.corrections = projections.T @ self.whitening  # to each sample's coefficients
        self.covariance = self.whitening.T @ self.whitening
        self.quadratic = gram.diagonal()[rank:] - (projections**2).sum(axis=0)

    def split(self, rows: Array) -> tuple[Array, Array]:
        """Carry anything linear in the columns over to the whitened design and the residuals."""
        design = rows[: self.rank]
        return self.whitening @ design, rows[self.rank :] - self.corrections @ design


class SliceTerms(NamedTuple):
    """One sample's share of the likelihood. Matrices are in the units of the data."""

    size: int
    log_det: float
    quadratic: float
    mean_log_det: float  # of the information on the design's basis
    coefficients: Array  # the intercept, if it is free, then the slopes
    coefficient_variances: Array


@dataclass
class Likelihood:
    """The likelihood of independent samples, and of their covariance times any ``factor``."""

    slices: dict[int, SliceTerms] = field(default_factory=dict)

    def add(self, batch: Batch, regression: Regression, log_det: float, scale: float) -> None:
        """Include a batch, whose covariance is ``scale`` times one with this ``log_det``."""
        to_coefficients = batch.design.to_coefficients
        variances = scale * np.diag(to_coefficients @ regression.covariance @ to_coefficients.T)
        for row, (index, sample) in enumerate(zip(batch.indices, batch.samples, strict=True)):
            coefficients = to_coefficients @ (sample.coefficients + regression.corrections[row])
            if regression.rank > len(sample.field.covariates):
                coefficients[0] += sample.offset
            self.slices[index] = SliceTerms(
                len(sample.residual),
                log_det + len(sample.residual) * math.log(scale),
                regression.quadratic[row] / scale,
                regression.log_det - regression.rank * math.log(scale),
                coefficients,
                variances,
            )

    def totals(self, *, reml: bool) -> tuple[int, float, float]:
        """The degrees of freedom, the log determinant and the quadratic form."""
        parts = self.slices.values()
        count, log_dets = sum(part.size for part in parts), [part.log_det for part in parts]
        if reml:
            count -= sum(len(part.coefficients) for part in parts)
            log_dets = [part.log_det + part.mean_log_det for part in parts]
        return count, math.fsum(log_dets), math.fsum(part.quadratic for part in parts)

    def value(self, factor: float = 1.0, *, reml: bool = False) -> float:
        """The log-likelihood, restricted or not."""
        count, log_det, quadratic = self.totals(reml=reml)
        return -(count * math.log(2 * math.pi * factor) + log_det + quadratic / factor) / 2


def evaluate(groups: list[Group], covariance: Covariance) -> Likelihood:
    """The likelihood alone, at one factorisation for each group."""
    likelihood = Likelihood()
    for group in groups:
        batches = list(group.batches())
        noise = covariance.noise(group.size, group.error_variance)
        terms = group.engine.terms(covariance.precision, noise, [b.columns() for b in batches])
        for batch, gram in zip(batches, terms.grams, strict=True):
            likelihood.add(batch, Regression(batch, gram), terms.log_det, covariance.scale)
    return likelihood
