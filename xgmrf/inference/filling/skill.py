"""The scores of predictions. Intervals are the central 95 %."""

import numpy as np
from scipy.special import ndtr, ndtri

from xgmrf._types import Array
from xgmrf.inference.scale import Scale

NAMES = ("rmse", "mae", "crps", "interval_score", "coverage")
HALF_WIDTH = float(ndtri(0.975))
_PLAIN = Scale()


def cell_scores(
    truth: Array, mean: Array, error: Array, scale: Scale = _PLAIN
) -> tuple[Array, ...]:
    """Each cell's part in the scores called `NAMES`; NaN without a value and a prediction.

    ``mean`` and ``error`` are those of the Gaussian, and the rest is in the user's units.
    """
    truth, mean, error = np.broadcast_arrays(truth.astype(float), mean, error)
    with np.errstate(divide="ignore", invalid="ignore"):
        misses = np.abs(truth - scale.backward(mean))
        if scale.plain:
            z = misses / error
            spread = error * (np.sqrt(2) * np.exp(-(z**2) / 2) - 1) / np.sqrt(np.pi)
            crps = np.where(error == 0, misses, misses * (2 * ndtr(z) - 1) + spread)
        else:
            crps = scale.crps(truth, mean, error)
        low, high = (scale.backward(mean + sign * HALF_WIDTH * error) for sign in (-1, 1))
        beyond = np.maximum(np.maximum(low - truth, truth - high), 0)
    covered = np.where(np.isnan(beyond), np.nan, beyond == 0)
    return misses**2, misses, crps, high - low + 40 * beyond, covered


def score(truth: Array, mean: Array, standard_error: Array) -> dict[str, float]:
    """The scores over all cells that have both a value and a prediction."""
    parts = cell_scores(truth, mean, standard_error)
    means = {name: float(np.nanmean(part)) for name, part in zip(NAMES, parts, strict=True)}
    return means | {"rmse": means["rmse"] ** 0.5}
