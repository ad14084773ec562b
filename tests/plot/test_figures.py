import threading
from pathlib import Path

import cartopy
import iris_sample_data
import matplotlib.pyplot as plt
import numpy as np
import pyproj
import pytest
import shapefile
import xarray as xr
from cartopy import crs
from fields import HELD, assert_close, draw, on_globe, stack

import xgmrf
from xgmrf.plot import coastlines

pytestmark = pytest.mark.filterwarnings(
    "ignore:Cell size varies", "ignore:The map has no coastlines"
)


@pytest.fixture(autouse=True)
def no_cached_files(tmp_path, monkeypatch):
    for key in ("data_dir", "pre_existing_data_dir"):
        monkeypatch.setitem(cartopy.config, key, tmp_path)
    yield
    plt.close("all")
    coastlines._attempts.clear()


def sample(file, name, **keywords):
    return xr.load_dataset(Path(iris_sample_data.path, file), **keywords)[name]


def globe(west):
    return on_globe((18, 36), west, 10.0).assign_coords(lat=np.arange(-85.0, 90, 10))


def painted(ax):
    return (ax.images or [artist for artist in ax.collections if artist.get_array() is not None])[0]


def color_at(ax, lon, lat):
    x, y = ax.transData.transform(ax.projection.transform_point(lon, lat, crs.PlateCarree()))
    pixels = np.asarray(ax.figure.canvas.buffer_rgba())
    return pixels[len(pixels) - 1 - int(y), int(x), :3] / 255


def test_three_panels_with_a_shared_scale_and_units():
    field = on_globe().assign_attrs(units="K")
    where = field.lon < 20
    figure = field.T.gmrf.plot(HELD, where=where, covariates="linear")
    expected = field.gmrf.predict(HELD, where=where, covariates="linear")
    data, kriged, error = (painted(ax) for ax in figure.axes[:3])
    for image, values in (
        (data, field),
        (kriged, expected.sst),
        (error, expected.sst_standard_error),
    ):
        assert_close(image.get_array().filled(np.nan), values)
    assert data.get_clim() == kriged.get_clim() != error.get_clim()
    assert all("[K]" in ax.get_xlabel() + ax.get_ylabel() for ax in figure.axes[3:])


