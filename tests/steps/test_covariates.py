"""Covariates with gaps, or on a grid of their own, against those that were prepared by hand."""

from dataclasses import replace

import dask
import matplotlib.pyplot as plt
import numpy as np
import pyproj
import pytest
import xarray as xr
from dense import Dense
from fields import (
    HELD,
    MOVING,
    assert_close,
    draw,
    lasting,
    may_look_uncorrelated,
    on_globe,
    refuse,
    stack,
)
from scipy.interpolate import RegularGridInterpolator

import xgmrf
from xgmrf import Auto, CovariateError, Matern, SpaceTime, TwoRange
from xgmrf.inference import slices

pytestmark = pytest.mark.usefixtures("few_draws")
OWN = TwoRange(aspect=None)
SALT = draw(shape=(10, 12), seed=7).rename("salt")
FIELD = (draw(shape=(10, 12)) + 2 * draw(shape=(10, 12), seed=7, gaps=0)).rename("sst")
X = xr.DataArray(np.arange(12), dims="x")


@pytest.fixture
def fits(monkeypatch):
    """One entry for each covariance of single slices that is estimated."""
    made, estimate = [], slices.estimate
    monkeypatch.setattr(slices, "estimate", lambda *given: made.append(1) or estimate(*given))
    return made


def test_a_gappy_covariate_agrees_with_dense_algebra():
    fit = SALT.gmrf.fit(OWN)
    own = OWN.holding({name: fit[name].item() for name in OWN.free_parameters()})
    dense = Dense(FIELD, HELD, covariates=[Dense(SALT, own).mean()])
    before = SALT.copy(deep=True)
    result = FIELD.gmrf.predict(HELD, covariates=SALT)
    assert_close(result.sst, dense.mean())
    assert_close(result.sst_standard_error, dense.standard_error())
    assert_close(FIELD.gmrf.loglik(HELD, covariates=SALT), dense.loglik)
    xr.testing.assert_identical(SALT, before)


VERBS = {
    "fit": lambda **k: FIELD.gmrf.fit(Matern(0), reml=True, **k)[["tau", "coefficient"]],
    "approximate fit": lambda **k: FIELD.gmrf.fit(HELD, method="vecchia", **k)[["coefficient"]],
    "loglik": lambda **k: FIELD.gmrf.loglik(HELD, **k),
    "compare": lambda **k: FIELD.gmrf.compare([HELD, Matern(0)], **k)[["loglik"]],
    "blocks": lambda **k: FIELD.gmrf.cross_validate(HELD, holdout="blocks", **k).prediction,
    "simulate": lambda **k: FIELD.gmrf.simulate(HELD, rng=0, **k),
    "unconditional": lambda **k: FIELD.gmrf.simulate(HELD, rng=0, conditional=False, **k),
    "transform": lambda **k: np.exp(FIELD).gmrf.krige(HELD, transform="log", **k),
    "climatology": lambda **k: stack(4).gmrf.krige(HELD, climatology="mean", **k),
    "auto": lambda **k: FIELD.gmrf.krige(Auto(), **k),
}


@pytest.mark.parametrize("verb", VERBS)
@may_look_uncorrelated
def test_every_verb_kriges_the_gaps_and_says_so(verb):
    result, by_hand = (VERBS[verb](covariates=c) for c in (SALT, SALT.gmrf.krige(OWN)))
    xr.testing.assert_allclose(result, by_hand)
    assert result.attrs["xgmrf_covariates"] == "salt: gaps kriged"
    assert "xgmrf_covariates" not in by_hand.attrs


@pytest.mark.parametrize("options", [{"barrier": X == 5}, {"tile": 10}], ids=["barrier", "tiles"])
def test_the_gaps_are_kriged_on_the_geography_of_the_call(options):
    by_hand = SALT.gmrf.krige(OWN, where=X >= 0, **options)
    result = FIELD.gmrf.krige(HELD, covariates=SALT, **options)
    assert_close(result, FIELD.gmrf.krige(HELD, covariates=by_hand, **options))


