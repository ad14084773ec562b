"""The scores of Gaussian predictions. Intervals are the central 95 %."""

import numpy as np
from scipy.special import ndtr, ndtri

from xgmrf._types import Array

NAMES = ("rmse", "mae", "crps", "interval_score", "coverage")
HALF_WIDTH = float(ndtri(0.975))


def cell_scores(truth: Array, mean: Array, standard_error: Array) -> tuple[Array, ...]:
    """Each cell's part in the scores called `NAMES`; NaN without a value and a prediction."""
    with np.errstate(divide="ignore", invalid="ignore"):
        errors = np.abs(truth - mean)
        z = errors / standard_error
        spread = standard_error * (np.sqrt(2) * np.exp(-(z**2) / 2) - 1) / np.sqrt(np.pi)
        crps = np.where(standard_error == 0, errors, errors * (2 * ndtr(z) - 1) + spread)
        beyond = np.maximum(errors - HALF_WIDTH * standard_error, 0)
    covered = np.where(np.isnan(beyond), np.nan, beyond == 0)
    return errors**2, errors, crps, 2 * HALF_WIDTH * standard_error + 40 * beyond, covered


def score(truth: Array, mean: Array, standard_error: Array) -> dict[str, float]:
    """The scores over all cells that have both a value and a prediction."""
    parts = cell_scores(truth, mean, standard_error)
    means = {name: float(np.nanmean(part)) for name, part in zip(NAMES, parts, strict=True)}
    return means | {"rmse": means["rmse"] ** 0.5}
