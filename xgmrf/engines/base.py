"""The interface that engines offer.

An engine serves one mask. It is given the field's `Precision` and the variance of the noise at
each observed cell, and works with their covariance ``C``, in units that the caller scales.
Columns of data are *rows* of arrays, in the order of ``np.flatnonzero(observed)``.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from xgmrf._types import Array, Periodic, Shape
from xgmrf.engines.posterior import Posterior, Prior, Terms
from xgmrf.lattice.embedding import Periods, periods_of
from xgmrf.lattice.precision import Precision
from xgmrf.lattice.volumes import Metric
from xgmrf.linalg.factor import SelectedInverse
from xgmrf.linalg.multifrontal import MultifrontalFactor

Options = Mapping[str, Any]  # Each has its own type, which `choose_method` checks.


@dataclass(frozen=True)
class Problem:
    """What an engine is built for."""

    observed: Array
    wanted: Array  # cells without data that will be predicted
    periodic: Periodic
    solver: type[MultifrontalFactor]
    options: Options
    metric: Metric | None = None  # for the finite-volume engine

    @property
    def shape(self) -> Shape:
        """The shape of the box."""
        return self.observed.shape[0], self.observed.shape[1]

    @property
    def periods(self) -> Periods:
        """The length of each axis that wraps round."""
        return periods_of(self.shape, self.periodic)


class Engine(ABC):
    """Evaluates a likelihood, exactly or not."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem

    @abstractmethod
    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        """The log determinant of ``C``, and each batch's products under its inverse."""


class ExactPrior(Prior, ABC):
    """A prior that is the infinite-lattice field on the box. *Fields* live on its own lattice."""

    box: tuple[slice, slice] = slice(None), slice(None)  # within that lattice

    @abstractmethod
    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        """The change in ``C`` along each tangent, times ``weights``, which krige to ``fields``."""

    @abstractmethod
    def log_det_changes(
        self, tangents: Sequence[Precision], inverse: SelectedInverse, active: Array
    ) -> Array:
        """The change in ``log det C`` along each tangent, from the posterior covariance."""

    def mean_on_box(self, fields: Array) -> Array:
        """Posterior means on the flattened box; valid at observed and wanted cells."""
        return fields.reshape(-1, *self.matrix.shape)[:, *self.box].reshape(len(fields), -1)

    def variance_on_box(self, inverse: SelectedInverse, active: Array) -> Array:
        """The posterior variance on the flattened box."""
        return self.mean_on_box(inverse.diagonal[None])[0]

    def draws_on_box(self, fields: Array, rng: np.random.Generator) -> Array:
        """Posterior draws on the flattened box."""
        return self.mean_on_box(fields)


class ExactEngine(Engine):
    """An engine that also gives gradients, predictions and draws."""

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        return Posterior(self.prior(precision), noise).terms(batches)

    @abstractmethod
    def prior(self, precision: Precision) -> ExactPrior:
        """The field before any data."""

    @abstractmethod
    def draws(self, precision: Precision, rng: np.random.Generator) -> Iterator[Array]:
        """Independent fields on the box."""
