"""The warning of missed clouds and spoilt scenes."""

import numpy as np
import pytest
import xarray as xr
from fields import smooth

from benchmarks.records import weather, with_missed_clouds
from xgmrf.auto.outliers import warn_of_outliers
from xgmrf.notices import collected
from xgmrf.requests.config import Config
from xgmrf.requests.request import read_request

SHAPE = (16, 50, 60)
DAYS = xr.date_range("2001-01-01", periods=SHAPE[0])
WHOLE = xr.DataArray(
    2 * smooth(SHAPE[1:], 2) + smooth(SHAPE, 2, 1), {"time": DAYS}, ("time", "y", "x"), "sst"
)
HIDDEN = weather(WHOLE)


def said(da):
    with collected() as messages:
        warn_of_outliers(da, read_request(da, None, Config()).job)
    return messages


@pytest.mark.parametrize(("change", "word"), [(-8, "low"), (8, "high")])
def test_missed_clouds(change, word):
    record = with_missed_clouds(WHOLE, HIDDEN, lambda values: values + change)
    for data in (record, record[5], record.chunk(time=3), record.expand_dims(depth=2).T):
        (message,) = said(data.transpose(..., "y", "x"))
        assert all(part in message for part in (f"unusually {word}", "robust=True", "fire"))


def test_a_spoilt_scene_is_named_wherever_it_stands():
    record = 50 + WHOLE.where(~HIDDEN)
    record[6, :, 40:] = 0
    (message,) = said(record[::-1])
    assert "time=2001-01-07 00:00:00 (position 9)" in message and "robust=True" in message


def test_clean_fields_and_rain_pass():
    showers = smooth(SHAPE, (0, 3, 3)) + smooth((SHAPE[0], 1, 1), 0, 1)
    rain = np.maximum(showers - 0.5, 0) ** 2
    for values in (WHOLE, smooth(SHAPE, 0), showers, rain, 0 * rain, np.nan * rain):
        record = WHOLE.copy(data=values).where(~HIDDEN)
        assert not said(record) + said(record[3]) + said(record[:2, :1, :3])


def test_skewed_fields_seldom_raise_an_alarm():
    """In about one record of 25, a day's level alone makes it look spoilt."""
    alarms = 0
    for seed in range(0, 20, 2):
        logs = smooth(SHAPE, (0, 3, 3), seed) + smooth((SHAPE[0], 1, 1), 0, seed + 1)
        record = WHOLE.copy(data=np.exp(logs)).where(~HIDDEN)
        alarms += bool(said(record) + said(record[3]) + said(record[:2, :1, :3]))
    assert alarms <= 3


def test_a_long_lazy_record_is_only_sampled():
    read = set()

    def chunk(block, block_id):
        read.add(block_id)
        return block

    blank = xr.DataArray(np.broadcast_to(0.0, (5000, 8, 8)), dims=("time", "y", "x")).chunk(
        time=100
    )
    said(blank.copy(data=blank.data.map_blocks(chunk, meta=np.empty((0, 0, 0)))))
    assert 0 < len(read) <= 11


def test_real_records(real):
    assert "position 10" in said(real("seviri_bad_scene.nc").counts)[0]
    ndvi = real("sentinel2_ndvi_slovenia.nc").ndvi
    assert not said(ndvi.where(~weather(ndvi)))
    assert said(with_missed_clouds(ndvi, weather(ndvi), lambda values: 0.3 * values))
