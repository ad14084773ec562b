"""Datasets are filled variable by variable."""

import numpy as np
import pytest
import xarray as xr
from fields import HELD, assert_close, draw, stack

import xgmrf
from xgmrf import Matern


def test_datasets(tmp_path):
    fields = stack(2)
    ds = xr.Dataset(
        {
            "sst": fields,
            "depth": draw(shape=(10, 12), seed=8),
            "bounds": (("time", "nv"), np.eye(2)),
        },
        attrs={"title": "t"},
    )
    ds["quality"] = fields.notnull().astype(int).assign_attrs(flag_values=[0, 1])
    ds.gmrf.fit(Matern(1)).to_netcdf(tmp_path / "fit.nc")
    fit = xr.load_dataset(tmp_path / "fit.nc")
    assert list(fit["variable"].values) == ["sst", "depth"]
    result = ds.gmrf.predict(fit)
    assert result.attrs == ds.attrs
    xr.testing.assert_identical(result[["bounds", "quality"]], ds[["bounds", "quality"]])
    for name in ("sst", "depth"):
        xr.testing.assert_allclose(result[name], ds[name].gmrf.krige(Matern(1)))
        xr.testing.assert_allclose(
            ds[name].gmrf.krige(fit.sel(variable=name)), ds.gmrf.krige(fit)[name]
        )
        assert_close(ds.gmrf.loglik(fit)[name], ds[name].gmrf.loglik(Matern(1)))
    assert ds.gmrf.simulate(HELD, size=3).depth.shape == (3, 10, 12)
    assert_close(
        ds.gmrf.cross_validate(HELD).rmse.sel(variable="sst"), fields.gmrf.cross_validate(HELD).rmse
    )


def test_a_dataset_leaves_helpers_alone_and_survives_an_empty_variable():
    fields = stack(2)
    ds = xr.Dataset({"sst": fields, "ice": fields * np.nan, "depth": draw(shape=(10, 12), gaps=0)})
    ds["land_mask"] = xr.ones_like(ds.depth)
    with pytest.warns(xgmrf.XgmrfWarning, match="'ice'.*empty"):
        assert list(ds.gmrf.fit(Matern(0), pool="time")["variable"]) == ["sst", "ice"]
        result = ds.isel(time=0).gmrf.predict(Matern(0))
        helped = ds.gmrf.krige(HELD, covariates=ds.depth, denoise=True)
    assert result.ice_status == 2 and result.sst.notnull().all()
    assert "land_mask_standard_error" not in result
    xr.testing.assert_identical(helped.depth, ds.depth)
