"""Windows know what the record says of each cell, and tiles what the scene says of a slice."""

from collections import Counter
from dataclasses import replace

import dask.array
import numpy as np
import pytest
import xarray as xr
from fields import MOVING, assert_close, smooth

from xgmrf import Matern, SpaceTime
from xgmrf.inference.two_way import slice_levels
from xgmrf.tasks import probes

pytestmark = pytest.mark.usefixtures("few_draws")
CHANGING = Matern(1, kappa=0.4, tau=1, sigma=0.1)
PATTERNED = replace(
    MOVING,
    space=CHANGING,
    static=Matern(1, kappa=0.4, tau=0.2, sigma=0.5),
    level_sd=4,
    level_memory=30,
)
REMEMBERING = replace(
    PATTERNED, static=False, memory=1e4, fading=0, space=replace(CHANGING, tau=0.1)
)


def record(model, shape):
    blank = xr.DataArray(np.zeros(shape), dims=("time", "y", "x"), name="v")
    truth = blank.gmrf.simulate(model.holding({"mu": 280}), conditional=False, rng=1)[0]
    truth = truth.drop_vars("realization")
    return truth, truth.where(smooth(shape, (0, 1.5, 1.5)) < 0.6)


def rms(values):
    return float((values**2).mean() ** 0.5)


def test_levels_are_those_of_least_squares():
    rng = np.random.default_rng(0)
    values, seen = rng.normal(size=(2, 5, 9)), rng.random((5, 9)) < 0.7
    seen[3] = False
    slices, cells = np.nonzero(seen)
    design = np.hstack([np.eye(5)[slices], np.eye(9)[cells]])
    expected = np.linalg.lstsq(design, values[:, seen].T)[0][[0, 1, 2, 4]]
    levels = slice_levels(values, seen)
    assert_close(levels[:, [0, 1, 2, 4]], (expected - expected.mean(axis=0)).T, 1e-4)
    assert np.isnan(levels[:, 3]).all()


@pytest.mark.parametrize("model", [PATTERNED, REMEMBERING], ids=["pattern", "long memory"])
def test_a_long_outage_is_filled_nearly_as_the_whole_solve_fills_it(model):
    truth, cloudy = record(model, (40, 9, 12))
    cloudy[8:31] = cloudy[:, 2:4, 5:8] = np.nan
    whole, cut = (cloudy.gmrf.predict(replace(model, window=w)) for w in (None, 2))
    assert cut.v.xgmrf_window == 2
    assert rms((cut.v - whole.v) / whole.v_standard_error.where(cloudy.isnull())) < 0.4
    assert rms(cut.v - truth) < 1.15 * rms(whole.v - truth)
    assert_close((cut.v_standard_error / whole.v_standard_error).mean(["y", "x"]), 1, 0.15)


def test_draws_in_windows_have_the_spread_of_the_standard_errors():
    _, cloudy = record(PATTERNED, (16, 4, 6))
    cloudy[4:11] = cloudy[:, 1, 2] = np.nan
    model = replace(PATTERNED, window=1)
    result, draws = cloudy.gmrf.predict(model), cloudy.gmrf.simulate(model, size=300, rng=0)
    errors = ((draws - result.v) / result.v_standard_error.where(cloudy.isnull())) ** 2
    assert_close(errors.mean(["realization", "y", "x"]) ** 0.5, 1, 0.15)


def test_a_tile_under_cloud_has_the_level_of_the_scene():
    model = replace(PATTERNED, level_sd=8, level_memory=0.1)
    truth, cloudy = record(model, (6, 24, 36))
    cloudy[3, :, :16] = np.nan
    whole, tiled = (cloudy.gmrf.predict(model, tile=n).isel(time=3, x=slice(9)) for n in (None, 12))
    assert rms(tiled.v - truth[3, :, :9]) < 1.2 * rms(whole.v - truth[3, :, :9])
    assert_close((tiled.v_standard_error / whole.v_standard_error).mean(), 1, 0.2)


@pytest.mark.parametrize("tiles", [{}, {"tile": 8}], ids=["windows", "tiles too"])
def test_covariates_bands_and_any_order_lazily(tiles):
    _, cloudy = record(PATTERNED, (12, 7, 11))
    wind = cloudy.copy(data=smooth(cloudy.shape, 1, 7))
    cloudy, wind = (da.assign_coords(time=np.arange(12)) for da in (cloudy + 3 * wind, wind))
    cloudy[3:9] = np.nan
    model = replace(PATTERNED, window=1)
    expected = cloudy.gmrf.krige(model, covariates=wind, **tiles)
    whole = cloudy.gmrf.krige(PATTERNED, covariates=wind)
    assert rms(expected - whole) < 0.7
    bands = xr.concat([cloudy, 2 * cloudy], "band")[:, np.random.default_rng(0).permutation(12)]
    lazy = bands.chunk(time=5, x=4, band=1).gmrf.krige(model, covariates=wind, **tiles)
    assert_close(lazy[0].sortby("time"), expected)


def test_a_lazy_record_is_read_once_for_each_pass():
    values, reads = record(PATTERNED, (30, 5, 6))[1].values, Counter()

    def load(block, block_id=None):
        reads[block_id[0]] += 1
        return values[3 * block_id[0] :][:3]

    lazy = dask.array.zeros(values.shape, chunks=(3, -1, -1)).map_blocks(load, meta=values[:0])
    model = replace(PATTERNED, window=2, memory=None)
    xr.DataArray(lazy, dims=("time", "y", "x")).gmrf.krige(model).compute(scheduler="sync")
    assert set(reads.values()) == {4}  # the fit, the levels, the sums and the fill


def test_an_estimated_model_carries_the_pattern_too():
    truth, cloudy = record(PATTERNED, (36, 8, 10))
    cloudy[8:28] = np.nan
    filled = cloudy.gmrf.krige(SpaceTime(window=2))
    misses = (filled - truth)[8:28]
    assert rms(misses - misses.mean(["y", "x"])) < 0.35 * truth.mean("time").std()


def test_stations_that_the_probes_miss_still_tell_the_other_windows(monkeypatch):
    monkeypatch.setattr(probes, "_MOST_CELLS", 6)
    monkeypatch.setattr(probes, "_FEWEST_CELLS", 6)
    truth, _ = record(PATTERNED, (24, 8, 12))
    stations = truth.where((truth.y % 4 == 0) & (truth.x % 4 == 0))
    stations[6:18] = np.nan
    whole, cut = (stations.gmrf.krige(replace(PATTERNED, window=w)) for w in (None, 1))
    assert rms(cut - truth) < 1.15 * rms(whole - truth)
