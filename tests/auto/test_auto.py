"""What Auto chooses, and the summary of a fit."""

from dataclasses import replace

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from fields import HELD, MOVING, assert_close, draw, moving, on_globe, stack

import xgmrf
from xgmrf import Auto, Matern, SpaceTime, ThreeRange, TwoRange  # noqa: F401

ROUGH = draw(shape=(24, 30))
SMOOTH = draw(Matern(2, kappa=0.15, tau=1, sigma=0), (30, 36), gaps=0.1)
LASTING = moving(replace(MOVING, fading=0.02, memory=30), shape=(9, 11))


pytestmark = pytest.mark.usefixtures("few_draws")


def globe():
    blank = xr.DataArray(
        np.nan,
        {"lat": np.arange(-85.0, 90, 10), "lon": np.arange(0.0, 360, 10)},
        ("lat", "lon"),
        "sst",
    )
    field = blank.gmrf.simulate(
        replace(HELD, mu=0, aspect=1), sphere=True, conditional=False, rng=0
    )
    return field[0].where(blank.lon != 50).expand_dims(time=[7])


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: ROUGH, "TwoRange(aspect=None)"),
        (lambda: SMOOTH, "ThreeRange(aspect=None)"),
        (globe, "TwoRange(aspect=None), sphere=True"),
        (lambda: LASTING, "SpaceTime()"),
        (lambda: stack(3, shape=(24, 30)), "TwoRange(aspect=None)"),
        (lambda: LASTING.fillna(0).where(LASTING.x != 4), "TwoRange(aspect=None)"),
        (
            lambda: ROUGH.clip(0).assign_attrs(valid_min=0.0),
            "TwoRange(aspect=None), bounds=(0.0, None)",
        ),
    ],
    ids=["rough", "smooth", "globe", "lasting", "independent", "same gaps", "bounded"],
)
def test_its_choice_is_recorded_and_can_be_repeated_by_hand(make, words, tmp_path):
    field = make()
    result = field.gmrf.predict(Auto())
    assert result.sst.xgmrf_auto == f"{words}, calibrate=True"
    xr.testing.assert_allclose(
        eval(f"field.gmrf.predict({result.sst.xgmrf_auto})"), result, atol=1e-5
    )
    field.gmrf.fit(Auto()).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert fit.xgmrf_auto == words and ("time" in fit.dims) == (
        "time" in field.dims and "Space" not in words
    )
    xr.testing.assert_allclose(field.gmrf.predict(fit), result, atol=1e-5)


@pytest.mark.filterwarnings("ignore:The map has no coastlines")
def test_every_verb_takes_it():
    field = globe()
    fit = field.gmrf.fit(Auto())
    assert_close(field.gmrf.loglik(Auto()), fit.loglik)
    assert_close(field.gmrf.krige(Auto()), field.gmrf.krige(fit))
    assert field.gmrf.simulate(Auto(), rng=0).xgmrf_calibrated
    assert field.gmrf.simulate(Auto(), conditional=False).notnull().all()
    assert field.gmrf.cross_validate(Auto()).coverage > 0.9
    assert field.gmrf.partially_neighbored(Auto()).any()
    assert "calibrated" in field.gmrf.plot(Auto()).axes[2].get_title()
    LASTING.gmrf.plot_draws(Auto(), size=1, isel={"time": 1}, calibrate=False)
    plt.close("all")
    table = ROUGH.gmrf.compare([Auto(), TwoRange(aspect=None)])
    assert_close(table.delta_loglik, 0)


def test_keywords_stand_and_stray_data_are_kept():
    field = globe().clip(-0.5, 9)  # A range that too many values break would be dropped.
    field.loc[{"lat": slice(-15, 15), "lon": [40, 60]}] = -3  # on both sides of the gap
    field = field.assign_attrs(valid_range=[-0.5, 9.0])
    with pytest.warns(xgmrf.XgmrfWarning, match="outside its declared valid range"):
        result = field.gmrf.predict(Auto(), sphere=False, calibrate=False)
    assert result.sst.xgmrf_auto == "TwoRange(aspect=None), bounds=(-0.5, 9.0)"
    assert_close(result.sst.where(field.notnull()), field, 0)
    assert result.sst.where(field.isnull()).min() == -0.5


def test_it_never_sees_a_hidden_value():
    mask = (ROUGH.x > 9) & (ROUGH.x < 14) & (ROUGH.y > 5)
    spoiled = ROUGH.where(~mask, 100 * ROUGH)
    first, second = (f.gmrf.cross_validate(Auto(), holdout=mask) for f in (ROUGH, spoiled))
    xr.testing.assert_allclose(
        first[["prediction", "standard_error"]], second[["prediction", "standard_error"]]
    )


def test_lazy_stacks_stay_lazy_once_it_has_chosen():
    result = LASTING.chunk(time=2).gmrf.krige(Auto())
    assert dask.is_dask_collection(result)
    xr.testing.assert_allclose(result, LASTING.gmrf.krige(Auto()), atol=1e-6)


def test_a_dataset_may_get_a_model_for_each_variable(tmp_path):
    ds = xr.Dataset(
        {"a": LASTING, "b": SMOOTH[:30, :36].rename(y="lat", x="lon"), "c": ROUGH[:9, :11]}
    )
    ds.gmrf.fit(Auto()).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    result = ds.gmrf.krige(fit)
    assert [result[name].xgmrf_auto[:5] for name in "abc"] == ["Space", "Three", "TwoRa"]
    assert "kappa3" in fit.gmrf.summary().loc["b"].index


def test_what_cannot_be_fitted_is_reported_as_usual():
    with pytest.raises(xgmrf.DataError, match="every value is NaN"):
        (globe() * np.nan).gmrf.krige(Auto())
    with pytest.warns(xgmrf.XgmrfWarning, match="constant"):
        assert (0 * ROUGH).gmrf.krige(Auto()).notnull().all()


def test_summary():
    field = on_globe(shape=(20, 24), model=Matern(2, kappa=0.05, tau=1, sigma=0)).assign_attrs(
        units="K"
    )
    field += (field.lat - 6) ** 2 + (field.lon - 20) ** 2  # a bowl, whose range has no end
    fit = field.gmrf.fit(TwoRange(), covariates="linear")
    table = fit.gmrf.summary()
    assert table.loc["mu"].tolist() == [fit.mu.item(), fit.mu_standard_error.item(), "K", ""]
    assert table.note["sigma"] == "no noise was found" and table.note["aspect"] == "held"
    assert "the range exceeds the grid" in repr(table) and "slope of lat" in table.index
    assert "medians of 3 fits" in repr(stack(3).gmrf.fit(Matern(0)).gmrf.summary())
    with pytest.raises(xgmrf.ModelError, match="not an xgmrf fit"):
        field.to_dataset().gmrf.summary()


def test_compare_goes_on_past_a_candidate_that_does_not_apply():
    fields = stack(3)
    with pytest.warns(xgmrf.XgmrfWarning, match=r"SpaceTime\(\) has an empty row"):
        table = fields.gmrf.compare([SpaceTime(), Matern(1)], pool="time", reml=True)
    assert table.converged.values.tolist() == [False, True] and table.loglik[0].isnull()
    assert_close(table.loglik[1], fields.gmrf.fit(Matern(1), pool="time", reml=True).loglik)


def test_whole_slices_are_held_out_even_where_others_say_little():
    scores = stack(3).gmrf.cross_validate(Auto(), holdout="slices", calibrate=False)
    assert scores.prediction.xgmrf_auto.startswith("SpaceTime")
    assert (scores.n_test == stack(3).count(["y", "x"])).all()
