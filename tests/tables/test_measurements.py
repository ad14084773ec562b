"""Columns that only look like ids, times or depths are still what was measured."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from fields import assert_close
from scattered import gauges, network, terrain

import xgmrf

MODEL = xgmrf.Matern(1, kappa=0.1, tau=8, sigma=0.1, aspect=1)
STEP, MAP = {"resolution": 0.5}, terrain(5.0).rename("map")


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("gauge", {}),
        ("drought_code", {}),
        ("hfls", {"units": "W m-2", "positive": "up"}),
        ("mld", {"units": "m", "positive": "down"}),
        ("depth", {}),
    ],
)
@pytest.mark.parametrize("dim", ["time", "scenario"])
def test_a_measurement_under_such_a_name_is_mapped(name, attrs, dim):
    points = network(days=3).rename(time=dim)
    points = points if dim == "time" else points.assign_coords(scenario=list("abc"))
    result = xr.Dataset({"t": points, name: points.assign_attrs(attrs)}).gmrf.krige(
        MODEL, at=MAP, **STEP
    )
    assert_close(result[name], result.t)


def test_days_of_flowering_and_pressures_at_two_visits_are_mapped():
    ds = gauges().to_dataset()
    ds = ds.assign(year=0 * ds.station + 2020, doy=(120 + 10 * ds.t).round()).drop_vars(
        "station", errors="ignore"
    )
    assert "doy" in ds.gmrf.krige(MODEL, at=MAP, **STEP)
    twice = xr.concat([ds[["t"]], ds[["t"]] + 0.1], "station")
    twice["pressure"] = "station", np.repeat([1000.5, 1001.5], 60)
    assert twice.gmrf.krige(MODEL, at=MAP, **STEP).pressure.dims == ("y", "x")


def test_codes_stay_text_unless_the_whole_table_is():
    table = gauges(gaps=3).to_dataframe().assign(zip="8001", soil=["1", "2", "3", "4a"] * 15)
    result = table.to_xarray().gmrf.krige(MODEL, **STEP)
    assert result[["zip", "soil"]].equals(table.to_xarray()[["zip", "soil"]])
    counts = table[["y", "x"]].assign(count=range(60)).astype(str)
    assert_close(xgmrf.from_table(counts)["count"], range(60))


def test_rows_that_are_a_minute_late_join_their_time_and_other_hours_do_not():
    points = network(days=3, gaps=0)
    rows, at = points.to_dataframe().reset_index(), MAP.expand_dims(time=points.time)
    expected = points.gmrf.krige(MODEL, at=at, **STEP)
    late = rows.assign(time=rows.time + pd.to_timedelta(rows.index % 9 // 8, "min"))
    assert_close(late.to_xarray().gmrf.krige(MODEL, at=at, **STEP).t, expected)
    dawn = rows.assign(time=rows.time + pd.Timedelta("6h"), t=rows.t + 4)
    both = pd.concat([rows, dawn], ignore_index=True).to_xarray()
    with pytest.warns(xgmrf.XgmrfWarning, match="only the values at midnight"):
        assert_close(both.gmrf.krige(MODEL, at=at, **STEP).t, expected)
    assert "time" in rows.to_xarray().gmrf.cross_validate(MODEL, at=at, **STEP).rmse.dims


def test_a_swath_with_a_dimension_called_profile_is_a_grid():
    j, i = np.indices((10, 12))
    places = {"lat": (("row", "beam"), 46 + 0.2 * j), "lon": (("row", "beam"), 7 + 0.25 * i)}
    swath = xr.DataArray(np.where(i == 5, np.nan, np.sin(i + j)), places, ("row", "beam"))
    assert_close(swath.rename(row="profile").gmrf.krige(MODEL), swath.gmrf.krige(MODEL))


def test_padding_that_has_not_been_decoded_is_no_level():
    points, dims = gauges(), ("station", "level")
    z = np.tile([0.0, 10, -999], (60, 1))
    attrs = {"_FillValue": -999.0, "axis": "Z"}
    ds = xr.Dataset({"t": (dims, np.where(z < 0, np.nan, z))}, points.coords)
    assert_close(xgmrf.from_table(ds.assign_coords(z=(dims, z, attrs))).depth, [0, 10])


def test_a_dataset_is_predicted_at_its_own_places():
    ds = gauges().to_dataset()
    assert (ds.gmrf.krige(MODEL, at=ds, where=ds.y > 9, **STEP).t.notnull() == (ds.y > 9)).all()
