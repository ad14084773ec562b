"""``robust=True`` finds bad values, and then does what a plain call would do without them."""

from dataclasses import replace

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from fields import HELD, MOVING, assert_close, lasting, refuse, smooth
from scipy.ndimage import binary_dilation

import xgmrf
from xgmrf import Auto, Matern
from xgmrf.inference.suspects.verdict import suspects
from xgmrf.steps import suspects as step
from xgmrf.tasks.overlaps import Cut

pytestmark = pytest.mark.usefixtures("few_draws")
CLEAN = 40 + lasting((6, 14, 17), clouds=1.2)
FREE = replace(HELD, tau=None)
BAD = xr.zeros_like(CLEAN, bool)
BAD[1, 5:8, 6:9] = BAD[4, 2, 12] = True
BAD &= CLEAN.notnull()
RECORD = CLEAN - 25 * BAD
MASKED = CLEAN.where(~BAD)


def cloudy(shape, seed=0):
    """Values under clouds, and patches along the edges of those."""
    values = 2 * smooth(shape[1:], 1, seed) + smooth(shape, 2, seed + 1) + smooth(shape, 0) / 9
    clouds = smooth(shape, (0, 4, 4), seed + 2) > 0.6
    edges = binary_dilation(clouds, np.ones((1, 3, 3))) & ~clouds
    return np.where(clouds, np.nan, values), edges & (smooth(shape, (0, 2, 2), seed + 3) > 0.5)


@pytest.mark.parametrize(("count", "drop"), [(10, 3), (1, 10)])
def test_missed_clouds_are_found_and_little_else(count, drop):
    values, missed = cloudy((count, 60, 70))
    found = suspects(values - drop * missed)
    assert found[missed].mean() > 0.95 and found[~missed].mean() < 0.01
    assert suspects(values).mean() < 0.001


def test_so_are_a_spoilt_scene_and_a_dropout():
    values = 50 + cloudy((12, 30, 40))[0]
    bad = np.zeros(values.shape, bool)
    bad[3] = bad[8, :, 25:] = True
    bad &= ~np.isnan(values)
    np.testing.assert_array_equal(suspects(np.where(bad, 0 * values, values)), bad)


@pytest.mark.parametrize("count", [1, 12])
def test_rain_rounded_values_and_constants_are_believed(count):
    field = smooth((count, 40, 50), (0, 3, 3))
    for values in (np.maximum(field - 0.8, 0) ** 2, (field / 2).round(), 0 * field, field * np.nan):
        assert suspects(values).mean() < 0.002
    rounded = (field / 2).round()
    rounded[0, 20, 20] += 30
    assert suspects(rounded)[0, 20, 20]


@pytest.mark.parametrize(
    ("model", "options"),
    [(FREE, {}), (HELD, {"tile": 10, "transform": "log"}), (replace(MOVING, window=1), {})],
    ids=["slices", "tiles", "windows"],
)
def test_it_is_the_plain_fill_without_the_suspects_eager_or_lazy(model, options):
    given = RECORD.copy(deep=True)
    result = given.gmrf.predict(model, robust=True, interval=0.9, **options)
    plain = MASKED.gmrf.predict(model, interval=0.9, **options)
    assert given.identical(RECORD) and result.sst.xgmrf_robust == 1
    assert result.sst_suspect.equals(BAD) and "sst_suspect" in result.sst.ancillary_variables
    for name in ("sst", "sst_lower", "sst_upper"):
        assert_close(result[name], plain[name].where(~BAD, RECORD))
    assert_close(result.sst_standard_error, plain.sst_standard_error.where(~BAD, 0))
    with dask.config.set(scheduler=refuse):
        lazy = RECORD.chunk(time=2, x=9).gmrf.predict(model, robust=True, interval=0.9, **options)
    xr.testing.assert_allclose(lazy.compute(), result)


def test_blocks_follow_neither_the_chunks_nor_the_layout(monkeypatch):
    monkeypatch.setattr(step, "_RUN", Cut(5, 2))
    monkeypatch.setattr(step, "_SIDE", 20)
    monkeypatch.setattr(step, "_MARGIN", 4)
    values, missed = cloudy((11, 22, 36))
    labels = {"time": np.arange(11), "y": np.arange(22), "x": np.arange(36)}
    record = xr.DataArray(values - 2 * missed, labels).drop_sel(y=7)

    def marks(data):
        found = data.gmrf.krige(HELD, robust=True, where=xr.DataArray(False)).field_suspect
        return found.sortby(list(labels)).transpose(*labels).values

    shuffle = np.random.default_rng(0).permutation
    other = record.isel(time=shuffle(11), x=shuffle(36))[:, ::-1].transpose("x", "time", "y")
    expected = marks(record)
    assert expected[np.delete(missed, 7, axis=1)].mean() > 0.5
    for data in (other, record.chunk(time=3, y=5), other.chunk(time=4)):
        np.testing.assert_array_equal(marks(data), expected)


def test_denoise_replaces_them_even_outside_where():
    result = RECORD.gmrf.krige(HELD, robust=True, denoise=True, where=xr.DataArray(False))
    assert_close(result.where(BAD), MASKED.gmrf.krige(HELD, denoise=True).where(BAD))


