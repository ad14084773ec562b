"""``climatology=``: its numbers, and the verbs, cuts and containers that it works with."""

from dataclasses import replace

import dask
import dask.array
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from fields import HELD, MOVING, assert_close, lasting, refuse, smooth

import xgmrf
from xgmrf.requests.config import Config
from xgmrf.requests.request import read_request
from xgmrf.seasons import ridge
from xgmrf.seasons.pyramid import continued
from xgmrf.seasons.terms import terms_at

pytestmark = [
    pytest.mark.usefixtures("few_draws"),
    pytest.mark.filterwarnings("ignore:.* slices, [12] empty"),
]


def seasonal(count=36, shape=(7, 10), weather=0.3, clouds=1.0, seed=0):
    """Months with a cycle whose size and phase differ by cell. The tenth is empty."""
    months = xr.date_range("2001-01-01", periods=count, freq="MS")
    angles = 2 * np.pi * np.asarray((months - months[0]).days)[:, None, None] / 365.2425
    offset, cosine, sine = (smooth(shape, 1, seed + k) for k in range(3))
    usual = 10 + 2 * offset + (3 + cosine) * np.cos(angles) + sine * np.sin(angles)
    noise = smooth(usual.shape, (0, 1.5, 1.5), seed + 3) + smooth(usual.shape, 0, seed + 4) / 4
    truth = xr.DataArray(usual + weather * noise, {"time": months}, ("time", "y", "x"), "sst")
    hidden = smooth(usual.shape, (0, 1, 1), seed + 5) > clouds
    hidden[9] = True
    return truth, truth.where(~hidden)


TRUTH, RECORD = seasonal()
CORNER = (RECORD.y < 2) & (RECORD.x < 3)
UNSEEN = RECORD.where(~CORNER)


def anomalies(da, climatology, **options):
    request = read_request(da, HELD, Config(climatology=climatology, **options))
    return request.solver.prepared(request.job).maps.values.values


def rmse(result, truth=TRUTH, gaps=None):
    errors = (result - truth).where(RECORD.isnull() if gaps is None else gaps)
    return float((errors**2).mean() ** 0.5)


def test_each_knot_is_a_ridge_regression_on_the_slices_that_are_not_near_it():
    rng = np.random.default_rng(0)
    times, period = rng.uniform(0, 90, 150), 10.0
    values, weights = rng.normal(size=(2, 3, 1, 150)), rng.random((2, 3, 150))
    terms = terms_at(times, [period]).of_cells
    penalties = np.array([0, 1, 1, 2, 2, 5, 5.0])
    parts = [
        ridge.summed(values[..., run], weights[..., run], terms.basis[run], terms.segments[run])
        for run in (slice(40), slice(40, None))
    ]
    knots = ridge.coefficients(ridge.merged(parts), terms.kept, penalties)
    found = ridge.evaluated(knots, terms.basis, terms.blend)

    angles = 2 * np.pi * times / period
    waves = np.transpose([f(k * angles) for k in (1, 2, 3) for f in (np.cos, np.sin)])
    design, places = np.c_[np.ones(150), waves], 2 * (times - times.min()) / period
    for cell in np.ndindex(2, 3):
        expected = np.zeros(150)
        for knot in range(12):
            distance = np.abs((places - knot + 6) % 12 - 6)
            weighted = design.T * weights[cell] * ((places - knot + 1) % 12 >= 2)
            solved = np.linalg.solve(
                weighted @ design + np.diag(penalties), weighted @ values[cell][0]
            )
            expected += np.clip(1 - distance, 0, 1) * (design @ solved)
        assert_close(found[cell][0], expected, 1e-9)


def test_the_mean_of_a_short_record_is_that_of_the_other_slices_less_their_levels():
    da = lasting((7, 6, 9), clouds=1.3)
    seen = da.notnull().values
    times, cells = np.nonzero(seen.reshape(7, -1))
    design = np.c_[np.eye(7)[times], np.eye(54)[cells]]
    levels = np.linalg.lstsq(design, da.values[seen], rcond=None)[0][:7]
    rest = da.values - (levels - levels.mean())[:, None, None]
    others = [np.nanmean(np.delete(rest, k, axis=0), axis=0) for k in range(7)]
    assert_close(anomalies(da, "mean"), da - np.array(others))


def test_holes_are_continued_between_their_neighbours():
    ramp = np.add.outer(np.arange(13.0), np.arange(18.0))
    holed = ramp.copy()
    holed[4:8, 6:10] = np.nan
    assert_close(continued(holed), ramp, 1.5)


