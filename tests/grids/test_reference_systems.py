"""Cells have their true size and place, whatever units their reference system counts in."""

import math

import numpy as np
import pyproj
import pytest
from cartopy import crs
from fields import HELD, assert_close, draw, on_globe

from xgmrf import XgmrfWarning
from xgmrf.grids.alignment import aligned
from xgmrf.grids.measures import metres_in
from xgmrf.grids.reading import read_grid
from xgmrf.grids.sphere import on_sphere
from xgmrf.plot.geography import locate

US_FOOT = 1200 / 3937
PARIS = 2.33722917
PLACES = {  # longitude and latitude, by EPSG code
    27572: (2.0, 47.0),  # grads, from Paris
    31281: (10.5, 47.0),  # from Ferro, with northing first
    2263: (-73.5, 40.8),  # US survey feet
    2222: (-110.0, 33.0),  # feet
    24370: (70.0, 37.0),  # Indian yards
}


@pytest.mark.parametrize(
    ("metres", "spellings"),
    [
        (
            US_FOOT,
            "US survey foot,us-ft,US_survey_foot,US_survey_feet,ftUS,Foot_US,survey_foot,usft",
        ),
        (0.3048, "ft,Feet,international_foot,0.3048 metre,.3048 m"),
        (1000, "km,Kilometers,1e3 m,1000m"),
        (1609.344, "mi,miles"),
        (math.nan, ",1,ms,us,s,m/s,m s-1,m2,degrees,hPa,1e3"),
    ],
)
def test_spellings(metres, spellings):
    assert_close([metres_in(units) for units in spellings.split(",")], metres, 1e-12)


def projected(code, units=(None, None), wkt=True):
    """Cells of 5 km on the map."""
    system, field = pyproj.CRS(code), draw()
    own, mapping = system.axis_info[0].unit_conversion_factor, system.to_cf()
    middle = pyproj.Transformer.from_crs(4326, system, always_xy=True).transform(*PLACES[code])
    for dim, at, unit, origin in zip(
        "yx", middle[::-1], units, ("northing", "easting"), strict=True
    ):
        size, cells = metres_in(unit) if unit else own, field[dim].values - field.sizes[dim] // 2
        field[dim] = dim, (own * at + 5e3 * cells) / size, {"units": unit} if unit else {}
        mapping[f"false_{origin}"] *= own / size
    if not wkt:
        del mapping["crs_wkt"]
    return field.assign_coords(crs=((), 0, mapping))


def assert_drawn_at(field, place, tolerance):
    ax = field.gmrf.plot(HELD).axes[0]
    middle = np.mean(ax.get_xlim()), np.mean(ax.get_ylim())
    assert_close(crs.PlateCarree().transform_point(*middle, ax.projection), place, tolerance)


@pytest.mark.parametrize("code", PLACES)
@pytest.mark.parametrize(
    "units", [(None, None), ("us-ft", "US_survey_foot"), ("km", "0.3048 metre")]
)
def test_projected_cells_match_geodesics(code, units):
    field = projected(code, units)
    grid = read_grid(field, None, None)
    assert_close(grid.spacing * grid.metres, 5e3)
    forward = pyproj.Transformer.from_crs(4326, code, always_xy=True)
    x, y = forward.transform(*PLACES[code])
    step = 5e3 / pyproj.CRS(code).axis_info[0].unit_conversion_factor
    north = forward.transform(x, y + step, direction="INVERSE")
    km = pyproj.Geod(ellps="WGS84").inv(*PLACES[code], *north)[2] / 1e3
    assert on_sphere(field, grid)[0].cells.size[0] == pytest.approx(km, rel=0.004)
    assert locate(field, grid, plain=False).span == pytest.approx(65 / 111.2, rel=0.01)


@pytest.mark.filterwarnings("ignore:The map has no coastlines")
@pytest.mark.parametrize(
    ("code", "units", "wkt"),
    [(27572, None, True), (31281, "km", True), (2263, None, True), (2263, "us-ft", False)],
)
def test_projected_maps(code, units, wkt):
    assert_drawn_at(projected(code, (units, units), wkt), PLACES[code], 0.01)


def test_unknown_units_are_warned_of():
    field = projected(2263)
    field.x.attrs["units"] = field.y.attrs["units"] = "paces"
    with pytest.warns(XgmrfWarning, match="'paces' are taken to be"):
        field.gmrf.loglik(HELD, sphere=True)


def in_grads(field, units, mapping):
    attrs = {"units": units} if units else {}
    angles = {name: (field[name].dims, field[name].values / 0.9, attrs) for name in ("lat", "lon")}
    return field.assign_coords(**angles, crs=((), 0, mapping))


NTF = pyproj.CRS(4807).to_cf()
NORTH = on_globe(step=0.5).assign_coords(lat=84 + 0.25 * np.arange(9))


@pytest.mark.filterwarnings("ignore:Cell size varies", "ignore:The map has no coastlines")
@pytest.mark.parametrize(
    ("units", "mapping", "meridian"),
    [
        (None, NTF, PARIS),
        ("grad", {}, 0),
        ("degrees", NTF | {"GeoTransform": ""}, PARIS),
        ("gon", {"grid_mapping_name": "latitude_longitude", "longitude_of_prime_meridian": 7}, 7),
    ],
)
def test_latitudes_and_longitudes_in_grads(units, mapping, meridian):
    field = in_grads(NORTH, units, mapping)
    for sphere in (False, True):
        found, expected = (da.gmrf.fit(HELD, sphere=sphere) for da in (field, NORTH))
        assert_close(found.correlation_range, expected.correlation_range)
    assert_close(found.grid_spacing, [0.25 / 0.9, 0.5 / 0.9])
    assert_drawn_at(field, [13.25 + meridian, 85], 1e-6)


def test_declared_degrees_are_believed():
    field = NORTH.assign_coords(lat=NORTH.lat.assign_attrs(units="degrees_north"), crs=((), 0, NTF))
    assert read_grid(field, None, None).degrees == (1, 0.9)


def test_curvilinear_grads():
    lon, lat = np.meshgrid(NORTH.lon, NORTH.lat)
    swath = draw(shape=lat.shape).assign_coords(lat=(("y", "x"), lat), lon=(("y", "x"), lon))
    grids = [read_grid(da, None, None) for da in (swath, in_grads(swath, "grads", {}))]
    assert_close(grids[0].spacing, grids[1].spacing)


@pytest.mark.parametrize(("units", "circle"), [("grad", 400), ("rad", 2 * np.pi)])
def test_a_whole_circle_wraps_and_aligns(units, circle):
    field = on_globe((3, 400))
    field["lon"] = "lon", np.arange(400) * circle / 400, {"units": units}
    grid = read_grid(field, None, None)
    assert grid.periodic == (False, True) and grid.shape == (3, 400)
    numbers = field.lon.copy(data=np.arange(400))
    assert_close(aligned(numbers[::-1], field, grid, "it"), numbers)
