"""A model's covariance in the form that engines use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xgmrf._types import Array
from xgmrf.lattice.precision import Precision
from xgmrf.models import FieldModel


@dataclass(frozen=True)
class Covariance:
    """``scale * (inv(precision) + nugget * I)``, with a precision whose centre is one.

    ``scale`` is thus the variance of a cell given all the others, and engines see numbers near
    one whatever the units of the data. Like a `Precision`, it may be a complex tangent.
    """

    precision: Precision
    scale: Any
    nugget: Any

    @classmethod
    def of(cls, model: FieldModel) -> "Covariance":
        """The covariance of a model whose covariance parameters are all numbers."""
        assert model.tau is not None and model.sigma is not None
        precision = model.precision()
        scale = 1 / (model.tau**2 * precision.center)
        return cls(precision.normalized(), scale, model.sigma**2 / scale)

    def noise(self, size: int, error_variance: Array | None) -> Array:
        """The noise variance of each of ``size`` observations, in units of ``scale``."""
        if error_variance is None:
            return np.full(size, self.nugget)
        return np.asarray(self.nugget + error_variance / self.scale)
