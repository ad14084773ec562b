"""Samples that share a covariance, as a search sees them: in this process, or far away."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from xgmrf._types import Array
from xgmrf.engines.choice import Method
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.fitting.derivatives import Derivatives, exact_derivatives
from xgmrf.inference.fitting.point_start import on_lattice
from xgmrf.inference.fitting.search_space import SearchSpace
from xgmrf.inference.fitting.start import Differences, differences_under
from xgmrf.inference.likelihood import Likelihood, evaluate
from xgmrf.inference.samples import Sample, group_samples


class Outline(NamedTuple):
    """What a search must know of a sample before it begins."""

    size: int
    coefficients: int
    shape: tuple[int, ...]  # of the box that its engine sees
    known_errors: bool
    squares: float  # the sum of those of its residuals
    shares_cells: bool  # whether some of its values do, so that they need a nugget

    @classmethod
    def of(cls, sample: Sample, method: Method) -> "Outline":
        """From the sample itself."""
        cells = on_lattice(sample, method).observed
        shape, size = cells[method.on_lattice.window(cells)].shape, len(sample.residual)
        known = sample.error_variance is not None
        squares = float(sample.residual @ sample.residual)
        return cls(size, len(sample.coefficients), shape, known, squares, bool(cells.sum() < size))


class Pool(ABC):
    """Answers a search's questions. Likelihoods number the samples as ``outlines`` does."""

    outlines: Sequence[Outline]

    @property
    def size(self) -> int:
        """The number of values."""
        return sum(outline.size for outline in self.outlines)

    @abstractmethod
    def differences(self, index: int) -> Differences:
        """Of one sample."""

    @abstractmethod
    def derivatives(self, space: SearchSpace, theta: Array, *, reml: bool) -> Derivatives:
        """The exact likelihood and its derivatives."""

    @abstractmethod
    def likelihood(self, covariance: Covariance) -> Likelihood:
        """The likelihood alone."""

    def independent_loglik(self) -> float:
        """That of noise without any correlation; minus infinity if it cannot be found."""
        if any(outline.known_errors for outline in self.outlines):
            return -math.inf
        variance = sum(outline.squares for outline in self.outlines) / self.size
        return -self.size * (math.log(2 * math.pi * variance) + 1) / 2


class LocalPool(Pool):
    """Samples at hand."""

    def __init__(self, samples: Sequence[Sample], method: Method) -> None:
        self.samples, self.groups, self._method = samples, group_samples(samples, method), method
        self.outlines = [Outline.of(sample, method) for sample in samples]

    def differences(self, index: int) -> Differences:
        return differences_under(self._method, self.samples[index])

    def derivatives(self, space: SearchSpace, theta: Array, *, reml: bool) -> Derivatives:
        return exact_derivatives(self.groups, space, theta, reml=reml)

    def likelihood(self, covariance: Covariance) -> Likelihood:
        return evaluate(self.groups, covariance)

    def independent_loglik(self) -> float:
        if not any(outline.known_errors for outline in self.outlines):
            return super().independent_loglik()
        squares = np.concatenate([sample.residual for sample in self.samples]) ** 2
        errors = [(len(sample.residual), sample.error_variance) for sample in self.samples]
        known = np.concatenate([np.zeros(size) if own is None else own for size, own in errors])

        def deviance(share: float) -> float:
            variance = known + share * squares.mean()
            return float(np.sum(np.log(2 * np.pi * variance) + squares / variance))

        return -float(minimize_scalar(deviance, bounds=(1e-9, 2), options={"xatol": 1e-4}).fun) / 2
