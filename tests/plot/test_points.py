from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pyproj
import pytest
import xarray as xr
from cartopy import crs
from fields import assert_close
from matplotlib.collections import PathCollection, QuadMesh
from scattered import gauges, in_degrees, network, terrain

import xgmrf

pytestmark = pytest.mark.filterwarnings(
    "ignore:Cell size varies", "ignore:The map has no coastlines"
)
MODEL = xgmrf.Matern(nu=1, kappa=0.25, tau=2, sigma=0.1)


@pytest.fixture(autouse=True)
def no_coastlines(monkeypatch):
    monkeypatch.setattr("xgmrf.plot.canvas.coastlines", lambda span: None)
    yield
    plt.close("all")


def cells(ax):
    mesh = next(artist for artist in ax.collections if isinstance(artist, QuadMesh))
    return mesh.get_array().filled(np.nan)


def markers(ax, colored=True):
    found = [artist for artist in ax.collections if isinstance(artist, PathCollection)]
    return [artist for artist in found if (artist.get_array() is not None) == colored]


def test_the_points_lie_over_the_field_on_its_scale():
    points, grid = gauges(gaps=3), terrain().T[::-1]
    options = {"at": grid, "covariates": ["height"], "resolution": 1}
    data, kriged, error = points.gmrf.plot(MODEL, **options).axes[:3]
    expected = points.gmrf.predict(MODEL, **options).sortby("x").transpose("y", "x")
    assert_close(cells(kriged), expected.t)
    assert_close(cells(error), expected.t_standard_error)
    for drawn in (*markers(data), *markers(kriged), *markers(error, colored=False)):
        assert_close(drawn.get_offsets().data, np.c_[points.x, points.y][3:])
    for ax in (data, kriged):
        assert_close(markers(ax)[0].get_array().data, points[3:])
        assert markers(ax)[0].get_clim() == kriged.collections[0].get_clim()


def test_without_at_the_field_is_on_a_grid_if_the_covariates_allow():
    points = gauges(gaps=5)
    kriged = points.gmrf.plot(MODEL, covariates=terrain(), resolution=1).axes[1]
    assert_close(cells(kriged), points.gmrf.krige(MODEL, covariates=terrain(), resolution=1, at=1))
    kriged = points.gmrf.plot(MODEL, covariates="height", resolution=1).axes[1]
    expected = points.gmrf.krige(MODEL, covariates="height", resolution=1)
    assert kriged.get_title() == "Kriged, at the points"
    assert_close(markers(kriged)[0].get_array().data, expected)


def test_other_points_are_drawn_beside_the_data():
    points, others = gauges(), gauges(9, sides=(30, 40), seed=1)
    kriged = points.gmrf.plot(MODEL, at=others, resolution=1).axes[1]
    field, data = markers(kriged)
    assert_close(field.get_offsets().data, np.c_[others.x, others.y])
    assert_close(field.get_array().data, points.gmrf.krige(MODEL, at=others, resolution=1))
    assert len(data.get_offsets()) == len(points)


def targets():
    """Each covers the points of `across_the_dateline`."""
    system = pyproj.CRS.from_epsg(32660)
    y, x = np.arange(4350.0, 4750, 20), np.arange(550.0, 1000, 20)
    projected = xr.Dataset(
        coords={
            "y": ("y", y, {"units": "km", "standard_name": "projection_y_coordinate"}),
            "x": ("x", x, {"units": "km", "standard_name": "projection_x_coordinate"}),
            "crs": ((), 0, system.to_cf()),
        }
    )
    to_degrees = pyproj.Transformer.from_crs(system, 4326, always_xy=True)
    lon, lat = to_degrees.transform(*np.meshgrid(1000 * x, 1000 * y))
    curvilinear = xr.Dataset(coords={"lat": (("j", "i"), lat), "lon": (("j", "i"), lon)})
    regular = xr.Dataset(
        coords={"lat": np.arange(39.5, 43, 0.25), "lon": np.arange(178, 183, 0.25)}
    )
    return {"own": None, "regular": regular, "projected": projected, "curvilinear": curvilinear}


def across_the_dateline():
    points = in_degrees(gauges(30), west=178.5)
    return points.assign_coords(lon=(points.lon + 180) % 360 - 180)


@pytest.mark.parametrize("name", targets())
def test_points_in_degrees_are_in_their_places_on_any_map(name):
    points = across_the_dateline()
    ax = points.gmrf.plot(MODEL, at=targets()[name], resolution=0.2).axes[1]
    x, y = markers(ax)[0].get_offsets().data.T
    lon, lat, _ = crs.PlateCarree().transform_points(ax.projection, x, y).T
    assert_close(np.c_[lon, lat], np.c_[points.lon, points.lat], 1e-5)


