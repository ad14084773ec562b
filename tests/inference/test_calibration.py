"""Calibrated standard errors follow the local roughness, and leave a right model alone."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from fields import HELD, MOVING, assert_close, draw, moving

import xgmrf
from benchmarks.fields import clouds, pooled
from xgmrf.space_time.filling import predictor

MODEL = replace(HELD, mu=0)


def plains_and_mountains(seed=0):
    field = draw(shape=(70, 110), gaps=0, seed=seed)
    return (field * (0.25 + 1.5 / (1 + np.exp((55 - field.x) / 3)))).rename("sst")


def test_a_right_model_is_left_nearly_alone():
    fields = [draw(shape=(70, 90), gaps=0, seed=seed) for seed in range(3)]
    plain, calibrated = (
        pooled(
            [f.gmrf.cross_validate(HELD, holdout=clouds(f, 1, 3), calibrate=flag) for f in fields]
        )
        for flag in (False, True)
    )
    assert calibrated["interval_score"] == pytest.approx(plain["interval_score"], rel=0.02)


@pytest.mark.parametrize("holdout", ["loo", "clouds"])
def test_intervals_cover_both_plains_and_mountains(holdout):
    field = plains_and_mountains()
    holdout = clouds(field, 0, 2) if holdout == "clouds" else holdout
    plain, result = (
        field.gmrf.cross_validate(MODEL, holdout=holdout, calibrate=f) for f in (False, True)
    )
    assert_close(result.prediction, plain.prediction, 0)
    assert (
        result.interval_score < 0.8 * plain.interval_score
        and result.standard_error.xgmrf_calibrated
    )
    for side in (slice(45), slice(65, None)):
        z = result.standardized_residual[:, side]
        assert 0.9 < (abs(z) < 1.96).sum() / z.count() < 0.985


def test_it_repeats_and_scales_draws_as_it_does_errors():
    field = plains_and_mountains()[:30]
    field = field.where(~clouds(field, 0, 2))
    plain, result = (field.gmrf.predict(MODEL, calibrate=flag) for flag in (False, True))
    xr.testing.assert_identical(result, field.gmrf.predict(MODEL, calibrate=True))
    assert "xgmrf_calibrated" not in plain.sst_standard_error.attrs
    before, after = (
        field.gmrf.simulate(MODEL, rng=0, calibrate=f)[0] - plain.sst for f in (False, True)
    )
    assert_close(after * plain.sst_standard_error, before * result.sst_standard_error)
    with pytest.raises(xgmrf.ModelError, match="needs data"):
        field.gmrf.simulate(MODEL, conditional=False, calibrate=True)


def test_a_value_left_out_does_not_widen_its_own_interval():
    field = plains_and_mountains()[:40]
    spiked = field.copy()
    spiked[20, 20] += 1.5
    before, after = (
        f.gmrf.cross_validate(MODEL, calibrate=True).standard_error for f in (field, spiked)
    )
    assert after[20, 20] / before[20, 20] < 1.1 < after[20, 21] / before[20, 21]


def test_too_few_values_keep_their_errors():
    field = draw(shape=(4, 6))
    xr.testing.assert_equal(field.gmrf.predict(HELD, calibrate=True), field.gmrf.predict(HELD))


def test_a_stack_whose_model_is_too_sure(monkeypatch):
    monkeypatch.setattr(predictor, "_MOST_DRAWS", 32)
    stack = 3 * moving(shape=(12, 14))
    plain, result = (
        stack.gmrf.predict(MOVING, calibrate=f).sst_standard_error for f in (False, True)
    )
    assert (result / plain).mean() == pytest.approx(3, rel=0.25)
    before, after = (
        stack.gmrf.simulate(MOVING, rng=0, size=2, calibrate=f).diff("realization")
        for f in (False, True)
    )
    assert_close(after * plain, before * result)
