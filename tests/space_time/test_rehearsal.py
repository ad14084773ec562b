"""The calibration of a stack rehearses gaps like its own."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from fields import MOVING, smooth

pytestmark = pytest.mark.usefixtures("few_draws")
SHAPE = (40, 14, 18)
CALM = replace(MOVING, level_sd=0.05, level_memory=0.1).holding({"mu": 0})


def record(model):
    blank = xr.DataArray(np.zeros(SHAPE), dims=("time", "y", "x"), name="v")
    truth = blank.gmrf.simulate(model, conditional=False, rng=0)[0]
    hidden = smooth(SHAPE, (0, 2, 2)) > 0.8
    hidden[3::8] = True
    return truth.where(~hidden)


def factors(stack):
    plain, result = (stack.gmrf.predict(CALM, calibrate=c).v_standard_error for c in (False, True))
    ratio = (result / plain).mean(["y", "x"])
    return ratio.drop_isel(time=range(3, 40, 8)).mean(), ratio[3::8].mean()


def test_a_right_model_is_left_alone():
    assert factors(record(CALM)) == pytest.approx((1, 1), abs=0.05)


def test_levels_that_the_model_lacks_widen_the_empty_slices_far_more():
    in_gaps, of_empty = factors(record(replace(CALM, level_sd=3)))
    assert of_empty > 3 and of_empty > 2 * in_gaps


@pytest.mark.parametrize("outage", [slice(10, 30), slice(26, 40)], ids=["long", "at the end"])
def test_easy_short_outages_do_not_narrow_a_long_one(outage):
    stack = record(CALM) / 10
    stack[outage] = np.nan
    plain, result = (stack.gmrf.predict(CALM, calibrate=c).v_standard_error for c in (False, True))
    ratio = (result / plain).mean(["y", "x"])
    assert ratio[0] < 0.2 and ratio[3] == pytest.approx(0.5) and ratio[outage][9] > 0.9
