"""Which cycles `Auto` takes out."""

import dask
import numpy as np
import pytest
import xarray as xr
from fields import refuse, smooth

from xgmrf.auto.cycles import helpful_cycles
from xgmrf.requests.config import Config
from xgmrf.requests.request import read_request


def record(count, step, day=0.0, year=0.0, lasting=1.0):
    """Weather that lasts some slices, under cycles of these sizes and a few clouds."""
    times, shape = xr.date_range("2001-01-01", periods=count, freq=step), (count, 6, 9)
    angles = 2 * np.pi * np.asarray((times - times[0]) / np.timedelta64(1, "D"))[:, None, None]
    cycles = day * np.cos(angles) + year * np.sin(angles / 365.2425)
    values = cycles * (2 + smooth(shape[1:], 1)) + smooth(shape, (lasting, 1, 1), 1)
    values[smooth(shape, 1, 2) > 1] = np.nan
    values[7::20] = np.nan
    return xr.DataArray(values, {"time": times}, ("time", "y", "x"))


def cycles_of(da):
    return helpful_cycles(da, read_request(da, None, Config()).job)


@pytest.mark.parametrize(
    ("da", "expected"),
    [
        (record(72, "MS", year=1), ["year"]),
        (record(72, "MS"), []),
        (record(80, "3h", day=1), ["day"]),
        (record(80, "3h"), []),
        (record(120, "247h", day=1, year=3), ["day", "year"]),
        (record(120, "247h", day=1), ["day"]),
        (record(1100, "D", year=1, lasting=5), []),  # The days either side tell the season.
    ],
)
def test_a_cycle_is_taken_where_it_helps(da, expected):
    assert cycles_of(da) == expected


def test_layout_chunks_and_bands_do_not_matter():
    da = record(72, "MS", year=1).isel(time=np.random.default_rng(0).permutation(72))
    da = xr.concat([da * np.nan, da], "depth").transpose("x", "time", ...)
    assert cycles_of(da.chunk(time=10)) == ["year"]


@pytest.mark.parametrize("value", [np.nan, 0.0, 3.3])
def test_a_blank_or_constant_record_has_none(value):
    assert cycles_of(xr.full_like(record(72, "MS"), value)) == []


def test_nothing_is_read_if_the_times_rule_a_cycle_out():
    short = record(40, "D", year=1).chunk(time=10)
    with dask.config.set(scheduler=refuse):
        for da in (short, short.drop_vars("time"), short[0]):
            assert cycles_of(da) == []
