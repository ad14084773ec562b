"""What results carry, and what a saved fit promises."""

from dataclasses import replace

import pytest
import xarray as xr
from dense import Dense
from fields import HELD, LOPSIDED, assert_close, draw, on_globe, stack

import xgmrf
from xgmrf import Matern, Stencil, ThreeRange


@pytest.fixture
def packed(tmp_path):
    attrs = {
        "units": "K",
        "standard_name": "sea_surface_temperature",
        "valid_range": [-9, 9],
        "notes": [1, 2],
        "grid_mapping": "crs",
    }
    field = (
        on_globe()
        .assign_attrs(attrs)
        .assign_coords(crs=((), 0, {"grid_mapping_name": "latitude_longitude"}))
    )
    field.lat.attrs["steps"] = [1, 2]
    field.to_netcdf(
        tmp_path / "in.nc",
        encoding={"sst": {"dtype": "int16", "scale_factor": 0.01, "_FillValue": -999}},
    )
    return xr.load_dataset(tmp_path / "in.nc", decode_coords="all").sst


def test_results_follow_cf_and_survive_writing(packed, tmp_path):
    result = packed.gmrf.predict(HELD)
    assert result.sst.attrs.keys() == {"units", "standard_name", "notes", "ancillary_variables"}
    assert result.sst.ancillary_variables == "sst_standard_error"
    assert result.sst_standard_error.standard_name == "sea_surface_temperature standard_error"
    assert result.sst_standard_error.units == "K"
    result.to_netcdf(tmp_path / "out.nc")
    written = xr.load_dataset(tmp_path / "out.nc", decode_coords="all")
    xr.testing.assert_identical(written, result)
    assert [values.encoding["grid_mapping"] for values in written.values()] == ["crs", "crs"]


@pytest.mark.parametrize("verb", ["krige", "simulate", "predict"])
def test_results_share_nothing_with_the_input(packed, verb):
    before = packed.copy(deep=True)
    result = getattr(packed.gmrf, verb)(HELD)
    result = result.sst if verb == "predict" else result
    assert result.name == "sst"
    result.attrs["notes"][0] = result.lat.attrs["steps"][0] = 99
    result.crs.attrs.clear()
    result.values[:] = 0
    xr.testing.assert_identical(packed, before)


def test_unnamed_arrays_and_taken_names():
    field = draw().rename(None)
    assert field.gmrf.krige(HELD).name is None
    assert list(field.gmrf.predict(HELD)) == ["field", "field_standard_error"]
    assert field.expand_dims(realization=2).gmrf.simulate(HELD).dims == (
        "draw",
        "realization",
        "y",
        "x",
    )
    with pytest.raises(xgmrf.GridError, match="Rename the dimension"):
        field.expand_dims(sigma=2).gmrf.fit(HELD)


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (None, {}),
        (Matern(0, mu=1, sigma=0), {"pool": "time"}),
        (Matern(1, shear=None), {"covariates": "linear", "reml": True, "pool": "time"}),
        (Stencil(LOPSIDED), {}),
        (ThreeRange(), {}),
        (Stencil([[2.0]], sigma=0), {}),
    ],
    ids=str,
)
def test_a_fit_survives_netcdf(model, keywords, tmp_path):
    fields = stack(2)
    fit = fields.gmrf.fit(model, **keywords)
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as saved:
        xr.testing.assert_equal(saved, fit)
        assert saved.converged.dtype == bool
        xr.testing.assert_identical(fields.gmrf.predict(saved), fields.gmrf.predict(fit))
        assert_close(fields.gmrf.loglik(saved).sum(), fit.loglik.sum())


def test_a_free_mean_is_estimated_again_and_a_held_one_is_not():
    field = draw()
    for mu in (None, 0.3):
        model = replace(HELD, mu=mu)
        assert_close((field + 5).gmrf.krige(field.gmrf.fit(model)), Dense(field + 5, model).mean())


def test_what_is_not_a_usable_fit_is_refused():
    field = on_globe()
    fit = field.gmrf.fit(HELD)
    cases = [
        (field.to_dataset(), "not an xgmrf fit"),
        (fit.assign_attrs(xgmrf_format_version=99), "Upgrade xgmrf"),
        (fit.drop_vars("tau"), "'tau' is missing"),
        (fit.assign_attrs(model="Gneiting"), "damaged"),
        (fit.assign(tau=-fit.tau), "tau must be positive"),
    ]
    for given, message in cases:
        with pytest.raises(xgmrf.ModelError, match=message):
            field.gmrf.krige(given)
    with pytest.raises(xgmrf.GridError, match="spacing 1 by 1, and this one has 1 by 2"):
        field[:, ::2].gmrf.krige(fit)
    assert_close(field[2:, 3:].gmrf.loglik(fit), field[2:, 3:].gmrf.loglik(HELD))


def test_a_fit_carries_its_wrapping_to_grids_of_its_size():
    field = draw()
    fit = field.gmrf.fit(HELD, periodic=True)
    assert_close(field.gmrf.loglik(fit), fit.loglik)
    assert_close(field[:, :9].gmrf.loglik(fit), field[:, :9].gmrf.loglik(HELD))


def test_a_fit_in_other_units_warns():
    fit = draw().assign_attrs(units="K").gmrf.fit(HELD)
    with pytest.warns(xgmrf.XgmrfWarning, match="is in 'mm', and the fit was made in 'K'"):
        draw().assign_attrs(units="mm").gmrf.krige(fit)
