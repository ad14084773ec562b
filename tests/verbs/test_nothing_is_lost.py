"""Observed values, other variables, units and nodata marks all come back."""

import numpy as np
import pint_xarray
import pytest
import rasterio
import rioxarray  # noqa: F401
import xarray as xr
from fields import HELD, assert_close, draw, on_globe, stack

import xgmrf
from xgmrf import Matern
from xgmrf.linalg import multifrontal

FILLS = {
    "krige": lambda da, *model, **keywords: da.gmrf.krige(*model, **keywords),
    "predict": lambda da, *model, **keywords: da.gmrf.predict(*model, **keywords).sst,
    "simulate": lambda da, *model, **keywords: da.gmrf.simulate(*model, size=2, **keywords)[1],
}


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("denoise", [False, True])
@pytest.mark.parametrize("fill", FILLS.values(), ids=FILLS)
def test_slices_that_cannot_be_fitted_keep_their_values(fill, denoise, lazy):
    fields = stack(4)
    fields[0] = 0 * fields[0] + 0.1
    fields[1] = fields[1].where((fields.y == 0) & (fields.x < 4))
    fields[2, 0, 0] = np.inf
    with pytest.warns(xgmrf.XgmrfWarning, match="slices"):
        fit = fields.gmrf.fit()
        for model in (None, fit):
            filled = fill(fields.chunk(time=1) if lazy else fields, model, denoise=denoise).load()
            assert (filled[0] == 0.1).all()
            assert_close(filled[1:3], fields[1:3], 0)
            assert filled[3].notnull().all()


def test_a_constant_field_is_filled_where_asked_and_cannot_be_fitted():
    field = 0 * draw() + 273.15
    with pytest.warns(xgmrf.XgmrfWarning, match="get the constant"):
        result = field.gmrf.predict(where=field.x < 5)
        ramp = (field + 2 * field.x).gmrf.krige(covariates="linear")
    assert_close(result.sst, field.where(field.x >= 5, 273.15), 0)
    assert_close(result.sst_standard_error, 0 * result.sst, 0)
    assert_close(ramp, (273.15 + 2 * field.x).broadcast_like(field), 1e-10)
    for verb in (field.gmrf.fit, field.gmrf.loglik, field.gmrf.cross_validate):
        with pytest.raises(xgmrf.DataError, match="constant"):
            verb()


@pytest.mark.parametrize("fill", FILLS.values(), ids=FILLS)
def test_a_field_with_nothing_to_fill_is_not_fitted(fill, monkeypatch):
    monkeypatch.delattr(multifrontal, "analyze")
    fields = stack(2)
    fields[0] = 0
    assert_close(fill(fields, where=fields.notnull()), fields, 0)
    assert_close(fill(draw(gaps=0)[:1, :2]), draw(gaps=0)[:1, :2], 0)


def staggered():
    def on(dims, shape, seed):
        return dims, draw(shape=shape, seed=seed).values

    return xr.Dataset(
        {
            "temp": on(("eta_rho", "xi_rho"), (10, 14), 0),
            "u": on(("eta_rho", "xi_u"), (10, 13), 1),
            "v": on(("eta_v", "xi_rho"), (9, 14), 2),
            "psi": on(("eta_v", "xi_u"), (9, 13), 3),
            "zonal_mean": on(("depth", "eta_v"), (14, 9), 4),
        }
    )


def test_staggered_variables_are_filled_on_their_own_grids(tmp_path):
    ds = staggered()
    ds.gmrf.fit(Matern(0)).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert fit.xgmrf_format_version == 2
    for result in (ds.gmrf.krige(fit), ds.gmrf.krige(Matern(0), dims=("eta_rho", "xi_rho"))):
        for name in ("temp", "u", "v", "psi"):
            assert_close(result[name], ds[name].gmrf.krige(Matern(0)))
        xr.testing.assert_identical(result.zonal_mean, ds.zonal_mean)
    assert_close(ds.u.gmrf.krige(fit.sel(variable="u")), result.u)
    with pytest.warns(xgmrf.XgmrfWarning, match="is left as it is") as caught:
        masked = ds.gmrf.krige(HELD, where=ds.eta_rho > 3)
    assert len(caught) == 2 and masked.u[4:].notnull().all()


def test_a_second_grid_in_a_dataset():
    coarse = on_globe((5, 6), step=2.0).rename(lat="j", lon="i")
    coarse.j.attrs["units"], coarse.i.attrs["units"] = "degrees_north", "degrees_east"
    result = xr.Dataset({"fine": on_globe(), "coarse": coarse.T}).gmrf.krige(HELD)
    assert_close(result.coarse.T, coarse.gmrf.krige(HELD))


