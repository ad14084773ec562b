"""The coordinates in which a `SpaceTime` model is fitted, their bounds and their start."""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from xgmrf._types import Array
from xgmrf.models import LaplacianModel, SpaceTime
from xgmrf.models.laplacian import RangeLimits
from xgmrf.models.ranges import MAX_KAPPA
from xgmrf.models.search import Coordinate, Extent

Values = dict[str, Any]  # real, or complex along a tangent
Rule = Callable[[complex, Values], complex]  # from a coordinate and the parameters before it
_KNEE = 0.02  # variances are log(variance / unit + _KNEE): linear near zero
_TYPICAL = 0.3  # the eigenvalue at which spectra and rates are measured
_APART = 1.5  # the log of a ratio of kappas that is well away from one


def _between(low: str, high: float) -> Rule:
    return lambda x, values: values[low] ** (1 - x) * high**x


def _above(low: str) -> Rule:
    return lambda x, values: values[low] * np.exp(x)


def _step_and_span(times: Array) -> tuple[float, float]:
    steps = np.diff(np.unique(times))
    return float(np.median(steps)), float(steps.sum())


def memory_limits(times: Array) -> tuple[float, float]:
    """The shortest and the longest that these times can tell from none and from for ever."""
    step, span = _step_and_span(times)
    return step / 20, 100 * span


class StackSpace:
    """Each free parameter has a coordinate of its name, and is found from those before it.

    ``unit`` is a typical variance between neighbours, and ``guess`` a model of one slice. The
    level must be held.
    """

    def __init__(
        self, model: SpaceTime, extent: Extent, times: Array, unit: float, guess: LaplacianModel
    ) -> None:
        self.model, self._held = model, model.parameters()
        self._rules: list[tuple[Coordinate, Rule]] = []
        aspect = self._held["aspect"] or extent.aspect
        self.aspects = (aspect / extent.stretch, aspect * extent.stretch)
        self._log("aspect", *self.aspects, float(guess.aspect or 1), 0.5)
        self.lowest = math.inf
        for prefix, part in model.parts.items():
            self._part(prefix, part, RangeLimits(part, extent, aspect).lowest, unit, guess)
        self._variance("sigma", unit, 1e-7, float(guess.sigma or 0) ** 2 / 2 + 0.02 * unit)
        self._variance("static_sigma", unit, 0, 0.05 * unit)

        step, span = _step_and_span(times)
        self._log("memory", *memory_limits(times), 10 * step, 1.5)
        self._add(Coordinate("power", 0.1, 3.0, 1.0, 0.5), lambda power, _: power)
        self._add(
            Coordinate.log("fading", 0.01 / span, 1000 / step, 1 / step, 1.5),
            lambda rate, at: np.exp(rate) / (at["kappa"] ** 2 + _TYPICAL) ** at["power"],
        )
        self.names = [axis.name for axis, _ in self._rules]
        self.lower, self.upper, self.guess, self.stride = (
            np.array([axis[1:] for axis, _ in self._rules]).reshape(-1, 4).T
        )

    def _add(self, axis: Coordinate, rule: Rule) -> None:
        if self._held.get(axis.name, 0) is None:
            self._rules.append((axis, rule))

    def _log(self, name: str, lower: float, upper: float, guess: float, stride: float) -> None:
        self._add(Coordinate.log(name, lower, upper, guess, stride), lambda x, _: np.exp(x))

    def _variance(self, name: str, unit: float, floor: float, guess: float) -> None:
        axis = Coordinate.log(name, _KNEE + floor + 1e-12, 1e8, guess / unit + _KNEE, 2.0)
        self._add(axis, lambda x, _: np.sqrt(unit * (np.exp(x) - _KNEE)))

    def _part(
        self, prefix: str, part: LaplacianModel, lowest: float, unit: float, guess: LaplacianModel
    ) -> None:
        """The rate depends on the smallest kappa alone, so here the kappas are kept in order."""
        factors = list(dict(part.factors).items())
        starts = np.append(guess.kappas, [3.0] * 3).clip(3 * lowest, 3).cumsum()
        self.lowest = min(self.lowest, lowest / 2, *part.kappas)
        for place, (name, _) in enumerate(factors):
            above = min(held or math.inf for _, held in factors[place:])
            before = prefix + factors[place - 1][0]
            if not place:
                upper = min(above, MAX_KAPPA)
                self._log(prefix + name, min(lowest, upper / 2), upper, starts[0], 1.0)
            elif above < math.inf:
                self._add(Coordinate(prefix + name, 0, 1, 0.5, 0.25), _between(before, above))
            else:
                gap = math.log(starts[place] / starts[place - 1])
                self._add(Coordinate(prefix + name, 0, 12, gap, 1.0), _above(before))

        def tau(density: complex, values: Values) -> complex:
            product = math.prod(values[prefix + name] ** 2 + _TYPICAL for name in part.range_names)
            return (unit * np.exp(density) * product) ** -0.5

        whole = 1 / (float(guess.tau or 1) ** 2 * np.prod(guess.kappas**2 + _TYPICAL))
        self._add(Coordinate.log(f"{prefix}tau", 1e-6, 1e8, whole / 2 / unit, 2.0), tau)

    def restart(self, theta: Array) -> Array:
        """A start near ``theta``, out of two corners that hold a search which has strayed there.

        Equal kappas have, by symmetry, no slope to part them; and at a small ``power``, ``fading``
        only repeats ``memory``.
        """
        start = np.where(np.isin(self.names, "power"), self.guess, theta)
        if "kappa" in self.names and "kappa2" in self.names:
            first, gap = self.names.index("kappa"), self.names.index("kappa2")
            wider = max(min(_APART, self.upper[gap] / 2) - theta[gap], 0)
            start[first] = max(start[first] - wider / 2, self.lower[first])
            start[gap] += wider
        return start

    def values(self, theta: Array) -> Values:
        """Every parameter at a point, which may be complex."""
        values = dict(self._held)
        for (axis, rule), coordinate in zip(self._rules, theta, strict=True):
            values[axis.name] = rule(coordinate, values)
        return values

    def model_at(self, theta: Array) -> SpaceTime:
        """The model, held at a point; raises if it is impossible."""
        values = self.values(theta)
        for prefix, part in self.model.parts.items():
            names = [prefix + name for name in dict(part.factors)]
            # Rounding may take a kappa a hair past a held one.
            for name, later in list(pairwise(names))[::-1]:
                if name in self.names:
                    values[name] = min(values[name], values[later])
            for earlier, name in pairwise(names):
                values[name] = max(values[name], values[earlier])
        return self.model.holding({name: float(values[name]) for name in self.names})
