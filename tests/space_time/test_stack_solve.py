"""The iterative engine for stacks, against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dense import Dense, stack_covariance
from fields import MOVING, assert_close, assert_moments, lasting, moving, smooth
from hypothesis import given, settings
from hypothesis import strategies as st

import xgmrf
from xgmrf import Matern, SpaceTime, ThreeRange, TwoRange
from xgmrf.linalg.kalman import SeriesPrecision
from xgmrf.space_time.filling import posterior, predictor


def dense(stack, model, periodic=(False, False), **keywords):
    prior = stack_covariance(model, stack.time.values, stack.shape[1:], periodic)
    return Dense(stack, model.space, prior=prior, **keywords)


def check(result, expected, denoise=False):
    spread = expected.standard_error(denoise)
    assert (abs(result.sst.values - expected.mean(denoise)) <= 0.01 * spread + 1e-9).all()
    unsure = spread > 1e-6
    assert_close(result.sst_standard_error.values[~unsure], 0, 1e-5)
    assert np.mean((result.sst_standard_error.values[unsure] / spread[unsure] - 1) ** 2) < 0.07**2


def test_check_values():
    times = np.array([0, 1, 2, 4, 7])
    k, i, j = np.indices((5, 9, 13))
    values = np.sin(0.4 * i + 0.2 * times[k]) + np.cos(0.3 * j) + 0.1 * ((i * j + k) % 5)
    values[((3 * i + 5 * j + k) % 7 == 0) | (k == 2) | ((k == 3) & (j >= 6))] = np.nan
    stack = xr.DataArray(values, {"time": times}, ("time", "y", "x"), "sst")
    space = TwoRange(kappa=0.1, kappa2=0.8, tau=2, sigma=0.1, mu=0.5, aspect=0.7)
    model = replace(MOVING, space=space, static=replace(MOVING.static, kappa=0.2))
    result, cells = stack.gmrf.predict(model), ([2, 3], [4, 0], [6, 12])
    assert_close(stack.gmrf.loglik(model), 41.675304)
    assert_close(result.sst.values[cells], [0.846808, 0.141890], 1e-3)
    assert_close(result.sst_standard_error.values[cells] / [0.423283, 0.342265], 1, 0.05)


@pytest.mark.parametrize("nugget", [0, 0.3])
def test_the_filter_inverts_each_series(nugget):
    rng, times = np.random.default_rng(0), np.array([0, 1, 1 + (nugget == 0), 2.5, 9])
    variance, rate, lasting = rng.random((3, 267)) + 0.01
    covariance = variance[:, None, None] * np.exp(
        -rate[:, None, None] * abs(times[:, None] - times)
    )
    inverse = np.linalg.inv(covariance + nugget * np.eye(5) + lasting[:, None, None])
    series, columns = SeriesPrecision(times, variance, rate, nugget, lasting), np.zeros((5, 5, 267))
    columns[range(5), range(5)] = 1
    series.apply(columns)
    assert_close(columns.T, inverse, 1e-8)
    assert_close(series.matrices(), inverse, 1e-8)


SPACES = [
    Matern(0, kappa=0.3, tau=1),
    TwoRange(kappa=0.2, kappa2=0.9, tau=1.5),
    ThreeRange(kappa=0.3, kappa2=0.6, kappa3=1.5, tau=1),
]


@settings(max_examples=10)
@given(
    space=st.sampled_from(SPACES),
    static=st.sampled_from([False, *(replace(part, sigma=0.2) for part in SPACES)]),
    sigma=st.sampled_from([0.1, 0, 0.6]),
    mu=st.sampled_from([None, 0.4]),
    memory=st.sampled_from([0.5, 30]),
    fading=st.sampled_from([0.7, 0]),
    level_sd=st.sampled_from([1, 0]),
    wraps=st.booleans(),
    denoise=st.booleans(),
    seed=st.integers(0, 99),
)
def test_random_stacks(space, sigma, mu, wraps, denoise, seed, **rest):
    rng = np.random.default_rng(seed)
    model = replace(MOVING, space=replace(space, sigma=sigma, mu=mu, aspect=0.7), **rest)
    times = np.cumsum(rng.integers(1, 4, size=4)) / 2
    stack = moving(model, times, (5, 8), 0.35, seed, (False, wraps))
    stack[rng.integers(4)] = stack[:, 3:, 5:] = np.nan
    expected = dense(stack, model, (False, wraps))
    assert_close(stack.gmrf.loglik(model, periodic=wraps), expected.loglik)
    check(stack.gmrf.predict(model, periodic=wraps, denoise=denoise), expected, denoise)


@pytest.mark.parametrize("denoise", [False, True])
def test_covariates_known_errors_and_repeated_times(denoise):
    stack, rng = moving(times=(0, 1, 1, 3)), np.random.default_rng(1)
    height = stack[0].copy(data=100 * rng.random(stack.shape[1:]) + 1e4).drop_vars("time")
    wind = stack.copy(data=rng.normal(size=stack.shape))
    error_sd = stack.copy(data=0.4 * rng.random(stack.shape) * (rng.random(stack.shape) < 0.6))
    stack += 0.01 * height
    keywords = {"covariates": [height.broadcast_like(stack), wind], "error_sd": error_sd}
    expected = dense(stack, MOVING, **keywords | {"error_sd": error_sd.values})
    assert_close(stack.gmrf.loglik(MOVING, **keywords), expected.loglik)
    check(stack.gmrf.predict(MOVING, denoise=denoise, **keywords), expected, denoise)


QUICK = replace(
    MOVING, space=replace(MOVING.space, kappa=0.8), static=replace(SPACES[0], kappa=1, sigma=0.2)
)


@pytest.mark.parametrize("denoise", [False, True])
def test_conditional_draws_have_the_dense_moments(denoise):
    stack = moving(QUICK, (0, 1, 3), (3, 4), gaps=0.5)
    expected = dense(stack, QUICK, error_sd=0.2 * denoise)
    draws = stack.gmrf.simulate(QUICK, size=1200, rng=0, denoise=denoise, error_sd=0.2 * denoise)
    assert_moments(draws.values, expected.mean(denoise), expected.posterior(denoise))


def test_unconditional_draws_have_the_dense_moments_across_windows():
    model = replace(QUICK, space=replace(QUICK.space, mu=3), memory=20, fading=0.05, window=1)
    empty = moving(model, np.arange(11) ** 1.2, (2, 3), gaps=1)
    draws = empty.gmrf.simulate(model, size=1500, rng=0, conditional=False)
    covariance = stack_covariance(model, empty.time.values, (2, 3)) + 0.01 * np.eye(66)
    assert_moments(draws.values, np.full(66, 3), covariance)
    whole = empty.gmrf.simulate(replace(model, window=None), size=2, rng=0, conditional=False)
    assert_close(empty.gmrf.simulate(model, size=2, rng=0, conditional=False), whole, 1e-9)


def test_a_solve_cut_short_says_so(monkeypatch):
    monkeypatch.setattr(posterior, "MAX_STEPS", 2)
    with pytest.warns(xgmrf.XgmrfWarning, match="5 not converged"):
        assert (moving().gmrf.predict(MOVING).sst_status == 1).all()


def test_without_memory_slices_are_on_their_own():
    space, stack = replace(MOVING.space, mu=0), moving()
    model = SpaceTime(
        space, static=False, memory=1e-3, fading=0, power=1, level_sd=0, level_memory=1
    )
    xr.testing.assert_allclose(stack.gmrf.krige(model), stack.gmrf.krige(space), atol=2e-3)


@pytest.mark.usefixtures("many_draws")
def test_empty_slices_with_covariates_have_the_dense_errors_and_draws():
    stack, rng = moving(QUICK, (0, 1, 2, 2.5, 4, 9), (3, 5), gaps=0.2), np.random.default_rng(0)
    stack[[0, 2, 3, 5]] = np.nan
    wind = stack.copy(data=rng.normal(size=stack.shape) + 3 * rng.normal(size=(6, 1, 1)))
    expected = dense(stack, QUICK, covariates=[wind])
    result = stack.gmrf.predict(QUICK, covariates=wind)
    check(result, expected)
    assert_close(
        (result.sst_standard_error / expected.standard_error().clip(1e-9))[[0, 2, 3, 5]], 1, 0.04
    )
    draws = stack.gmrf.simulate(QUICK, covariates=wind, size=1000, rng=0)
    assert_moments(draws.values, expected.mean(), expected.posterior())


def test_slices_without_gaps_are_solved_for_the_empty_ones_and_for_denoising():
    full, rng = moving(QUICK, (0, 1, 2, 2.5, 4, 9), (3, 5), gaps=0), np.random.default_rng(0)
    wind = full.copy(data=rng.normal(size=full.shape) + 3 * rng.normal(size=(6, 1, 1)))
    for stack, denoise in ((full.where(full.time.isin([1, 4])), False), (full, True)):
        expected = dense(stack, QUICK, covariates=[wind])
        misses = stack.gmrf.krige(QUICK, covariates=wind, denoise=denoise) - expected.mean(denoise)
        assert (abs(misses) <= 0.01 * expected.standard_error(denoise) + 1e-9).all()


def test_a_large_stack_has_every_value_and_its_errors_near_those_of_a_close_solve(monkeypatch):
    model = replace(MOVING, space=replace(MOVING.space, kappa=0.05), fading=0.1, memory=30)
    stack = lasting((14, 44, 60)).where(smooth((14, 44, 60), (1.5, 5, 5)) < 0.6)
    quick = stack.gmrf.predict(model)
    monkeypatch.setattr(predictor, "TOLERANCE", (1e-3, 1e-3))
    monkeypatch.setattr(predictor, "_LADDERS", 1e-8)
    monkeypatch.setattr(predictor, "_FEWEST_DRAWS", 48)
    close = stack.gmrf.predict(model)
    error = close.sst_standard_error.where(stack.isnull())
    assert 1e-3 < abs((quick.sst - close.sst) / error).max() < 0.1
    assert ((quick.sst_standard_error / error - 1) ** 2).mean() < 0.1**2


def test_slices_close_in_time_take_no_more_steps(monkeypatch):
    monkeypatch.setattr(posterior, "MAX_STEPS", 25)
    days = lasting((5, 20, 26)).assign_coords(time=np.arange(5.0))
    twins = xr.concat([days, days.assign_coords(time=days.time + 1e-3)], "time")
    assert twins.gmrf.krige(MOVING.holding({"sigma": 0.003})).notnull().all()