def test_a_datasets_own_variables_and_links_survive():
    field = draw().assign_attrs(
        ancillary_variables="sst_standard_error qc", cell_measures="area: a"
    )
    ds = xr.Dataset({"sst": field, "a": draw(seed=1), "areacello": draw(seed=2)})
    ds = ds.assign(qc=xr.ones_like(draw()), sst_standard_error=xr.full_like(draw(), 0.3))
    assert ds.gmrf.krige(HELD).sst.attrs == field.attrs
    with pytest.warns(xgmrf.XgmrfWarning, match="now 'sst_standard_error_input'"):
        result = ds.gmrf.predict(HELD)
    xr.testing.assert_identical(result[["a", "areacello", "qc"]], ds[["a", "areacello", "qc"]])
    assert (result.sst_standard_error_input == 0.3).all()
    assert_close(result.sst_standard_error, field.gmrf.predict(HELD).sst_standard_error)
    assert result.sst.ancillary_variables == "sst_standard_error_input qc sst_standard_error"


def test_a_field_that_has_the_name_of_a_result_is_kept_too():
    ds = xr.Dataset({"sst": draw(), "sst_standard_error": draw(seed=1)})
    with pytest.warns(xgmrf.XgmrfWarning, match="needs the name"):
        result = ds.gmrf.predict(HELD)
    assert_close(result.sst_standard_error_input, draw(seed=1).gmrf.krige(HELD))
    assert_close(result.sst_standard_error, draw().gmrf.predict(HELD).sst_standard_error)


def test_trees(tmp_path):
    field = on_globe()
    nodes = {
        "/": xr.Dataset(attrs={"title": "t"}),
        "a": field.to_dataset(),
        "a/b": xr.Dataset({"u": 2 * field, "v": 3 * field}),
        "notes": xr.Dataset({"table": ("n", [1.0, np.nan])}),
    }
    tree = xr.DataTree.from_dict(nodes)
    tree.gmrf.fit(Matern(0)).to_netcdf(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc") as fit:
        result = tree.gmrf.predict(fit)
        with pytest.raises(xgmrf.ModelError, match="covers only the nodes"):
            xr.DataTree.from_dict({"c": nodes["a"]}).gmrf.krige(fit)
    assert result.attrs == tree.attrs
    xr.testing.assert_identical(result["notes"].to_dataset(), nodes["notes"])
    assert_close(result["a/sst"], field.gmrf.krige(Matern(0)))
    assert_close(result["a/b/v"], 3 * result["a/sst"])
    assert_close(tree["a/b"].gmrf.loglik(HELD)["u"], (2 * field).gmrf.loglik(HELD))
    assert tree.gmrf.simulate(HELD, size=2)["a/b/u"].shape == (2, 9, 14)
    with pytest.raises(xgmrf.GridError, match="No node"):
        tree["notes"].gmrf.krige()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("lazy", [False, True])
def test_units_survive_pint(lazy):
    field = draw().assign_attrs(units="degC")
    field["y"], field["x"] = (
        (dim, np.arange(field.sizes[dim]) * step, {"units": units})
        for dim, step, units in (("y", 500.0, "m"), ("x", 1.0, "km"))
    )
    quantified = (field.chunk() if lazy else field).pint.quantify()
    model, unit = Matern(1, kappa=0.3, tau=1, sigma=0.1), pint_xarray.unit_registry
    result = quantified.gmrf.predict(model, error_sd=unit("200 mK"), where=quantified.isnull())
    assert result.sst.pint.units == unit.degC
    assert result.sst_standard_error.pint.units == unit.delta_degC
    xr.testing.assert_allclose(result.pint.dequantify(), field.gmrf.predict(model, error_sd=0.2))
    assert (
        quantified.to_dataset().gmrf.krige(model).sst - quantified
    ).pint.units == unit.delta_degC
    assert_close(field.gmrf.loglik(quantified.gmrf.fit(model)), field.gmrf.loglik(model))


@pytest.mark.parametrize("encoded", [False, True])
@pytest.mark.parametrize("fill", FILLS.values(), ids=FILLS)
def test_empty_cells_are_nodata_in_a_geotiff(fill, encoded, tmp_path):
    field = draw().assign_coords(y=-30.0 * np.arange(9), x=30.0 * np.arange(13))
    stored = (field if encoded else field.fillna(-9999)).rio.write_crs(32633)
    result = fill(stored.rio.write_nodata(-9999, encoded=encoded), HELD, where=field.x > 150)
    result.rio.to_raster(tmp_path / "out.tif")
    with rasterio.open(tmp_path / "out.tif") as image:
        assert ((image.read_masks(1) == 0) == (field.isnull() & (field.x <= 150))).all()
