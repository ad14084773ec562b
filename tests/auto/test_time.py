"""`Auto` uses time wherever in a record it helps, and says when it cannot."""

import dask.array
import numpy as np
import pytest
import xarray as xr
from fields import lasting, stack

import xgmrf
from xgmrf import Auto
from xgmrf.auto.choice import Terms, choose
from xgmrf.containers import bands
from xgmrf.requests.config import Config


def choice(da, **options):
    return choose(da, Config(**options), Terms()).attrs["xgmrf_auto"]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("day", [0, 40, 177, 299])
@pytest.mark.parametrize(
    "gap", [np.s_[:], np.s_[1:, :], np.s_[2:6, 3:9]], ids=["all", "most", "some"]
)
def test_one_gap_anywhere_in_a_long_record(gap, day, lazy):
    record = lasting((300, 8, 11), clouds=9)
    assert "SpaceTime" not in choice(record)
    record.values[day][gap] = np.nan
    assert "SpaceTime" in choice(record.chunk(time=50) if lazy else record)


def test_a_record_that_begins_with_a_long_outage():
    record = lasting((100, 8, 11))
    record[:60] = np.nan
    assert "SpaceTime" in choice(record)


@pytest.mark.parametrize("shape", [(4, 48, 50), (4, 600, 1100)])
def test_a_cloud_outside_the_fullest_tile_which_is_constant(shape):
    record = lasting(shape, clouds=9)
    record[:, :, : shape[2] // 2] = 0
    record[2, -20:, -20:] = np.nan
    assert "SpaceTime" in choice(record, tile=24)


def test_bands_too_many_to_choose_for_are_all_looked_at(monkeypatch):
    monkeypatch.setattr(bands, "_MOST_BANDS", 2)
    record = xr.concat([lasting((4, 8, 11), clouds=9, seed=seed) for seed in range(3)], "band")
    record[2, 1] = np.nan
    assert record.gmrf.krige(Auto()).notnull().all()


def test_a_cloudy_lazy_record_is_not_read_whole():
    read, record = set(), lasting((20, 8, 11)).values

    def load(block, block_id=None):
        read.add(block_id[0])
        return record

    values = dask.array.zeros((2000, 8, 11), chunks=(20, -1, -1))
    values = values.map_blocks(load, meta=np.empty((0, 0, 0)))
    assert "SpaceTime" in choice(xr.DataArray(values, dims=("time", "y", "x")))
    assert len(read) < 25


RECORD = lasting((4, 9, 12)).rename(y="lat", x="lon").assign_coords(lat=range(9), lon=range(12))
LAND = RECORD.lon > 9
WITH_NAT = RECORD.assign_coords(time=RECORD.time.where(RECORD.time != RECORD.time[2]))


@pytest.mark.parametrize(
    ("da", "options", "remedy", "follow"),
    [
        (WITH_NAT, {}, "Drop those", lambda da: (da.where(da["time"].notnull(), drop=True), {})),
        (RECORD, {"barrier": LAND}, "where=~barrier", lambda da: (da, {"where": ~LAND})),
        (RECORD, {"sphere": True}, "leave out sphere=", lambda da: (da, {})),
        (RECORD, {"method": "partition"}, "leave out method=", lambda da: (da, {})),
    ],
    ids=["NaT", "barrier", "sphere", "method"],
)
def test_where_time_cannot_be_used_the_remedy_works(da, options, remedy, follow):
    with pytest.warns(xgmrf.XgmrfWarning, match=f"other times would fill it better.*{remedy}"):
        assert "SpaceTime" not in choice(da, **options)
    da, options = follow(da)
    assert "SpaceTime" in da.gmrf.krige(Auto(), **options).xgmrf_auto


def test_two_dimensions_that_could_be_time():
    record = lasting((24, 8, 11)).assign_coords(time=xr.date_range("2001", periods=24, freq="MS"))
    split = record.groupby(["time.year", "time.month"]).mean()
    with pytest.warns(xgmrf.XgmrfWarning, match=r"SpaceTime\(dim='month'\)"):
        choice(split)


def test_no_warning_where_time_would_not_have_helped():
    fields = stack(3, shape=(24, 30))
    assert "SpaceTime" not in choice(fields, barrier=fields.x > 27)
