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
    for index, (field, model) in enumerate(zip(slices.fields, slices.models, strict=True)):
        mu = None if model is None else model.parameters()["mu"]
        held = model is not None and not model.free_parameters()
        needs_no_data = filling and held and mu is not None and not len(field.covariates)
        with slices.attempt([index]):
            if slices.strict and needs_no_data and np.isnan(field.values).all():
                emit(index, mu=mu, errors=0)  # Tiles give the model itself, and not an error.
                continue
            sample = prepare(field, mu, {})
            if held:
                covariance = Covariance.of(slices.model(index))
                emit(index, **_mean(sample, *_generalised(sample, covariance, slices.settings)))
                continue
            mean = _mean(sample, 0.0, np.zeros((0, len(sample.coefficients))))
            if filling and sample.is_constant:
                slices.status[index] = Status.CONSTANT
                if not np.ptp(values := field.values[sample.observed]):  # without any rounding
                    mean |= {"mu": values[0], "coefficient": np.zeros(len(field.covariates))}
                emit(index, constant=mean["mu"], **mean)
                continue
            sample.require_variation()
            count = len(slices.model(index).free_parameters()) + len(sample.coefficients)
            if len(sample.residual) <= count and not pooled:
                raise too_few(len(sample.residual), count + 1)
            emit(index, **mean)


def _mean(sample: Sample, corrections: Array | float, errors: Array) -> dict[str, Array]:
    """From the design's basis to the intercept and the slopes, whether or not the first is held."""
    size = len(sample.field.covariates) + 1
    to_coefficients, rows = np.zeros((size, len(sample.coefficients))), np.zeros((size, size))
    to_coefficients[size - len(sample.coefficients) :] = sample.design.to_coefficients
    mean = to_coefficients @ (sample.coefficients + corrections)
    rows[: len(errors)] = errors @ to_coefficients.T
    return {"mu": mean[0] + sample.offset, "coefficient": mean[1:], "errors": rows.ravel()}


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
