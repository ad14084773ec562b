"""Small sets of points for the tests."""

import numpy as np
import xarray as xr


def surface(y, x):
    """Smooth over a few units."""
    return np.sin(y / 4) * np.cos(x / 6) + 0.03 * x


def gauges(count=60, sides=(20, 30), noise=0.1, gaps=0, seed=0, dim="station"):
    """At random places on a plane, with a height that bears on their values."""
    rng = np.random.default_rng(seed)
    y, x = rng.random((2, count)) * np.array(sides)[:, None]
    height = heights(y, x)
    values = surface(y, x) - 0.5 * height + noise * rng.normal(size=count)
    values[:gaps] = np.nan
    coords = {"y": (dim, y), "x": (dim, x), "height": (dim, height)}
    return xr.DataArray(values, coords, dim, "t", {"units": "K"})


def heights(y, x):
    return np.cos(1.3 * y + 0.4) * np.sin(0.9 * x)


def terrain(step=2.0, sides=(20, 30)):
    """A grid of those heights, over the gauges."""
    y, x = (
        xr.DataArray(np.arange(0, n + step, step), dims=d) for n, d in zip(sides, "yx", strict=True)
    )
    return heights(y, x).assign_coords(y=y, x=x).rename("height")


def in_degrees(points, south=40.0, west=5.0, scale=0.1):
    """With a unit of the plane as so many degrees."""
    moved = points.assign_coords(y=south + scale * points.y, x=west + scale * points.x)
    return moved.rename(y="lat", x="lon")


def network(days=8, count=50, gaps=0.2, offsets=0.5, seed=0):
    """Gauges with an offset each, under weather that changes daily, and with gaps at random."""
    rng, first = np.random.default_rng(seed + 1), gauges(count, seed=seed)
    shifts = xr.DataArray(30 * rng.random((2, days)), dims=("axis", "time"))
    weather = surface(first.y + shifts[0], first.x + shifts[1])
    values = (weather - 0.5 * first.height).transpose("time", "station")
    values = values + offsets * rng.normal(size=count) + 0.1 * rng.normal(size=values.shape)
    times = np.datetime64("2020-01-01", "ns") + np.arange(days) * np.timedelta64(1, "D")
    values = values.where(rng.random(values.shape) >= gaps).assign_coords(time=times)
    return values.rename("t").assign_attrs(units="K")
