"""A stack along a whole cycle has no ends."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from fields import MOVING, assert_close, smooth

from xgmrf import Auto

pytestmark = pytest.mark.usefixtures("few_draws")
LASTING = replace(MOVING, fading=0.05, memory=20, level_sd=3, level_memory=20)


def cycle(dim="month", labels=range(1, 13)):
    angles = 2 * np.pi * np.arange(len(labels))[:, None, None] / len(labels)
    values = (3 + smooth((6, 9), 2)) * np.sin(angles) + smooth((6, 9), 1, 1)
    values += smooth(values.shape, 0, 2) / 50
    truth = xr.DataArray(values, {dim: list(labels)}, (dim, "y", "x"), "v")
    cloudy = truth.where(smooth(truth.shape, (0, 1, 1), 3) < 1)
    cloudy[0] = np.nan
    return truth, cloudy


@pytest.mark.parametrize("window", [None, 2])
@pytest.mark.parametrize(
    ("dim", "labels"),
    [("month", range(1, 13)), ("hour", range(0, 24, 2)), ("dayofyear", range(1, 366, 31))],
)
def test_the_first_slice_is_filled_from_the_last_too(dim, labels, window):
    (truth, cloudy), step = cycle(dim, labels), labels.step
    times = {"memory": 20 * step, "level_memory": 20 * step, "fading": 0.05 / step}
    model = replace(LASTING, window=window, **times)
    closed, opened = (cloudy.gmrf.predict(model, periodic=p) for p in (None, False))
    assert abs(closed.v - truth)[0].mean() < 0.35 * abs(opened.v - truth)[0].mean()
    assert (closed.v_standard_error[0] < 0.85 * opened.v_standard_error[0]).all()
    assert closed.v.xgmrf_time_period >= labels[-1] and "xgmrf_time_period" not in opened.v.attrs


def test_it_is_the_open_stack_with_that_slice_in_the_middle():
    _, cloudy = cycle()
    turned = cloudy.roll(month=6).rename(month="time")
    expected = turned.gmrf.krige(LASTING)[6]
    assert_close(cloudy.gmrf.krige(LASTING)[0], expected, 0.02)
    shuffled = cloudy[np.random.default_rng(0).permutation(12)].chunk(month=5)
    assert_close(shuffled.gmrf.krige(LASTING).sortby("month"), cloudy.gmrf.krige(LASTING))


def test_part_of_a_cycle_and_an_earlier_fit_stay_open():
    _, cloudy = cycle()
    assert "xgmrf_time_period" not in cloudy[:9].gmrf.krige(LASTING).attrs
    fit = cloudy.gmrf.fit(Auto())
    assert fit.xgmrf_format_version == 4
    assert_close(cloudy.gmrf.krige(fit), cloudy.gmrf.krige(Auto()), 1e-9)
    opened = cloudy.gmrf.krige(fit, periodic=False)
    del fit.attrs["time_wraps"]
    assert_close(cloudy.gmrf.krige(fit), opened, 0)
