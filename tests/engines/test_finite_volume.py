"""The sphere and barriers, against dense algebra and against the continuous model."""

from dataclasses import replace

import iris_sample_data
import numpy as np
import pytest
import xarray as xr
from dense import Dense, volume_covariance
from fields import HELD, assert_close, assert_moments, draw, on_globe, stack
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.polynomial.legendre import legval

import xgmrf
from xgmrf import Matern, ThreeRange, TwoRange

pytestmark = pytest.mark.filterwarnings("ignore:Cell size varies")
MODELS = [
    Matern(0, kappa=0.5),
    Matern(1, kappa=0.6),
    Matern(2, kappa=0.7),
    TwoRange(kappa=0.5, kappa2=1.5),
    ThreeRange(kappa=0.5, kappa2=0.5, kappa3=30),
]
# The latitudes, and how far the field goes on to the south and to the north of them.
ROWS = {
    "global": (np.arange(-75.0, 90, 30), (0, 0)),
    "cap": (np.arange(35.0, 90, 10), (55, 0)),
    "band": (np.arange(-10.0, 45, 10), (55, 55)),
}


def by_definition(model, lat, width, barrier, wraps, margins):
    step, width = np.radians([lat[1] - lat[0], width]) if width else (1, 0)
    lines = np.radians(np.append(lat, 2 * lat[-1] - lat[-2])) - step / 2
    sizes = np.ones(len(lat)), np.ones(len(lines)), np.ones(len(lat))
    if width:
        areas, across_y = np.diff(np.sin(lines)) * width / step**2, np.cos(lines) * width / step
        sizes = areas, across_y, step / (np.cos(np.radians(lat)) * width)
    share = np.pad(np.where(barrier, 0.01, 1), ((1, 1), (0, 0)), "edge")
    share = np.pad(share, ((0, 0), (1, 1)), "wrap" if wraps else "edge")
    shares = (
        share[1:-1, 1:-1],
        np.minimum(share[1:], share[:-1])[:, 1:-1],
        np.minimum(share[:, 1:], share[:, :-1])[1:-1],
    )
    metric = [size[:, None] * part for size, part in zip(sizes, shares, strict=True)]
    return volume_covariance(model, *metric, wraps, (margins, (0, 0) if wraps else (55, 55)))


@settings(max_examples=16)
@given(
    model=st.sampled_from(MODELS),
    rows=st.sampled_from(list(ROWS)),
    sphere=st.booleans(),
    land=st.sampled_from([0, 0.3]),
    wraps=st.booleans(),
    sigma=st.sampled_from([0, 0.2]),
    seed=st.integers(0, 99),
)
def test_random_cases(model, rows, sphere, land, wraps, sigma, seed):
    wraps |= sphere and rows != "band"
    (lat, margins), width = ROWS[rows], 40 if wraps else 12
    model = replace(model, tau=1.3, sigma=sigma, aspect=0.8)
    field = on_globe((6, 9), 0.0, width, seed=seed).assign_coords(lat=lat)
    barrier = field.copy(data=np.random.default_rng(seed + 1).random((6, 9)) < land)
    prior = by_definition(
        model, lat, width * sphere, barrier, wraps, margins if sphere else (55, 55)
    )
    dense = Dense(field, model, prior=prior, error_sd=0.1 * (seed % 2))
    keywords = {"sphere": sphere, "barrier": barrier, "error_sd": 0.1 * (seed % 2)}
    result = field.gmrf.predict(model, where=field.lon >= 0, **keywords)
    assert_close(field.gmrf.loglik(model, **keywords), dense.loglik)
    assert_close(result.sst, dense.mean())
    assert_close(result.sst_standard_error, dense.standard_error())


@pytest.mark.parametrize("periodic", [False, True, ["y", "x"]], ids=str)
def test_equal_cells_give_the_absorbing_engines_answer(periodic, solver):
    field, model = draw(), replace(HELD, kappa=0.02)
    keywords = {"periodic": periodic, "solver": solver, "covariates": "linear"}
    for verb in (field.gmrf.loglik, field.gmrf.predict, field.gmrf.cross_validate):
        xr.testing.assert_allclose(
            verb(model, barrier=field.x < 0, **keywords), verb(model, **keywords), atol=1e-6
        )


