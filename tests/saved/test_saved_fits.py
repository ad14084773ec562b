"""Fits that a release wrote still open. The files must never be regenerated."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from fields import assert_close

import xgmrf

FOLDER = Path(__file__).parents[1] / "saved_fits"


def test_format_version_1():
    fields, paths = xr.load_dataarray(FOLDER / "fields.nc"), sorted(FOLDER.glob("v1_*.nc"))
    assert len(paths) == 3
    for path in paths:
        fit = xr.load_dataset(path)
        again = fields.gmrf.fit(fit, reml=bool(fit.reml))
        assert set(again) >= set(fit)
        assert_close(again.loglik.sum(), fit.loglik.sum())
        assert_close(again.mu, fit.mu)


@pytest.mark.filterwarnings("ignore:Cell size varies")
@pytest.mark.parametrize("name", ["three_range_log", "space_time", "sphere_barrier", "auto"])
def test_format_version_2(name):
    """Beside the data are the maps that the same release made from each fit."""
    maps = xr.load_dataset(FOLDER / "v2_maps.nc")
    fit = xr.load_dataset(FOLDER / f"v2_{name}.nc")
    assert fit.xgmrf_format_version == 2
    keywords = {"barrier": maps.land} if "barrier" in name else {}
    # The stack is solved by iteration, to a small share of a standard error.
    tolerance = 1e-2 if name == "space_time" else 1e-7
    np.testing.assert_allclose(maps.sst.gmrf.krige(fit, **keywords), maps[name], atol=tolerance)
    assert len(fit.isel(time=0, missing_dims="ignore").gmrf.summary()) > 2


@pytest.mark.parametrize("unit", ["s", "ns"])
def test_a_fit_along_durations_that_were_counted_in_seconds(unit):
    maps, fit = (xr.load_dataset(FOLDER / name) for name in ("v2_time_maps.nc", "seconds_v1.nc"))
    steps = (np.arange(35) * np.timedelta64(3600, "s")).astype(f"timedelta64[{unit}]")
    series = maps.series.assign_coords(step=steps)
    assert_close(series.gmrf.krige(fit), maps.series_filled)
    with pytest.raises(xgmrf.GridError, match="spacing"):
        series.assign_coords(step=1000 * steps).gmrf.krige(series.gmrf.fit(fit))


def test_a_fit_along_text_that_was_counted_by_position():
    maps, fit = (xr.load_dataset(FOLDER / f"v2_{name}.nc") for name in ("time_maps", "text_times"))
    assert_close(maps["stack"].gmrf.krige(fit), maps.stack_filled, 1e-3)


def test_format_version_3():
    maps, fit = (xr.load_dataset(FOLDER / f"v3_{name}.nc") for name in ("maps", "bands"))
    assert fit.xgmrf_format_version == 3
    assert_close(maps.sst.gmrf.krige(fit, denoise=True), maps.bands, 1e-2)


@pytest.mark.parametrize(("name", "data"), [("record", "sst"), ("months", "cycle")])
def test_format_version_4(name, data):
    maps, fit = (xr.load_dataset(FOLDER / f"v4_{part}.nc") for part in ("maps", name))
    assert fit.xgmrf_format_version == 4
    assert_close(maps[data].gmrf.krige(fit), maps[name], 2e-2)


def test_format_version_5():
    maps, fit = (xr.load_dataset(FOLDER / f"v5_{part}.nc") for part in ("maps", "track"))
    assert fit.xgmrf_format_version == 5
    with pytest.warns(xgmrf.XgmrfWarning, match="different times"):
        assert_close(maps.track.gmrf.krige(fit, covariates="height"), maps.filled)
