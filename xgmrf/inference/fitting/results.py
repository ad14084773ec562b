"""An estimate, as the variables of a saved fit."""

import math
from collections.abc import Sequence

import numpy as np

from xgmrf.inference.fitting.estimation import Estimate
from xgmrf.inference.fitting.ranges import summarize
from xgmrf.inference.slices import Emit, Slices
from xgmrf.models import FieldModel


def report_fit(
    slices: Slices,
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
        terms, mu = result.likelihood.slices[place], slices.model(index).mu
        values, errors = terms.coefficients, np.sqrt(result.factor * terms.coefficient_variances)
        if mu is not None:
            values, errors = np.append(mu, values), np.append(np.nan, errors)
        emit(index, mu=values[0], mu_standard_error=errors[0])
        emit(index, coefficient=values[1:], coefficient_standard_error=errors[1:])


def _shared_results(result: Estimate, free: int, cell: tuple[float, float]) -> dict[str, object]:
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