def test_draws_have_the_dense_moments():
    (lat, margins), model = ROWS["global"], replace(HELD, kappa=0.6, mu=1)
    field = on_globe((6, 5), 0.0, 72).assign_coords(lat=lat)
    barrier = (field.lon == 72).broadcast_like(field)
    prior = by_definition(model, lat, 72, barrier, True, margins)
    keywords = {"sphere": True, "barrier": barrier, "where": field.lon >= 0, "size": 1500, "rng": 0}
    dense = Dense(field, model, prior=prior)
    assert_moments(field.gmrf.simulate(model, **keywords).values, dense.mean(), dense.posterior())
    free = field.gmrf.simulate(model, conditional=False, **keywords)
    assert_moments(free.values, np.ones(30), prior + 0.01 * np.eye(30))


def globe(step=1.0):
    coords = {"lat": np.arange(-90, 90.1, step), "lon": np.arange(0, 360, step)}
    blank = xr.DataArray(np.nan, coords, ("lat", "lon"), "v")
    lat, lon = np.radians(blank.lat), np.radians(blank.lon)
    return blank, {0: np.cos(lat) * np.cos(lon), 90: np.sin(lat) + 0 * lon}


@pytest.mark.parametrize("lat", [0, 90])
def test_the_covariance_is_the_legendre_series(lat):
    (field, cosines), model = globe(), Matern(1, kappa=0.1, tau=1, sigma=0, mu=0)
    field.loc[lat, 0] = 1
    result = field.gmrf.predict(model, sphere=True)
    variance = result.v_standard_error.sel(lat=-lat, lon=180).item() ** 2
    degree, step = np.arange(3000), np.radians(1)
    series = (
        (2 * degree + 1) * step**2 / (4 * np.pi) / (0.01 + degree * (degree + 1) * step**2) ** 2
    )
    cells = {"lat": slice(None, None, 3), "lon": slice(None, None, 10)}
    expected = legval(cosines[lat].isel(cells).values, series)
    assert_close(variance * result.v.isel(cells), expected, 0.03 * series.sum())


def test_a_round_hole_is_the_same_at_a_pole_which_has_one_value():
    (blank, cosines), model = globe(), Matern(1, kappa=0.1, tau=1, sigma=0.05)
    field = blank.copy(data=cosines[0]).where(
        np.maximum(*cosines.values()) < np.cos(np.radians(10.5))
    )
    result = field.gmrf.predict(model, sphere=True)
    errors = result.v_standard_error.sel(lon=0)
    assert errors.sel(lat=90) / errors.sel(lat=0) == pytest.approx(1, abs=0.05)
    assert np.ptp(result.v.sel(lat=90).values) == 0


def test_other_kinds_of_grid_have_the_same_metric():
    blank, cosines = globe(10.0)
    field, model = (
        blank.copy(data=cosines[0] + cosines[90]).where(abs(blank.lon - 90) > 30),
        replace(HELD, aspect=1),
    )
    expected = field.gmrf.predict(model, sphere=True)
    lat, lon = (c.values for c in xr.broadcast(field.lat, field.lon))
    curved = xr.DataArray(
        field.values, {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}, ("j", "i"), "v"
    )
    for stored in (field.rename(lat="rlat", lon="rlon"), curved):
        result = stored.gmrf.predict(model, sphere=True)
        assert_close(result.v, expected.v, 0.02)
        assert_close(result.v_standard_error, expected.v_standard_error, 0.01)
    assert field.gmrf.fit(model, sphere=True).n_obs == field[1:-1].count() + 2


def test_mercator_rows_and_a_projection_measure_the_ground():
    model, lat = (
        Matern(1, kappa=0.15, tau=1, sigma=0, mu=0),
        np.arctan(np.sinh(np.arange(25, 65) / 40)),
    )
    coords = {"lat": np.degrees(lat), "lon": np.degrees(np.arange(31) / 40)}
    field = xr.DataArray(np.nan, coords, ("lat", "lon"))
    field[20, 15] = 1
    filled = field.gmrf.krige(model, sphere=True)
    assert filled[20, 19] == pytest.approx((filled[16, 15] + filled[24, 15]).item() / 2, rel=0.01)
    mapping = {"crs_wkt": "+proj=merc +R=6371000"}
    metres = {"y": 6371e3 * np.arange(25, 65) / 40, "x": 6371e3 * np.arange(31) / 40}
    projected = xr.DataArray(field.values, metres).assign_coords(crs=((), 0, mapping))
    assert_close(projected.gmrf.krige(model, sphere=True), filled, 0.02)


