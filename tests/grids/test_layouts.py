"""The same field gives the same answer, however its grid is stored."""

from dataclasses import replace

import numpy as np
import pytest
import rioxarray
import xarray as xr
from dense import Dense
from fields import HELD, assert_close, draw, on_globe

import xgmrf
from xgmrf import Matern

# Shear makes a flipped or swapped axis show.
TILTED = replace(HELD, shear=0.5, aspect="grid")
GLOBAL = on_globe((7, 24), west=0.0, step=15.0)
DATELINE = on_globe(west=173.0)


def wrapped(field):
    return field.assign_coords(lon=(field.lon + 180) % 360 - 180)


def shuffled(field):
    rng = np.random.default_rng(0)
    return field.isel({dim: rng.permutation(field.sizes[dim]) for dim in ("lat", "lon")})


LAYOUTS = {
    "transposed": lambda field: field.transpose(..., "lon", "lat"),
    "descending latitude": lambda field: field.isel(lat=slice(None, None, -1)),
    "descending longitude": lambda field: field.isel(lon=slice(None, None, -1)),
    "jump at 180": wrapped,
    "sorted -180..180": lambda field: wrapped(field).sortby("lon"),
    "repeated seam": lambda field: xr.concat(
        [field, field.isel(lon=[0]).assign_coords(lon=field.lon[:1].values + 360)], "lon"
    ),
    "duplicate row": lambda field: field.isel(lat=[0, 1, 2, 2, *range(3, field.sizes["lat"])]),
    "scrambled": shuffled,
    "singletons": lambda field: field.expand_dims(time=1).expand_dims("depth", -1),
    "scalar coordinate": lambda field: field.assign_coords(depth=5.0, sigma=0.3),
    "upper case": lambda field: field.rename(lat="LATITUDE", lon="Lon").transpose(
        ..., "Lon", "LATITUDE"
    ),
    "attributes only": lambda field: field.assign_coords(
        lat=field.lat.assign_attrs(units="degrees North"),
        lon=field.lon.assign_attrs(standard_name="longitude"),
    ).rename(lat="x", lon="y"),
    "auxiliary": lambda field: field.swap_dims(lat="j", lon="i").transpose(..., "i", "j"),
    "radians": lambda field: field.assign_coords(
        {dim: np.radians(field[dim]).assign_attrs(units="radians") for dim in ("lat", "lon")}
    ),
}


@pytest.mark.parametrize("field", [GLOBAL, DATELINE], ids=["global", "dateline"])
@pytest.mark.parametrize("layout", LAYOUTS.values(), ids=LAYOUTS)
def test_layouts(field, layout):
    stored = layout(field)
    before = stored.copy(deep=True)
    result = stored.gmrf.krige(TILTED)
    assert result.dims == stored.dims
    xr.testing.assert_identical(result.coords.to_dataset(), stored.coords.to_dataset())
    assert_close(result, layout(field.gmrf.krige(TILTED)), 1e-9)
    assert_close(stored.gmrf.fit(TILTED).loglik, field.gmrf.loglik(TILTED), 1e-9)
    assert_close(
        stored.gmrf.simulate(TILTED, rng=0)[0], layout(field.gmrf.simulate(TILTED, rng=0)[0]), 1e-7
    )
    xr.testing.assert_identical(stored, before)


def test_wrap_and_aspect_come_from_the_coordinates():
    model = replace(HELD, aspect="grid")
    assert_close(
        GLOBAL.gmrf.loglik(model), Dense(GLOBAL, replace(model, aspect=15), (False, True)).loglik
    )
    assert_close(GLOBAL.gmrf.loglik(HELD, periodic=False), Dense(GLOBAL, HELD).loglik)
    north = DATELINE.assign_coords(lat=60 + 0.25 * np.arange(-4, 5))
    fit = north.gmrf.fit(Matern(1, kappa=0.1, tau=1, sigma=0.1))
    assert fit.aspect == pytest.approx(2)
    assert fit.ellipse_ratio == pytest.approx(1)
    assert fit.correlation_range.units == "km"
    assert fit.correlation_range == pytest.approx(
        8**0.5 / 0.1 * 111.2 * (0.25 * 0.5) ** 0.5, rel=0.01
    )