@pytest.mark.parametrize(
    ("make", "kind"),
    [
        (lambda: on_globe(west=173.0), crs.PlateCarree),
        (lambda: globe(5.0), crs.Robinson),
        (lambda: globe(-180.0)[::-1], crs.Robinson),
        (lambda: globe(0.0)[-5:], crs.NorthPolarStereo),
        (
            lambda: sample("rotated_pole.nc", "air_pressure_at_sea_level", decode_coords="all") * 1,
            crs.RotatedPole,
        ),
        (
            lambda: sample("toa_brightness_stereographic.nc", "data", decode_coords="all")[
                ::8, ::8
            ],
            crs.Projection,
        ),
        (
            lambda: sample("toa_brightness_stereographic.nc", "data")[::8, ::8],
            crs.LambertAzimuthalEqualArea,
        ),
    ],
    ids=["dateline", "0..360", "-180..180", "polar", "rotated", "projected", "curvilinear"],
)
def test_cells_are_drawn_where_they_are(make, kind):
    field = make()
    field = field.copy(data=np.random.default_rng(0).normal(size=field.shape))
    figure = field.gmrf.plot(HELD)
    ax = figure.axes[1]
    assert type(ax.projection) is kind
    for gridlines in ax.artists:
        gridlines.remove()
    figure.canvas.draw()
    if kind is crs.RotatedPole:
        x, y = np.meshgrid(field.grid_longitude, field.grid_latitude)
        lon, lat, _ = np.moveaxis(
            crs.PlateCarree().transform_points(crs.RotatedPole(177.5, 37.5), x, y), -1, 0
        )
    else:
        lon, lat = (field[name].broadcast_like(field).values for name in ("lon", "lat"))
    # The first and last columns are where a seam would show.
    for i, j in (
        (2, 1),
        (3, 8),
        (field.shape[0] // 2, -2),
        *[(8, 0), (8, -1)] * (kind is crs.Robinson),
    ):
        assert_close(
            color_at(ax, lon[i, j], lat[i, j]), painted(ax).to_rgba(field.values[i, j])[:3], 0.02
        )


def test_no_stripe_at_the_seam_in_another_projection():
    figure = xr.ones_like(globe(5.0)).gmrf.plot(HELD, projection=crs.Mollweide(20), cmap="Reds")
    ax = figure.axes[1]
    assert isinstance(ax.projection, crs.Mollweide)
    for gridlines in ax.artists:
        gridlines.remove()
    figure.canvas.draw()
    assert_close(
        [color_at(ax, lon, 12) - color_at(ax, 50, 12) for lon in np.linspace(-8, 8, 65)], 0, 0.02
    )


def test_plain_axes():
    assert not hasattr(draw().gmrf.plot(HELD).axes[0], "projection")
    assert not hasattr(on_globe().gmrf.plot(HELD, projection=False).axes[0], "projection")
    with pytest.raises(xgmrf.GridError, match="a projection needs"):
        draw().gmrf.plot(HELD, projection=crs.Robinson())
    with pytest.raises(xgmrf.GridError, match=r"isel=\{'time': 0"):
        stack().gmrf.plot(HELD)
    for choice in ({"sel": {"time": "1999-01-01"}}, {"isel": {"time": 99}}):
        with pytest.raises(xgmrf.GridError, match="no such slice"):
            stack().gmrf.plot(HELD, **choice)


@pytest.mark.parametrize("hangs", [False, True])
def test_a_failed_download_costs_one_warning(hangs, monkeypatch):
    release = threading.Event()

    def download(*arguments):
        if hangs:
            release.wait()
        raise OSError("no network")

    monkeypatch.delenv("XGMRF_OFFLINE")
    monkeypatch.setattr(coastlines.shapereader, "natural_earth", download)
    monkeypatch.setattr(coastlines, "_DOWNLOAD_SECONDS", 0.05)
    with pytest.warns(xgmrf.XgmrfWarning, match="no coastlines") as caught:
        on_globe().gmrf.plot(HELD).canvas.draw()
    release.set()
    assert len(caught) == 1


def test_a_failed_download_is_tried_again(tmp_path, monkeypatch):
    with shapefile.Writer(tmp_path / "coast") as writer:
        writer.field("name")
        writer.line([[[11, -2], [20, 4]]])
        writer.record("shore")
    answers = iter([None, tmp_path / "coast.shp"])  # Path(None) raises
    monkeypatch.delenv("XGMRF_OFFLINE")
    monkeypatch.setattr(coastlines.shapereader, "natural_earth", lambda *_: next(answers))
    assert [len(on_globe().gmrf.plot(HELD).axes[0].lines) for _ in range(2)] == [0, 1]


def test_cached_coastlines_are_used(tmp_path):
    folder = tmp_path / "shapefiles/natural_earth/physical"
    folder.mkdir(parents=True)
    with shapefile.Writer(folder / "ne_110m_coastline") as writer:
        writer.field("name")
        writer.line([[[11, -2], [20, 4]]])
        writer.record("shore")
    globe(5.0).gmrf.plot(HELD)
    ax = on_globe().gmrf.plot(HELD).axes[0]
    assert np.isnan(ax.lines[0].get_xydata()[2]).all()
    assert_close(ax.lines[0].get_xydata()[:2], [[11 - 16.5, -2], [20 - 16.5, 4]], 1e-3)


def test_draws():
    field = on_globe()
    images = [painted(ax) for ax in field.gmrf.plot_draws(HELD, size=3, rng=0).axes[:3]]
    assert_close([image.get_array() for image in images], field.gmrf.simulate(HELD, size=3, rng=0))
    assert len({image.get_clim() for image in images}) == 1


def test_diagnostics_agree_when_the_model_is_right():
    field = draw(shape=(90, 120))
    figure = (field + 0.5 * field.x).expand_dims(time=1).gmrf.plot_diagnostics(covariates="linear")
    for ax in figure.axes[:2]:
        fitted, empirical = (line.get_ydata()[:4] for line in ax.lines)
        np.testing.assert_allclose(empirical, fitted, rtol=0.1)
    assert np.nanstd(painted(figure.axes[3]).get_array()) == pytest.approx(1, abs=0.03)


def test_results_plot_through_xarray():
    filled = on_globe().gmrf.krige(HELD)
    image = filled.plot(transform=crs.PlateCarree(), subplot_kws={"projection": crs.Mercator()})
    assert_close(image.get_array(), filled)


@pytest.mark.parametrize(
    "projection", [crs.NorthPolarStereo(), crs.Mercator(), crs.LambertConformal()], ids=type
)
def test_a_global_field_stays_within_any_projection(projection):
    ax = globe(5.0).gmrf.plot(HELD, projection=projection).axes[0]
    np.testing.assert_allclose(ax.get_xlim(), projection.x_limits, rtol=0.05)
    np.testing.assert_allclose(ax.get_ylim(), projection.y_limits, rtol=0.05)


def test_grids_that_cannot_be_placed():
    with pytest.raises(xgmrf.GridError, match="outside this projection"):
        on_globe().gmrf.plot(HELD, projection=crs.Orthographic(200, 0))
    with pytest.warns(xgmrf.XgmrfWarning, match="decode_coords"):
        assert not hasattr(sample("space_weather.nc", "TEC").gmrf.plot(HELD).axes[0], "projection")


def british(metres, units):
    def axis(name, middle, size):
        attrs = {"standard_name": f"projection_{name}_coordinate", "units": units}
        return name, (middle + 5e3 * (np.arange(size) - size // 2)) / metres, attrs

    return draw().assign_coords(y=axis("y", 180e3, 9), x=axis("x", 530e3, 13))


def mapped(field, link, **mappings):
    coordinates = {name: ((), 0, attrs) for name, attrs in mappings.items()}
    return field.assign_coords(coordinates).assign_attrs(grid_mapping=link)


GRID = {key: value for key, value in pyproj.CRS(27700).to_cf().items() if key != "crs_wkt"}
GLOBE = pyproj.CRS(4326).to_cf()
POLE = {
    "grid_mapping_name": "rotated_latitude_longitude",
    "grid_north_pole_latitude": 38.5,
    "grid_north_pole_longitude": 179.87,
}


@pytest.mark.parametrize(
    "field",
    [
        mapped(british(1e3, "km"), "a", a=GRID | {"false_easting": 400, "false_northing": -100}),
        mapped(british(1e3, "km"), "a", a=GRID),
        mapped(british(1e3, "km"), "a", a=pyproj.CRS(27700).to_cf()),
        mapped(british(1, "m"), "a: lat lon b: x y", a=GLOBE, b=GRID),
        mapped(british(1, "m"), "", a=GLOBE, b=GRID),
        mapped(on_globe((7, 9), west=-4.0), "a", a=POLE),
    ],
    ids=["km", "metres beside km", "WKT", "long form", "no link", "rotated"],
)
def test_london_is_drawn_at_london(field):
    ax = field.gmrf.plot(HELD).axes[0]
    middle = np.mean(ax.get_xlim()), np.mean(ax.get_ylim())
    assert_close(crs.PlateCarree().transform_point(*middle, ax.projection), [-0.13, 51.5], 0.02)


@pytest.mark.parametrize(
    ("dim", "attrs", "downward"),
    [("depth", {}, True), ("lev", {"units": "hPa"}, True), ("z", {"positive": "up"}, False)],
)
@pytest.mark.parametrize("along", ["lat", "lon"])
def test_sections_stand_upright(dim, attrs, downward, along):
    field = draw().rename(y=dim, x=along)
    field = field.assign_coords({dim: (dim, 50.0 * np.arange(9), attrs), along: np.arange(13.0)})
    for ax in field.gmrf.plot(HELD, where=field[along] > 3).axes[2::-1]:
        assert ax.get_ylabel().startswith(dim) and ax.yaxis_inverted() == downward
        assert sorted(ax.get_ylim()) == [-25, 425]
    assert_close(painted(ax).get_array().filled(np.nan), field)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
def test_time_axes_show_dates(calendar):
    times = xr.date_range("2001-03-01", periods=9, calendar=calendar)
    field = draw().rename(y="time").assign_coords(time=times)[::-1]
    ax = field.gmrf.plot(HELD, dims=("time", "x")).axes[0]
    assert ax.yaxis.get_major_formatter()(ax.get_ylim()[0] + 0.5) == "2001-03-01"


def test_land_looks_different_from_cloud():
    field = on_globe(gaps=0)
    field[2:5, 2:5] = field[2:5, 9:12] = np.nan
    figure = field.gmrf.plot(HELD, where=field.lon < 17)
    for ax in figure.axes[:2]:
        for gridlines in ax.artists:
            gridlines.remove()
    figure.canvas.draw()
    cloud, land = (color_at(figure.axes[0], lon, 0) for lon in (13, 20))
    assert abs(cloud - land).max() > 0.15
    assert_close(color_at(figure.axes[1], 20, 0), land)


@pytest.mark.parametrize("verb", ["plot", "plot_draws"])
def test_colour_limits(verb):
    plot = getattr(draw().gmrf, verb)
    assert painted(plot(HELD, vmin=-7, vmax=9).axes[1]).get_clim() == (-7, 9)
    assert painted(plot(HELD, vmin=-7).axes[1]).get_clim()[1] < 9
    with pytest.raises(xgmrf.ModelError, match="swap"):
        plot(HELD, vmin=1, vmax=0)
