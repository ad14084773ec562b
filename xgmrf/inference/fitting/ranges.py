"""What a model's parameters mean: its spread, its range and the shape of its correlation."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from xgmrf.models import FieldModel


class Summary(NamedTuple):
    """Properties of the field without its nugget, on the infinite lattice."""

    marginal_sd: float
    correlation_range: float
    ellipse_angle: float
    ellipse_ratio: float


@lru_cache(maxsize=16)
def summarize(model: FieldModel, cell: tuple[float, float]) -> Summary:
    """Summarise a held model, on cells of this height and width."""
    assert model.tau is not None
    precision, (variance, radius) = model.precision(), model.spread()
    values, vectors = np.linalg.eigh(precision.curvature() * np.outer(cell, cell))
    angle = ratio = math.nan
    if values[0] > 0:
        ratio = math.sqrt(values[1] / values[0])
        if ratio > 1 + 1e-9:
            angle = 90 - (90 - math.degrees(math.atan2(*vectors[:, 1]))) % 180
    distance = radius * math.sqrt(math.prod(cell))
    return Summary(math.sqrt(variance) / model.tau, distance, angle, ratio)