def test_a_full_circle_that_must_not_wrap_is_cut_where_it_begins():
    field = wrapped(GLOBAL).sortby("lon")
    assert_close(field.gmrf.loglik(HELD, periodic=False), Dense(field, HELD).loglik)


def test_masks_are_matched_by_label():
    where = on_globe((7, 24), west=0.0, step=15.0, seed=4).notnull()
    other = shuffled(wrapped(where)).T.expand_dims(time=1)
    xr.testing.assert_identical(
        GLOBAL.gmrf.krige(HELD, where=other), GLOBAL.gmrf.krige(HELD, where=where)
    )
    with pytest.raises(xgmrf.GridError, match="where= is misaligned"):
        GLOBAL.gmrf.krige(HELD, where=where.assign_coords(lon=where.lon + 5))


@pytest.mark.parametrize(
    ("west", "step", "size"), [(359.5796, 0.0009, 30), (0.05, 0.1, 3600), (-179.98, 1 / 24, 50)]
)
def test_float32_coordinates(west, step, size):
    field = on_globe((3, size), west=west, step=step)
    single = field.assign_coords(lon=field.lon.astype("float32"))
    assert_close(single.gmrf.loglik(HELD), field.gmrf.loglik(HELD), 1e-9)
    assert_close(single.gmrf.krige(HELD, where=field.lon > -999), field.gmrf.krige(HELD), 1e-9)


@pytest.mark.parametrize("field", [GLOBAL, DATELINE], ids=["global", "dateline"])
def test_skipped_rows_and_columns_are_gaps(field):
    field = field.copy()
    field[[2, 3]] = field[:, [1, 5, 6, 7]] = np.nan
    if field.sizes["lon"] == 24:
        field[:, 5:8] = GLOBAL[:, 5:8].where(field.notnull().any("lon"))
    short = field.dropna("lat", how="all").dropna("lon", how="all")
    assert short.size < field.size
    xr.testing.assert_allclose(
        short.gmrf.krige(TILTED), field.gmrf.krige(TILTED).sel(lat=short.lat, lon=short.lon)
    )


def test_a_wide_band_of_skipped_longitudes_still_wraps():
    field = GLOBAL.where((GLOBAL.lon < 90) | (GLOBAL.lon > 150))
    assert_close(field.dropna("lon", how="all").gmrf.loglik(HELD), field.gmrf.loglik(HELD))


def test_gaussian_and_mercator_rows_work_in_index_space():
    field = draw(shape=(32, 8))
    expected = field.gmrf.loglik(HELD)
    gaussian = np.degrees(np.arcsin(np.polynomial.legendre.leggauss(32)[0]))
    mercator = np.degrees(np.arctan(np.sinh(np.linspace(-0.5, 2.2, 32))))
    for latitudes in (gaussian, mercator):
        stored = field.rename(y="lat", x="lon").assign_coords(lat=latitudes, lon=np.arange(8.0))
        with pytest.warns(xgmrf.XgmrfWarning, match=r"runs from 0\.\d+ to 1\.\d+ times") as caught:
            assert_close(stored.gmrf.loglik(HELD), expected)
        assert len(caught) == 1 and caught[0].filename == __file__
        with pytest.warns(xgmrf.XgmrfWarning):
            assert_close(
                stored.drop_isel(lat=20).gmrf.loglik(HELD),
                field.where(field.y != 20).gmrf.loglik(HELD),
            )


def test_curvilinear_grids_work_in_index_space():
    field = draw().rename(y="a", x="b")
    j, i = np.indices(field.shape)
    field = field.assign_coords(
        nav_lat=(field.dims, 0.1 * j + 0.02 * i), nav_lon=(field.dims, 0.2 * i - 0.01 * j)
    )
    for stored in (field, field.T, field.expand_dims(member=2, axis=2)):
        fit = stored.gmrf.fit(replace(HELD, aspect="grid"))
        assert_close(fit.aspect, 2, 1e-3)
        assert fit.correlation_range.units == "km"
        assert_close(stored.gmrf.loglik(HELD), Dense(field, HELD).loglik)