@pytest.mark.parametrize("model", [HELD, MOVING], ids=["slices", "stack"])
def test_it_fills_an_empty_slice_and_keeps_what_was_observed(model):
    filled = RECORD.gmrf.krige(model, climatology="year")
    assert filled.xgmrf_climatology == "year"
    assert rmse(filled, gaps=RECORD.time == RECORD.time[9]) < 0.6 and rmse(filled) < 0.45
    xr.testing.assert_equal(filled.where(RECORD.notnull()), RECORD)


def test_an_empty_slice_keeps_its_status_and_the_warning_says_what_it_got():
    with pytest.warns(xgmrf.XgmrfWarning, match="1 empty.*their gaps get the climatology"):
        result = RECORD.gmrf.predict(HELD, climatology="year", where=~CORNER)
    assert result.sst_status.values.tolist() == [0] * 9 + [2] + [0] * 26
    assert (result.sst[9].isnull() == CORNER).all()
    spread = np.nanmean(anomalies(RECORD, "year") ** 2) ** 0.5
    assert_close(result.sst_standard_error[9].mean() / spread, 1, 0.1)


def test_draws_agree_with_predict_in_empty_slices_and_in_cells_never_seen():
    da, options = UNSEEN[:26], {"climatology": "year"}
    result = da.gmrf.predict(HELD, **options)
    draws = da.gmrf.simulate(HELD, size=400, rng=0, **options)
    error = result.sst_standard_error.where(da.isnull())
    assert abs((draws.mean("realization") - result.sst) / error).max() < 0.25
    assert abs(draws.std("realization") / error - 1).max() < 0.2
    scaled = ((draws - result.sst) / error)[:, 9, 3:].values
    assert (scaled[..., 1:] * scaled[..., :-1]).mean() > 0.4
    lasting_error = (draws - result.sst)[:, :, 0, 0].mean("time").std()
    assert lasting_error > 0.5  # An offset's error is the same at every time.


def test_cells_never_seen_take_a_covariate_and_the_uncertainty_of_their_offsets():
    height = xr.DataArray(smooth((7, 10), 0, 9), dims=("y", "x"))
    truth, da = TRUTH + 9 * height, (UNSEEN + 9 * height).rename("sst")
    plain = da.gmrf.predict(HELD, climatology="year")
    helped = da.gmrf.predict(HELD, climatology="year", covariates={"height": height})
    assert rmse(helped.sst, truth, CORNER) < rmse(plain.sst, truth, CORNER) / 2
    assert plain.sst_standard_error.where(CORNER).min() > 5


def test_a_covariate_that_shares_the_cycle_explains_all_that_it_did_without():
    other = seasonal(weather=2, seed=20)[0]
    truth = 2 * other + 0.01 * smooth(other.shape, 0)
    da = truth.where(UNSEEN.notnull()).rename("sst")
    filled = da.gmrf.krige(HELD, climatology="year", covariates={"other": other})
    assert rmse(filled, truth, da.isnull() & (da.time != da.time[9])) < 0.03


def test_values_with_large_known_errors_hardly_count():
    bad = RECORD.copy(data=np.random.default_rng(0).random(RECORD.shape) < 0.1)
    found = anomalies(RECORD + 100 * bad, "year", error_sd=100.0 * bad)
    assert np.nanstd(found[~bad.values]) < 0.5


@pytest.mark.parametrize(
    ("model", "options", "chunks"),
    [
        (HELD, {"error_sd": 0.1, "transform": "log"}, {"time": 7}),
        (HELD, {"covariates": {"other": seasonal(seed=20)[0][:25]}}, {"time": 13, "x": 4}),
        (HELD, {"tile": 8, "overlap": 1}, {"y": 4}),
        (replace(MOVING, window=4), {}, {"time": 10}),
    ],
    ids=["errors", "covariate", "tiles", "windows"],
)
def test_lazy_is_eager(model, options, chunks):
    da, options = UNSEEN[:25], options | {"climatology": "year"}
    with dask.config.set(scheduler=refuse):
        lazy = da.chunk(chunks).gmrf.predict(model, **options)
    expected = da.gmrf.predict(model, **options)
    xr.testing.assert_allclose(lazy.compute(scheduler="sync"), expected, atol=1e-4)


def test_lazy_draws_of_bands_are_eager_ones():
    da = xr.concat([RECORD[:25], 3 - RECORD[:25]], "depth").transpose("y", "time", "depth", "x")
    options = {"size": 2, "rng": 0, "climatology": "year"}
    with dask.config.set(scheduler=refuse):
        lazy = da.chunk(time=9, depth=1).gmrf.simulate(HELD, **options)
    xr.testing.assert_allclose(lazy.compute(scheduler="sync"), da.gmrf.simulate(HELD, **options))


