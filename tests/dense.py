"""The model by its definition, in dense algebra and extended precision, without xgmrf's code."""

from dataclasses import replace
from functools import cache, lru_cache

import numpy as np
import scipy.fft
import scipy.sparse.linalg

import xgmrf

LONG = np.longdouble


def symbol(model, wy, wx):
    if isinstance(model, xgmrf.Stencil):
        weights = np.array(model.weights, LONG)
        cy, cx = np.array(weights.shape) // 2
        total = 0
        for i, row in enumerate(weights):  # cos(a + b), expanded: few cosines for a whole grid
            wave = sum(w * np.exp(1j * (j - cx) * wx) for j, w in enumerate(row))
            total = total + np.cos((i - cy) * wy) * wave.real - np.sin((i - cy) * wy) * wave.imag
        return total
    aspect, shear = LONG(1 if model.aspect == "grid" else model.aspect), LONG(model.shear)
    second = aspect * 4 * np.sin(wy / 2) ** 2 + 4 * np.sin(wx / 2) ** 2 / aspect
    operator = np.sqrt(1 + shear**2) * second - 2 * shear * np.sin(wy) * np.sin(wx)
    if isinstance(model, xgmrf.Matern):
        return (LONG(model.kappa) ** 2 + operator) ** (model.nu + 1)
    last = LONG(model.kappa3) ** 2 + operator if isinstance(model, xgmrf.ThreeRange) else 1
    return (LONG(model.kappa) ** 2 + operator) * (LONG(model.kappa2) ** 2 + operator) * last


