"""A model's covariance in the form that engines use."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xgmrf._types import Array
from xgmrf.lattice.precision import Precision
from xgmrf.models import Model, Stencil, is_five_point, kappas_of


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
    def of(cls, model: Model) -> "Covariance":
        """The covariance of a model whose covariance parameters are all numbers."""
        assert model.tau is not None and model.sigma is not None
        precision = precision_of(model)
        scale = 1 / (model.tau**2 * precision.center)
        return cls(precision.normalized(), scale, model.sigma**2 / scale)

    def noise(self, size: int, error_variance: Array | None) -> Array:
        """The noise variance of each of ``size`` observations, in units of ``scale``."""
        if error_variance is None:
            return np.full(size, self.nugget)
        return np.asarray(self.nugget + error_variance / self.scale)


def precision_of(model: Model) -> Precision:
    """The precision, without ``tau``, of a model whose shape parameters are numbers."""
    if isinstance(model, Stencil):
        return Precision.from_weights(np.array(model.weights))
    coefficients = polynomial([kappa**2 for kappa in np.array(kappas_of(model))])
    return Precision.from_laplacian(
        coefficients, model.aspect, None if is_five_point(model) else model.shear
    )


def polynomial(squares: list[Any]) -> Array:
    """The coefficients, lowest first, of the product of ``square + A``."""
    coefficients = np.ones(1)
    for square in squares:
        coefficients = np.convolve(coefficients, [square, 1])
    return coefficients
