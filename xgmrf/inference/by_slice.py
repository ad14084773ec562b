"""Each verb's work on a `Slices`. Results go to ``emit(slice, name=value, ...)`` as they appear."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.filling.holdout import hold_out
from xgmrf.inference.filling.kriging import Predictor, unconditional_draws
from xgmrf.inference.filling.rehearsal import Calibrator, predictions
from xgmrf.inference.fitting.estimation import Estimate
from xgmrf.inference.fitting.ranges import summarize
from xgmrf.inference.likelihood import Likelihood, evaluate
from xgmrf.inference.samples import Group
from xgmrf.inference.slices import Slices
from xgmrf.models import FieldModel

Emit = Callable[..., None]


def fit(stack: Slices, emit: Emit, pool_size: int, cell: tuple[float, float]) -> None:
    """Fit each run of ``pool_size`` slices together, and time it."""

    def held(group: Group, covariance: Covariance) -> None:
        began = time.perf_counter()
        slices = evaluate([group], covariance).slices
        seconds = (time.perf_counter() - began) / len(slices)
        for index, terms in slices.items():
            result = Estimate.held(stack.model(index), Likelihood({0: terms}))
            report_fit(stack, emit, [index], {index: 0}, stack.model(index), result, cell)
            emit(index, seconds=seconds)

    if pool_size == 1 and not any(model and model.free_parameters() for model in stack.models):
        stack.each_group(held, predicting=False)
        return
    for start in range(0, len(stack.fields), pool_size):
        began, pool = time.perf_counter(), range(start, start + pool_size)
        used, result = stack.fit(pool)
        emit(start, seconds=time.perf_counter() - began)
        if result is not None:
            places = {index: place for place, index in enumerate(used)}
            report_fit(stack, emit, pool, places, stack.model(used[0]), result, cell)


def report_fit(
    stack: Slices,
    emit: Emit,
    pool: Sequence[int],
    places: dict[int, int],
    model: FieldModel,
    result: Estimate,
    cell: tuple[float, float],
) -> None:
    """Give the shared results to the whole pool, and their own means to those with ``places``."""
    shared = _shared_results(result, len(model.free_parameters()), cell)
    for index in pool:
        emit(index, **shared)
    for index, place in places.items():
        terms, mu = result.likelihood.slices[place], stack.model(index).mu
        values, errors = terms.coefficients, np.sqrt(result.factor * terms.coefficient_variances)
        if mu is not None:
            values, errors = np.append(mu, values), np.append(np.nan, errors)
        emit(index, mu=values[0], mu_standard_error=errors[0])
        emit(index, coefficient=values[1:], coefficient_standard_error=errors[1:])


def _shared_results(result: Estimate, free: int, cell: tuple[float, float]) -> dict[str, Any]:
    likelihood = result.likelihood
    loglik, count = likelihood.value(result.factor), likelihood.totals(reml=False)[0]
    free += sum(len(terms.coefficients) for terms in likelihood.slices.values())
    return {
        **{name: value for name, value in result.model.parameters().items() if name != "mu"},
        **{f"{name}_standard_error": value for name, value in result.standard_errors.items()},
        **{f"{name}_at_bound": True for name in result.at_bounds},
        **summarize(result.model, cell)._asdict(),
        "loglik": loglik,
        "restricted_loglik": likelihood.value(result.factor, reml=True),
        "aic": 2 * free - 2 * loglik,
        "bic": math.log(count) * free - 2 * loglik,
        "n_obs": count,
        "converged": result.converged,
        "n_evaluations": result.evaluations,
    }


def loglik(stack: Slices, emit: Emit) -> None:
    """The log-likelihood, at its maximum over whatever is free."""

    def work(group: Group, covariance: Covariance) -> None:
        for index, terms in evaluate([group], covariance).slices.items():
            emit(index, loglik=Likelihood({index: terms}).value())

    stack.each_group(work, predicting=False)


def predict(stack: Slices, emit: Emit, *, denoise: bool, errors: bool) -> None:
    """Kriged maps, with or without their standard errors."""

    def work(group: Group, covariance: Covariance) -> None:
        for index, result in predictions(
            Predictor(group, covariance), stack.settings.calibrate, denoise=denoise, errors=errors
        ):
            emit(index, **result._asdict())

    stack.each_group(work, predicting=True, skip=_fill_without_fit(stack, emit, denoise))


def _fill_without_fit(stack: Slices, emit: Emit, denoise: bool) -> set[int]:
    """Deal with the slices that need no covariance, and say which they are."""
    done = set()
    for index in range(len(stack.fields)):
        if (values := stack.without_fit(index, denoise=denoise)) is not None:
            emit(index, mean=values, standard_error=np.abs(0 * values), draws=values)
            done.add(index)
        elif stack.is_empty_tile(index):
            # With no data the field is as the model has it: its mean, give or take all its spread.
            model, wanted = stack.model(index), np.where(stack.fields[index].wanted, 1, np.nan)
            assert model.tau and model.sigma is not None
            variance = model.spread()[0] / model.tau**2 + (0 if denoise else model.sigma**2)
            emit(index, mean=model.mu * wanted, standard_error=math.sqrt(variance) * wanted)
            done.add(index)
    return done


def simulate(
    stack: Slices, emit: Emit, size: int, generators: list[np.random.Generator], *, denoise: bool
) -> None:
    """Draws given the data."""

    def work(group: Group, covariance: Covariance) -> None:
        predictor, calibrate = Predictor(group, covariance), stack.settings.calibrate
        plain, calibrator = predictor.predict(denoise=denoise, errors=calibrate), None
        for (index, draws), (_, (mean, error)) in zip(
            predictor.simulate(size, generators, denoise=denoise), plain, strict=True
        ):
            if calibrate:
                calibrator = calibrator or Calibrator(predictor)
                draws = mean + (draws - mean) * calibrator.factor(index)(error)
            emit(index, mean=mean, draws=draws)

    stack.each_group(work, predicting=True, skip=_fill_without_fit(stack, emit, denoise))
    empty = [
        k for k, field in enumerate(stack.fields) if stack.is_empty_tile(k) and field.wanted.any()
    ]
    slopes = np.zeros((len(stack.fields), 0))
    simulate_unconditionally(stack, emit, size, generators, slopes, denoise=denoise, only=empty)


def simulate_unconditionally(
    stack: Slices,
    emit: Emit,
    size: int,
    generators: list[np.random.Generator],
    slopes: Array | None,
    *,
    denoise: bool,
    only: Sequence[int] | None = None,
) -> None:
    """Draws from the model. The data serve only to estimate what the model leaves free."""
    for index in range(len(stack.fields)) if only is None else only:
        field, rng = stack.fields[index], generators[index]
        with stack.attempt([index]):
            model = stack.model(index)
            known = [] if model.mu is None else [model.mu]
            if slopes is not None and known and not model.free_parameters():
                coefficients = np.append(known, slopes[index])
            elif result := stack.fit([index])[1]:
                model = result.model
                coefficients = np.append(known, result.likelihood.slices[0].coefficients)
            else:
                continue
            covariance, method = Covariance.of(model), stack.settings.method
            draws = unconditional_draws(
                field, covariance, coefficients, method, size, rng, denoise=denoise
            )
            emit(
                index,
                draws=draws,
                mean=coefficients[0] + np.tensordot(coefficients[1:], field.covariates, 1),
            )


def cross_validate(stack: Slices, emit: Emit, folds: Callable[[int], list[Array]] | None) -> None:
    """Predict the ``folds`` of each slice, or each value from all the others if there are none."""

    def leave_one_out(group: Group, covariance: Covariance) -> None:
        predictor = Predictor(group, covariance)
        calibrator = Calibrator(predictor) if stack.settings.calibrate else None
        for index, result in predictor.leave_one_out():
            result = calibrator.left_out(index, result) if calibrator else result
            emit(index, **result._asdict())

    if folds is None:
        empty = {index for index in range(len(stack.fields)) if stack.is_empty_tile(index)}
        stack.each_group(leave_one_out, predicting=False, skip=empty)
        return
    for index in range(len(stack.fields)):
        with stack.attempt([index]):
            emit(index, **hold_out(stack, index, folds(index))._asdict())