def test_a_curvilinear_ocean_grid():
    field = xr.load_dataset(f"{iris_sample_data.path}/orca2_votemper.nc").votemper.squeeze()
    fit = field.gmrf.fit(Matern(1), sphere=True)
    assert fit.converged and fit.correlation_range.units == "km"


def lagoon():
    i, j = np.indices((40, 50))
    land = xr.DataArray((i + j == 30) | (i + j == 31), dims=("y", "x"))
    noise = 0.2 * draw(shape=(40, 50), gaps=0)
    truth = (noise + np.where(i + j < 30, 7, 35)).where(~land)
    return truth, land, (i + j < 30) & (i + j > 22) & (abs(i - j) < 14)


def test_a_lagoon_behind_a_diagonal_spit():
    truth, land, hidden = lagoon()
    field = truth.where(~hidden)
    filled = field.gmrf.krige(barrier=land)
    assert abs(filled - truth).where(hidden).max() < 1 < 10 < abs(field.gmrf.krige() - truth).max()
    field[15, 15] = 87
    kept = field.gmrf.krige(HELD, barrier=land)
    assert kept.where(land).count() == 1 and kept[15, 15] == 87


def test_water_that_no_data_reach_is_as_uncertain_as_the_model_allows():
    truth, land, _ = lagoon()
    model = replace(HELD, mu=35)
    result = truth.where(truth > 20).gmrf.predict(model, barrier=land)
    spread = truth.gmrf.fit(model).marginal_sd
    assert spread < result.sst_standard_error[14, 14] < 2 * spread


def test_a_fit_remembers_both(tmp_path):
    fields = (
        stack(3)
        .rename(y="lat", x="lon")
        .assign_coords(lat=50.0 + np.arange(10), lon=np.arange(12.0))
    )
    land = fields.lon == 5
    lazy = fields.chunk(time=1).gmrf.fit(Matern(1), sphere=True, barrier=land, pool="time")
    lazy.to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert fit.xgmrf_format_version == 2 and fit.aspect == 1
    assert_close(fields.gmrf.loglik(fit, barrier=land).sum(), fit.loglik)
    assert fields.gmrf.krige(fit, barrier=False).notnull().all()
    fields[0].gmrf.plot_diagnostics(fit, barrier=land, projection=False)
    with pytest.raises(xgmrf.DataError, match="barrier=False"):
        fields.gmrf.krige(fit)
    with pytest.raises(xgmrf.ModelError, match="made with sphere=True"):
        fields.gmrf.krige(fit, sphere=False)


def test_geographies_are_compared_on_the_same_values():
    blank, _ = globe(15.0)
    field = blank.gmrf.simulate(
        replace(HELD, aspect=1, mu=0), sphere=True, conditional=False, rng=0
    )[0]
    table = field.gmrf.compare(Matern(1), sphere=[False, True], barrier=[None, field.lon == 30])
    assert table.loglik.idxmax() == "sphere, no barrier"
    one = field.where((abs(field.lat) < 90) | (field.lon == 0))
    assert_close(table.loglik[0], one.gmrf.loglik(Matern(1)))


@pytest.mark.parametrize(
    ("field", "model", "keywords", "message"),
    [
        (draw(), HELD, {"sphere": True}, "where the cells are on Earth"),
        (on_globe(), replace(HELD, shear=1), {"sphere": True}, "without shear"),
        (on_globe(), HELD, {"sphere": True, "method": "vecchia"}, "method='auto'"),
        (on_globe(), HELD, {"sphere": "yes"}, "True or False"),
        (draw(), HELD, {"barrier": draw()}, "barrier= must be boolean"),
        (stack(), xgmrf.SpaceTime(), {"barrier": stack().x > 3}, "SpaceTime takes neither"),
    ],
)
def test_what_is_not_served_is_refused(field, model, keywords, message):
    with pytest.raises(xgmrf.XgmrfError, match=message):
        field.gmrf.loglik(model, **keywords)


def test_the_mean_of_a_very_smooth_globe_survives_rounding_at_its_poles():
    (blank, cosines), model = globe(2.0), Matern(2, kappa=0.012, tau=1e3, sigma=0, aspect=1)
    field = blank.copy(data=cosines[0]).where(abs(blank.lon - 90) > 9)
    fit = field.gmrf.fit(model, sphere=True)
    # Only the constant mode tells of the mean, and its variance is 1 / (tau**2 kappa**6 area).
    area = 4 * np.pi / np.radians(2) ** 2
    assert fit.mu_standard_error == pytest.approx(1 / (1e3 * 0.012**3 * area**0.5), rel=1e-3)
