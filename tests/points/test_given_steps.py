"""``resolution=``, and a step as ``at=``."""

import numpy as np
import pytest
from scattered import gauges, in_degrees

import xgmrf

HELD = xgmrf.Matern(nu=1, kappa=0.3, tau=2, sigma=0.1)


@pytest.fixture
def quantity():
    return pytest.importorskip("pint").Quantity


def in_km():
    points = gauges()
    points.y.attrs["units"] = points.x.attrs["units"] = "km"
    return points


@pytest.mark.parametrize("points", [gauges(), in_degrees(gauges())])
@pytest.mark.parametrize("step", [1000, 1e300])
def test_a_resolution_wider_than_the_points(points, step):
    with pytest.raises(xgmrf.GridError, match=r"resolution= is .* within one step"):
        points.gmrf.fit(resolution=step)


def test_quantities_are_converted(quantity):
    pairs = quantity([500, 2000], "m"), (quantity(500, "m"), quantity(2, "km"))
    for given, steps in [(quantity(2, "mile"), 3.218688), *((own, [0.5, 2]) for own in pairs)]:
        result = in_km().to_dataset().gmrf.krige(HELD, resolution=given, at=given).t
        np.testing.assert_allclose(result.xgmrf_resolution, steps)
        np.testing.assert_allclose([result.y.diff("y")[0], result.x.diff("x")[0]], steps)
    result = in_degrees(gauges()).gmrf.krige(HELD, resolution=quantity(6, "arcminute"))
    np.testing.assert_allclose(result.xgmrf_resolution, 0.1)


@pytest.mark.parametrize(
    ("points", "units", "message"),
    [
        (gauges(), "km", "no stated units"),
        (in_km(), "second", "coordinates are in km"),
        (in_degrees(gauges()), "km", "Pass a number of degrees"),
    ],
)
@pytest.mark.parametrize("keyword", ["at", "resolution"])
def test_quantities_that_cannot_be_converted(quantity, points, units, message, keyword):
    with pytest.raises(xgmrf.GridError, match=f"{keyword}= is in .*{message}"):
        points.gmrf.krige(HELD, **{keyword: quantity(2, units)})
