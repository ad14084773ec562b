"""Small fields for the tests."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
import pytest
import scipy.fft
import xarray as xr
from dense import stack_covariance, torus_spectrum
from scipy.ndimage import gaussian_filter

import xgmrf

HELD = xgmrf.TwoRange(kappa=0.2, kappa2=0.9, tau=1.5, sigma=0.1, aspect=0.8)
LOPSIDED = [[0.1, -0.3, -0.9, 0.2, 0.0], [0.05, -1.1, 5.0, -1.1, 0.05], [0.0, 0.2, -0.9, -0.3, 0.1]]
# A tiny field may by chance show none, which is no matter where two calculations are compared.
may_look_uncorrelated = pytest.mark.filterwarnings("ignore:.*the fit finds no spatial correlation")


def draw(model=HELD, shape=(9, 13), gaps=0.3, seed=0, periodic=(False, False)):
    """A field from the model, made without xgmrf, with a share of its cells missing at random."""
    values = _drawn(model, tuple(shape), gaps, seed, tuple(periodic)).copy()
    return xr.DataArray(values, dims=("y", "x"), name="sst")


@lru_cache(maxsize=256)
def _drawn(model, shape, gaps, seed, periodic):
    rng = np.random.default_rng(seed)
    density, sizes = torus_spectrum(model, shape, periodic)
    waves = np.sqrt(density.astype(float)) * scipy.fft.rfft2(rng.normal(size=sizes))
    field = scipy.fft.irfft(scipy.fft.ifft(waves, axis=0)[: shape[0]], sizes[1])
    values = field[:, : shape[1]] + model.sigma * rng.normal(size=shape) + (model.mu or 0)
    values[rng.random(shape) < gaps] = np.nan
    return values


def on_globe(shape=(9, 14), west=10.0, step=1.0, **keywords):
    """The same, on latitudes near the equator."""
    field = draw(shape=shape, **keywords).rename(y="lat", x="lon")
    return field.assign_coords(lat=np.arange(shape[0]) - 3.0, lon=west + step * np.arange(shape[1]))


def stack(count=4, shape=(10, 12), **keywords):
    slices = [draw(shape=shape, seed=seed, **keywords) + seed for seed in range(count)]
    return xr.concat(slices, "time").assign_coords(time=xr.date_range("2001-01-01", periods=count))


MOVING = xgmrf.SpaceTime(
    replace(HELD, kappa=0.3),
    static=xgmrf.TwoRange(kappa=0.3, kappa2=0.5, tau=3, sigma=0.05),
    memory=5,
    fading=0.7,
    power=1.5,
    level_sd=0.5,
    level_memory=3,
)


def moving(
    model=MOVING, times=(0, 1, 2, 4, 7), shape=(6, 8), gaps=0.3, seed=0, periodic=(False, False)
):
    """A small stack from `SpaceTime`, made without xgmrf."""
    rng = np.random.default_rng(seed)
    covariance = stack_covariance(model, np.array(times), shape, periodic)
    covariance += (model.space.sigma**2 + 1e-10) * np.eye(len(covariance))
    values = np.linalg.cholesky(covariance) @ rng.normal(size=len(covariance))
    values[rng.random(len(values)) < gaps] = np.nan
    return xr.DataArray(
        values.reshape(-1, *shape), {"time": list(times)}, ("time", "y", "x"), "sst"
    )


def smooth(shape, width, seed=0):
    """Noise that is smoothed over these widths, with a standard deviation of one."""
    values = gaussian_filter(np.random.default_rng(seed).normal(size=shape), width)
    return (values - values.mean()) / values.std()


def lasting(shape=(6, 12, 15), clouds=0.7, seed=0):
    """Days with a strong pattern in common, under clouds wherever some noise exceeds ``clouds``."""
    values = (
        2 * smooth(shape[1:], 1, seed) + smooth(shape, 2, seed + 1) + smooth(shape, 0, seed) / 9
    )
    values[smooth(shape, (0, 1.5, 1.5), seed + 2) > clouds] = np.nan
    days = xr.date_range("2001-01-01", periods=shape[0])
    return xr.DataArray(values, {"time": days}, ("time", "y", "x"), "sst")


def refuse(*arguments, **keywords):
    """As dask's scheduler, for calls that must stay lazy."""
    raise AssertionError("dask computed too early")


def assert_close(actual, expected, tolerance=1e-6):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def assert_moments(draws, mean, covariance):
    """Every mean and covariance within 5.5 standard errors of its Monte Carlo estimate."""
    errors, count = np.reshape(draws, (len(draws), -1)) - np.ravel(mean), len(draws)
    variance = covariance.diagonal().clip(0)
    assert (np.abs(errors.mean(axis=0)) <= 5.5 * np.sqrt(variance / count) + 1e-7).all()
    spread = np.sqrt((np.outer(variance, variance) + covariance**2) / count)
    assert (np.abs(errors.T @ errors / count - covariance) <= 5.5 * spread + 1e-7).all()
