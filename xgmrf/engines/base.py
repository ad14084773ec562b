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
from xgmrf.engines.conditioned import Conditioned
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

    @property
    def size(self) -> int:
        """The cells that it works on."""
        return self.problem.observed.size

    @property
    def depends_on_wanted(self) -> bool:
        """Whether its factorisation, on a given box, differs with the cells to be predicted."""
        return False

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
        field = self.given(precision, noise)
        return Terms(field.log_det, [field.gram(columns) for columns in batches])

    @abstractmethod
    def given(self, precision: Precision, noise: Array) -> Conditioned:
        """The field, once values with this noise are known."""

    @abstractmethod
    def draws(self, precision: Precision, rng: np.random.Generator) -> Iterator[Array]:
        """Independent fields on the box."""


class SparseEngine(ExactEngine):
    """One that factors the sparse precision of the field given its values."""

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        return Posterior(self.prior(precision), noise).terms(batches)

    def given(self, precision: Precision, noise: Array) -> Conditioned:
        return _Sparse(self.prior(precision), noise)

    @abstractmethod
    def prior(self, precision: Precision) -> ExactPrior:
        """The field before any data."""


class _Sparse(Posterior, Conditioned):
    prior: ExactPrior

    @property
    def size(self) -> int:
        return self.prior.matrix.size

    def leave_one_out_precision(self) -> Array:
        return self.inverse_diagonal

    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        return self.prior.covariance_changes(tangents, fields, weights)

    def log_det_changes(self, tangents: Sequence[Precision]) -> Array:
        return self.prior.log_det_changes(tangents, self.inverse, self.active)

    def means(self, fields: Array) -> Array:
        return self.prior.mean_on_box(fields)

    def variances(self) -> Array:
        return self.prior.variance_on_box(self.inverse, self.active)

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        return self.prior.draws_on_box(self.draws(count, rng), rng)
