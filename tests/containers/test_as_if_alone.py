"""A variable of a Dataset or tree, or a band of an array, gets what it would get alone."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
import xarray as xr
from fields import HELD, MOVING, assert_close, draw, lasting, stack

import xgmrf
from xgmrf import Auto, Matern, SpaceTime

pytestmark = [
    pytest.mark.usefixtures("few_draws"),
    pytest.mark.filterwarnings("ignore:Cell size varies", "ignore:.*no spatial correlation"),
]
SHAPE = (10, 12)
SMOOTH = Matern(2, kappa=0.15, tau=1, sigma=0)
STACK_MODEL = replace(MOVING, space=replace(MOVING.space, tau=None))


def saved(fit, folder):
    fit.to_netcdf(folder / "fit.nc")
    reopen = xr.open_datatree if isinstance(fit, xr.DataTree) else xr.open_dataset
    with reopen(folder / "fit.nc") as opened:
        return opened.load()


def assert_same(together, alone):
    """In values, and in every attribute that says how they were made."""
    xr.testing.assert_allclose(together.variable.transpose(*alone.dims), alone.variable, atol=1e-5)
    np.testing.assert_equal(together.attrs, alone.attrs)


@cache
def unlike():
    """`Auto` gives bounds to the first, the sphere to the second, and time to the third."""
    globe = {"lat": np.arange(-85.0, 90, 10), "lon": np.arange(0.0, 360, 15)}
    blank = xr.DataArray(np.nan, globe, ("lat", "lon"))
    air = blank.gmrf.simulate(
        replace(HELD, mu=285, aspect=1), sphere=True, conditional=False, rng=0
    )
    ice = (0.5 + 0.6 * draw(shape=SHAPE)).clip(0, 1).assign_attrs(valid_range=[0.0, 1.0], units="1")
    air = air[0].where(blank.lon != 45).drop_vars("realization").assign_attrs(units="K")
    return xr.Dataset({"ice": ice, "air": air, "sst": 285 + lasting((4, *SHAPE))})


@pytest.mark.parametrize("container", ["dataset", "tree"])
def test_what_auto_chose_for_one_variable_stays_with_it(container, tmp_path):
    ds = unlike()
    data = ds if container == "dataset" else xr.DataTree.from_dict({"a": ds, "b": ds[["air"]]})
    fit = saved(data.gmrf.fit(Auto()), tmp_path)
    results = [data.gmrf.krige(model) for model in (Auto(), fit)]
    for name, word in {"ice": "bounds=", "air": "sphere=", "sst": "SpaceTime"}.items():
        alone = ds[name].gmrf.krige(Auto())
        assert word in alone.xgmrf_auto
        if container == "dataset":
            assert_same(ds[name].gmrf.krige(fit.sel(variable=name, drop=True)), alone)
        for result in results:
            assert_same((result if container == "dataset" else result["a"])[name], alone)


def test_an_early_fit_that_gave_every_variable_the_bounds_and_the_sphere_is_mended():
    ds = unlike()
    fit = ds.gmrf.fit(Auto())
    early = fit.assign_attrs(bounds=np.array([0.0, 1.0]), sphere=1)
    xr.testing.assert_identical(ds.gmrf.krige(early), ds.gmrf.krige(fit))


def test_each_variable_keeps_its_units_in_the_fit():
    ds = unlike()[["ice", "sst"]].isel(time=0)
    fit = ds.gmrf.fit(Matern(0))
    assert fit.gmrf.summary().units.loc[:, "sigma"].tolist() == ["1", ""]
    with pytest.warns(xgmrf.XgmrfWarning, match="is in 'm', and the fit was made in '1'"):
        ds.ice.assign_attrs(units="m").gmrf.krige(fit)
    ds.sst.assign_attrs(units="m").gmrf.krige(fit)


FIRST, SECOND = 9 + stack(3), 400 + 30 * stack(3, gaps=0.4)[:, ::-1]
X = xr.DataArray(np.arange(12), dims="x")
OPTIONS = {
    "covariates": (Matern(0), {"covariates": "linear", "error_sd": 0.05}),
    "gappy covariate": (HELD, {"covariates": draw(shape=SHAPE, seed=9).rename("depth")}),
    "transform": (Matern(0), {"transform": "log", "bounds": (5, None)}),
    "barrier": (HELD, {"barrier": X == 5}),
    "tiles": (HELD, {"tile": 8}),
    "space and time": (STACK_MODEL, {}),
    "learning": (replace(STACK_MODEL, learn=True), {}),
    "climatology": (STACK_MODEL, {"climatology": "mean"}),
    "robust": (HELD, {"robust": True}),
    "auto": (Auto(), {}),
}
VERBS = {
    "krige": lambda data, model, **options: data.gmrf.krige(model, denoise=True, **options),
    "predict": lambda data, model, **options: data.gmrf.predict(model, interval=0.9, **options),
    "cross_validate": lambda data, model, **options: data.gmrf.cross_validate(
        model, holdout=X > 9, calibrate=False, **options
    ),
}


@pytest.mark.parametrize("with_fit", [False, True])
@pytest.mark.parametrize("case", OPTIONS)
@pytest.mark.parametrize("verb", VERBS)
def test_every_verb_and_option(verb, case, with_fit, tmp_path):
    model, options = OPTIONS[case]

    def run(data):
        given = saved(data.gmrf.fit(model, **options), tmp_path) if with_fit else model
        return VERBS[verb](data, given, **options)

    alone = run(SECOND)
    in_dataset = run(xr.Dataset({"first": FIRST, "sst": SECOND}))
    in_array = run(xr.concat([FIRST, SECOND], "band")).isel(band=1)
    xr.testing.assert_allclose(in_array, alone, atol=1e-5)
    if verb == "cross_validate":
        own = in_dataset.sel(variable="sst", drop=True).drop_vars("borrowed_dims", errors="ignore")
        xr.testing.assert_allclose(own, alone)
    elif verb == "predict":
        for name, values in alone.items():
            assert_same(in_dataset[name], values)
    else:
        assert_same(in_dataset.sst, alone)
        if case == "tiles":
            assert_same(in_dataset.sst_tile_disagreement, alone.tile_disagreement)


def bands():
    """One that needs no other day, one with an empty day, and a very smooth one."""
    separate, joined = stack(4, shape=(24, 26)), lasting((4, 24, 26))
    joined[2] = np.nan
    smooth = stack(4, shape=(24, 26), model=SMOOTH, gaps=0.05)
    return xr.concat([separate, joined, smooth], "band").assign_coords(band=[3, 1, 2])


@pytest.mark.filterwarnings("ignore:.*not converged")
def test_bands_that_need_different_models_get_them(tmp_path):
    da = bands().transpose("time", "band", ...)
    fit = saved(da.gmrf.fit(Auto()), tmp_path)
    assert fit.xgmrf_format_version == 3 and len(set(fit.xgmrf_auto_bands.split("; "))) == 3
    assert "kappa3" in fit.gmrf.summary().loc["band=2"].index
    direct, from_fit = da.gmrf.krige(Auto()), da[:, ::-1].gmrf.krige(fit)
    assert direct.dims == da.dims and direct.xgmrf_auto == "Auto()"
    for band in (3, 1, 2):
        one = da.sel(band=band)
        alone = one.gmrf.krige(Auto())
        assert_same(one.gmrf.krige(fit), alone)
        assert_same(one.gmrf.krige(fit.sel(band=band, drop=True)), alone)
        assert_close(direct.sel(band=band), alone, 1e-5)
        assert_close(from_fit.sel(band=band), alone, 1e-5)


@pytest.mark.filterwarnings("ignore:.*not converged")
def test_such_bands_along_two_dimensions_in_a_dataset(tmp_path):
    first, _, third = bands()[:, 0].drop_vars(["band", "time"])
    da = xr.concat([xr.concat([first, third], "a"), xr.concat([third, third], "a")], "b")
    ds = xr.Dataset({"sst": da, "depth": first})
    result = ds.gmrf.predict(saved(ds.gmrf.fit(Auto()), tmp_path), calibrate=False)
    for together, alone in (
        (result.sst[0, 1], third),
        (result.sst[0, 0], first),
        (result.depth, first),
    ):
        assert_close(together, alone.gmrf.krige(Auto()), 1e-5)
    assert_close(da.gmrf.loglik(Auto())[1, 0], third.gmrf.loglik(Auto()))
    table = da[0].gmrf.compare([Auto(), Matern(0)])
    assert_close(table.loglik.sel(candidate="Auto()"), da[0].gmrf.loglik(Auto()))


@pytest.mark.parametrize("container", ["dataset", "tree"])
@pytest.mark.parametrize(
    ("model", "pool"), [(Matern(0), {"pool": "time"}), (STACK_MODEL, {})], ids=["pool", "time"]
)
def test_what_is_static_is_left_alone_where_time_is_needed(container, model, pool, tmp_path):
    depth = draw(shape=SHAPE).rename("depth")
    data = xr.Dataset({"sst": FIRST, "depth": depth})
    if container == "tree":
        data = xr.DataTree.from_dict({"/": data, "still": depth.to_dataset()})
    fit = saved(data.gmrf.fit(model, **pool), tmp_path)
    expected = FIRST.gmrf.krige(FIRST.gmrf.fit(model, **pool))
    for result in (data.gmrf.krige(fit), data.gmrf.krige(fit, where=FIRST.isnull())):
        assert_same(result["sst"], expected)
        assert_same(result["depth"], depth)
        if container == "tree":
            assert_same(result["still/depth"], depth)


@cache
def rough_and_smooth():
    return xr.concat([draw(shape=(24, 26)), draw(SMOOTH, (24, 26), gaps=0.05)], "band")


@pytest.mark.filterwarnings("ignore:.*not converged")
@pytest.mark.parametrize("labels", [None, [1, 1], [np.nan, 2]], ids=str)
def test_bands_are_matched_to_their_fit_or_refused(labels):
    da = rough_and_smooth().rename(band="variable").assign_attrs(ragged=[[1, 2], [3]])
    da = da.assign_coords(variable=labels) if labels else da
    fit = da.gmrf.fit(Auto())
    assert fit.xgmrf_format_version == 3
    xr.testing.assert_allclose(da.gmrf.krige(fit), da.gmrf.krige(Auto()))
    if not labels:
        with pytest.raises(xgmrf.ModelError, match="different models"):
            da[1:].gmrf.krige(fit)
        with pytest.raises(xgmrf.GridError, match="misaligned"):
            da.gmrf.krige(fit, where=da[[0, 1, 0]].isnull())


@pytest.mark.filterwarnings("ignore:.*of 1 slices")
def test_one_bad_band_does_not_stop_the_others():
    da = rough_and_smooth()
    height = xr.concat([np.nan * da.x, 1.0 * da.x], "band")
    assert da.gmrf.predict(Auto(), covariates=height, calibrate=False).sst_status[0] == 4
    scores = da.where(da.band == 1).gmrf.cross_validate(Auto(), holdout=da.x > 22, tile=16)
    assert scores.status[0] == 2 and scores.n_test[1] > 0


def test_the_likelihoods_of_unlike_bands_add_up():
    joined = lasting((3, 6, 8))
    da = xr.concat([stack(3, (6, 8), gaps=0), joined], "band")
    fit = da.gmrf.fit(Auto())
    assert_close(da.gmrf.loglik(fit).sum("time")[1], joined.gmrf.loglik(joined.gmrf.fit(Auto())))


def test_tables_of_variables_in_unlike_chunks_have_even_ones():
    ds = xr.Dataset({"a": stack(6).chunk(time=2), "b": stack(6).chunk(time=3)})
    assert len(set(ds.gmrf.fit(HELD).mu.chunksizes["time"][:-1])) == 1


def test_a_variable_that_the_fit_could_have_covered_is_an_error():
    ds = xr.Dataset({"sst": FIRST, "other": SECOND})
    with pytest.raises(xgmrf.ModelError, match="covers only"):
        ds.gmrf.krige(ds[["sst"]].gmrf.fit(HELD, pool="time"))


def test_variables_with_time_axes_and_grids_of_their_own(tmp_path):
    wind = lasting((4, 9, 14)).rename(time="hourly", y="north", x="east")
    wind = wind.assign_coords(
        north=("north", 2.0 * np.arange(9), {"axis": "Y"}),
        east=("east", 2.0 * np.arange(14), {"axis": "X"}),
    )
    ds = xr.Dataset({"sst": FIRST, "wind": wind})
    fit = saved(ds.gmrf.fit(STACK_MODEL), tmp_path)
    for name in ds:
        for model in (STACK_MODEL, fit):
            assert_same(ds.gmrf.krige(model)[name], ds[name].gmrf.krige(STACK_MODEL))
    assert fit.gmrf.summary().estimate.notnull().all()
    with pytest.warns(xgmrf.XgmrfWarning, match="'wind' is left as it is: its time is 'hourly'"):
        ds.gmrf.fit(HELD, pool="time")


def test_one_slice_without_its_time_is_filled_from_a_fit_of_the_stack():
    ds = xr.Dataset({"sst": FIRST})
    fit = FIRST.gmrf.fit(STACK_MODEL)
    expected = FIRST[1:2].gmrf.predict(fit).isel(time=0)
    xr.testing.assert_identical(FIRST[1].gmrf.predict(fit), expected)
    xr.testing.assert_equal(
        FIRST[1].drop_vars("time").gmrf.krige(fit), expected.sst.drop_vars("time")
    )
    assert_close(ds.isel(time=1).gmrf.krige(ds.gmrf.fit(STACK_MODEL)).sst, expected.sst)
    with pytest.raises(xgmrf.GridError, match="needs one time dimension"):
        FIRST[1].gmrf.krige(SpaceTime())