def test_dask_holds_no_more_of_a_longer_record(monkeypatch):
    monkeypatch.setattr("xgmrf.tasks.probes._MOST_CELLS", 8)

    def most_held(count):
        values = dask.array.random.default_rng(0).random((count, 5, 6), chunks=(20, -1, -1))
        da = xr.DataArray(values, dims=("time", "y", "x"))
        counts = []

        def note(key, result, graph, state, worker):
            counts.append(sum(getattr(v, "size", 0) == 600 for v in state["cache"].values()))

        with Callback(posttask=note):
            da.gmrf.simulate(HELD, size=1, climatology=5).data.sum().compute(scheduler="sync")
        return max(counts)

    assert most_held(200) <= most_held(60) + 1


def test_bands_variables_and_the_order_of_slices_change_nothing():
    other = seasonal(seed=7)[1].rename("other")
    alone = [da.gmrf.krige(HELD, climatology="year") for da in (RECORD, other)]
    both = xr.merge([RECORD, other]).gmrf.krige(HELD, climatology="year")
    xr.testing.assert_identical(both.other, alone[1])
    shuffled = np.random.default_rng(0).permutation(36)
    bands = xr.concat([RECORD, other], "depth").isel(time=shuffled).transpose("x", "time", ...)
    found = bands.gmrf.krige(HELD, climatology="year").sortby("time")
    assert_close(found.transpose("depth", "time", "y", "x"), alone)


def test_tiles_agree_with_the_whole():
    da = seasonal(25, (12, 22))[1]
    whole = da.gmrf.krige(HELD, climatology="year")
    assert_close(da.gmrf.krige(HELD, climatology="year", tile=16, overlap=8), whole, 0.1)


def test_a_saved_fit_remembers_it_and_refuses_another(tmp_path):
    model = replace(HELD, tau=None)
    RECORD.gmrf.fit(model, climatology=["year", "mean"]).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert (fit.climatology, fit.xgmrf_format_version) == ("year", 4)
    assert_close(RECORD.gmrf.krige(fit), RECORD.gmrf.krige(model, climatology="year"))
    assert_close(RECORD.gmrf.loglik(fit), fit.loglik)
    for other in ("mean", False):
        with pytest.raises(xgmrf.ModelError, match="made with climatology='year'"):
            RECORD.gmrf.krige(fit, climatology=other)
    with pytest.raises(xgmrf.ModelError, match="made with climatology=False"):
        RECORD[0].gmrf.krige(RECORD[0].gmrf.fit(HELD), climatology="year")


def test_what_auto_chose_yields_to_a_short_record():
    fit = RECORD.gmrf.fit(replace(MOVING, dim="time"), climatology="year")
    with pytest.raises(xgmrf.GridError, match="two periods"):
        RECORD[:5].gmrf.krige(fit)
    fit = fit.assign_attrs(xgmrf_auto="SpaceTime()")
    with pytest.warns(xgmrf.XgmrfWarning, match="goes with climatology='mean'"):
        assert RECORD[:5].gmrf.krige(fit).xgmrf_climatology == "mean"
    with pytest.warns(xgmrf.XgmrfWarning, match="goes with climatology=False"):
        assert RECORD[0].gmrf.krige(fit).notnull().all()


def test_hidden_values_are_not_seen():
    hidden = (RECORD.time.dt.month == 3) & (RECORD.x < 4)
    scores = (RECORD + 50 * hidden).gmrf.cross_validate(HELD, holdout=hidden, climatology="year")
    expected = RECORD.where(~hidden).gmrf.krige(HELD, climatology="year")
    assert_close(scores.prediction, expected.where(hidden & RECORD.notnull()))
    assert RECORD.gmrf.cross_validate(HELD, climatology="year").rmse.mean() < 0.35


@pytest.mark.parametrize(
    ("times", "attrs", "word", "period"),
    [
        (xr.date_range("2001", periods=36, freq="30D", calendar="360_day"), {}, "year", 360),
        (xr.date_range("2001", periods=36, freq="30D", calendar="noleap"), {}, "year", 365),
        (
            30.0 * np.arange(36),
            {"units": "days since 2001-1-1", "calendar": "360_day"},
            "year",
            360,
        ),
        (2.0 * np.arange(36), {"units": "hours"}, "day", 24),
        (np.arange(36), {"units": "months"}, "year", 12),
    ],
)
def test_days_and_years_follow_the_calendar_and_the_unit(times, attrs, word, period):
    da = RECORD.assign_coords(time=("time", np.asarray(times), attrs))
    assert_close(anomalies(da, word), anomalies(da, period))