@lru_cache(maxsize=4)
def torus_spectrum(model, shape, periodic=(False, False)):
    """The density on a torus so large that, on open axes, nothing comes round; and its sizes."""
    aspect = getattr(model, "aspect", 1)
    aspect = 1 if aspect == "grid" else aspect
    reach = 42 / getattr(model, "kappa", 0.2) * np.hypot(1, getattr(model, "shear", 0)) ** 0.5
    sizes = [
        n if wraps else scipy.fft.next_fast_len(n + 30 + int(reach * stretch**0.5), real=True)
        for n, wraps, stretch in zip(shape, periodic, (aspect, 1 / aspect), strict=True)
    ]
    wy, wx = (8 * np.arctan(LONG(1)) * np.arange(n) / n for n in sizes)
    return LONG(model.tau) ** -2 / symbol(model, wy[:, None], wx[None, : sizes[1] // 2 + 1]), sizes


def torus_covariance(model, shape, periodic=(False, False)):
    """By lag modulo that torus."""
    return scipy.fft.irfft2(*torus_spectrum(model, shape, periodic))


@lru_cache(maxsize=64)
def _lag_covariance(model, shape, periodic):
    """The rows and columns of `torus_covariance` that a field of this shape reaches."""
    density, sizes = torus_spectrum(model, shape, periodic)
    y, x = (np.r_[:n, 1 - n : 0] for n in shape)
    return scipy.fft.irfft(scipy.fft.ifft(density, axis=0)[y], sizes[1])[:, x]


def field_covariance(model, shape, periodic=(False, False)):
    table = _lag_covariance(model, tuple(shape), tuple(periodic))
    y, x = np.indices(shape).reshape(2, -1)
    return table[y[:, None] - y, x[:, None] - x]


def stack_covariance(model, times, shape, periodic=(False, False)):
    """Of `SpaceTime` without its nugget, from a torus too large for anything to come round."""
    space, lags = model.space, np.abs(np.subtract.outer(times, times))
    sizes = [
        n if wraps else n + int(25 / space.kappa) for n, wraps in zip(shape, periodic, strict=True)
    ]
    wy, wx = np.ix_(*(2 * np.pi * np.arange(n) / n for n in sizes))
    first = symbol(xgmrf.Matern(0, kappa=space.kappa, aspect=space.aspect), wy, wx)
    rate = (1 / model.memory + model.fading * first**model.power).astype(float)
    density = (1 / symbol(space, wy, wx) / space.tau**2).astype(float)
    lasting = 0
    if static := model.static:
        lasting = 1 / symbol(replace(static, aspect=space.aspect), wy, wx) / static.tau**2
        lasting = lasting.astype(float) + static.sigma**2
    y, x = np.indices(shape).reshape(2, -1)
    at = (y[:, None] - y) % sizes[0], (x[:, None] - x) % sizes[1]
    blocks = {
        lag: np.fft.ifft2(density * np.exp(-lag * rate) + lasting).real[at]
        + model.level_sd**2 * np.exp(-lag / model.level_memory)
        for lag in np.unique(lags)
    }
    return np.block([[blocks[lag] for lag in row] for row in lags])


def volume_covariance(model, areas, across_y, across_x, wraps, margins):
    """Of finite volumes whose edge cells go on for these ``margins``, on a zero boundary."""
    rows, columns = areas.shape
    areas, across_y, across_x = (np.pad(a, margins, "edge") for a in (areas, across_y, across_x))
    number = np.arange(areas.size).reshape(areas.shape)
    y, x = model.aspect * across_y, across_x / model.aspect
    laplacian = scipy.sparse.diags((y[1:] + y[:-1] + x[:, 1:] + x[:, :-1]).ravel())
    pairs = [(number[1:], number[:-1], y[1:-1]), (number[:, 1:], number[:, :-1], x[:, 1:-1])]
    for first, second, weights in pairs + [(number[:, 0], number[:, -1], x[:, 0])] * wraps:
        links = scipy.sparse.coo_matrix(
            (weights.ravel(), (first.ravel(), second.ravel())), laplacian.shape
        )
        laplacian = laplacian - links - links.T
    cells = number[margins[0][0] :, margins[1][0] :][:rows, :columns].ravel()
    result, mass = (number.reshape(-1, 1) == cells) / areas.reshape(-1, 1), areas.ravel()
    for kappa in model.kappas:
        factor = scipy.sparse.linalg.splu((scipy.sparse.diags(kappa**2 * mass) + laplacian).tocsc())
        result = factor.solve(mass[:, None] * result)
    return result[cells] / model.tau**2


def whiten(matrix, columns):
    """``inv(L) @ columns`` and the log determinant. LAPACK has no extended precision."""
    # In extended precision `dot` is several times faster than `@`, along contiguous axes.
    work = np.hstack([matrix, columns]).astype(LONG, order="F")
    for j in range(len(matrix)):
        work[j, j:] -= np.dot(work[:j, j:].T, work[:j, j])
        work[j, j:] /= np.sqrt(work[j, j])
    return work[:, len(matrix) :], 2 * np.log(work.diagonal()).sum()


def gaussian_loglik(covariance, residual):
    white, log_det = whiten(covariance, residual[:, None])
    return float(-(len(residual) * np.log(2 * np.pi) + log_det + (white**2).sum()) / 2)


class Dense:
    """Likelihood and universal kriging for a model with a held covariance, or another ``prior``."""

    def __init__(
        self, values, model, periodic=(False, False), covariates=(), error_sd=0, prior=None
    ):
        values = np.asarray(values, float)
        self.shape, self.sigma = values.shape, model.sigma
        self.values = values.ravel()
        self.seen = seen = ~np.isnan(self.values)
        prior = field_covariance(model, self.shape, periodic) if prior is None else prior
        errors = np.broadcast_to(error_sd, self.shape).ravel()[seen]
        self.covariance = prior[seen][:, seen] + np.diag(model.sigma**2 + errors**2)
        columns = [np.ones(self.shape)] * (model.mu is None) + [np.asarray(c) for c in covariates]
        design = np.reshape(columns, (len(columns), seen.size)).T.astype(LONG)
        offset, rank = model.mu or 0, len(columns)

        stacked = np.column_stack([self.values[seen] - offset, design[seen]])
        white, log_det = whiten(self.covariance, stacked)
        data, basis = white[:, 0], white[:, 1:]
        root, mean_log_det = whiten(basis.T @ basis, np.eye(rank))
        spread = root.T @ root
        coefficients = spread @ basis.T @ data
        residual = data - basis @ coefficients

        self.loglik = float(-(seen.sum() * np.log(2 * np.pi) + log_det + residual @ residual) / 2)
        plain_log_det = whiten(design[seen].T @ design[seen], np.eye(rank))[1]
        self.restricted = (
            self.loglik + float(rank * np.log(2 * np.pi) - mean_log_det + plain_log_det) / 2
        )
        self.coefficients = coefficients.astype(float)
        self.coefficient_errors = np.sqrt(spread.diagonal()).astype(float)
        covariance = self.covariance

        @cache
        def kriged():
            """The posterior mean and covariance, which cost far more than the likelihood."""
            cross = whiten(covariance, prior[seen])[0].T
            leftover = design - cross @ basis
            mean = offset + design @ coefficients + cross @ residual
            posterior = prior - np.dot(cross, cross.T) + leftover @ spread @ leftover.T
            return mean.astype(float), posterior.astype(float)

        self._kriged = kriged

    def mean(self, denoise=False):
        mean = self._kriged()[0]
        return np.where(self.seen & (not denoise), self.values, mean).reshape(self.shape)

    def posterior(self, denoise=False):
        posterior = self._kriged()[1]
        if denoise:
            return posterior
        return (posterior + self.sigma**2 * np.eye(self.seen.size)) * np.outer(
            ~self.seen, ~self.seen
        )

    def standard_error(self, denoise=False):
        return np.sqrt(self.posterior(denoise).diagonal().clip(0)).reshape(self.shape)
