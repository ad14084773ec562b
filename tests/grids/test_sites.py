"""Which coordinates say where an array's elements lie, and those places in other terms."""

import numpy as np
import pyproj
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xgmrf.grids.sites import all_sites, in_terms_of

UTM = pyproj.CRS("EPSG:32633").to_cf()


def points(crs=None, **coords):
    """Each coordinate is its values, or those and its units."""
    given = {
        name: ("point", own[0], {"units": own[1]}) if isinstance(own, tuple) else ("point", own)
        for name, own in coords.items()
    }
    return xr.DataArray(np.zeros(2), given | ({"crs": ((), 0, crs)} if crs else {}), "point")


@pytest.mark.parametrize(
    ("y", "x", "kind"),
    [
        ("lat", "lon", "geographic"),
        ("LATITUDE", "Longitude", "geographic"),
        ("decimalLatitude", "decimalLongitude", "geographic"),
        ("station_lat", "station_lng", "geographic"),
        ("latCell", "lonCell", "geographic"),
        ("rlat", "rlon", "rotated"),
        ("Y", "X", "plain"),
        ("utm_northing", "utm_easting", "plain"),
    ],
)
def test_usual_names(y, x, kind):
    (sites,) = all_sites(points(**{x: [3, 4], y: [1, 2], "elevation": [5, 6]}))
    assert (sites.names, sites.kind, sites.dims) == ((y, x), kind, ("point",))
    assert_allclose(sites.flat, [[1, 2], [3, 4]])


def test_what_places_nothing_is_passed_over():
    assert not all_sites(points(lat=[1, 2], x=[3, 4], platform=[5, 6]))
    assert not all_sites(points(lat=["a", "b"], lon=[3, 4]))


def test_angles_become_degrees_and_x_takes_the_units_of_y():
    (sites,) = all_sites(points(lat=([0, 1], "radians"), lon=([np.pi, 0], "radians")))
    assert_allclose(sites.flat, [[0, np.degrees(1)], [180, 0]])
    (sites,) = all_sites(points(y=([1, 2], "km"), x=([500, 0], "m")))
    assert (sites.kind, sites.metres) == ("projected", 1000)
    assert_allclose(sites.flat, [[1, 2], [0.5, 0]])


def test_the_axes_of_a_grid_come_before_its_degrees():
    grid = xr.DataArray(np.zeros((3, 4, 2)), {"x": [7, 8, 9], "y": [1, 2]}, ("x", "time", "y"))
    grid = grid.assign_coords(lat=grid.y + 0 * grid.x, lon=grid.x + 0 * grid.y)
    axes, degrees = all_sites(grid)
    assert (axes.names, degrees.names) == (("y", "x"), ("lat", "lon"))
    assert axes.dims == degrees.dims == ("x", "y")
    assert_allclose([axes.flat, degrees.flat], 2 * [[[1, 2] * 3, [7, 7, 8, 8, 9, 9]]])


def test_one_place_has_no_dimension_and_keeps_its_mapping():
    (sites,) = all_sites(points(UTM, y=[0, 1], x=[5e5, 1])[0])
    assert (sites.dims, sites.kind) == ((), "projected")
    assert_allclose(
        in_terms_of(all_sites(points(lat=[0, 0], lon=[0, 0]))[0], [sites]).flat, [[0], [15]]
    )


def test_places_are_projected_there_and_back():
    (degrees,) = all_sites(points(lat=[0, np.nan], lon=[15, 15]))
    (plane,) = all_sites(points(UTM, y=([0, 0], "km"), x=([0, 0], "km")))
    moved = in_terms_of(plane, [degrees])
    assert_allclose(moved.flat, [[0, np.nan], [500, np.nan]], atol=1e-9)
    assert_allclose(in_terms_of(degrees, [moved]).flat, [[0, np.nan], [15, np.nan]], atol=1e-9)


def test_planes_are_the_same_unless_their_mappings_differ():
    (frame,) = all_sites(points(UTM, y=[0, 0], x=[0, 0]))
    bare, beside = points(y=[0, 0], x=[5e5, 5e5]), pyproj.CRS("EPSG:32634").to_cf()
    assert_allclose(in_terms_of(frame, all_sites(bare)).x, 5e5)
    moved = in_terms_of(frame, all_sites(bare.assign_coords(crs=((), 0, beside))))
    assert_allclose(moved.x, pyproj.Transformer.from_crs(4326, 32633).transform(0, 21)[0])
    assert in_terms_of(all_sites(bare)[0], all_sites(points(lat=[0, 0], lon=[0, 0]))) is None
