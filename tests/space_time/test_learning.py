"""``SpaceTime(learn=True)``."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dense import Dense, stack_covariance
from fields import MOVING, assert_close, assert_moments, moving, smooth

import xgmrf
from xgmrf.space_time.filling.seen_slices import SeenSlices

LEARNING = replace(MOVING, learn=True)
TORUS = {"periodic": ["y", "x"]}


def two_kinds_of_day(shape=(16, 20, 26)):
    """Wet days and dry ones, in no order, each kind with a pattern of its own."""
    wet = np.random.default_rng(0).random(shape[0]) < 0.5
    values = np.where(wet[:, None, None], smooth(shape[1:], 1, 1), smooth(shape[1:], 1, 2))
    truth = xr.DataArray(values + 0.3 * smooth(shape, (0, 1, 1), 3), dims=("time", "y", "x"))
    return truth.rename("sst"), truth.where(smooth(shape, (0, 2, 2), 4) < 0.6).rename("sst")


@pytest.fixture
def learned(monkeypatch):
    """The precisions that have been learned."""
    found, learn = [], SeenSlices.learn

    def spy(self, **keywords):
        learn(self, **keywords)
        found.append(self.posterior.precision)

    monkeypatch.setattr(SeenSlices, "learn", spy)
    return found


def dense_with(precision, stack):
    """The stack's values under the mixed covariance, and the covariance of its field with them."""
    times, shape, frame = stack.time.values, stack.shape[1:], precision.prior.frame
    basis, mixing = np.kron(frame.y.eigenvectors, frame.x.eigenvectors), np.eye(stack.size)
    for band in precision.resemblance.bands:
        own = basis[:, band.modes]
        mixing += np.kron(band.mixing - np.eye(len(times)), own @ own.T)
    assert abs(mixing - np.eye(stack.size)).max() > 0.05
    field = mixing @ stack_covariance(MOVING, times, shape, (True, True)) @ mixing.T
    total = field + MOVING.space.sigma**2 * mixing @ mixing.T
    return Dense(stack, replace(MOVING.space, sigma=0), prior=total), field, total


@pytest.mark.usefixtures("many_draws")
def test_values_errors_and_draws_follow_what_was_learned(learned):
    stack = moving(times=(0, 1, 2, 4), shape=(4, 6), periodic=(True, True)) * [
        [[1]],
        [[3]],
        [[1]],
        [[1]],
    ]
    result = stack.gmrf.predict(LEARNING, **TORUS)
    expected, _, _ = dense_with(learned[0], stack)
    gaps, spread = stack.isnull().values, expected.standard_error()
    assert (abs(result.sst.values - expected.mean()) <= 0.01 * spread + 1e-9).all()
    assert_close(result.sst_standard_error.values[gaps] / spread[gaps], 1, 0.1)
    draws = stack.gmrf.simulate(LEARNING, size=1500, rng=0, **TORUS)
    assert_moments(draws.values, expected.mean(), expected.posterior())


def test_so_does_denoising(learned):
    model = LEARNING.holding({"mu": 0})
    stack = moving(times=(0, 1, 2, 4), shape=(4, 6), periodic=(True, True)) * [
        [[1]],
        [[3]],
        [[1]],
        [[1]],
    ]
    result = stack.gmrf.predict(model, denoise=True, **TORUS)
    _, field, total = dense_with(learned[0], stack)
    seen = stack.notnull().values.ravel()
    weights = field[:, seen] @ np.linalg.inv(total[seen][:, seen])
    mean, covariance = weights @ stack.values.ravel()[seen], field - weights @ field[seen]
    spread = np.sqrt(covariance.diagonal())
    assert_close((result.sst.values.ravel() - mean) / spread, 0, 0.02)
    assert np.mean((result.sst_standard_error.values.ravel() / spread - 1) ** 2) < 0.1**2
    draws = stack.gmrf.simulate(model, size=1500, rng=0, denoise=True, **TORUS)
    assert_moments(draws.values, mean, covariance)


@pytest.mark.usefixtures("few_draws")
def test_days_of_a_kind_inform_each_other():
    truth, cloudy = two_kinds_of_day()
    fit = cloudy.gmrf.fit(xgmrf.SpaceTime())
    plain, learning = (cloudy.gmrf.predict(f) for f in (fit, fit.assign_attrs(learn=1)))
    for name, about in (("sst", truth), ("sst_standard_error", 0)):
        assert ((learning[name] - about) ** 2).mean() < 0.8 * ((plain[name] - about) ** 2).mean()


def test_a_right_model_loses_next_to_nothing():
    blank = xr.DataArray(np.zeros((12, 24, 30)), dims=("time", "y", "x"))
    truth = blank.gmrf.simulate(MOVING.holding({"mu": 0}), conditional=False, rng=0)[0]
    cloudy = truth.where(smooth(truth.shape, (0, 2, 2)) < 0.5)
    plain, learning = (((cloudy.gmrf.krige(m) - truth) ** 2).mean() for m in (MOVING, LEARNING))
    assert learning != plain and learning < 1.12 * plain  # It may also win, by chance.


def test_a_fit_records_it_in_a_new_version(tmp_path):
    stack, model = moving(), LEARNING.holding({"tau": None})
    stack.gmrf.fit(model).to_netcdf(tmp_path / "fit.nc")
    saved = xr.load_dataset(tmp_path / "fit.nc")
    assert saved.xgmrf_format_version == 4 and stack.gmrf.fit(MOVING).xgmrf_format_version == 2
    assert_close(stack.gmrf.krige(saved), stack.gmrf.krige(model), 1e-9)
    assert_close(stack.chunk(time=2).gmrf.krige(model), stack.gmrf.krige(model), 1e-9)
    assert LEARNING.short_name().count("learn=True") == 1
    with pytest.raises(xgmrf.ModelError, match="learn must be True or False"):
        xgmrf.SpaceTime(learn="yes")
