"""The lattice behind some points. Its nodes follow from them alone, and it grows to reach more."""

import math
from dataclasses import dataclass, replace

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.axis import Axis
from xgmrf.grids.cell_sizes import Cells, planar_cells, spherical_cells
from xgmrf.grids.grid import Grid
from xgmrf.grids.recognition import SPHERICAL, X, Y
from xgmrf.grids.sites import Sites
from xgmrf.points.spacing import default_steps, far_out, on_nodes

_WIDEST_SEAM = 90.0  # degrees of longitude without a point, in a set that still goes round
_NEAR_POLE = 30.0  # degrees, from which a lattice that goes round is closed at the pole
_MOST_CELLS = 4_000_000  # beyond which a lattice does not grow
_FURTHEST = 1e15  # cells, which an integer can still count


@dataclass(frozen=True)
class Lattice:
    """Nodes at ``start + steps * k``, in the terms of ``frame``. Each array has y, then x."""

    frame: Sites
    start: Array
    steps: Array
    sizes: Array
    periodic: tuple[bool, bool]
    center: Array  # of the points
    cells: Cells  # as large as they are there
    slack: float  # of a step: a place this near a node is on it, but for rounding

    @property
    def spherical(self) -> bool:
        """Whether the coordinates are angles."""
        return self.frame.kind in SPHERICAL

    @property
    def grid(self) -> Grid:
        """As a grid of these cells would be read."""
        y, x = (
            Axis(np.arange(size), int(size), float(step), start=float(start), periodic=wraps)
            for size, step, start, wraps in zip(
                self.sizes, self.steps, self.start, self.periodic, strict=True
            )
        )
        metres = self.frame.metres, self.frame.metres
        return Grid(self.frame.names, (y, x), self.frame.kind, self.cells, metres)

    def nodes(self, axis: int) -> Array:
        """The coordinates of its rows or its columns."""
        return np.asarray(self.start[axis] + self.steps[axis] * np.arange(self.sizes[axis]))

    def positions(self, places: Array) -> Array:
        """A row of y and a row of x, in cells from the first."""
        if self.spherical:
            places = np.stack([places[Y], near(places[X], self.center[X])])
        counts = (places - self.start[:, None]) / self.steps[:, None]
        whole = counts.round()
        counts = np.where(np.abs(counts - whole) <= self.slack, whole, counts)
        for axis in np.flatnonzero(self.periodic):
            counts[axis] %= self.sizes[axis]
        return counts

    def covering(self, positions: Array) -> "Lattice":
        """Grown, along its open axes, to have nodes all round these positions."""
        first = np.minimum(np.floor(np.nanmin(positions, axis=1)), 0)
        last = np.maximum(np.ceil(np.nanmax(positions, axis=1)), self.sizes - 1)
        if self.spherical:
            south, north = (np.array([-90, 90]) - self.start[Y]) / self.steps[Y]
            first[Y] = max(first[Y], math.ceil(south - 1e-3))
            last[Y] = min(last[Y], math.floor(north + 1e-3))
        first = np.where(self.periodic, 0, first)
        last = np.where(self.periodic, self.sizes - 1, last)
        sizes = (last - first + 1).astype(np.int64)
        return replace(self, start=self.start + first * self.steps, sizes=sizes)

    def reaching(self, places: Array) -> "Lattice":
        """Grown to the places at which to predict, if that is within reason."""
        grown = self.covering(self.positions(places).clip(-_FURTHEST, _FURTHEST))
        if grown.sizes.astype(float).prod() > max(_MOST_CELLS, 4 * self.sizes.prod()):
            raise GridError(
                f"at= reaches far beyond the points: their lattice of {self.sizes[Y]:,} by "
                f"{self.sizes[X]:,} cells would grow to {grown.sizes[Y]:,} by {grown.sizes[X]:,}. "
                "Check that both are in the same coordinates, with the same signs, and select the "
                "part of at= that is near the points; or pass a coarser resolution=."
            )
        return grown