@may_look_uncorrelated
def test_neither_where_nor_a_saved_fit_changes_a_result():
    whole = FIELD.gmrf.krige(Matern(0), covariates=SALT)
    fit = FIELD.gmrf.fit(Matern(0), covariates=SALT)
    assert_close(FIELD.gmrf.krige(fit, covariates=SALT, where=X < 3)[:, :3], whole[:, :3])
    assert "xgmrf_covariates" not in FIELD.gmrf.krige(fit, covariates=SALT.fillna(0)).attrs


@pytest.mark.parametrize("lazy", [False, True])
def test_only_fields_with_gaps_that_matter_are_fitted(lazy, fits):
    sea = X < 9
    days = stack(3).where(sea)
    days = days.chunk(time=1) if lazy else days
    wind = stack(3, gaps=0)[:, ::-1].where(sea).rename("wind")
    result = days.gmrf.krige(HELD, covariates=wind, where=sea).compute()
    assert not fits
    assert result.attrs.get("xgmrf_covariates") == ("wind: any gaps kriged" if lazy else None)
    wind[1, 4, 4] = np.nan
    seen = stack(3).notnull().any("time")  # A climatology reads a lazy record several times.
    days.gmrf.krige(HELD, covariates=wind, where=sea & seen, climatology="mean").compute()
    assert len(fits) == 1


