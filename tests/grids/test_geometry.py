"""Neighbours on the lattice are neighbours on the ground: sections, series, halos and breaks."""

import re
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from dense import Dense
from fields import HELD, assert_close, draw, may_look_uncorrelated, on_globe

import xgmrf
from xgmrf import GridError, Matern, XgmrfWarning

pytestmark = pytest.mark.filterwarnings("ignore:Cell size varies")
LEVELS = [1000, 925, 850, 700, 600, 500, 400, 300, 250, 200, 150, 100, 70, 50, 30, 20, 10.0]
DEPTHS = [0, 10, 20, 30, 50, 75, 100, 125, 150, 200, 250, 300, 400, 500, 600, 700, 800.0]


def curvilinear(values, lat, lon):
    lon, lat = np.meshgrid(lon, lat)
    coords = {"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)}
    return xr.DataArray(np.array(values), coords, ("j", "i"), name="sst")


@pytest.mark.parametrize("model", [None, Matern(1)], ids=str)
@pytest.mark.parametrize(
    ("y", "x"),
    [
        (("depth", 5, "m"), ("distance", 10, "km")),
        (("z", 2, ""), ("along", 9000, "")),
        (("time", 3600, "s"), ("range", 0.03, "km")),
        (("azimuth", 1, ""), ("range", 250, "")),
    ],
)
def test_unlike_axes_get_a_free_aspect(y, x, model):
    field = draw(replace(HELD, aspect=2), (17, 22))
    section = field.rename(y=y[0], x=x[0])
    for dim, step, units in (y, x):
        section[dim] = dim, step * np.arange(section.sizes[dim]), {"units": units} if units else {}
    expected = field.gmrf.krige(model and replace(model, aspect=None))
    assert_close(section.gmrf.krige(model, dims=section.dims), expected, 5e-3)


def test_an_aspect_at_its_bound_is_warned_of_when_filling():
    rng = np.random.default_rng(0)
    field = xr.DataArray(rng.normal(size=(20, 30)).cumsum(1).cumsum(1)).where(
        rng.random((20, 30)) > 0.1
    )
    fit = field.gmrf.fit()
    for model in (None, fit):
        with pytest.warns(XgmrfWarning, match="aspect ended at a bound"):
            field.gmrf.krige(model)
    assert field.gmrf.fit(xgmrf.TwoRange(aspect=0.003)).loglik > fit.loglik


@pytest.mark.parametrize(("dim", "levels"), [("plev", LEVELS[::-1]), ("depth", DEPTHS)])
def test_standard_levels_follow_each_other(dim, levels):
    field = draw(shape=(17, 8))
    section = field.rename(y=dim).assign_coords({dim: levels})
    assert_close(section[::-1].gmrf.loglik(HELD, dims=(dim, "x")), Dense(field, HELD).loglik)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("lost", [[], [40, 41, 90], [0, 1, 2, 119], list(range(80, 120))])
def test_jittered_azimuths_with_rays_lost(lost, seed):
    field, lost = draw(shape=(120, 4), seed=seed), np.array(lost, int)
    field[lost] = np.nan
    noise = np.random.default_rng(seed).normal(size=120)
    sweep = field.rename(y="azimuth").assign_coords(
        azimuth=3 * (np.arange(120) + 0.5 + 0.08 * noise)
    )
    sweep = sweep.drop_isel(azimuth=lost).roll(azimuth=17, roll_coords=True)
    assert_close(
        sweep.gmrf.loglik(HELD, dims=("azimuth", "x"), periodic="azimuth"),
        field.gmrf.loglik(HELD, periodic="y"),
    )


def test_the_absent_part_of_a_circle_keeps_its_ends_apart():
    field = on_globe((5, 24), west=0.0, step=15.0)
    expected = Dense(field.where(field.lon < 200), HELD, (False, True)).loglik
    part = field.sel(lon=slice(200))
    hours = part.rename(lon="hour").assign_coords(hour=np.arange(14))
    for stored in (part, hours, curvilinear(part, part.lat, part.lon)):
        assert_close(stored.gmrf.loglik(HELD, periodic=True), expected)
    with pytest.warns(XgmrfWarning, match=r"drop_vars\('lon'\)"):
        narrow = on_globe(step=0.001).gmrf.loglik(HELD, periodic=True)
    assert_close(narrow, on_globe().gmrf.loglik(HELD))
    channel = on_globe().drop_vars("lon").gmrf.loglik(HELD, periodic=True)
    assert_close(channel, Dense(on_globe(), HELD, (False, True)).loglik)


@pytest.mark.parametrize(
    ("name", "labels", "wraps"),
    [
        ("month", range(1, 13), True),
        ("month", range(1, 12), False),
        ("month", range(13, 25), False),
        ("hour", range(24), True),
        ("hour", range(0, 24, 3), True),
        ("hour", range(48), False),
        ("dayofyear", range(1, 366), True),
        ("dayofyear", range(1, 367), True),
        ("dayofyear", range(1, 366, 16), True),
        ("dayofyear", range(1, 365), False),
    ],
)
def test_a_whole_cycle_wraps_round(name, labels, wraps):
    plain = draw(shape=(3, len(labels)))
    field, dims = plain.rename(x=name).assign_coords({name: list(labels)}), ("y", name)
    assert_close(field.gmrf.loglik(HELD, dims=dims), plain.gmrf.loglik(HELD, periodic=wraps))
    assert_close(field.gmrf.loglik(HELD, dims=dims, periodic=False), plain.gmrf.loglik(HELD))
    assert field.gmrf.fit(HELD, dims=dims[::-1]).periodic.tolist() == [wraps, False]
    assert field[0].gmrf.fit(HELD, dims=name).periodic.tolist() == [False, wraps]


def test_a_fit_with_open_ends_keeps_them_on_a_whole_cycle():
    field = draw(shape=(5, 12)).rename(x="month").assign_coords(month=np.arange(1, 13))
    fit = field.gmrf.fit(HELD, dims=field.dims, periodic=False)
    assert_close(field.gmrf.loglik(fit), fit.loglik)


@pytest.mark.parametrize(("before", "after"), [(0, 1), (1, 1), (2, 2)])
def test_halo_columns_are_merged(before, after):
    field = on_globe((7, 24), west=0.0, step=15.0)
    columns = np.arange(-before, 24 + after) % 24
    haloed = curvilinear(field[:, columns], field.lat, field.lon[columns])
    expected = field.gmrf.krige(HELD)[:, columns]
    assert_close(haloed.gmrf.krige(HELD), expected)
    assert_close(haloed.T.chunk().gmrf.krige(HELD).T, expected)
    haloed[:, -1] = 0
    with pytest.warns(XgmrfWarning, match="halo columns that differ"):
        filled = haloed.gmrf.krige(HELD)
    assert_close(filled[:, :-1], expected[:, :-1])
    assert (filled[:, -1] == 0).all()


def test_halo_columns_without_coordinates_are_warned_of():
    field = draw(shape=(12, 20))
    haloed = field[:, np.arange(22) % 20]
    with pytest.warns(XgmrfWarning, match=r"isel\(x=slice\(-2\)\) with periodic=True"):
        haloed.gmrf.loglik(HELD)
    trimmed = haloed.isel(x=slice(-2)).gmrf.loglik(HELD, periodic=True)
    assert_close(trimmed, Dense(field, HELD, (False, True)).loglik)


def test_breaks_in_a_swath_are_gaps():
    field = on_globe((13, 22), step=0.2).assign_coords(lat=0.2 * np.arange(13))
    field[6], field[:, 7:14] = np.nan, np.nan
    swath = curvilinear(field, field.lat, field.lon).dropna("j", how="all").dropna("i", how="all")
    for stored in (swath, swath[::-1, ::-1]):
        assert_close(stored.gmrf.loglik(HELD), Dense(field, HELD).loglik)
    coarsening = curvilinear(draw(), np.arange(9), np.cumsum([1] * 6 + [3] * 7))
    assert_close(coarsening.gmrf.loglik(HELD), Dense(draw(), HELD).loglik)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@may_look_uncorrelated
def test_time_series(calendar):
    rows = draw(shape=(2, 60))
    rows[:, 20:23] = np.nan
    times = xr.date_range("2001-01-01", periods=60, freq="MS", calendar=calendar)
    stations = rows.rename(y="station", x="time").assign_coords(time=times)
    series, expected = stations[0], Dense(rows[:1], HELD)
    assert_close(series.gmrf.predict(HELD).sst_standard_error, expected.standard_error()[0])
    for filled in (
        series.gmrf.krige(HELD),
        series.expand_dims("y").gmrf.krige(HELD)[0],
        series.to_dataset().gmrf.krige(HELD).sst,
        stations.T.gmrf.krige(HELD, dims="time")[:, 0],
        stations.gmrf.krige(stations.gmrf.fit(HELD, dims="time"))[0],
    ):
        xr.testing.assert_allclose(filled, series.copy(data=expected.mean()[0]))
    assert_close(series.dropna("time").gmrf.loglik(HELD), expected.loglik)
    assert series.gmrf.cross_validate().rmse < 1.15 * series.gmrf.cross_validate(HELD).rmse


def scattered():
    rng = np.random.default_rng(0)
    places = {"lat": ("n", 40 + 5 * rng.random(14)), "lon": ("n", 9 * rng.random(14))}
    return draw(shape=(9, 14)).rename(x="n").assign_coords(places)


def test_a_list_of_places_is_points_or_is_told_how_to_be():
    for values in (scattered()[0], scattered().rename(y="time")):
        assert values.gmrf.fit(HELD).attrs["points"] == "geographic"
    with pytest.raises(GridError, match="To take them as points") as caught:
        draw()[0].rename(x="cell").gmrf.krige()
    assert "row" not in str(caught.value)


def test_a_list_of_cells_that_passes_for_an_axis_is_warned_of():
    with pytest.warns(XgmrfWarning, match="along 'ncol' may be far apart"):
        draw().rename(y="band", x="ncol").gmrf.loglik(HELD)


@pytest.mark.parametrize(
    "values",
    [
        draw()[0],
        draw().rename(y="time"),
        draw().rename(y="time", x="distance"),
        scattered().rename(y="depth").rename(n="time"),
        on_globe().expand_dims(latitude=[1.0, 2.0]),
    ],
)
def test_the_dims_that_an_error_suggests_work(values):
    with pytest.raises(GridError) as caught:
        values.gmrf.krige(HELD)
    suggestions = re.findall(r"dims=(\(.*?\)|'\w+')", str(caught.value))
    assert suggestions
    for dims in suggestions:
        assert values.gmrf.krige(HELD, dims=eval(dims)).notnull().all()


def test_casts_stay_in_their_order_along_a_track():
    section = scattered().rename(y="depth")
    assert_close(section.gmrf.loglik(HELD, dims=("depth", "n")), Dense(section, HELD).loglik)


@pytest.mark.parametrize(
    ("lat", "pattern"),
    [
        ([0, 1, 2, 2, 3, 4, 5, 6, 7], r"\.drop_duplicates\(.*\)"),
        ([0, 1, 2.6, 3.5, 7.1, 8.3, 12, 13.4, 19], r"\.drop_vars\(.*\)"),
        ([0, 1, 2, np.nan, 4, 5, 6, 7, 8], r"\.where\(.*\)"),
    ],
)
def test_remedies_for_coordinates_work(lat, pattern):
    da = on_globe().assign_coords(lat=lat)
    with pytest.raises(GridError) as caught:
        da.gmrf.krige(HELD)
    assert eval("da" + re.search(pattern, str(caught.value))[0]).gmrf.krige(HELD).notnull().all()


def test_the_remedy_for_a_misaligned_mask_works():
    da = on_globe()
    where = (da.lon > 15).assign_coords(lon=da.lon + 0.3)[2:]
    with pytest.raises(GridError) as caught:
        da.gmrf.krige(HELD, where=where)
    mended = eval("where" + re.search(r"\.reindex_like\(.*\)", str(caught.value))[0])
    assert_close(da.gmrf.krige(HELD, where=mended), da.gmrf.krige(HELD, where=da.lon > 15))
