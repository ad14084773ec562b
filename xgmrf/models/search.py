"""How a model describes the box in which its likelihood is maximised.

Every map from a point is analytic, so that a complex step through it gives a derivative.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from xgmrf.lattice.precision import Precision

Point = Mapping[str, complex]


class Extent(NamedTuple):
    """What the grid says of the search."""

    longest_side: int
    aspect: float = 1.0  # at which it begins
    stretch: float = 30.0  # the factor by which the aspect may stray


class Coordinate(NamedTuple):
    """One direction of the search."""

    name: str
    lower: float
    upper: float
    guess: float
    stride: float  # the longest step to trust

    @classmethod
    def log(
        cls, name: str, lower: float, upper: float, guess: float, stride: float
    ) -> "Coordinate":
        """The logarithm of something with these bounds and this guess."""
        low, high, start = np.log([lower, upper, np.clip(guess, lower, upper)])
        return cls(name, low, high, start, stride)


class ShapeSearch:
    """The search for a precision's shape. This one has nothing to find."""

    def __init__(self, precision: Precision) -> None:
        self.axes: list[Coordinate] = []
        self._precision = precision

    def at(self, point: Point) -> tuple[Precision, dict[str, complex]]:
        """The precision without ``tau``, and the free parameters that shape it."""
        return self._precision, {}

    def at_bounds(self, low: set[str], high: set[str]) -> set[str]:
        """The parameters that are decided by these coordinates' being at their bounds."""
        return set()
