"""Hold-out prediction, slice by slice."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from xgmrf._types import Array, Shape
from xgmrf.errors import DataError
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.filling.kriging import Prediction, Predictor
from xgmrf.inference.filling.rehearsal import predictions
from xgmrf.inference.samples import Field, Group, prepare
from xgmrf.inference.slices import Slices


def fold_of(rows: Any, columns: Any, block_size: int, folds: int) -> Any:
    """Deal square blocks out to the folds, so that no two blocks of a fold share a side."""
    return (rows // block_size * (folds // 2) + columns // block_size) % folds


def block_folds(shape: Shape, block_size: int, folds: int) -> Iterator[Array]:
    """The cells of each fold that has any."""
    rows, columns = np.indices(shape, sparse=True)
    numbers = fold_of(rows, columns, block_size, folds)
    return (numbers == k for k in np.unique(numbers))


def nothing_hidden() -> DataError:
    """The error for a hold-out that leaves nothing to predict."""
    return DataError("the hold-out mask covers no value. It should be True at the cells to hide.")


def hold_out(slices: Slices, index: int, folds: Iterable[Array | None]) -> Prediction:
    """Predict each fold of a slice from the rest, estimating what is free from the rest alone."""
    field = slices.fields[index]
    observed = prepare(field, slices.model(index).mu, {}).observed
    mean, error = np.full((2, *observed.shape), np.nan)

    def predict(group: Group, covariance: Covariance) -> None:
        predictor, calibrate = Predictor(group, covariance), slices.settings.calibrate
        for fold, prediction in predictions(predictor, calibrate, denoise=False, errors=True):
            cells = training[fold].wanted
            mean[cells], error[cells] = prediction.mean[cells], prediction.standard_error[cells]

    training: list[Field] = []
    for fold in folds:
        if (hidden := observed & fold).any():
            if (hidden == observed).all():
                raise DataError("the hold-out hides every value. Use a smaller mask or block_size.")
            training.append(
                replace(field, values=np.where(hidden, np.nan, field.values), wanted=hidden)
            )
    if not training:
        raise nothing_hidden()
    inner = Slices(training, [slices.model(index)] * len(training), slices.settings, strict=True)
    inner.each_group(predict, predicting=True)
    slices.status[index] = inner.status.max()
    slices.doubts.update(set(inner.doubts))
    return Prediction(mean, error if field.error_sd is None else np.hypot(error, field.error_sd))
