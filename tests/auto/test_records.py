"""What `Auto` makes of a record with a season, or with slices of several kinds."""

import numpy as np
import pytest
import xarray as xr
from fields import MOVING, assert_close, smooth

import xgmrf
from xgmrf import Auto

pytestmark = pytest.mark.usefixtures("few_draws")
SHAPE = (60, 14, 22)
MONTHS = xr.date_range("2001", periods=SHAPE[0], freq="MS")


def cloudy(values):
    record = xr.DataArray(values, {"time": MONTHS}, ("time", "y", "x"), "v")
    hidden = smooth(SHAPE, (0, 2, 2), 9) > 0.8
    hidden[np.arange(SHAPE[0]) % 20 >= 17] = True
    return record.where(~hidden)


def seasonal():
    season = np.cos(np.pi * np.arange(SHAPE[0]) / 6)[:, None, None] * (2 + smooth(SHAPE[1:], 1))
    return season + 0.3 * smooth(SHAPE, (0, 1, 1), 1)


def plain():
    blank = xr.DataArray(np.zeros(SHAPE), dims=("time", "y", "x"))
    # Five years of a large level, which all cells share, can look like a season by chance.
    model = MOVING.holding({"mu": 0, "level_sd": 0.05})
    return blank.gmrf.simulate(model, conditional=False, rng=0)[0].values


def test_it_takes_the_cycle_and_learns_and_says_how_to_repeat_that():
    record = cloudy(seasonal())
    result = record.gmrf.krige(Auto())
    assert result.xgmrf_auto == "SpaceTime(learn=True), climatology='year'"
    by_hand = record.gmrf.krige(xgmrf.SpaceTime(learn=True), climatology="year")
    assert_close(result, by_hand, 1e-9)
    without = record.gmrf.krige(Auto(), climatology=False)
    assert "climatology" not in without.xgmrf_auto
    assert abs(result - seasonal())[17:20].mean() < 0.4 * abs(without - seasonal())[17:20].mean()


def test_each_variable_gets_its_own_choice_and_a_saved_fit_keeps_it(tmp_path):
    ds = xr.Dataset({"seasonal": cloudy(seasonal()), "plain": cloudy(plain())})
    ds.gmrf.fit(Auto()).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    result = ds.gmrf.krige(fit)
    assert fit.xgmrf_format_version == 4 and result.plain.xgmrf_auto == "SpaceTime()"
    for name in ds:
        xr.testing.assert_allclose(result[name], ds[name].gmrf.krige(Auto()))


def test_it_warns_of_a_spoilt_scene_unless_told_what_to_do():
    record = cloudy(plain())[:16]
    record[7, :8] -= 80
    with pytest.warns(xgmrf.XgmrfWarning, match=r"spoilt scenes.*position 7.*robust=True"):
        record.gmrf.fit(Auto())
    record.gmrf.fit(Auto(), robust=False)
