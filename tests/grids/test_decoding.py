"""Gaps are found however they are declared, and doubtful values are warned of."""

import re

import netCDF4
import numpy as np
import pytest
import xarray as xr
from fields import HELD, assert_close, draw
from scipy.ndimage import gaussian_filter

import xgmrf
from xgmrf import XgmrfWarning

FIELD = (draw() + 10).round(1)


def written(path, kind, numbers, **attrs):
    """The variable as each of xarray's ways of opening a file gives it."""
    with netCDF4.Dataset(path, "w") as file:
        file.createDimension("y", 9), file.createDimension("x", 13)
        variable = file.createVariable("sst", kind, ("y", "x"), fill_value=attrs.pop("fill", None))
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = np.asarray(numbers).round().astype(np.int64).astype(kind)
    opened = [xr.load_dataset(path, mask_and_scale=flag).sst for flag in (True, False)]
    return opened + [values.chunk(y=4) for values in opened]


def follow(caught, pattern, **names):
    """Run the code that a message gives."""
    return eval(re.search(pattern, str(caught[0].message))[0], {"np": np, **names})


@pytest.mark.parametrize("kind", ["i2", "i4", "u2", "u4"])
@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_netcdfs_default_integer_fills(kind, precision, tmp_path):
    numbers = (10 * FIELD - 50).fillna(netCDF4.default_fillvals[kind])
    packing = {"scale_factor": precision(0.1), "add_offset": precision(5)}
    for values in written(tmp_path / "a.nc", kind, numbers, **packing):
        assert_close(values.gmrf.krige(HELD), FIELD.gmrf.krige(HELD), 1e-5)


def test_a_default_fill_is_a_value_where_another_is_declared(tmp_path):
    numbers = (10 * FIELD - 10 * FIELD.min() - 32767).fillna(-32768)
    for values in written(tmp_path / "a.nc", "i2", numbers, fill=-32768, scale_factor=0.1):
        assert values.gmrf.fit(HELD).n_obs == FIELD.count()


def test_the_default_fill_of_a_byte_is_only_warned_of(tmp_path):
    for values in written(tmp_path / "a.nc", "u1", (10 * FIELD).fillna(255))[:2]:
        with pytest.warns(XgmrfWarning, match=f"{FIELD.isnull().sum().item()} values of") as caught:
            assert values.gmrf.fit(HELD).n_obs == FIELD.size
        masked = follow(caught, r"da\.where\(.*\)", da=values)
        assert masked.gmrf.fit(HELD).n_obs == FIELD.count()


@pytest.mark.parametrize("word", ["true", "True", "TRUE", 1, "false", "False"])
def test_every_spelling_of_unsigned(word, tmp_path):
    unsigned = str(word).lower() != "false"
    kind, middle, gap = ("i2", 32768, 65535) if unsigned else ("u2", 0, -999)
    numbers = (10 * FIELD - 100 + middle).fillna(gap)
    attrs = {"scale_factor": 0.1, "add_offset": 10 - 0.1 * middle, "_Unsigned": word}
    for values in written(
        tmp_path / "a.nc", kind, numbers, fill=np.int64(gap).astype(kind), **attrs
    ):
        assert_close(values.gmrf.krige(HELD), FIELD.gmrf.krige(HELD))


@pytest.mark.parametrize(
    "attrs",
    [{"nodata": -9999}, {"nodata": "-9999"}, {"nodatavals": (-9999.0,)}, {"fill_value": -9999}],
    ids=str,
)
def test_rasterios_marks(attrs, tmp_path):
    numbers = (10 * FIELD).round().fillna(-9999)
    stored = [numbers.astype(kind).assign_attrs(attrs, scale_factor=0.1) for kind in ("i2", "f4")]
    for values in stored + written(tmp_path / "a.nc", "i2", numbers, scale_factor=0.1, **attrs):
        result = values.gmrf.krige(HELD)
        assert_close(result, FIELD.gmrf.krige(HELD))
        assert not result.attrs


@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": np.int16([0, 2000])},
        {"valid_range": np.float32([0, 20])},
        {"valid_range": "0, 2000"},
        {"valid_min": np.int16(0)},
        {"valid_range": np.int16([0, 20])},
    ],
    ids=str,
)
def test_data_outside_the_valid_range(attrs, tmp_path):
    numbers = (100 * FIELD).fillna(-9000)
    for values in written(tmp_path / "a.nc", "i2", numbers, scale_factor=0.01, **attrs):
        with pytest.warns(
            XgmrfWarning, match=f"{FIELD.isnull().sum().item()} values out"
        ) as caught:
            values.gmrf.loglik(HELD).compute()
        masked = follow(caught, r"da\.where\(.*\)\)", da=values)
        assert_close(masked.gmrf.krige(HELD), FIELD.gmrf.krige(HELD))


