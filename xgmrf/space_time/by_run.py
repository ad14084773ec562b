"""Each verb's work on slices that form runs, one after another and all at the same ``times``."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import ConstantFieldError, DataError
from xgmrf.inference.samples import Field, known_variance, no_values
from xgmrf.inference.slices import Emit, Slices, Status
from xgmrf.linalg.memory import require_memory
from xgmrf.models import SpaceTime
from xgmrf.space_time.algebra import Predictor, algebra_for
from xgmrf.space_time.dense_likelihood import readable
from xgmrf.space_time.filling.draws import Ancestry, batches, draw_stack, seeded
from xgmrf.space_time.filling.predictor import Task
from xgmrf.space_time.filling.prior import StackPrior
from xgmrf.space_time.fitting.search import estimate_stack
from xgmrf.space_time.mosaic import Mosaic
from xgmrf.space_time.run import Run
from xgmrf.space_time.scattered.draws import free_draws
from xgmrf.space_time.surroundings import Surroundings


class Span(NamedTuple):
    """The times of a record, and the slice at which a run from it begins."""

    record: Array
    first: int


def _runs(slices: Slices, times: Array) -> Iterator[range]:
    return (range(k, k + len(times)) for k in range(0, len(slices.fields), len(times)))


def _model(slices: Slices, indices: range, times: Array) -> SpaceTime:
    """A run's model; raises if its fit failed."""
    if not isinstance(model := slices.models[indices[0]], SpaceTime):
        if _all_empty([slices.fields[index] for index in indices]):
            raise no_values()
        raise DataError("the fit has no parameters for this stack; see its `status`.")
    if model.space.sigma == 0 and not np.diff(times).all():
        raise DataError(
            "two slices have the same time, and with sigma=0 they could not differ. Leave "
            "sigma free, or average them with .groupby(...).mean()."
        )
    return model


def _usable(slices: Slices, indices: range) -> list[Field]:
    """A run's fields. One that cannot be used fails alone, and becomes empty and unwanted."""
    fields, errors = [], []
    for index in indices:
        field = slices.fields[index]
        seen = ~np.isnan(field.values)
        try:
            known_variance(field, seen)
            field.covariates_at(seen | field.wanted)
        except DataError as error:
            errors.append(error)
            slices.record([index], error)
            field = replace(field, values=np.full(seen.shape, np.nan), wanted=np.zeros_like(seen))
        fields.append(field)
    if errors and _all_empty(fields) and not any(field.wanted.any() for field in fields):
        raise errors[0]
    return fields


def _all_empty(fields: Sequence[Field]) -> bool:
    return all(np.isnan(field.values).all() for field in fields)


def _run(fields: Sequence[Field], times: Array, mu: float | None) -> Run:
    if mu is None and _all_empty(fields) and not np.isnan(fields[0].spare_mean):
        mu = fields[0].spare_mean
    return Run(fields, times, mu)


def fit(slices: Slices, emit: Emit, *, times: Array, filling: bool) -> None:
    """Estimate each run's model. A constant one has none, which need not stop its being filled."""
    slices.stage("fitting")
    layout = algebra_for(slices.settings).layout
    for indices in _runs(slices, times):
        with slices.attempt(indices):
            model = _model(slices, indices, times)
            # Copies of one value in two granules would seem to show that there is no noise.
            mosaic = Mosaic(_usable(slices, indices), times)
            run = _run(mosaic.fields, mosaic.times, model.mu)
            one_time = len(times) > 1 and len(mosaic.times) == 1
            try:
                result = estimate_stack(
                    run, model, slices.settings, one_time=one_time, laid_out=layout
                )
            except ConstantFieldError:
                if not filling:
                    raise
                mean = run.mean_with()
                emit(indices[0], mu=mean[0], coefficient=mean[1:])
                continue
            slices.status[list(indices)] = Status.OK if result.converged else Status.NOT_CONVERGED
            emit(
                indices[0],
                **result.model.parameters() | {"mu": result.coefficients[0]},
                **{f"{name}_at_bound": True for name in result.at_bounds},
                **readable(result.model),
                coefficient=result.coefficients[1:],
                composite_loglik=result.loglik,
                n_obs=run.observed.sum(),
                converged=result.converged,
                n_evaluations=result.evaluations,
            )


def loglik(slices: Slices, emit: Emit, *, times: Array) -> None:
    """The exact log-likelihood of each run."""
    for indices in _runs(slices, times):
        with slices.attempt(indices):
            model = _model(slices, indices, times)
            run = _run(_usable(slices, indices), times, model.mu)
            emit(
                indices[0], loglik=algebra_for(slices.settings).loglik(run, model, slices.settings)
            )