def test_axes_that_count_cells_have_the_points_at_the_nearest():
    points, grid = across_the_dateline(), targets()["curvilinear"]
    ax = points.gmrf.plot(MODEL, at=grid, resolution=0.2, projection=False).axes[1]
    columns, rows = markers(ax)[0].get_offsets().data.T.round().astype(int)
    assert np.abs(grid.lat.values[rows, columns] - points.lat).max() < 0.12
    assert np.abs(grid.lon.values[rows, columns] % 360 - points.lon % 360).max() < 0.16


def test_a_crowd_on_the_globe_gets_small_markers():
    rng, sizes = np.random.default_rng(0), []
    for count in (100, 20_000):
        lat, lon = rng.uniform(-80, 80, count), rng.uniform(0, 360, count)
        points = xr.DataArray(np.cos(lat / 30), {"lat": ("n", lat), "lon": ("n", lon)}, "n")
        ax = points.gmrf.plot(MODEL, resolution=10).axes[0]
        assert isinstance(ax.projection, crs.Robinson)
        assert len(markers(ax)[0].get_offsets()) == count
        sizes.append(markers(ax)[0].get_sizes()[0] ** 0.5)
    assert sizes[0] > 5 and sizes[1] < 2.5


def test_a_slice_is_chosen_among_the_times_of_at_and_its_suspects_are_ringed():
    record = network(gaps=0)
    record[5, 7] += 15
    options = {"at": terrain().expand_dims(time=record.time[[2, 5]]), "robust": True}
    figure = record.chunk(time=3).gmrf.plot(MODEL, isel={"time": 1}, resolution=1, **options)
    assert figure.get_suptitle() == "2020-01-06"
    assert_close(cells(figure.axes[1]), record.gmrf.krige(MODEL, resolution=1, **options)[1])
    (rings,) = markers(figure.axes[0], colored=False)
    assert_close(rings.get_offsets().data, [[record.x[7], record.y[7]]])
    assert markers(figure.axes[0])[0].get_clim()[1] < 5


def test_a_track_shows_the_points_of_the_chosen_time():
    start, hour = np.datetime64("2020-01-01", "ns"), np.timedelta64(1, "h")
    track = gauges(dim="time").assign_coords(time=start + np.arange(60) * hour)
    at = terrain().expand_dims(time=start + np.array([10, 31, 52]) * hour)
    figure = track.gmrf.plot(MODEL, at=at, sel={"time": at.time[1]}, resolution=1)
    assert_close(markers(figure.axes[0])[0].get_array().data, track[21:42])


def test_draws_leave_a_barrier_empty():
    points, grid = gauges(), terrain()
    wall = (grid.x == 14) & (grid.y < 12)
    options = {"at": grid, "barrier": wall, "resolution": 1, "size": 2, "rng": 3}
    figure = points.gmrf.plot_draws(MODEL, **options)
    for ax, expected in zip(figure.axes, points.gmrf.simulate(MODEL, **options), strict=False):
        assert_close(cells(ax), expected)
        assert_close(ax.collections[1].get_array().mask, ~wall.transpose("y", "x"))


def test_the_variograms_of_a_true_model_agree_with_it():
    """One field's variogram has a relative error of 4.5 % at the first lag, and up to 11 % beyond.

    The mean of nine has a third of that, and the tolerances are over four times as much.
    """
    model = xgmrf.Matern(nu=1, kappa=0.5, tau=1, sigma=0.2, mu=0, aspect=2)
    blank = xr.DataArray(np.zeros((70, 90)), {"y": np.arange(70.0), "x": np.arange(90.0)})
    fields = blank.gmrf.simulate(model, conditional=False, size=9, rng=0).stack(n=("y", "x"))
    samples = fields[:, np.random.default_rng(0).random(blank.size) < 0.4].reset_index("n")

    def curves(figure, line):
        return [ax.lines[line].get_ydata() for ax in figure.axes[:2]]

    figures = [points.gmrf.plot_diagnostics(model, resolution=1) for points in samples]
    seen = [np.mean(own, axis=0) for own in zip(*(curves(f, 1) for f in figures), strict=True)]

    def agrees(figure):
        misses = [abs(a / b - 1) for a, b in zip(seen, curves(figure, 0), strict=True)]
        return all(miss[0] < 0.07 and miss.max() < 0.16 for miss in misses)

    points, figure = samples[0], figures[0]
    assert agrees(figure)
    for wrong in ({"kappa": 0.35}, {"tau": 1.2}, {"aspect": 1}):
        assert not agrees(points.gmrf.plot_diagnostics(replace(model, **wrong), resolution=1))
    for ax in figure.axes[:2]:
        assert len(lags := ax.lines[1].get_xdata()) > 10 and lags[0] == 1
    expected = points.gmrf.cross_validate(model, resolution=1).standardized_residual
    assert_close(markers(figure.axes[3])[0].get_array().data, expected)


def test_a_mask_of_neighbours_refuses_points():
    with pytest.raises(xgmrf.GridError, match=r"is about .* these are points"):
        gauges(gaps=4).gmrf.partially_neighbored()
