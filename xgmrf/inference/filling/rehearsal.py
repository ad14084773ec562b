"""Rehearse the filling of one slice, with its covariance held, to calibrate its standard errors."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import DataError
from xgmrf.inference.filling.calibration import (
    FEWEST_VALUES,
    Rehearsal,
    best_rule,
    calibration,
    local_roughness,
)
from xgmrf.inference.filling.kriging import Prediction, Predictor
from xgmrf.inference.samples import Group, Sample, prepare


class Calibrator:
    """For the members of a predictor's group."""

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._periodic = predictor, predictor.group.method.periodic
        self._enough = predictor.group.size >= FEWEST_VALUES
        self._left_out = dict(predictor.leave_one_out()) if self._enough else {}

    def _rehearse(self, sample: Sample, hidden: Array) -> Rehearsal:
        field, group = sample.field, self._predictor.group
        rest = replace(field, values=np.where(hidden[0], np.nan, field.values), wanted=hidden[0])
        try:
            members = {0: prepare(rest, sample.mu, {})}
        except DataError:  # What is left cannot tell the covariates apart, so it shows nothing.
            nothing = np.full(hidden.shape, np.nan)
            return Rehearsal(nothing, nothing, nothing)
        predictor = Predictor(
            Group(members, group.method, predicting=True), self._predictor.covariance
        )
        ((_, (mean, error)),) = predictor.predict(denoise=False, errors=True)
        ((_, left_out),) = predictor.leave_one_out()
        error = error if field.error_sd is None else np.hypot(error, field.error_sd)
        misses = np.where(hidden, field.values - mean, np.nan)
        return Rehearsal(misses, error[None], _residuals(rest.values, left_out))

    def factor(self, index: int) -> Callable[[Array], Array]:
        """The function from a member's standard errors to their factors."""
        if not self._enough:
            return np.ones_like
        sample = self._predictor.group.members[index]
        factor = calibration(
            _residuals(sample.field.values, self._left_out[index]),
            (sample.field.wanted & ~sample.observed)[None],
            lambda hidden: self._rehearse(sample, hidden),
            self._periodic,
        )
        return lambda errors: factor(errors[None])[0]

    def left_out(self, index: int, result: Prediction) -> Prediction:
        """Leave-one-out, calibrated. Each value's factor comes from residuals that never saw it."""
        if not self._enough:
            return result
        sample = self._predictor.group.members[index]
        rows, columns = np.indices(sample.observed.shape)
        folds = [sample.observed & ((2 * rows + columns) % 5 == k) for k in range(5)]
        rehearsals = [
            Rehearsal(
                np.where(fold, sample.field.values - result.mean, np.nan)[None],
                result.standard_error[None],
                self._rehearse(sample, fold[None]).residuals,
            )
            for fold in folds
        ]
        rule, error = best_rule(rehearsals, 0, self._periodic), result.standard_error.copy()
        for fold, rehearsal in zip(folds, rehearsals, strict=True):
            roughness = local_roughness(rehearsal.residuals, self._periodic)[:, 0, fold]
            error[fold] *= rule.factor(roughness, error[fold])
        return Prediction(result.mean, error)


def predictions(
    predictor: Predictor, calibrate: bool, *, denoise: bool, errors: bool
) -> Iterator[tuple[int, Prediction]]:
    """`Predictor.predict`, with the standard errors calibrated if that is asked for."""
    calibrator = Calibrator(predictor) if calibrate and errors else None
    for index, (mean, error) in predictor.predict(denoise=denoise, errors=errors):
        yield (
            index,
            Prediction(mean, error * calibrator.factor(index)(error) if calibrator else error),
        )


def _residuals(values: Array, left_out: Prediction) -> Array:
    return np.asarray((values - left_out.mean) / left_out.standard_error)[None]