def _fill(
    slices: Slices,
    emit: Emit,
    times: Array,
    span: Span,
    work: Callable[[Predictor, range], dict[str, Array]],
    *,
    denoise: bool,
    crop: bool,
) -> None:
    """Emit, slice by slice, what ``work`` makes of each run that has something to fill."""
    for indices in _runs(slices, times):
        with slices.attempt(indices):
            fields = _usable(slices, indices)
            if not denoise and not any((f.wanted & np.isnan(f.values)).any() for f in fields):
                continue
            if (
                slices.models[indices[0]] is None
                and (flat := _if_constant(fields, times)) is not None
            ):
                status, zeros = Status.CONSTANT, np.where(np.isnan(flat), np.nan, 0)
                results = {"mean": flat, "draws": flat, "standard_error": zeros}
            else:
                model = _model(slices, indices, times)
                mosaic = Mosaic(fields, times)
                merged = len(mosaic.times) < len(times) and mosaic.loses_nothing
                run = (
                    _run(mosaic.fields, mosaic.times, model.mu)
                    if merged
                    else _run(fields, times, model.mu)
                )
                tiled = slices.settings.longest_side > 0
                around = Surroundings.of(fields, *span, model.mu, tiled=tiled)
                slices.stage("learning" if model.learn else "factoring")
                task = Task(run, model, slices.settings, around)
                predictor = algebra_for(slices.settings).predictor(task, crop=crop)
                slices.stage("kriging")
                results = work(predictor, indices)
                status = Status.OK if predictor.converged else Status.NOT_CONVERGED
                if merged:
                    results = {name: mosaic.taken_apart(maps) for name, maps in results.items()}
            for place, index in enumerate(indices):
                slices.status[index] = max(slices.status[index], status)
                emit(index, **{name: values[place] for name, values in results.items()})


def _if_constant(fields: Sequence[Field], times: Array) -> Array | None:
    """The filled slices, if their values follow the mean of the whole field or their own."""
    maps = [flat for field in fields if (flat := field.at_spare_mean()) is not None]
    if len(maps) == len(fields) and not len(fields[0].covariates):
        return np.array(maps)
    if not (run := Run(fields, times, None)).is_constant:
        return None
    return np.where(run.wanted | run.observed, run.trend + run.residual[run.observed][0], np.nan)


def predict(
    slices: Slices, emit: Emit, *, times: Array, span: Span, denoise: bool, errors: bool
) -> None:
    """Kriged maps, with or without their standard errors."""

    def work(predictor: Predictor, _: range) -> dict[str, Array]:
        results = {"mean": predictor.mean(denoise=denoise)}
        if errors:
            slices.stage("standard errors")
            error = results["standard_error"] = predictor.standard_error(denoise=denoise)
            if slices.settings.calibrate:
                slices.stage("calibrating")
                error *= algebra_for(slices.settings).calibration(predictor)(error)
        return results

    _fill(slices, emit, times, span, work, denoise=denoise, crop=True)


def simulate(
    slices: Slices,
    emit: Emit,
    streams: Sequence[Array],
    *,
    times: Array,
    span: Span,
    size: int,
    entropy: Sequence[int],
    denoise: bool,
) -> None:
    """Draws given the data. Runs from one record share their noise, so a draw carries on."""

    def work(predictor: Predictor, indices: range) -> dict[str, Array]:
        record, first = span
        if (count := len(predictor.task.run.times)) < len(times):  # They were merged.
            record = np.unique(record)
            first = int(np.searchsorted(record, times[0]))
        ancestry = Ancestry.of(record, first, first + count)
        mean, seed = predictor.mean(denoise=denoise), (entropy, int(streams[indices[0]]))
        slices.stage("drawing")
        draws = predictor.simulate(size, ancestry, seed, denoise=denoise)
        if slices.settings.calibrate:
            slices.stage("calibrating")
            calibration = algebra_for(slices.settings).calibration(predictor)
            factor = calibration(predictor.standard_error(denoise=denoise))
            draws = mean[:, None] + (draws - mean[:, None]) * factor[:, None]
        return {"mean": mean, "draws": draws}

    _fill(slices, emit, times, span, work, denoise=denoise, crop=len(times) == len(span.record))


def simulate_at_points(
    slices: Slices,
    emit: Emit,
    streams: Sequence[Array],
    *,
    times: Array,
    span: Span,
    size: int,
    entropy: Sequence[int],
    denoise: bool,
) -> None:
    """`simulate_unconditionally`, for a list of places."""
    ancestry = Ancestry.of(span.record, span.first, span.first + len(times))
    for indices in _runs(slices, times):
        with slices.attempt(indices):
            model, seed = _model(slices, indices, times), (entropy, int(streams[indices[0]]))
            draws = free_draws(model, times, slices.settings, ancestry, size, seed, denoise=denoise)
            for index, values in zip(indices, draws, strict=True):
                mean = slices.fields[index].mean_map([model.mu])
                emit(index, draws=values + mean, mean=mean)


def simulate_unconditionally(
    slices: Slices,
    emit: Emit,
    streams: Sequence[Array],
    *,
    times: Array,
    span: Span,
    size: int,
    entropy: Sequence[int],
    denoise: bool,
) -> None:
    """Draws from each run's model, whose mean and slopes are held."""
    ancestry = Ancestry.of(span.record, span.first, span.first + len(times))
    for indices in _runs(slices, times):
        with slices.attempt(indices):
            model, shape = _model(slices, indices, times), slices.fields[0].values.shape
            prior = StackPrior(model, times, shape, slices.settings.method.periodic)
            groups = batches(prior, size)
            cells = size * shape[0] * shape[1] + 4 * len(groups[0].draws) * prior.frame.size
            require_memory(8 * len(indices) * cells, f"Making {size:,} draws", "Ask for fewer.")
            draws = np.empty((len(indices), size, *shape))
            for batch in groups:
                noise = seeded(entropy, int(streams[indices[0]]), batch.number)
                modes, nuggets = draw_stack(prior, ancestry, len(batch.draws), noise)
                fields = prior.frame.from_modes(modes)
                draws[:, batch.draws] = prior.frame.on_box(fields if denoise else fields + nuggets)
            for index, values in zip(indices, draws, strict=True):
                mean = slices.fields[index].mean_map([model.mu])
                emit(index, draws=values + mean, mean=mean)