@pytest.mark.parametrize(("crs", "units"), [("EPSG:32630", "metre"), ("EPSG:4326", "km")])
def test_geotiff(crs, units, tmp_path):
    field = draw().assign_coords(y=0.01 * np.arange(9), x=0.02 * np.arange(13))
    field[::-1].fillna(-9999).rio.write_crs(crs).rio.write_nodata(-9999).rio.to_raster(
        tmp_path / "in.tif"
    )
    with rioxarray.open_rasterio(tmp_path / "in.tif") as image:
        fit, filled = image.gmrf.fit(TILTED), image.gmrf.krige(TILTED)
    assert fit.correlation_range.units == units
    assert_close(filled[0, ::-1], field.gmrf.krige(TILTED), 1e-5)
    assert filled.rio.crs == crs


def test_storage_types_and_fill_values():
    field = (100 * on_globe()).round()
    model = replace(HELD, tau=0.015, sigma=10)
    expected = field.gmrf.krige(model)
    stored = [
        field.astype("float32"),
        field.rename(None),
        field.fillna(-999).astype(int).assign_attrs(_FillValue=-999),
        field.fillna(1e20).astype("float32").assign_attrs(missing_value=1e20),
        field.fillna(-9.5e3).assign_attrs(missing_value="-9500."),
        field.fillna(9.969209968386869e36),
        (2 * field - 14)
        .fillna(-32768)
        .astype("int16")
        .assign_attrs(_FillValue=np.int16(-32768), scale_factor=0.5, add_offset=7),
        (field + 32768)
        .fillna(65535)
        .astype("uint16")
        .astype("int16")
        .assign_attrs(_FillValue=-1, _Unsigned="true", add_offset=-32768),
    ]
    for values in stored:
        assert_close(values.gmrf.krige(model), expected, 1e-9)
        assert_close(values.chunk(lat=4).gmrf.krige(model), expected, 1e-9)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda field: field.assign_coords(lat=field.lat + 88), "beyond 90"),
        (
            lambda field: field.assign_coords(lat=[0, 1, 2, 2, 3, 4, 5, 6, 7]),
            "repeats at position 3",
        ),
        (
            lambda field: field.assign_coords(lat=[0, 1, 2.6, 3.5, 7.1, 8.3, 12, 13.4, 19]),
            "irregular",
        ),
        (lambda field: field.assign_coords(lat=field.lat.where(field.lat < 4)), "missing values"),
        (lambda field: field.expand_dims(latitude=[1.0, 2.0]), "could each be the y axis.*dims="),
        (lambda field: field.rename(lat="time"), "cannot tell.*dims="),
        (lambda field: field.rename(lat="a").expand_dims(b=2), "cannot tell.*dims="),
    ],
)
def test_coordinates_that_cannot_be_put_right_are_refused(spoil, message):
    with pytest.raises(xgmrf.GridError, match=message):
        spoil(on_globe()).gmrf.loglik(HELD)


def test_dims_can_be_named():
    field = draw().rename(y="a", x="b")
    expected = Dense(field, HELD).loglik
    assert_close(field.expand_dims(c=2).gmrf.loglik(HELD), expected)
    assert_close(field.T.gmrf.loglik(HELD, dims=("a", "b")), expected)
    assert_close(field.T.gmrf.loglik(field.gmrf.fit(HELD)), expected)
    assert_close(GLOBAL.gmrf.loglik(HELD, dims=("lon", "lat")), GLOBAL.gmrf.loglik(HELD))
    with pytest.raises(xgmrf.GridError, match="dims= must name two"):
        field.gmrf.loglik(HELD, dims=("a", "z"))
    with pytest.raises(xgmrf.GridError, match="periodic= must be"):
        field.gmrf.loglik(HELD, periodic="lon")


