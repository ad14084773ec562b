"""Fits that converged, and should not be trusted all the same."""

import math
from collections.abc import Iterator, Sequence
from enum import Enum

import numpy as np
from scipy.optimize import minimize_scalar

from xgmrf.inference.estimation import Estimate, Settings
from xgmrf.inference.samples import Sample
from xgmrf.models import FieldModel


class Doubt(Enum):
    """What to tell the user."""

    UNCORRELATED = (
        "the fit finds no spatial correlation, so gaps get little more than the mean. Check that "
        "neighbouring cells are neighbours on the ground, and that no fill value is among the data."
    )
    ASPECT = (
        "the aspect ended at a bound of its search, so the fill may be poor along one axis. If "
        "the field is that stretched, hold a more extreme value, as in xgmrf.TwoRange(aspect=...); "
        "if the coordinates' units mislead, drop the coordinates."
    )


def doubts_about(
    result: Estimate, model: FieldModel, samples: Sequence[Sample], settings: Settings
) -> Iterator[Doubt]:
    """Those that apply to this estimate of ``model``."""
    if settings.method.exact and {"kappa", "tau"} <= set(model.free_parameters()):
        count = sum(len(sample.residual) for sample in samples)
        gain = result.likelihood.value(result.factor) - _independent_loglik(samples)
        # Noise seldom gains 6 by chance. A few values cannot, and very many gain it for nothing.
        if gain < max(min(6, 0.05 * count), 5e-4 * count):
            yield Doubt.UNCORRELATED
            return
    if "aspect" in result.at_bounds and min(samples[0].observed.shape) > 1:
        yield Doubt.ASPECT


def _independent_loglik(samples: Sequence[Sample]) -> float:
    squares = np.concatenate([sample.residual for sample in samples]) ** 2
    if all(sample.error_variance is None for sample in samples):
        return -len(squares) * (math.log(2 * math.pi * squares.mean()) + 1) / 2
    known = np.concatenate(
        [0 * s.residual if s.error_variance is None else s.error_variance for s in samples]
    )

    def deviance(share: float) -> float:
        variance = known + share * squares.mean()
        return float(np.sum(np.log(2 * np.pi * variance) + squares / variance))

    return -float(minimize_scalar(deviance, bounds=(1e-9, 2), options={"xatol": 1e-4}).fun) / 2