def test_ranges_that_cannot_apply_are_not_warned_of():
    for attrs in (
        {"valid_range": np.uint16([7500, 65535])},
        {"valid_min": 1e20, "valid_max": -1.0},
    ):
        assert FIELD.assign_attrs(attrs).gmrf.krige(HELD).notnull().all()


@pytest.mark.parametrize("verb", ["krige", "simulate"])
def test_filled_values_that_leave_the_valid_range(verb):
    rain = draw(shape=(20, 24)).clip(0).assign_attrs(valid_min=0.0)
    with pytest.warns(XgmrfWarning, match="filled values outside") as caught:
        filled = getattr(rain.gmrf, verb)(HELD)
    assert f"has {(filled < 0).sum().item()} filled" in str(caught[0].message)
    bounds = follow(caught, r"(?<=bounds=)\(.*\)")
    assert getattr(rain.gmrf, verb)(HELD, bounds=bounds).min() == 0


def patches(codes):
    noise = gaussian_filter(np.random.default_rng(0).normal(size=(len(codes), 30, 40)), (0, 3, 3))
    return xr.DataArray(np.take(codes, noise.argmax(axis=0)), dims=("y", "x")).where(
        draw(shape=(30, 40), gaps=0.1).notnull()
    )


@pytest.mark.parametrize(
    "cover",
    [
        patches([10, 20, 30, 80]),
        patches([1, 2, 3, 4, 5, 6]),
        patches([0, 1]),
        draw().round().assign_attrs(flag_meanings="a b c"),
        draw().round().rename("cloud_type"),
    ],
)
def test_class_codes(cover):
    with pytest.warns(XgmrfWarning, match="class codes") as caught:
        assert not cover.gmrf.krige(HELD).attrs
    nearest = follow(caught, r"da\.interpolate_na\(.*\)", da=cover)
    assert set(np.unique(nearest)) == set(np.unique(cover.values[cover.notnull()]))


def test_whole_numbers_that_are_amounts_are_not_taken_for_classes():
    field = draw(shape=(40, 50))
    smooth = field.copy(data=gaussian_filter(draw(shape=(40, 50), gaps=0), 4)).where(
        field.notnull()
    )
    for values in (5 * field, 4 * smooth, (8 * field - 4).clip(0)):
        assert values.round().gmrf.krige(HELD).notnull().all()


@pytest.mark.parametrize(
    ("name", "attrs"),
    [
        ("a", {"standard_name": "wind_from_direction"}),
        ("model_dir", {"units": "degree"}),
        ("a", {"long_name": "Mean wave direction", "units": "Degree true"}),
        ("wdir", {}),
    ],
)
def test_directions(name, attrs):
    angle = (20 * draw() % 360).rename(name).assign_attrs(attrs)
    with pytest.warns(XgmrfWarning, match="is a direction"):
        angle.gmrf.krige(HELD)
    sine, cosine = (part(np.radians(angle)).gmrf.krige(HELD) for part in (np.sin, np.cos))
    assert abs(np.degrees(np.arctan2(sine, cosine))).max() < 60
    angle.assign_attrs(long_name="wind in the x direction", units="m/s").gmrf.krige(HELD)


@pytest.mark.parametrize(
    ("units", "error_units", "size"),
    [("m", "cm", 20), ("degree_C", "K", 0.2), ("m s-1", "cm/s", 20), ("mg m^-3", "mg/m3", 0.2)],
)
def test_known_errors_are_converted(units, error_units, size):
    error_sd = xr.full_like(FIELD, size).assign_attrs(units=error_units)
    loglik = FIELD.assign_attrs(units=units).gmrf.loglik(HELD, error_sd=error_sd)
    assert_close(loglik, FIELD.gmrf.loglik(HELD, error_sd=0.2))


def test_known_errors_in_unrelated_units():
    with pytest.warns(XgmrfWarning, match="units 'm' and error_sd has 'percent'"):
        FIELD.assign_attrs(units="m").gmrf.loglik(
            HELD, error_sd=xr.ones_like(FIELD).assign_attrs(units="percent")
        )


def test_noise_with_known_errors_is_warned_of_and_few_values_are_not():
    noise = xr.DataArray(np.random.default_rng(1).normal(size=(3, 20, 24)))
    with pytest.warns(XgmrfWarning, match="in 3 of its fits: the fit finds no spatial"):
        noise.gmrf.krige(error_sd=0.5, denoise=True)
    assert draw(shape=(5, 7), gaps=0).gmrf.fit(xgmrf.Matern(1)).converged
