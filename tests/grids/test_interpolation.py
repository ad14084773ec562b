"""A gridded field read at other places, against scipy and against fields with a formula."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import RegularGridInterpolator

from xgmrf import GridError
from xgmrf.grids.interpolation import read_at
from xgmrf.grids.sites import all_sites

UTM = pyproj.CRS("EPSG:32633")
ROTATED = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 40.0,
    "grid_north_pole_longitude": -170.0,
}


def noise(**axes):
    shape = [len(axis) for axis in axes.values()]
    values = np.random.default_rng(0).standard_normal(shape)
    return xr.DataArray(values, axes, tuple(axes), name="height", attrs={"units": "m"})


def points(**coords):
    size = len(next(iter(coords.values())))
    return xr.DataArray(np.zeros(size), {k: ("point", v) for k, v in coords.items()}, "point")


def read(field, places, **options):
    return read_at(field, all_sites(places), "the field", **options)


def to_degrees(system, x, y):
    return pyproj.Transformer.from_crs(system, "EPSG:4326", always_xy=True).transform(x, y)


@pytest.mark.parametrize("method", ["linear", "nearest"])
@pytest.mark.parametrize("y", [np.arange(5.0), np.arange(5.0)[::-1], [0, 0.3, 2, 2.5, 4]])
def test_axes_agree_with_scipy(y, method):
    field = noise(y=y, x=np.linspace(10, 20, 7))
    places = np.random.default_rng(1).uniform([0, 10], [4, 20], (40, 2))
    result = read(field.T, points(y=places[:, 0], x=places[:, 1]), nearest=method == "nearest")
    assert_allclose(result, RegularGridInterpolator((y, field.x), field.values, method)(places))


def test_a_field_covers_half_a_cell_beyond_its_centres():
    field = noise(y=[0.0, 2, 4], x=[0.0, 1])
    result = read(field, points(y=[-0.9, -1.1, 4.9, 5.1, 2, np.nan], x=[0, 0, 1.4, 1, 1.6, 0]))
    assert_allclose(result, [field[0, 0], np.nan, field[2, 1], np.nan, np.nan, np.nan])
    assert read(field, points(y=[50.0], x=[50.0])).isnull().all()
    assert_allclose(read(field[:1], points(y=[0, 0.1], x=[1, 1])), [field[0, 1], np.nan])


def test_gaps_give_their_weight_to_the_other_cells():
    field = noise(y=[0.0, 1], x=[0.1, 0.2, 0.3]).copy(data=[[1, np.nan, np.inf], [3, 5, 7]])
    result = read(field, points(y=[0.5, 0, 0, 1, 0.5], x=[0.15, 0.3 - 0.1, 0.15, 0.3, 0.3]))
    assert_allclose(result, [3, np.nan, 1, 7, np.inf])


def test_masks_come_back_as_numbers():
    mask = noise(y=[0.0, 1], x=[0.0, 1, 2]) > 0
    result = read(mask, points(y=[0.4, 0.4, 9], x=[0.4, 0.6, 0]), nearest=True)
    assert_array_equal(result, [float(mask[0, 0]), float(mask[0, 1]), np.nan])


@pytest.mark.parametrize("lon", [np.arange(0, 360, 30), np.arange(-180, 181, 30)])
def test_a_global_field_wraps(lon):
    field = noise(lat=[0.0, 10], lon=lon)
    field[:] = lon % 360
    result = read(field, points(lat=[5] * 5, lon=[-15, 345, 15, 195, -165]))
    assert_allclose(result, [165, 165, 15, 195, 195])


@pytest.mark.parametrize(
    "lon", [[170, 175, 180, 185], [170, 175, -180, -175], [-180, -175, 170, 175], [-10, -5, 0, 5]]
)
def test_a_region_may_cross_the_end_of_the_longitudes(lon):
    field, west = noise(lat=[0.0, 10], lon=lon), 170 if 170 in lon else -10
    field[:] = (np.array(lon) - west) % 360
    result = read(field, points(lat=[5] * 5, lon=west + np.array([7, 12 - 360, -2, 18, 180])))
    assert_allclose(result, [7, 12, 0, np.nan, np.nan])


def test_other_dimensions_and_labels_stay_and_dask_stays_lazy():
    field = noise(lat=np.arange(4.0), time=[3, 4, 5], lon=np.arange(6.0)).assign_coords(level=2)
    grid = noise(lat=[0.5, 1.2, 2.2], lon=[1.5, 3.1])
    result = read(field, grid)
    assert result.dims == ("time", "lat", "lon")
    assert (result.name, result.attrs, set(result.coords)) == (
        "height",
        field.attrs,
        {"time", "level"},
    )
    assert_allclose(result, field.interp(lat=grid.lat, lon=grid.lon).transpose(*result.dims))
    for places in (grid, grid[0, 0], points(lat=[1.0, 2], lon=[2.5, 1])):
        lazy = read(field.chunk(time=2, lon=2), places)
        assert lazy.chunksizes["time"] == (2, 1)
        xr.testing.assert_identical(lazy.compute(), read(field, places))
    assert_allclose(read(field, grid[1, 1]), result[:, 1, 1])


def test_packed_values_are_decoded_once():
    field = noise(y=[0.0, 1], x=[0.0, 1]).copy(data=np.array([[2, 4], [-9, 6]], "int16"))
    field.attrs |= {"scale_factor": 0.5, "_FillValue": -9}
    result = read(field, points(y=[0.5], x=[0.5]))
    assert (result.item(), result.attrs) == (2, {"units": "m"})


@pytest.mark.parametrize("kind", ["m", "km", "rotated"])
def test_a_mapped_field_is_read_at_degrees_and_the_reverse(kind):
    if kind == "rotated":
        field, factor = noise(rlat=np.arange(5.0), rlon=np.arange(-3.0, 4)), 1
        field.coords["crs"] = (), 0, ROTATED
    else:
        factor = {"m": 1, "km": 1000}[kind]
        field = noise(y=np.linspace(5e6, 5.1e6, 5) / factor, x=np.linspace(4e5, 6e5, 7) / factor)
        field.coords["crs"] = (), 0, UTM.to_cf()
        field.y.attrs["units"] = field.x.attrs["units"] = kind
    y, x = (factor * field[dim].values for dim in field.dims)
    system = pyproj.CRS.from_cf(field.crs.attrs)
    places = np.random.default_rng(1).uniform([y[0], x[0]], [y[-1], x[-1]], (20, 2))
    lon, lat = to_degrees(system, places[:, 1], places[:, 0])
    result = read(field, points(lat=lat, lon=lon))
    assert_allclose(result, RegularGridInterpolator((y, x), field.values)(places), atol=1e-6)
    assert "crs" not in result.coords

    globe = noise(lat=np.arange(30.0, 70), lon=np.arange(-20.0, 40))
    lon, lat = to_degrees(system, *np.meshgrid(x, y))
    assert_allclose(read(0 * globe + 2 * globe.lat - globe.lon, field), 2 * lat - lon)


def test_kilometres_meet_metres():
    field, places = noise(y=[0.0, 1, 2], x=[0.0, 1]), points(y=[2000.0], x=[1000.0])
    field.y.attrs["units"] = field.x.attrs["units"] = "km"
    places.y.attrs["units"] = places.x.attrs["units"] = "m"
    assert read(field, places).item() == field[2, 1]


def sheared(row, column):
    """Longitude and latitude on a skewed grid over the North Pole."""
    return to_degrees(
        "EPSG:3413", 1e4 * (column - 9 + 2.5 * row), 1e4 * (row - 2.2 + column**2 / 40)
    )


def test_a_curvilinear_field_is_bilinear_in_its_rows_and_columns():
    field = noise(y=np.arange(6), x=np.arange(9))
    row, column = np.indices(field.shape)
    lon, lat = sheared(row, column)
    field = field.assign_coords(lat=(field.dims, lat), lon=(field.dims, lon))
    assert_allclose(read(field, points(lat=lat.ravel(), lon=lon.ravel())), field.values.ravel())

    places = np.random.default_rng(1).uniform(0, [5, 7], (200, 2))
    left, share = np.divmod(places[:, 1], 1)  # A cell's sides are straight.
    x = 1e4 * (places[:, 1] - 9 + 2.5 * places[:, 0])
    y = 1e4 * (places[:, 0] - 2.2 + ((1 - share) * left**2 + share * (left + 1) ** 2) / 40)
    lon, lat = to_degrees("EPSG:3413", x, y)
    expected = RegularGridInterpolator((field.y, field.x), field.values)(places)
    assert_allclose(read(field, points(lat=lat, lon=lon)), expected, atol=1e-3)

    lon, lat = sheared(np.array([-0.4, -0.7, 5.4, 5.7, 300]), np.zeros(5))
    outside = read(field, points(lat=[*lat, np.nan, -89], lon=[*lon, 0, 0])).isnull()
    assert_array_equal(outside, [0, 1, 0, 1, 1, 1, 1])


def test_a_curvilinear_field_wraps_and_may_lack_coordinates():
    field = noise(y=np.arange(4), x=np.arange(72))
    lon, lat = np.meshgrid(5.0 * field.x, 5.0 * field.y)
    lat[3, 10:20] = np.nan
    field = field.drop_vars(["y", "x"]).assign_coords(lat=(field.dims, lat), lon=(field.dims, lon))
    result = read(field, points(lat=[0, 15, 10], lon=[-2.5, 75, 75]))
    assert_allclose(result, [field[0, [0, -1]].mean(), np.nan, field[2, 15]])


def test_degrees_are_trusted_before_planes_without_a_mapping():
    field = noise(y=np.arange(3.0), x=np.arange(4.0))
    field.y.attrs["units"] = field.x.attrs["units"] = "km"
    lat, lon = xr.broadcast(0.01 * field.y, 0.01 * field.x)
    field = field.assign_coords(lat=(field.dims, lat.values), lon=(field.dims, lon.values))
    other = field.assign_coords(x=field.x.copy(data=field.x + 2))
    assert_allclose(read(field, other), field)


def test_coordinates_that_cannot_be_related_are_refused():
    plane, degrees = noise(y=[0.0, 1], x=[0.0, 1]), points(lat=[0.5], lon=[0.5])
    with pytest.raises(GridError, match=r"the field .* are plain, .* geographic.*grid mapping"):
        read(plane, degrees)
    with pytest.raises(GridError, match="no coordinates place its dimensions"):
        read(plane.drop_vars("x"), degrees)
    with pytest.raises(GridError, match="the data have no coordinates"):
        read(plane, degrees.drop_vars("lat"))
    with pytest.raises(GridError, match="varies along 'point'"):
        read(plane.expand_dims(point=1), points(y=[0.5], x=[0.5]))
