"""The size of a grid's cells on the ground, and how much it varies."""

import math
from dataclasses import dataclass

import numpy as np

from xgmrf._types import Array
from xgmrf.grids.axis import Axis

EARTH_RADIUS = 6371.0088  # km
_NOTABLE_RATIO = 1.25


@dataclass(frozen=True)
class Cells:
    """A typical cell's height and width, and the least and greatest of each relative to it."""

    size: tuple[float, float] = (1.0, 1.0)
    units: str = "cells"
    extremes: tuple[tuple[float, float], tuple[float, float]] = ((1.0, 1.0), (1.0, 1.0))
    on_earth: bool = False

    @property
    def aspect(self) -> float:
        """Width over height."""
        return self.size[1] / self.size[0]

    def variation_warning(self) -> str | None:
        """What to tell the user if the cells differ enough to matter."""
        parts = [
            f"{side} runs from {low:.2f} to {high:.2f} times the {size:.4g} {self.units} assumed"
            for side, size, (low, high) in zip(
                ("height", "width"), self.size, self.extremes, strict=True
            )
            if high > _NOTABLE_RATIO * low
        ]
        if not parts:
            return None
        return (
            f"Cell size varies over this grid: the {', and the '.join(parts)}. The model is "
            "stationary on the lattice, so its range on the ground varies by the same factors. "
            f"If that matters, {'pass sphere=True' if self.on_earth else 'regrid to even cells'}."
        )


def _steps(y: Axis, x: Axis) -> tuple[float, float]:
    """The two steps. An axis of one cell borrows the other's."""
    known = [step for step in (y.step, x.step) if not math.isnan(step)] or [1.0]
    return known[0], known[-1]


def _about_one(stretch: float) -> tuple[float, float]:
    return 2 / (1 + stretch), 2 * stretch / (1 + stretch)


def planar_cells(y: Axis, x: Axis, units: str | None) -> Cells:
    """Cells in the coordinates' own units; square ones if the axes cannot be compared (None)."""
    extremes = _about_one(y.stretch), _about_one(x.stretch)
    if units is None:
        return Cells(extremes=extremes)
    return Cells(_steps(y, x), units or "coordinate units", extremes)


def spherical_cells(y: Axis, x: Axis, *, in_km: bool) -> Cells:
    """Cells between parallels and meridians, measured at the middle latitude."""
    height, width = _steps(y, x)
    south, north = y.start, y.start + (y.size - 1) * height
    middle, narrowest, widest = np.cos(
        np.radians([(south + north) / 2, max(-south, north), np.clip(0, south, north)])
    )
    width *= middle
    if y.size == 1 or x.size == 1:
        height = width = width if y.size == 1 else height
    unit = math.radians(EARTH_RADIUS) if in_km else 1.0
    low, high = _about_one(x.stretch)
    extremes = _about_one(y.stretch), (low * max(narrowest, 0) / middle, high * widest / middle)
    return Cells((height * unit, float(width * unit)), "km" if in_km else "degrees", extremes, True)


def unit_vectors(latitude: Array, longitude: Array) -> Array:
    """Points on the unit sphere, along a new first axis; NaN where the angles are impossible."""
    valid = (np.abs(latitude) <= 90.001) & (np.abs(longitude) <= 720)
    north, east = np.radians(np.where(valid, [latitude, longitude], np.nan))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)])


def arc(first: Array, second: Array) -> Array:
    """The angle between `unit_vectors`."""
    return np.asarray(2 * np.arcsin(np.minimum(np.linalg.norm(first - second, axis=0) / 2, 1)))


def curvilinear_cells(points: Array) -> Cells:
    """The median cell of a grid whose centres are these `unit_vectors`."""
    sides = []
    for axis in (1, 2):
        lengths = EARTH_RADIUS * np.linalg.norm(np.diff(points, axis=axis), axis=0)
        if (lengths > 0).any():
            # Ocean models put nonsense coordinates under land, so the extremes are trimmed.
            sides.append(np.percentile(lengths[lengths > 0], [50, 5, 95]).tolist())
    if not sides:
        return Cells()
    (height, *heights), (width, *widths) = sides[0], sides[-1]
    extremes = (heights[0] / height, heights[1] / height), (widths[0] / width, widths[1] / width)
    return Cells((height, width), "km", extremes, True)