@pytest.mark.parametrize("step", [0.0417, 0.7, 2.8, 7])
def test_a_step_that_does_not_divide_the_circle(step):
    size = int(np.ceil(360 / step))
    field = xr.DataArray(np.sin(np.arange(2.0 * size)).reshape(2, size), dims=("lat", "lon"))
    expected = field.gmrf.loglik(HELD, periodic=True)
    field = field.assign_coords(lat=[0, 1], lon=step * np.arange(size))
    for stored in (field, wrapped(field).sortby("lon")):
        assert_close(stored.gmrf.loglik(HELD), expected)


@pytest.mark.filterwarnings("ignore:Cell size varies")
@pytest.mark.parametrize("skipped", [1, 8, 15])
def test_skipped_mercator_rows_are_counted(skipped):
    field = on_globe((80, 5)).assign_coords(
        lat=np.degrees(np.arctan(np.sinh(np.linspace(0, 1.5, 80))))
    )
    field[30 : 30 + skipped] = np.nan
    assert_close(
        field.drop_isel(lat=range(30, 30 + skipped)).gmrf.loglik(HELD), field.gmrf.loglik(HELD)
    )


@pytest.mark.parametrize("fill", [-999.9, 1e20])
@pytest.mark.parametrize(
    ("stored", "declared"), [(np.float32, np.float64), (np.float64, np.float32)]
)
def test_a_fill_value_in_another_precision(fill, stored, declared):
    field = draw().astype(stored)
    raw = field.fillna(stored(fill)).assign_attrs(missing_value=declared(fill))
    for values in (raw, xr.decode_cf(raw.to_dataset()).sst):
        assert_close(values.gmrf.krige(HELD), field.gmrf.krige(HELD))


def test_coordinates_without_an_index_are_matched_too():
    def auxiliary(values):
        return values.swap_dims(lat="y", lon="x")

    north = (DATELINE.lat > 1) & (DATELINE.lon > 0)
    filled = auxiliary(DATELINE).gmrf.krige(HELD, where=auxiliary(north)[::-1])
    assert_close(filled, DATELINE.gmrf.krige(HELD, where=north))
    with pytest.raises(xgmrf.GridError, match="misaligned"):
        auxiliary(DATELINE).gmrf.krige(
            HELD, where=auxiliary(north.assign_coords(lat=north.lat - 40))
        )


def test_a_global_curvilinear_grid_wraps_and_has_an_orientation():
    latitude, longitude = xr.broadcast(GLOBAL.lat, GLOBAL.lon)
    field = xr.DataArray(
        GLOBAL.values,
        {"lat": (("y", "x"), latitude.values), "lon": (("y", "x"), longitude.values)},
        ("y", "x"),
    )
    model = replace(HELD, shear=0.8)
    for stored in (field, field[::-1], field[:, ::-1]):
        assert_close(stored.gmrf.loglik(model), GLOBAL.gmrf.loglik(model))
    assert_close(field[:, :12].gmrf.loglik(model), GLOBAL[:, :12].gmrf.loglik(model))
    with pytest.raises(xgmrf.GridError, match="2-D latitude and longitude differ"):
        field.gmrf.krige(HELD, where=field.notnull()[::-1])


def test_lengths_in_different_units():
    def spaced(y_step, y_units, x_step, x_units):
        return draw().assign_coords(
            y=("y", y_step * np.arange(9), {"units": y_units}),
            x=("x", x_step * np.arange(13), {"units": x_units}),
        )

    fit = spaced(1000, "meters", 3, "km").gmrf.fit(replace(HELD, aspect="grid"))
    assert fit.aspect == 3
    assert_close(spaced(1, "km", 3000, "m").gmrf.loglik(fit), fit.loglik)
    with pytest.raises(xgmrf.GridError, match="spacing"):
        spaced(1000, "m", 3, "m").gmrf.loglik(fit)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_time_as_an_axis(calendar):
    field = draw()
    field[3:5] = np.nan
    section = field.rename(y="t").assign_coords(
        t=xr.date_range("2001-01-01", periods=9, calendar=calendar)
    )
    with pytest.raises(xgmrf.GridError, match="cannot tell"):
        section.gmrf.loglik(HELD)
    assert_close(
        section.drop_isel(t=[3, 4]).gmrf.loglik(HELD, dims=np.array(["t", "x"])),
        field.gmrf.loglik(HELD),
    )
