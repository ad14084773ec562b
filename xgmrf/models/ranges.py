"""Search coordinates for the kappas of a product of ``kappa**2 + A``."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from xgmrf._types import Array
from xgmrf.lattice.precision import polynomial
from xgmrf.models.search import Coordinate, Point

MAX_KAPPA = 100.0
# Each factor's name, and its kappa or None, in increasing order. Factors may share a name.
Factors = Sequence[tuple[str, float | None]]


class RangeSearch(ABC):
    """Maps some coordinates to the polynomial in ``A``."""

    axes: list[Coordinate]

    @abstractmethod
    def at(self, point: Point) -> tuple[Array, dict[str, complex]]:
        """The polynomial's coefficients, lowest first, and the free kappas."""

    @abstractmethod
    def at_bounds(self, low: set[str], high: set[str]) -> set[str]:
        """The kappas that are decided by these coordinates' being at their bounds."""


class Separate(RangeSearch):
    """The log of each free kappa, between the held ones on either side of it."""

    def __init__(self, factors: Factors, lowest: float) -> None:
        self._factors, self._limits, axes = factors, {}, {}
        for place, (name, kappa) in enumerate(factors):
            if kappa is None and name not in axes:
                below = max((held or 0 for _, held in factors[:place]), default=0)
                above = min(held or math.inf for _, held in factors[place:])
                lower = max(below, min(lowest, above / 2))
                upper = above if above < math.inf else max(MAX_KAPPA, 2 * lower)
                axes[name] = Coordinate.log(name, lower, upper, 0.5 if place else 0.1, 1.5)
                self._limits[name] = below, above
        self.axes = list(axes.values())

    def at(self, point: Point) -> tuple[Array, dict[str, complex]]:
        free = {name: np.exp(point[name]) for name in self._limits}
        squares = [(held or free[name]) ** 2 for name, held in self._factors]
        # exp(log(bound)) may overshoot a held kappa.
        values = {name: np.clip(free[name].real, *ends) for name, ends in self._limits.items()}
        return polynomial(squares), values

    def at_bounds(self, low: set[str], high: set[str]) -> set[str]:
        return (low | high) & set(self._limits)


class Pair(RangeSearch):
    """Two free kappas that follow each other, and may meet.

    ``sum`` is the log of the sum of their squares, and ``split`` runs from 0, where the smaller is
    at its bound, to 1, where they are equal. In the kappas themselves the likelihood would be flat
    to first order there. Below a held kappa the same is done with their reciprocals.
    """

    def __init__(self, factors: Factors, lowest: float) -> None:
        self._names = [name for name, kappa in factors if kappa is None]
        self._held = [kappa**2 for _, kappa in factors if kappa is not None]
        first, last = factors[0][1], factors[-1][1]
        self._power = -1 if last else 1
        if last:
            self._least, most, guess = last**-2, max(lowest**-2, 4 * last**-2), 50.0
            self._names.reverse()
        else:
            self._least = max(lowest, first or 0) ** 2
            most, guess = max(MAX_KAPPA**2, 4 * self._least), 0.5
        self._limits = first or 0, last or math.inf
        self.axes = [
            Coordinate.log("sum", 2.1 * self._least, most, guess, 2.0),
            Coordinate("split", 0.0, 1.0, 0.5, 0.5),
        ]

    def at(self, point: Point) -> tuple[Array, dict[str, complex]]:
        total, least = np.exp(point["sum"]), self._least
        # The geometric over the root mean square of the two: 1 where they are equal.
        uneven = 2 * np.sqrt(least * (total - least)) / total
        evenness = (1 - (1 - point["split"]) * (1 - np.sqrt(uneven))) ** 2
        product = (evenness * total / 2) ** 2
        larger = total.real / 2 * (1 + math.sqrt(max(1 - evenness.real**2, 0)))
        roots = np.array([min(product.real / larger, larger), larger])
        kappas = np.clip(np.sqrt(roots) ** self._power, *self._limits)
        pair = [product, total, 1] if self._power > 0 else [1 / product, total / product, 1]
        values = dict(zip(self._names, kappas, strict=True))
        return np.convolve(pair, polynomial(self._held)), values

    def at_bounds(self, low: set[str], high: set[str]) -> set[str]:
        ours = {"sum", "split"}
        decided = bool(low & ours), bool(high & ours) or "sum" in low
        return {name for name, bounded in zip(self._names, decided, strict=True) if bounded}