def test_a_series_gets_both_of_its_cycles():
    steps = np.arange(400)
    truth = xr.DataArray(np.sin(2 * np.pi * steps / 12.42) + np.cos(2 * np.pi * steps / 70))
    truth = truth.rename(dim_0="time").assign_coords(time=steps)
    da = (truth + 0.02 * smooth((400,), 1)).where((steps < 200) | (steps > 240))
    for given in (da, da.chunk(time=150)):
        assert_close(given.gmrf.krige(HELD, climatology=[12.42, 70]), truth, 0.15)


def test_the_sphere_and_a_barrier():
    da = UNSEEN[:25].rename(y="lat", x="lon")
    da = da.assign_coords(lat=10.0 * np.arange(7), lon=10.0 * np.arange(10))
    wall = (da.lon == 50) & (da.lat > 20)
    filled = da.where(~wall).gmrf.krige(HELD, climatology="year", sphere=True, barrier=wall)
    assert (filled.isnull() == wall).all()


def test_unconditional_draws_have_the_climatology_if_there_are_values():
    options = {"climatology": "year", "conditional": False, "size": 30, "rng": 0}
    model = replace(HELD, mu=0)
    assert rmse(RECORD.gmrf.simulate(model, **options).mean("realization")) < 0.7
    with pytest.warns(xgmrf.XgmrfWarning, match="the draws are anomalies"):
        assert abs((RECORD * np.nan).gmrf.simulate(model, **options).mean()) < 0.3


def test_figures_keep_the_other_slices():
    filled = RECORD.gmrf.krige(HELD, climatology="year")
    for place in (3, 9):
        figure = RECORD.gmrf.plot(HELD, isel={"time": place}, climatology="year")
        assert_close(figure.axes[1].collections[0].get_array(), filled[place])
    RECORD.gmrf.plot_diagnostics(MOVING, isel={"time": 3}, climatology="year")
    plt.close("all")


@pytest.mark.parametrize("junk", [True, "month", "12", 0, -1, np.nan, [], ["year", None], {}])
def test_junk_is_refused(junk):
    with pytest.raises(xgmrf.ModelError, match="climatology must be"):
        RECORD.gmrf.krige(HELD, climatology=junk)


@pytest.mark.parametrize(
    ("da", "asked", "message"),
    [
        (RECORD[0], "mean", "needs a time dimension"),
        (RECORD[:1], "mean", "two different times"),
        (RECORD.drop_vars("time"), "year", "needs dates or a unit"),
        (RECORD[:20], "year", "two periods"),
        (RECORD, "day", "different phases"),
    ],
)
def test_a_record_that_cannot_show_it_is_refused(da, asked, message):
    with pytest.raises(xgmrf.GridError, match=message):
        da.gmrf.krige(HELD, climatology=asked)


@pytest.mark.parametrize(
    "model", [MOVING, MOVING.holding({"mu": 1}), xgmrf.SpaceTime()], ids=range(3)
)
def test_a_band_with_no_values_is_empty(model):
    bands = xr.concat([RECORD, RECORD * np.nan], "band")
    with pytest.warns(xgmrf.XgmrfWarning, match="36 empty"):
        result = bands.gmrf.predict(model, climatology="year")
    assert (result.sst_status.max("time") == [0, 2]).all()
    assert result.sst_standard_error[1].isnull().all() and result.sst[0].notnull().all()
    with pytest.raises(xgmrf.DataError, match="every value is NaN"):
        bands[1].gmrf.krige(model, climatology="year")


@pytest.mark.parametrize(("climatology", "months"), [("year", 5), ("mean", 1)])
def test_values_that_span_too_little_of_the_axis_are_warned_of(climatology, months):
    brief = RECORD.where(RECORD.time.isin(RECORD.time[12 : 12 + months]))
    with pytest.warns(xgmrf.XgmrfWarning, match="too short a part.*climatology=False"):
        brief.chunk(time=7).gmrf.krige(MOVING, climatology=climatology).compute()


def test_anomalies_that_are_levels_alone_are_filled():
    levels = xr.DataArray(np.random.default_rng(0).normal(size=36), dims="time")
    truth = (0 * TRUTH + TRUTH[0].drop_vars("time") + levels).drop_isel(time=9)
    filled = truth.where(RECORD.notnull()).gmrf.krige(xgmrf.SpaceTime(), climatology="mean")
    assert_close(filled, truth, 0.01)
