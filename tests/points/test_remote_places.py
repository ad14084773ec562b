"""Points and places of ``at`` that lie far from the rest."""

import numpy as np
import pytest
import xarray as xr
from scattered import gauges, in_degrees, terrain

import xgmrf
from xgmrf.engines.points import PointEngine

HELD = xgmrf.Matern(nu=1, kappa=0.3, tau=2, sigma=0.1)


def moved(points, chosen, **places):
    own = np.isin(np.arange(points.size), chosen)
    return points.assign_coords({k: points[k].where(~own, v) for k, v in places.items()})


@pytest.mark.parametrize(("name", "west"), [("lon", 5), ("lon", 0.5), ("lon", 88.5), ("lat", 5)])
def test_a_lost_sign(name, west):
    points, at = in_degrees(gauges(), 3, west), in_degrees(terrain(), 3, west)
    lost = points.assign_coords({name: -points[name]})
    with pytest.warns(xgmrf.XgmrfWarning, match=f"All of at= lies far.*{name} had lost a minus"):
        lost.gmrf.krige(HELD, at=at, resolution=0.1)
    points.gmrf.krige(HELD, at=at, resolution=0.1)


def test_a_target_far_from_every_point():
    at = terrain()
    with pytest.warns(xgmrf.XgmrfWarning, match="All of at= lies far.*same coordinates"):
        gauges().gmrf.krige(HELD, at=at.assign_coords(x=at.x + 90), resolution=1)


def test_a_target_beside_the_points_or_far_wider_is_ordinary():
    at = terrain()
    gauges().gmrf.krige(HELD, at=at.assign_coords(x=at.x + 40), resolution=1)
    gauges().gmrf.krige(HELD, at=at[:2, :2].assign_coords(x=[-6, -5]), resolution=1)
    gauges().gmrf.krige(HELD, at=terrain(10, (200, 300)), resolution=1)


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize("place", [700, -8765, 1e15])
def test_costly_strays_in_at_are_left_out(monkeypatch, count, place):
    points, at, shapes = gauges(), gauges(12, seed=1, dim="site"), []
    build = PointEngine.__init__
    monkeypatch.setattr(
        PointEngine, "__init__", lambda *given: shapes.append(given[2].shape) or build(*given)
    )
    wrong = moved(at, range(count), y=place + 0 * at.y, x=place + at.x)
    with pytest.warns(xgmrf.XgmrfWarning, match=r"In at=, (one place lies|4 places lie).* NaN"):
        result = points.gmrf.krige(HELD, at=wrong, resolution=1)
    assert np.max(shapes) < 40
    assert result[:count].isnull().all()
    np.testing.assert_allclose(result[count:], points.gmrf.krige(HELD, at=at, resolution=1)[count:])


def test_a_stray_does_not_pass_for_other_units():
    at = moved(gauges(30, seed=1, dim="site"), [0], y=65, x=98)
    with pytest.warns(xgmrf.XgmrfWarning, match="one place lies far"):
        gauges().gmrf.krige(HELD, at=at, resolution=1)


def test_a_stray_that_costs_little_is_predicted():
    at = moved(gauges(12, seed=1, dim="site"), [0], y=400, x=400)
    with pytest.warns(xgmrf.XgmrfWarning, match=r"\(400, 400\).*little more than the mean"):
        assert gauges().gmrf.krige(HELD, at=at, resolution=2).notnull().all()


@pytest.mark.parametrize(
    ("count", "places"),
    [
        (4, {"x": -2000}),
        (15, {"y": 0, "x": 0}),
        (6, {"x": xr.DataArray(1500 + 100 * np.arange(60), dims="station")}),
    ],
)
def test_any_number_of_stray_points_is_named(count, places):
    points = gauges()
    points = points.assign_coords(y=points.y + 900, x=points.x + 900)
    with pytest.warns(xgmrf.XgmrfWarning, match=f"{count} points lie far from all the others"):
        moved(points, range(count), **places).gmrf.loglik(HELD)
    with pytest.warns(xgmrf.XgmrfWarning, match="missing coordinate"):
        moved(points, range(count), x=np.nan).gmrf.loglik(HELD)
