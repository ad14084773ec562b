"""A few dates far from all the others are named."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xgmrf

HELD = xgmrf.Matern(nu=1, kappa=0.3, tau=2, sigma=0.1)


def hourly(*strays, **sizes):
    times = pd.date_range("2020", periods=72, freq="h").values.copy()
    times[5 : 5 + len(strays)] = strays
    values = np.random.default_rng(0).normal(size=(72, *sizes.values()))
    return xr.DataArray(values, {"time": times}, ("time", *sizes)).where(values < 1.5)


def mended(da, message):
    return eval(re.search(r"da\.drop_isel\(.*\)", str(message))[0])


@pytest.mark.parametrize("strays", [["1900-01-01"], ["2205-01-01"], ["1970-01-01", "2205-01-01"]])
def test_a_series_is_refused(strays):
    da = hourly(*strays)
    with pytest.raises(xgmrf.GridError, match=f"has {strays[0]}.*far from its other") as refusal:
        da.gmrf.krige(HELD)
    assert mended(da, refusal.value).gmrf.krige(HELD).count() == 72 - len(strays)


def test_a_series_that_grows_little_is_warned_of():
    with pytest.warns(xgmrf.XgmrfWarning, match="has 2020-02-01"):
        assert hourly("2020-02-01").gmrf.krige(HELD).notnull().all()


def test_a_stack_is_warned_of_where_its_times_matter():
    da = hourly("1900-01-01", y=6, x=7)
    da.gmrf.krige(HELD)
    with pytest.warns(xgmrf.XgmrfWarning, match="has 1900-01-01") as said:
        da.gmrf.krige(HELD, climatology="day")
    mended(da, said[0].message).gmrf.krige(HELD, climatology="day")


def test_two_campaigns_are_no_strays():
    hourly(*pd.date_range("2020-03-01", periods=20, freq="h")).gmrf.krige(HELD)
