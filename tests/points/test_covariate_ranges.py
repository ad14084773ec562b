"""A covariate that is on another scale at the places of ``at`` is named."""

import dask
import pytest
import xarray as xr
from scattered import gauges, network, terrain

import xgmrf

HELD = xgmrf.Matern(nu=1, kappa=0.3, tau=2, sigma=0.1)
OPTIONS = {"covariates": "height", "resolution": 1}
UNLIKE = "The covariate 'height' runs from .* at the points, and from .* at the places of at="
POINTS, DEM = gauges(), 900 + 500 * terrain()
METRES = 900 + 500 * POINTS.height


@pytest.mark.parametrize(
    ("here", "there"),
    [
        (METRES / 0.3048, DEM),
        (METRES, DEM / 0.3048),
        (METRES / 1000, DEM),
        (METRES, DEM / 1000),
        (METRES, DEM[:1, :2] / 1000),
        (METRES / 100 + 273.15, DEM / 100),
        (METRES / 100, DEM[:1, :2] / 100 + 273.15),
    ],
)
def test_other_units_are_warned_of(here, there):
    with pytest.warns(xgmrf.XgmrfWarning, match=UNLIKE):
        POINTS.assign_coords(height=here).gmrf.krige(HELD, at=there, **OPTIONS)


def test_stations_in_valleys_are_ordinary():
    points = gauges(200)
    valleys = points[points.height < 0]
    valleys["height"] = 500 * 10**valleys.height
    valleys.gmrf.krige(HELD, at=500 * 10 ** terrain(1.0), **OPTIONS)


def test_a_coarse_terrain_that_is_higher_at_every_station_is_ordinary():
    POINTS.assign_coords(height=METRES).gmrf.krige(HELD, at=DEM + 500, **OPTIONS)


def test_a_lazy_covariate_is_compared_when_it_is_computed():
    stations = network()
    here = (900 + 500 * stations.height + xr.zeros_like(stations).fillna(0)).variable / 0.3048
    stations = stations.assign_coords(height=here.chunk({"time": 2}))
    with dask.config.set(scheduler=lambda *_, **__: pytest.fail("it was computed")):
        result = stations.gmrf.krige(HELD, at=DEM, **OPTIONS)
    with pytest.warns(xgmrf.XgmrfWarning, match=UNLIKE) as said:
        result.compute()
    assert len(said) == 1


@pytest.mark.parametrize("feet", [False, True])
def test_real_stations_under_their_terrain(real, feet):
    ds = real("points_colorado_monthly.nc")
    points = ds.tmax[0].assign_coords(height=ds.elevation.drop_attrs() / (0.3048 if feet else 1))
    at = ds.dem.rename("height").drop_attrs(deep=False)
    if feet:
        with pytest.warns(xgmrf.XgmrfWarning, match=UNLIKE):
            points.gmrf.krige(HELD, at=at, covariates="height")
    else:
        points.gmrf.krige(HELD, at=at, covariates="height")
