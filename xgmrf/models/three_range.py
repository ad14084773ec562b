"""A field with three ranges, for data as smooth as model output and analyses."""

import math
from dataclasses import dataclass

import numpy as np

from xgmrf._types import Array
from xgmrf.models.laplacian import Aspect, LaplacianModel, RangeLimits
from xgmrf.models.ranges import RangeSearch
from xgmrf.models.search import Coordinate, Point

# `third` is log(share + _KNEE): linear near zero, where kappa3 is infinite, so a step can reach it.
_KNEE = 3e-3
_LEAST_SHARE, _LEAST_GAP, _MOST_GAP = 1e-8, 1e-12, 23.0


@dataclass(frozen=True, kw_only=True)
class ThreeRange(LaplacianModel):
    """A field with precision ``tau**2 * (kappa**2 + A) * (kappa2**2 + A) * (kappa3**2 + A)``.

    It is ``Matern(nu=2)`` when the three kappas are equal and tends to `TwoRange` as ``kappa3``
    grows, so it covers every roughness from ``nu=0`` to ``nu=2``, at the cost of ``nu=2``.

    Parameters
    ----------
    kappa, kappa2, kappa3 : float, optional
        Inverses of the long, the middle and the short range, per cell, in increasing order.
    tau, sigma, mu, aspect, shear
        As for `Matern`.
    """

    kappa: float | None = None
    kappa2: float | None = None
    kappa3: float | None = None
    tau: float | None = None
    sigma: float | None = None
    mu: float | None = None
    aspect: Aspect = "grid"
    shear: float | None = 0

    range_names = ("kappa", "kappa2", "kappa3")
    format_version = 2
    slack = 0.01  # so as not to end below the models that it contains
    long_names = LaplacianModel.long_names | {
        "kappa2": "inverse of the middle range, per cell",
        "kappa3": "inverse of the short range, per cell",
    }

    def range_search(self, limits: RangeLimits) -> RangeSearch:
        return super().range_search(limits) if len(self.kappas) else _Triple(limits)


class _Triple(RangeSearch):
    """Three free kappas, in a box whose faces are the places where they meet.

    The reciprocals ``p`` of their squares, scaled to a mean of one, are the roots of
    ``p**3 - 3 p**2 + e2 p - e3``. Those roots are real and positive just when
    ``e2 = 3 (1 - a - b)`` and ``e3 = 1 - 3 (a + b) + 2 (a**1.5 - b**1.5) > 0`` for some
    ``a, b >= 0``. The first two kappas meet at ``a = 0`` and the last two at ``b = 0``, and the
    polynomial moves at first order away from either, as it would not in the kappas themselves.

    ``gap`` is ``-log(1 - a)``, ``third`` takes ``b`` from its largest value to zero, and ``range``
    sets the harmonic mean of the squares.
    """

    def __init__(self, limits: RangeLimits) -> None:
        self._limits = limits
        lower, upper, guess = np.log(np.array([_LEAST_SHARE, 1, 0.3]) + _KNEE)
        # Low enough to take in every Matern(nu=2) that a search could reach.
        least = max(0.75 / limits.longest_range**2, 1e-9)
        self.axes = [
            Coordinate.log("range", least, 1e4, 0.02, 2.0),
            Coordinate("gap", _LEAST_GAP, _MOST_GAP, 2.0, 2.0),
            Coordinate("third", lower, upper, guess, 2.0),
        ]

    def at(self, point: Point) -> tuple[Array, dict[str, complex]]:
        rest, share = np.exp(-point["gap"]), np.exp(point["third"]) - _KNEE
        root = np.sqrt(-np.expm1(-point["gap"]))
        slope, short = 1 + 2 * root, rest / (1 + root)
        widest = 2 * slope * short / (slope + np.sqrt(slope**2 + 8 * slope * short))  # sqrt(b)
        kept = 1 + 1e-14 - share  # Rounding must not take it below zero.
        e2 = 3 * (rest - kept * widest**2)
        e3 = widest**2 * (3 * share + 2 * widest * share * (1 + kept / (1 + np.sqrt(kept))))
        # Smooth fields are held above the scale at which rounding would take over.
        top, allowance = self._limits.top, 2 * self._limits.allowance
        floor = top**3 * (e3 / allowance + (e2 / allowance) ** 1.5)
        mean = (np.exp(3 * point["range"]) + floor) ** (1 / 3)
        coefficients = np.array([mean**3 / e3, 3 * mean**2 / e3, e2 * mean / e3, 1])

        first, second, third = _roots(e2.real, e3.real)
        if point["third"].real >= self.axes[2].upper:
            second = third = math.sqrt(second * third)
        if point["gap"].real <= _LEAST_GAP:
            first = second = math.sqrt(first * second)
            if point["third"].real >= self.axes[2].upper:
                first = second = third = 1.0
        kappas = np.sort(np.sqrt(mean.real / np.array([first, second, third])))
        return coefficients, dict(zip(ThreeRange.range_names, kappas, strict=True))

    def at_bounds(self, low: set[str], high: set[str]) -> set[str]:
        names = dict(zip(("range", "gap", "third"), ThreeRange.range_names, strict=True))
        return {names[axis] for axis in (low | high) & set(names)}


def _roots(e2: float, e3: float) -> tuple[float, float, float]:
    """Largest first. The others come from their sum and product, which keeps small ones exact."""
    spread = math.sqrt(max(1 - e2 / 3, 0))
    skew = (e3 - 1 + 3 * spread**2) / (2 * spread**3) if spread > 1e-4 else 0.0
    first = 1 + 2 * spread * math.cos(math.acos(np.clip(skew, -1, 1)) / 3)
    product = e3 / first
    half = (e2 - product) / first / 2
    second = half + math.sqrt(max(half**2 - product, 0))
    return first, second, product / second