def test_draws_agree_with_predict():
    draws = RECORD[:5].gmrf.simulate(HELD, robust=True, size=200, rng=0)
    result = RECORD[:5].gmrf.predict(HELD, robust=True)
    assert draws.sst_suspect.variable.equals(result.sst_suspect.variable)
    assert (
        abs(draws.mean("realization") - result.sst) <= result.sst_standard_error / 3 + 1e-9
    ).all()
    assert "sst_suspect" not in RECORD.gmrf.simulate(HELD, robust=True, conditional=False).coords


def test_a_fit_remembers_it_and_counts_only_what_it_used(tmp_path):
    RECORD.gmrf.fit(FREE, robust=True, transform="log").to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert fit.robust == 1 and fit.xgmrf_format_version == 4
    plain = MASKED.gmrf.fit(FREE, transform="log")
    xr.testing.assert_allclose(fit, plain)
    assert_close(RECORD.gmrf.loglik(fit), plain.loglik)
    once = RECORD.gmrf.krige(FREE, robust=True, transform="log")
    xr.testing.assert_allclose(RECORD.gmrf.krige(fit), once)
    assert RECORD.gmrf.krige(fit, robust=False).identical(RECORD.gmrf.krige(plain))


def test_compare_ranks_on_the_same_values():
    models = [HELD, Matern(0, kappa=0.3, sigma=0)]
    assert_close(
        RECORD.gmrf.compare(models, robust=True).loglik, MASKED.gmrf.compare(models).loglik
    )


def test_hidden_values_are_all_scored_and_never_seen():
    hidden = (RECORD.x < 8) & (RECORD.time == RECORD.time[1])
    first, second = (
        data.gmrf.cross_validate(HELD, holdout=hidden, robust=True)
        for data in (RECORD, RECORD.where(~hidden, RECORD + 99))
    )
    for name in ("prediction", "standard_error", "suspect"):
        xr.testing.assert_allclose(first[name], second[name], rtol=1e-10)
    assert first.suspect.equals(BAD & ~hidden)
    assert_close(
        first.prediction, MASKED.where(~hidden).gmrf.krige(HELD).where(first.prediction > 0)
    )
    for options in ({}, {"holdout": "blocks", "block_size": 5, "folds": 2}):
        scores = RECORD.gmrf.cross_validate(HELD, robust=True, **options)
        assert scores.suspect.equals(BAD) and scores.n_test.sum() == RECORD.count()
        assert (scores.standardized_residual.values[BAD] < -5).all()


@pytest.mark.filterwarnings("ignore:.*([Cc]onsolidated|Zarr V3|Zarr format 3)")
def test_marks_are_written_and_fed_back(tmp_path):
    result = RECORD.chunk(time=(1, 3, 2)).gmrf.krige(HELD, robust=True)
    result.to_netcdf(tmp_path / "out.nc")
    result.to_zarr(tmp_path / "out")
    for back in (xr.load_dataset(tmp_path / "out.nc"), xr.open_zarr(tmp_path / "out").load()):
        assert back.sst_suspect.dtype == bool and (back.sst_suspect == BAD).all()
    for data in (back, back.sst):
        assert "sst_suspect" in data.gmrf.krige(HELD, robust=True).coords
        assert "sst_suspect" in data.gmrf.predict(HELD, robust=True).data_vars
        assert "suspect" in data.gmrf.cross_validate(HELD, robust=True).data_vars


def test_datasets_trees_and_bands_get_what_each_field_would():
    ds, alone = xr.Dataset({"sst": RECORD, "air": CLEAN}), RECORD.gmrf.krige(HELD, robust=True)
    tree = xr.DataTree.from_dict({"a": ds, "a/b": ds})
    kriged = ds.gmrf.krige(HELD, robust=True)
    again = ds.assign_coords(kriged.coords).gmrf.predict(HELD, robust=True)
    for result in (kriged, again, tree.gmrf.krige(HELD, robust=True)["a/b"]):
        assert_close(result["sst"], alone)
        assert (result["sst_suspect"] == BAD).all() and not result["air_suspect"].any()
    bands = ds.to_dataarray("band").gmrf.krige(HELD, robust=True).sel(band="sst")
    assert_close(bands, alone)
    assert (bands.field_suspect == BAD).all()
    with pytest.warns(xgmrf.XgmrfWarning, match="now 'sst_suspect_input'"):
        assert ds.assign(sst_suspect=~BAD).gmrf.krige(HELD, robust=True).sst_suspect_input.any()


def test_a_series_with_auto():
    series = xr.DataArray(smooth(90, 3) + smooth(90, 0, 1) / 20, dims="time", name="flow")
    series[40:44], series[39] = np.nan, 9
    result = series.gmrf.krige(Auto(), robust=True)
    assert np.flatnonzero(result.flow_suspect).tolist() == [39] and abs(result[40:44]).max() < 3


def test_figures_mark_what_the_whole_stack_shows():
    figure = RECORD.gmrf.plot(HELD, robust=True, isel={"time": 1})
    assert f"{int(BAD[1].sum())} suspect" in figure.axes[0].get_title()
    np.testing.assert_array_equal(~figure.axes[0].collections[1].get_array().mask, BAD[1])
    RECORD.gmrf.plot_draws(HELD, robust=True, isel={"time": 1}, size=1)
    RECORD.gmrf.plot_diagnostics(HELD, robust=True, isel={"time": 1})
    plt.close("all")


def test_it_is_true_or_false():
    with pytest.raises(xgmrf.ModelError, match="robust must be True or False"):
        RECORD.gmrf.krige(HELD, robust=3.5)
