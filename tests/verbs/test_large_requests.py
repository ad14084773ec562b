"""Too large a request is refused before the work, with a remedy that works."""

import numpy as np
import pytest
import xarray as xr
from scattered import gauges, network, terrain

import xgmrf
from xgmrf.solvers import folds, together

HELD = xgmrf.Matern(nu=1, kappa=0.3, tau=2, sigma=0.1)


@pytest.fixture
def little_memory(monkeypatch):
    monkeypatch.setenv("XGMRF_MEMORY_GB", "0.02")


def test_a_network_on_a_fine_grid(little_memory):
    stations, options = network(days=40), {"at": 0.2, "resolution": 1}
    with pytest.raises(xgmrf.MemoryLimitError, match=r"Mapping 40 slices at .*coarser.*chunk"):
        stations.gmrf.krige(HELD, **options)
    stations.gmrf.krige(HELD, at=1, resolution=1)
    stations[:4].gmrf.krige(HELD, **options)
    assert stations.chunk(time=4).gmrf.krige(HELD, **options).notnull().all()


def test_a_track_at_many_times(little_memory):
    times = np.datetime64("2020-01-01", "ns") + np.arange(60) * np.timedelta64(1, "D")
    track = gauges().assign_coords(time=("station", times))
    with pytest.raises(xgmrf.MemoryLimitError, match="Mapping 60 slices"):
        track.gmrf.krige(HELD, at=terrain(0.2).expand_dims(time=times), resolution=1)


def test_two_long_axes():
    at = xr.Dataset(coords={"y": np.linspace(0, 20, 10**6), "x": np.linspace(0, 30, 10**6)})
    with pytest.raises(xgmrf.MemoryLimitError, match="1,000,000,000,000 places of at="):
        gauges().gmrf.krige(HELD, at=at)


@pytest.mark.parametrize("keyword", ["at", "resolution"])
@pytest.mark.parametrize("step", [1e-20, 1e-300, 5e-324])
def test_absurd_steps(keyword, step):
    with pytest.raises(xgmrf.MemoryLimitError, match=f"Pass a coarser {keyword}="):
        gauges().gmrf.krige(HELD, **{keyword: step})


@pytest.mark.parametrize("days", [4, 12])
def test_space_time_is_refused_before_its_fit(monkeypatch, days):
    monkeypatch.setenv("XGMRF_MEMORY_GB", "0.1")
    monkeypatch.setattr(together, "_fit", lambda *_, **__: pytest.fail("it was fitted"))
    with pytest.raises(xgmrf.MemoryLimitError, match=r"slices together.*coarser resolution="):
        network(days=days).gmrf.krige(xgmrf.SpaceTime(), resolution=0.05)


def test_points_are_not_told_to_use_tiles(little_memory):
    with pytest.raises(xgmrf.MemoryLimitError, match="Pass a coarser resolution=, or take"):
        gauges(3000).gmrf.krige(HELD, resolution=0.15, at=2)
    gauges(3000).gmrf.krige(HELD, resolution=1, at=2)


@pytest.mark.parametrize("count", [50_000, 600_000])
def test_nor_is_a_series(little_memory, count):
    series = xr.DataArray(np.sin(np.arange(count)), dims="time").where(lambda da: da < 0.99)
    with pytest.raises(xgmrf.MemoryLimitError, match="shorter stretch"):
        series.gmrf.krige(HELD)
    series[:200].gmrf.krige(HELD)


@pytest.mark.parametrize("da", [gauges(), network().chunk(time=1), terrain()])
@pytest.mark.parametrize("size", [10**12, 10**30])
def test_too_many_draws(da, size):
    with pytest.raises(xgmrf.MemoryLimitError, match="Pass a smaller size="):
        da.gmrf.simulate(HELD, size=size)


@pytest.mark.parametrize("da", [gauges(), terrain()])
@pytest.mark.parametrize("count", [10**9, 10**30])
def test_too_many_folds(da, count):
    with pytest.raises(xgmrf.ModelError, match=f"folds={count} is more than"):
        da.gmrf.cross_validate(HELD, holdout="blocks", folds=count)


def test_folds_that_hide_nothing_are_not_made(monkeypatch):
    points, made, every = gauges(12), [], folds._folds
    monkeypatch.setattr(folds, "_folds", lambda *given: made.extend(every(*given)) or made)
    found = points.gmrf.cross_validate(HELD, holdout="stations", folds=5000, resolution=1)
    assert len(made) == 12
    assert found.n_test == 12


def test_a_failed_allocation_is_told_in_our_words(monkeypatch):
    monkeypatch.setattr("xgmrf.steps.observed._kept", lambda *_: np.empty(2**60, bool))
    with pytest.raises(xgmrf.MemoryLimitError, match="'t': the work ran out of memory"):
        gauges().gmrf.krige(HELD)