def near(longitudes: Array, center: float) -> Array:
    """The same meridians, within half a turn of a centre. Those that are so keep every digit."""
    return np.asarray(longitudes - 360 * np.round((longitudes - center) / 360))


def longitude_span(longitudes: Array) -> tuple[float, float]:
    """The centre and the width of the shortest arc that holds them all."""
    circle = np.sort(longitudes % 360)
    gaps = np.diff(circle, prepend=circle[-1] - 360)
    width = 360 - float(gaps.max())
    center = float(circle[gaps.argmax()]) + width / 2
    return float(near(np.array(center), float(np.median(longitudes)))), width


def lattice_for(frame: Sites, steps: Array | None, periodic: tuple[bool, bool] | None) -> Lattice:
    """With these steps, or else its own. By default it wraps if the points go round the globe."""
    places, spherical = frame.flat, frame.kind in SPHERICAL
    places = places[:, np.isfinite(places).all(axis=0)]
    round_globe = False
    if spherical:
        meridian, width = longitude_span(places[X])
        places[X], round_globe = near(places[X], meridian), width >= 360 - _WIDEST_SEAM
    periodic = periodic or (False, round_globe)
    far = far_out(places)
    low, high = places[:, ~far].min(axis=1), places[:, ~far].max(axis=1)
    wraps_globe = spherical and periodic[X]
    if steps is None:
        squeeze = max(math.cos(math.radians((low[Y] + high[Y]) / 2)), 0.02) if spherical else 1.0
        steps = default_steps(places, far, squeeze)
    if wraps_globe:
        steps = np.array([steps[Y], 360 / max(round(360 / steps[X]), 4)])

    # Nodes are multiples of the step, unless the points are themselves the nodes of a grid.
    gridded = all(map(on_nodes, places, steps))
    origin = places.min(axis=1) if gridded else np.zeros(2)
    counts = (places - origin[:, None]) / steps[:, None]
    slack = 1e-9 + (1.5 * float(np.abs(counts - counts.round()).max()) if gridded else 0)
    first = np.floor(counts.min(axis=1) + 0.5)
    sizes = (np.floor(counts.max(axis=1) + 0.5) - first + 1).astype(np.int64)
    start = origin + first * steps
    center = (places.min(axis=1) + places.max(axis=1)) / 2
    if wraps_globe:  # It starts at the prime meridian, as a global grid's lattice does.
        start[X] -= math.floor(start[X] / steps[X] + 0.123) * steps[X]
        sizes[X] = round(360 / steps[X])
    if spherical:
        beyond = np.abs(start[Y] + steps[Y] * np.array([0, sizes[Y] - 1])) > 90 + 1e-3 * steps[Y]
        start[Y], sizes[Y] = start[Y] + beyond[0] * steps[Y], max(sizes[Y] - beyond.sum(), 1)

    lattice = Lattice(frame, start, steps, sizes, periodic, center, Cells(), slack)
    lattice = lattice.covering(lattice.positions(places))
    lattice = replace(lattice, cells=_cells(lattice, low[Y], high[Y]))
    if wraps_globe and not gridded:
        ends = np.where(np.abs([low[Y], high[Y]]) >= 90 - _NEAR_POLE, np.sign([low[Y], high[Y]]), 0)
        poles = np.where(ends, 90 * ends, [low[Y], high[Y]])
        lattice = lattice.covering(lattice.positions(np.stack([poles, np.zeros(2)])))
    return lattice


def _cells(lattice: Lattice, south: float, north: float) -> Cells:
    """On the globe they are measured among the points, wherever the lattice may reach."""
    y, x = lattice.grid.axes
    if not lattice.spherical:
        return planar_cells(y, x, lattice.frame.units)
    first, last = (round((end - y.start) / y.step) for end in (south, north))
    among = replace(y, start=y.start + first * y.step, size=last - first + 1)
    return spherical_cells(among, x, in_km=lattice.frame.kind == "geographic")
