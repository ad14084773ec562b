"""What a model's parameters mean: its spread, its range and the shape of its correlation."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import k0, kv

from xgmrf._types import Array
from xgmrf.inference.covariance import precision_of
from xgmrf.lattice.embedding import Embedding
from xgmrf.lattice.ladder import graded_quadrature
from xgmrf.lattice.precision import Precision, laplacian_bound
from xgmrf.models import Model, Stencil, kappas_of

# The correlation of a Matern field with nu >= 1 at its customary range, sqrt(8 nu) / kappa.
RANGE_CORRELATION = 0.14


class Summary(NamedTuple):
    """Properties of the field without its nugget, on the infinite lattice."""

    marginal_sd: float
    correlation_range: float
    ellipse_angle: float
    ellipse_ratio: float


@lru_cache(maxsize=16)
def summarize(model: Model, cell: tuple[float, float]) -> Summary:
    """Summarise a held model, on cells of this height and width."""
    assert model.tau is not None
    precision = precision_of(model)
    if isinstance(model, Stencil):
        variance, radius = _from_covariances(precision)
    else:
        kappas = np.array(kappas_of(model), float)
        variance = _variance(
            precision,
            kappas[0] / math.sqrt(laplacian_bound(float(model.aspect or 1), model.shear or 0)),
        )
        level = RANGE_CORRELATION * variance
        radius = math.exp(
            brentq(
                lambda t: _covariance(kappas, math.exp(t)) - level, -30, math.log(50 / kappas[0])
            )
        )

    values, vectors = np.linalg.eigh(precision.curvature() * np.outer(cell, cell))
    angle = ratio = math.nan
    if values[0] > 0:
        ratio = math.sqrt(values[1] / values[0])
        if ratio > 1 + 1e-9:
            angle = 90 - (90 - math.degrees(math.atan2(*vectors[:, 1]))) % 180
    return Summary(
        math.sqrt(variance) / model.tau, radius * math.sqrt(math.prod(cell)), angle, ratio
    )


def _variance(precision: Precision, finest: float) -> float:
    nodes, weights = graded_quadrature(finest, 10)
    density = 1 / precision.symbol(nodes, np.concatenate([nodes, -nodes]))
    return float(weights @ density @ np.tile(weights, 2)) / (2 * np.pi**2)


def _covariance(kappas: Array, distance: float) -> float:
    """The covariance of the continuous field, which the lattice's approaches within a few cells."""
    low, high, nu = kappas[0], kappas[-1], len(kappas) - 1
    if high > low * (1 + 1e-6):
        return float(k0(low * distance) - k0(high * distance)) / (2 * np.pi * (high**2 - low**2))
    return float((distance / (2 * low)) ** nu * kv(nu, low * distance)) / (
        2 * np.pi * math.factorial(nu)
    )


def _from_covariances(precision: Precision) -> tuple[float, float]:
    """The variance, and the radius of a disc as large as the well-correlated region."""
    lag = 16
    while True:
        table = Embedding(precision, (lag, lag), (None, None), 1e-10).covariance
        near = np.abs(table) >= RANGE_CORRELATION * table[lag, lag]
        if near.sum() == near[4:-4, 4:-4].sum():
            return float(table[lag, lag]), math.sqrt(near.sum() / np.pi)
        lag *= 2
