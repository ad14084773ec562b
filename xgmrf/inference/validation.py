"""Hold-out prediction, and the scores of Gaussian predictions."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from xgmrf._types import Array, Shape
from xgmrf.errors import DataError
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.prediction import Prediction, Predictor
from xgmrf.inference.samples import Field, Group, prepare
from xgmrf.inference.stack import Stack


class Scores(NamedTuple):
    """Means over the cells that were predicted. Intervals are the central 95 %."""

    rmse: float
    mae: float
    crps: float
    interval_score: float
    coverage: float
    n_test: int


def score(truth: Array, mean: Array, standard_error: Array) -> Scores:
    """Score predictions wherever there is both a prediction and a value."""
    errors = np.abs(truth - mean)
    errors, spread = errors[~np.isnan(errors)], standard_error[~np.isnan(errors)]
    z, half_width = errors / spread, ndtri(0.975) * spread
    density = np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
    return Scores(
        float(np.sqrt(np.mean(errors**2))),
        float(np.mean(errors)),
        float(np.mean(spread * (z * (2 * ndtr(z) - 1) + 2 * density - 1 / np.sqrt(np.pi)))),
        float(np.mean(2 * half_width + 40 * np.maximum(errors - half_width, 0))),
        float(np.mean(errors <= half_width)),
        len(errors),
    )


def block_folds(shape: Shape, block_size: int, folds: int) -> list[Array]:
    """Square tiles dealt out to the folds, so that no two tiles of a fold share a side."""
    rows, columns = np.indices(shape) // block_size
    fold = (rows * (folds // 2) + columns) % folds
    return [fold == k for k in range(folds)]


def hold_out(stack: Stack, index: int, folds: Iterable[Array]) -> Prediction:
    """Predict each fold of a slice from the rest, estimating what is free from the rest alone."""
    field = stack.fields[index]
    observed = prepare(field, stack.model(index).mu, {}).observed
    mean, error = np.full((2, *observed.shape), np.nan)

    def predict(group: Group, covariance: Covariance) -> None:
        for fold, prediction in Predictor(group, covariance).predict(denoise=False, errors=True):
            cells = training[fold].wanted
            mean[cells], error[cells] = prediction.mean[cells], prediction.standard_error[cells]

    training: list[Field] = []
    for fold in folds:
        if (hidden := fold & observed).any():
            if (hidden == observed).all():
                raise DataError("the hold-out hides every value. Use a smaller mask or block_size.")
            training.append(
                replace(field, values=np.where(hidden, np.nan, field.values), wanted=hidden)
            )
    if not training:
        raise DataError(
            "the hold-out mask covers no value. It should be True at the cells to hide."
        )
    inner = Stack(training, [stack.model(index)] * len(training), stack.settings, strict=True)
    inner.each_group(predict, predicting=True)
    stack.status[index] = inner.status.max()
    stack.doubts.update(set(inner.doubts))
    return Prediction(mean, error if field.error_sd is None else np.hypot(error, field.error_sd))
