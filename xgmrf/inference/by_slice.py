"""Each verb's work on slices that are on their own. Results go to ``emit`` as they appear."""

import time
from collections.abc import Sequence

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.filling.kriging import Predictor, unconditional_draws
from xgmrf.inference.filling.rehearsal import calibrator_of, predictions
from xgmrf.inference.fitting.estimation import Estimate
from xgmrf.inference.fitting.results import report_fit
from xgmrf.inference.likelihood import Likelihood, evaluate
from xgmrf.inference.samples import Group
from xgmrf.inference.slices import Emit, Slices


def fit(slices: Slices, emit: Emit, *, pool_size: int, cell: tuple[float, float]) -> None:
    """Fit each run of ``pool_size`` slices together, and time it."""

    def held(group: Group, covariance: Covariance) -> None:
        began = time.perf_counter()
        found = evaluate([group], covariance).slices
        seconds = (time.perf_counter() - began) / len(found)
        for index, terms in found.items():
            result = Estimate.held(slices.model(index), Likelihood({0: terms}))
            report_fit(slices, emit, [index], {index: 0}, slices.model(index), result, cell)
            emit(index, seconds=seconds)

    slices.stage("fitting")
    if pool_size == 1 and not any(model and model.free_parameters() for model in slices.models):
        slices.each_group(held, predicting=False)
        return
    for start in range(0, len(slices.fields), pool_size):
        began, pool = time.perf_counter(), range(start, start + pool_size)
        used, result = slices.fit(pool)
        emit(start, seconds=time.perf_counter() - began)
        if result is not None:
            places = {index: place for place, index in enumerate(used)}
            report_fit(slices, emit, pool, places, slices.model(used[0]), result, cell)


def loglik(slices: Slices, emit: Emit) -> None:
    """The log-likelihood, at its maximum over whatever is free."""

    def work(group: Group, covariance: Covariance) -> None:
        for index, terms in evaluate([group], covariance).slices.items():
            emit(index, loglik=Likelihood({index: terms}).value())

    slices.stage("likelihood")
    slices.each_group(work, predicting=False)


def predict(slices: Slices, emit: Emit, *, denoise: bool, errors: bool) -> None:
    """Kriged maps, with or without their standard errors."""

    def work(group: Group, covariance: Covariance) -> None:
        predictor, calibrate = Predictor(group, covariance), slices.settings.calibrate
        for index, result in predictions(predictor, calibrate, denoise=denoise, errors=errors):
            emit(index, **result._asdict())

    slices.stage("kriging")
    empty = _empty_tiles(slices)
    for index in empty:
        # With no data the field is as the model has it: its mean, give or take all its spread.
        field, model = slices.fields[index], slices.model(index)
        assert model.tau and model.sigma is not None and field.mean_errors is not None
        variance = model.spread()[0] / model.tau**2 + (field.mean_errors**2).sum(axis=0)
        if not denoise:
            variance += model.sigma**2
        with slices.attempt([index]):
            error = np.where(field.wanted, np.sqrt(variance), np.nan)
            emit(index, mean=field.mean_map([model.mu]), standard_error=error)
    slices.each_group(work, predicting=True, skip=_fill_without_fit(slices, emit, denoise) | empty)


def _empty_tiles(slices: Slices) -> set[int]:
    return {k for k, field in enumerate(slices.fields) if field.is_empty_tile and slices.models[k]}


def _fill_without_fit(slices: Slices, emit: Emit, denoise: bool) -> set[int]:
    """Deal with the slices that need no covariance, and say which they are."""
    done = set()
    for index in range(len(slices.fields)):
        if (values := slices.without_fit(index, denoise=denoise)) is not None:
            zeros = np.where(np.isnan(values), np.nan, 0)
            emit(index, mean=values, standard_error=zeros, draws=values)
            done.add(index)
    return done


def _generators(entropy: Sequence[int], streams: Sequence[Array]) -> list[np.random.Generator]:
    seeds = (np.random.SeedSequence(entropy, spawn_key=(int(number),)) for number in streams)
    return list(map(np.random.default_rng, seeds))


def simulate(
    slices: Slices,
    emit: Emit,
    streams: Sequence[Array],
    *,
    size: int,
    entropy: Sequence[int],
    denoise: bool,
) -> None:
    """Draws given the data. Each slice has its own stream of random numbers."""
    generators, calibrate = _generators(entropy, streams), slices.settings.calibrate

    def work(group: Group, covariance: Covariance) -> None:
        predictor = Predictor(group, covariance)
        calibrator = calibrator_of(predictor) if calibrate else None
        plain = predictor.predict(denoise=denoise, errors=calibrate)
        for (index, draws), (_, (mean, error)) in zip(
            predictor.simulate(size, generators, denoise=denoise), plain, strict=True
        ):
            if calibrator:
                draws = mean + (draws - mean) * calibrator.factor(index)(error)
            emit(index, mean=mean, draws=draws)

    slices.stage("drawing")
    empty = _empty_tiles(slices)
    for index in empty:
        if slices.fields[index].wanted.any():
            _draw_from_model(slices, emit, index, size, generators[index], denoise)
    slices.each_group(work, predicting=True, skip=_fill_without_fit(slices, emit, denoise) | empty)


def simulate_unconditionally(
    slices: Slices,
    emit: Emit,
    streams: Sequence[Array],
    *,
    size: int,
    entropy: Sequence[int],
    denoise: bool,
) -> None:
    """Draws from the model. The data serve only to estimate what the model leaves free."""
    for index, rng in enumerate(_generators(entropy, streams)):
        _draw_from_model(slices, emit, index, size, rng, denoise)


def _draw_from_model(
    slices: Slices, emit: Emit, index: int, size: int, rng: np.random.Generator, denoise: bool
) -> None:
    with slices.attempt([index]):
        field, model = slices.fields[index], slices.model(index)
        coefficients = [] if model.mu is None else [model.mu]
        if model.mu is None or model.free_parameters() or len(field.covariates):
            if not (result := slices.fit([index])[1]):
                return
            model = result.model
            coefficients += result.likelihood.slices[0].coefficients.tolist()
        mean, method = field.mean_map(coefficients), slices.settings.method
        draws = unconditional_draws(field, Covariance.of(model), method, size, rng, denoise=denoise)
        draws += mean
        if (errors := field.mean_errors) is not None and field.is_empty_tile:
            draws += np.tensordot(rng.standard_normal((size, len(errors))), errors, 1)
        emit(index, mean=mean, draws=draws)


def leave_one_out(slices: Slices, emit: Emit) -> None:
    """Predict each value from all the others, in closed form (Dubrule's formulas)."""

    def work(group: Group, covariance: Covariance) -> None:
        predictor = Predictor(group, covariance)
        calibrator = calibrator_of(predictor) if slices.settings.calibrate else None
        for index, result in predictor.leave_one_out():
            result = calibrator.left_out(index, result) if calibrator else result
            emit(index, **result._asdict())

    slices.stage("cross-validating")
    slices.each_group(work, predicting=False, skip=_empty_tiles(slices))
