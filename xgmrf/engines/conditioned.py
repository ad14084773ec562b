"""What inference asks of a field once its values are given, however an engine holds it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from xgmrf._types import Array
from xgmrf.lattice.precision import Precision


class Conditioned(ABC):
    """``C`` is the covariance of the values. *Fields* are rows in a form of the engine's own."""

    @property
    @abstractmethod
    def size(self) -> int:
        """About how many numbers it takes to work on one field."""

    @property
    @abstractmethod
    def log_det(self) -> float:
        """``log det C``."""

    @abstractmethod
    def smooth(self, columns: Array) -> tuple[Array, Array, Array]:
        """For each column, its kriged field and ``inv(C) @ column``; and their Gram matrix."""

    @abstractmethod
    def gram(self, columns: Array) -> Array:
        """``columns @ inv(C) @ columns.T``."""

    @abstractmethod
    def noise_sensitivity(self) -> Array:
        """The derivative of `log_det` by each value's noise, wherever it has any."""

    @abstractmethod
    def leave_one_out_precision(self) -> Array:
        """The diagonal of ``inv(C)``, accurate for any noise, zero included."""

    @abstractmethod
    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        """The change in ``C`` along each tangent, times ``weights``, which krige to ``fields``."""

    @abstractmethod
    def log_det_changes(self, tangents: Sequence[Precision]) -> Array:
        """The change in `log_det` along each tangent."""

    @abstractmethod
    def means(self, fields: Array) -> Array:
        """Kriged fields on the flattened box; valid where there are values, or they are wanted."""

    @abstractmethod
    def variances(self) -> Array:
        """The variance of their errors there."""

    @abstractmethod
    def errors(self, count: int, rng: np.random.Generator) -> Array:
        """Draws of those errors."""
