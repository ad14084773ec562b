"""One mean for all the parts of a tiled grid, each of which is factored on its own."""

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.inference.likelihood import Regression
from xgmrf.inference.samples import Batch, Sample, prepare, too_few
from xgmrf.inference.slices import Emit, Slices, Status
from xgmrf.linalg.threads import parallel_map


def shared_means(slices: Slices, emit: Emit, *, filling: bool, pooled: bool) -> None:
    """For each patchwork of parts: its mean, and its status as if it were one slice.

    While the covariance is free the mean is that of ordinary least squares.
    """
    for index, field in enumerate(slices.fields):
        size = len(field.covariates) + 1
        model = slices.models[index]
        mu = None if model is None else model.parameters()["mu"]
        with slices.attempt([index]):
            if slices.strict and filling and size == 1 and _needs_no_data(slices, index):
                emit(index, mu=mu, errors=0)
                continue
            sample = prepare(field, mu, {})
            corrections, errors = (
                np.zeros(len(sample.coefficients)),
                np.zeros((0, len(sample.coefficients))),
            )
            if model is not None and not model.free_parameters():
                covariance = Covariance.of(slices.model(index))
                corrections, errors = _generalised(sample, covariance, slices.settings)
            elif filling and sample.is_constant:
                slices.status[index] = Status.CONSTANT
            else:
                sample.require_variation()
                count = len(slices.model(index).free_parameters()) + len(sample.coefficients)
                if len(sample.residual) <= count and not pooled:
                    raise too_few(len(sample.residual), count + 1)
            # In the order of the intercept and the slopes, whether or not the first is held.
            to_coefficients = np.zeros((size, len(sample.coefficients)))
            to_coefficients[size - len(sample.coefficients) :] = sample.design.to_coefficients
            mean = to_coefficients @ (sample.coefficients + corrections)
            mean[0] += sample.offset
            if slices.status[index] == Status.CONSTANT:
                if not np.ptp(values := field.values[sample.observed]):
                    mean[:] = values[0], *np.zeros(size - 1)
                emit(index, constant=mean[0])
            rows = np.zeros((size, size))
            rows[: len(errors)] = errors @ to_coefficients.T
            emit(index, mu=mean[0], coefficient=mean[1:], errors=rows.ravel())


def _needs_no_data(slices: Slices, index: int) -> bool:
    model = slices.models[index]
    held = model is not None and None not in model.parameters().values()
    return held and bool(np.isnan(slices.fields[index].values).all())


def _generalised(sample: Sample, covariance: Covariance, settings: Settings) -> tuple[Array, Array]:
    """Corrections ``inv(G) X' inv(C) r`` to the coefficients, and a root of ``inv(G)``.

    ``G = X' inv(C) X``, where ``X`` is the design's basis, ``r`` the residual, and ``C`` has a
    block for each part.
    """
    if not len(sample.coefficients):
        return np.zeros(0), np.zeros((0, 0))
    batch, method, rows = Batch([0], [sample]), settings.method, settings.part_rows
    assert rows
    columns, barrier = batch.columns(), sample.field.barrier
    noise = covariance.noise(len(sample.residual), sample.error_variance)
    before = np.append(0, sample.observed.sum(axis=1).cumsum())  # the values above each row

    def gram(top: int) -> Array:
        own, observed = slice(before[top], before[top + rows]), sample.observed[top : top + rows]
        observed = observed[method.window(observed)]
        walls = None if barrier is None else barrier[top : top + rows]
        engine = method.engine(observed, np.zeros_like(observed), walls)
        return engine.terms(covariance.precision, noise[own], [columns[:, own]]).grams[0]

    tops = [top for top in range(0, len(before) - 1, rows) if before[top + rows] > before[top]]
    regression = Regression(batch, np.sum(parallel_map(gram, tops), axis=0))
    return regression.corrections[0], np.sqrt(covariance.scale) * regression.whitening