@pytest.mark.parametrize("count", [3, 33])
def test_a_static_covariate_is_kriged_once(count, fits):
    days = xr.concat([FIELD] * count, "time")
    expected = days.gmrf.krige(HELD, covariates=SALT)
    with dask.config.set(scheduler=refuse):
        lazy = days.chunk(time=count // 3).gmrf.krige(HELD, covariates=SALT)
    assert len(fits) == 1
    assert_close(lazy, expected)
    assert len(fits) == 2


def with_an_empty_day():
    wind = lasting((6, 10, 12), seed=5).rename("wind")
    wind[2] = np.nan
    return lasting((6, 10, 12)), wind


def test_space_time_fills_a_covariate_from_other_times():
    days, wind = with_an_empty_day()
    result = days.gmrf.krige(MOVING, covariates=wind)
    assert result.notnull().all()
    assert_close(result, days.gmrf.krige(MOVING, covariates=wind.gmrf.krige(SpaceTime())))
    one = days[0].gmrf.krige(MOVING, covariates=wind[0])
    assert_close(one, days[0].gmrf.krige(MOVING, covariates=wind[0].gmrf.krige(OWN)))


def test_without_time_an_empty_slice_of_a_covariate_fails_alone():
    days, wind = with_an_empty_day()
    with pytest.warns(xgmrf.XgmrfWarning, match="1 failed.*'wind' is missing.*too few values"):
        result = days[1:4].gmrf.predict(HELD, covariates=wind)
    assert result.sst_status.values.tolist() == [0, 4, 0]


@pytest.mark.parametrize(
    ("model", "options"),
    [(HELD, {}), (HELD, {"tile": 10}), (MOVING, {}), (replace(MOVING, window=1), {})],
    ids=["slices", "tiles", "stack", "windows"],
)
def test_lazy_stays_lazy_and_equals_eager(model, options):
    days, wind = lasting((6, 10, 12)), lasting((6, 10, 12), seed=5).rename("wind")
    if not isinstance(model, SpaceTime):
        days, wind = days[: 1 if options else 3], wind[: 1 if options else 3]
    with dask.config.set(scheduler=refuse):
        lazy = days.chunk(time=2).gmrf.krige(model, covariates=wind.chunk(time=3, x=5), **options)
    assert lazy.xgmrf_covariates == "wind: any gaps kriged"
    assert_close(lazy, days.gmrf.krige(model, covariates=wind, **options), 1e-5)


@pytest.mark.parametrize("lazy", [False, True])
def test_constant_and_infinite_covariates(lazy):
    def krige(covariate, model=HELD, **options):
        covariate = covariate.chunk() if lazy else covariate
        return FIELD.gmrf.krige(model, covariates=covariate, **options).compute()

    with pytest.raises(CovariateError, match="'salt' is constant"):
        krige(0 * SALT + 3)
    known = replace(HELD, mu=0)
    assert_close(krige(0 * SALT + 3, known), krige(xr.full_like(SALT, 3), known))
    spoilt = SALT.copy()
    spoilt[np.nonzero(FIELD[:, -1].isnull().values)[0][0], -1] = np.inf
    with pytest.raises(CovariateError, match=r"missing at 1 cells.*infinite"):
        krige(spoilt)
    assert krige(spoilt, where=X < 11)[:, :11].notnull().all()


def test_a_covariate_along_one_axis_stays_so():
    wave = np.sin(X / 3).rename("wave")
    result = FIELD.gmrf.krige(HELD, covariates=wave.where(X != 4))
    assert_close(result, FIELD.gmrf.krige(HELD, covariates=wave), 0.02)


GLOBE = on_globe()


def coarse(count=None):
    lat, lon = np.arange(7.0, -6, -2.5), np.arange(8.5, 26, 1.7)
    values = np.random.default_rng(3).normal(size=(count or 1, len(lat), len(lon)))
    coords = {"time": xr.date_range("2001-01-01", periods=len(values)), "la": lat, "lo": lon}
    field = xr.DataArray(values, coords, tuple(coords), "gfs")
    field = field.rename(la="coarse_lat", lo="coarse_lon")
    return field if count else field.isel(time=0, drop=True)


def by_scipy(field):
    spline = RegularGridInterpolator((field.coarse_lat, field.coarse_lon), field.values)
    return GLOBE.copy(data=spline(tuple(np.meshgrid(GLOBE.lat, GLOBE.lon, indexing="ij"))))


@pytest.mark.parametrize(
    "change",
    [
        lambda field: field,
        lambda field: field.rename(coarse_lat="lat", coarse_lon="lon").T,
        lambda field: field.assign_coords(coarse_lon=field.coarse_lon - 360).expand_dims("level"),
    ],
)
def test_a_covariate_on_another_grid_agrees_with_dense_algebra(change):
    result = GLOBE.gmrf.predict(HELD, covariates=change(coarse()))
    dense = Dense(GLOBE, HELD, covariates=[by_scipy(coarse())])
    assert_close(result.sst, dense.mean())
    assert_close(result.sst_standard_error, dense.standard_error())
    assert result.sst.xgmrf_covariates == "gfs: interpolated from its own grid"


def test_projected_data_take_a_covariate_in_degrees():
    system = pyproj.CRS("EPSG:32633")
    y, x = 1e4 * np.arange(10), 4e5 + 1e4 * np.arange(12)
    field = FIELD.assign_coords(y=y, x=x, crs=((), 0, system.to_cf()))
    lon, lat = pyproj.Transformer.from_crs(system, 4326, always_xy=True).transform(
        *np.meshgrid(x, y)
    )
    slope = 0 * coarse() + 3 * coarse().coarse_lat - coarse().coarse_lon
    assert_close(
        field.gmrf.krige(HELD, covariates=slope),
        Dense(FIELD, HELD, covariates=[3 * lat - lon]).mean(),
    )


def test_axes_without_usual_names_are_told_apart_by_those_of_the_data():
    field = FIELD.rename(y="a", x="b").assign_coords(a=np.arange(10), b=np.arange(12))
    a, b = (xr.DataArray(np.arange(-1.5, 14, 3), dims=dim) for dim in "ab")
    slope = (b + 5 * a).assign_coords(a=a, b=b)
    assert_close(
        field.gmrf.krige(HELD, covariates=slope),
        field.gmrf.krige(HELD, covariates=field.b + 5 * field.a),
    )


def test_the_holes_of_a_coarse_covariate_are_kriged():
    holed = coarse()
    holed[2:4, 3:5] = np.nan
    result = GLOBE.gmrf.krige(HELD, covariates={"gfs": holed, "x": "linear"})
    assert result.notnull().all()
    assert result.xgmrf_covariates == "gfs: interpolated from its own grid, gaps kriged"


def test_one_that_comes_interpolated_is_reported():
    height = by_scipy(coarse()).assign_attrs(xgmrf_interpolated=1)
    fit = GLOBE.gmrf.fit(HELD, covariates={"height": height, "salt": on_globe(seed=3)})
    assert fit.xgmrf_covariates == "height: interpolated from its own grid; salt: gaps kriged"


@pytest.mark.parametrize("lazy", [False, True])
def test_it_must_cover_the_cells_that_matter(lazy):
    field, west, part = GLOBE.chunk() if lazy else GLOBE, GLOBE.lon < 18, coarse()[:, :6]
    with pytest.raises(CovariateError, match=r"'gfs' .* does not cover .* have data"):
        field.gmrf.fit(HELD, covariates=part).compute()
    with pytest.raises(CovariateError, match=r"'gfs' .* does not cover .* are to be filled"):
        field.where(west).gmrf.krige(HELD, covariates=part)
    result = field.where(west).gmrf.krige(HELD, covariates=part, where=west)
    assert result.xgmrf_covariates == "gfs: interpolated from its own grid"
    assert_close(result[:, :8], GLOBE[:, :8].gmrf.krige(HELD, covariates=coarse()))
    with pytest.raises(CovariateError, match="covers none of the data's cells"):
        field.gmrf.fit(HELD, covariates=part.assign_coords(coarse_lon=part.coarse_lon + 90))
    with pytest.raises(CovariateError, match=r"misaligned.*cannot be interpolated.*grid mapping"):
        field.gmrf.fit(HELD, covariates=part.rename(coarse_lat="y", coarse_lon="x"))


def days_on_globe():
    return xr.concat([on_globe(seed=seed) for seed in range(3)], coarse(3).time)


def test_times_are_matched_by_label_whether_lazy_or_not():
    days, record = days_on_globe(), coarse(5)
    by_hand = xr.concat(list(map(by_scipy, record[:3])), days.time)
    expected = days.gmrf.krige(HELD, covariates=by_hand)
    assert_close(days.gmrf.krige(HELD, covariates=record[::-1]), expected)
    assert_close(days[1].gmrf.krige(HELD, covariates=record), expected[1])
    with dask.config.set(scheduler=refuse):
        lazy = [
            days.chunk(time=2).gmrf.krige(HELD, covariates=c) for c in (record, record.chunk(2))
        ]
    for result in lazy:
        assert_close(result, expected)
    with pytest.raises(CovariateError, match="lacks time=2001-01-01"):
        days.gmrf.krige(HELD, covariates=record[1:])


def test_datasets_trees_bands_and_tiles_take_it():
    days, record = days_on_globe(), coarse(3)
    expected = days.gmrf.krige(HELD, covariates=record)
    ds = xr.Dataset({"sst": days, "gfs": record, "wind": coarse(3)[::-1].drop_vars("time")})
    assert_close(ds.gmrf.krige(HELD, covariates=ds.gfs).sst, expected)
    tree = xr.DataTree.from_dict({"a": ds[["sst"]]})
    assert_close(tree.gmrf.krige(HELD, covariates=record)["a/sst"], expected)
    assert_close(days.gmrf.krige(HELD, covariates=record, tile=12, overlap=6), expected, 0.1)
    bands, by_band = (
        own[:2].rename(time="band").assign_coords(band=[4, 7]) for own in (days, record)
    )
    alone = bands[1].gmrf.krige(Auto(), covariates=by_band[1])
    assert_close(bands.gmrf.krige(Auto(), covariates=by_band)[1], alone)


def test_figures_take_it():
    holed = coarse(3)
    holed[:, 2:4, 3:5] = np.nan
    accessor = days_on_globe().gmrf
    for plot in (accessor.plot, accessor.plot_diagnostics):
        plt.close(plot(HELD, covariates=holed, isel={"time": 1}, projection=False))
