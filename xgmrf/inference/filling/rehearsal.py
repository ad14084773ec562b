"""Rehearse the filling of one slice, with its covariance held, to calibrate its standard errors."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from xgmrf._types import Array
from xgmrf.engines.points import PointMethod
from xgmrf.errors import DataError
from xgmrf.inference.filling.calibration import (
    FEWEST_VALUES,
    Rehearsal,
    best_rule,
    calibration,
    local_roughness,
)
from xgmrf.inference.filling.kriging import Prediction, Predictor
from xgmrf.inference.filling.point_calibration import PointRule, own_spread
from xgmrf.inference.samples import Group, Sample, prepare


class Calibrator:
    """For the members of a predictor's group."""

    _fewest = FEWEST_VALUES

    def __init__(self, predictor: Predictor) -> None:
        self._predictor, self._periodic = predictor, predictor.group.method.periodic
        self._enough = predictor.group.size >= max(self._fewest, self._coefficients() + 2)
        self._left_out = dict(predictor.leave_one_out()) if self._enough else {}

    def _coefficients(self) -> int:
        return max(len(sample.coefficients) for sample in self._predictor.group.members.values())

    def _without(self, sample: Sample, hidden: Array) -> Predictor | None:
        """For these values, from the rest; None if the rest cannot tell the covariates apart."""
        field, predictor = sample.field, self._predictor
        rest = replace(field, values=np.where(hidden, np.nan, field.values), wanted=hidden)
        try:
            members = {0: prepare(rest, sample.mu, {})}
        except DataError:
            return None
        group = Group(members, predictor.group.method, predicting=True)
        return Predictor(group, predictor.covariance)

    def _rehearse(self, sample: Sample, hidden: Array) -> Rehearsal:
        field = sample.field
        if (predictor := self._without(sample, hidden[0])) is None:
            nothing = np.full(hidden.shape, np.nan)
            return Rehearsal(nothing, nothing, nothing)
        ((_, (mean, error)),) = predictor.predict(denoise=False, errors=True)
        ((_, left_out),) = predictor.leave_one_out()
        error = error if field.error_sd is None else np.hypot(error, field.error_sd)
        misses = np.where(hidden, field.values - mean, np.nan)
        return Rehearsal(misses, error[None], _residuals(field.values, left_out))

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


class _PointCalibrator(Calibrator):
    """Points that are too few for a rule still show their slice's spread."""

    _fewest = 8

    def _scaled(self, index: int) -> tuple[float, PointRule | None]:
        sample, method = self._predictor.group.members[index], self._predictor.group.method
        assert isinstance(method, PointMethod)
        mean, error = left_out = self._left_out[index]
        spread = own_spread(_residuals(sample.field.values, left_out))
        if self._predictor.group.size < FEWEST_VALUES:
            return spread, None

        def without(hidden: Array) -> Array:
            if (rest := self._without(sample, hidden)) is None:
                return np.full(hidden.shape, np.nan)
            ((_, others),) = rest.leave_one_out()
            return _residuals(sample.field.values, others)

        return spread, PointRule(
            sample, method.placement, Prediction(mean, spread * error), without
        )

    def factor(self, index: int) -> Callable[[Array], Array]:
        if not self._enough:
            return np.ones_like
        spread, rule = self._scaled(index)
        local = rule.factor() if rule else np.ones_like
        return lambda errors: spread * local(spread * errors)

    def left_out(self, index: int, result: Prediction) -> Prediction:
        if not self._enough:
            return result
        spread, rule = self._scaled(index)
        return Prediction(result.mean, rule.left_out() if rule else spread * result.standard_error)


def calibrator_of(predictor: Predictor) -> Calibrator:
    """The one for its kind of data."""
    among_points = isinstance(predictor.group.method, PointMethod)
    return (_PointCalibrator if among_points else Calibrator)(predictor)


def predictions(
    predictor: Predictor, calibrate: bool, *, denoise: bool, errors: bool
) -> Iterator[tuple[int, Prediction]]:
    """`Predictor.predict`, with the standard errors calibrated if that is asked for."""
    calibrator = calibrator_of(predictor) if calibrate and errors else None
    for index, (mean, error) in predictor.predict(denoise=denoise, errors=errors):
        yield (
            index,
            Prediction(mean, error * calibrator.factor(index)(error) if calibrator else error),
        )


def _residuals(values: Array, left_out: Prediction) -> Array:
    return np.asarray((values - left_out.mean) / left_out.standard_error)[None]
