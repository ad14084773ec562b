"""The exact likelihood of a small stack, by dense algebra; and what a model's parameters mean."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve_triangular

from xgmrf._types import Array, Periodic, Shape
from xgmrf.errors import ModelError
from xgmrf.lattice.embedding import periods_of
from xgmrf.lattice.neighbors import bounding_box
from xgmrf.lattice.quadrature import axis_rule
from xgmrf.linalg.factor import dense_cholesky
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.threads import parallel_blas
from xgmrf.models import SpaceTime
from xgmrf.space_time.run import Run

MOST_VALUES = 10_000
FEATURE_SIZES = np.array([2, 5, 10, 20, 50])  # cells


def require_small(count: int) -> None:
    """Raise if a stack has too many values for an exact likelihood."""
    if count > MOST_VALUES:
        raise ModelError(
            f"the exact likelihood of SpaceTime takes dense algebra, which serves up to "
            f"{MOST_VALUES:,} values, and there are {count:,}. Select a smaller part; or judge "
            "models with cross_validate, or SpaceTime fits of one stack by their composite_loglik."
        )


def exact_loglik(run: Run, model: SpaceTime, periodic: Periodic) -> float:
    """With the mean at its generalised least-squares estimate."""
    observed = run.observed[:, *bounding_box(run.observed.any(axis=0), periodic)]
    return loglik_in_box(run, model, observed.shape[1:], periodic, np.nonzero(observed))


def loglik_in_box(
    run: Run, model: SpaceTime, shape: Shape, periodic: Periodic, cells: Sequence[Array]
) -> float:
    """The same, from the slice, the row and the column of each value. They may repeat."""
    slices, rows, columns = cells
    require_small(count := len(slices))
    require_memory(24 * count**2, f"The exact likelihood of {count:,} values")
    values = model.parameters()
    aspect = values["aspect"]
    finest = min(values["kappa"], values.get("static_kappa", 1)) / max(aspect, 1 / aspect) ** 0.5
    (y, y_weights), (x, x_weights) = (
        axis_rule(1, size, period, min(finest / 2, 0.1), 14)
        for size, period in zip(shape, periods_of(shape, periodic), strict=True)
    )
    changing, rate, lasting = model.spectra(aspect * y[:, None] + x / aspect)
    lags, pairs = np.unique(np.abs(run.times[:, None] - run.times), return_inverse=True)
    tables = np.array([
        y_weights.T @ (changing * np.exp(-lag * rate) + lasting) @ x_weights
        + values["level_sd"] ** 2 * np.exp(-lag / values["level_memory"])
        for lag in lags
    ])  # fmt: skip
    pairs = pairs.reshape(len(run.times), -1)
    covariance = np.diag(values["sigma"] ** 2 + run.error_variance[run.observed])
    for line, t, i, j in zip(covariance, slices, rows, columns, strict=True):
        line += tables[pairs[t, slices], np.abs(rows - i), np.abs(columns - j)]
    with parallel_blas():
        lower, log_det = dense_cholesky(covariance)
    data = np.vstack([run.design.basis, run.residual[run.observed]])
    white = solve_triangular(lower, data.T, lower=True, check_finite=False)
    residual = white[:, -1] - white[:, :-1] @ np.linalg.lstsq(white[:, :-1], white[:, -1])[0]
    return -float(count * math.log(2 * math.pi) + log_det + residual @ residual) / 2


def readable(model: SpaceTime) -> dict[str, Array]:
    """For features of each size, how long they last and how much of their variance is static.

    A feature is half a wavelength across.
    """
    changing, rate, lasting = model.spectra(4 * np.sin(np.pi / (2 * FEATURE_SIZES)) ** 2)
    return {"lifetime": 1 / rate, "static_share": lasting / (lasting + changing)}
