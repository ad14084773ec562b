"""The coordinates in which the likelihood is maximised, and their bounds."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.inference.covariance import Covariance, polynomial, precision_of
from xgmrf.lattice.precision import MAX_CONDITION, STEP, Precision, laplacian_bound
from xgmrf.models import Model, Stencil, TwoRange, free_parameters, is_five_point, kappas_of

_MAX_KAPPA = 100.0
_MAX_SHEAR = 10.0
# The nugget's coordinate is log(nugget + _KNEE): linear near zero, which one step can then reach.
_KNEE = 0.3
# The slope by the nugget needs a little noise to be computed; a search that ends here means zero.
_NUGGET_FLOOR = 1e-6


class Coordinate(NamedTuple):
    """One direction of the search."""

    name: str
    lower: float
    upper: float
    guess: float
    stride: float  # the longest step to trust


class SearchSpace:
    """Maps a point in a box to a model's free parameters. The scale, if free, comes last.

    Two free kappas become ``sum``, the log of the sum of their squares, and ``split``, which runs
    from 0 (kappa at its lower bound) to 1 (equal kappas). In the kappas themselves the likelihood
    would be flat to first order wherever they are equal.
    """

    def __init__(
        self,
        model: Model,
        longest_side: int,
        grid_aspect: float,
        max_stretch: float = 30.0,
        *,
        known_errors: bool,
    ) -> None:
        self.model, self._max_stretch = model, max_stretch
        free = free_parameters(model)
        axes = (
            [] if isinstance(model, Stencil) else self._shape_axes(free, longest_side, grid_aspect)
        )
        if "sigma" in free:
            lower, upper, guess = np.log(np.array([_NUGGET_FLOOR, 1e10, 0.3]) + _KNEE)
            axes.append(Coordinate("nugget", lower, upper, guess, 2.0))
        if "tau" in free:
            axes.append(Coordinate("scale", -np.inf, np.inf, 0.0, 2.0))
        self.names = [axis.name for axis in axes]
        self.lower, self.upper, self.guess, self.stride = (
            np.array([axis[1:] for axis in axes]).reshape(-1, 4).T
        )
        # The scale has a closed-form maximum unless some noise is given in absolute terms.
        self.profiled = "tau" in free and not model.sigma and not known_errors

    def _shape_axes(
        self, free: list[str], longest_side: int, grid_aspect: float
    ) -> list[Coordinate]:
        model = self.model
        assert not isinstance(model, Stencil)
        kappas = kappas_of(model)
        aspect = model.aspect if isinstance(model.aspect, float) else grid_aspect
        top = laplacian_bound(aspect, model.shear or 0)
        allowance = MAX_CONDITION / (100 if "aspect" in free or "shear" in free else 10)
        held = math.prod(1 + top / kappa**2 for kappa in kappas if kappa is not None)
        each = max(allowance / held, 1.01) ** (1 / max(kappas.count(None), 1))
        self._lowest = lowest = max(1 / max(longest_side, 100), math.sqrt(top / (each - 1)))

        def log_axis(
            name: str, lower: float, upper: float, guess: float, stride: float
        ) -> Coordinate:
            low, high, start = np.log([lower, upper, np.clip(guess, lower, upper)])
            return Coordinate(name, low, high, start, stride)

        axes = []
        if "kappa" in free and "kappa2" in free:
            axes.append(log_axis("sum", 2.1 * lowest**2, _MAX_KAPPA**2, 0.5, 2.0))
            axes.append(Coordinate("split", 0.0, 1.0, 0.5, 0.5))
        elif "kappa" in free:
            upper = kappas[-1] or _MAX_KAPPA
            axes.append(log_axis("kappa", min(lowest, upper / 2), upper, 0.1, 1.5))
        elif "kappa2" in free:
            lower = max(kappas[0] or 0, lowest)
            axes.append(log_axis("kappa2", lower, max(_MAX_KAPPA, 2 * lower), 0.5, 1.5))

        # Stretching raises the condition number, and held kappas leave only so much room for that.
        room = math.inf
        if None not in kappas:
            squares = np.square(np.array(kappas, float))
            ceiling = (0.99 * MAX_CONDITION * squares.prod()) ** (1 / len(kappas)) - squares.max()
            room = max(ceiling / top, 1.0001) ** (0.5 if {"aspect", "shear"} <= set(free) else 1)
        if "aspect" in free:
            widest = math.exp(math.acosh(room * (aspect + 1 / aspect) / 2))
            lower, upper = (
                max(aspect / self._max_stretch, 1 / widest),
                min(aspect * self._max_stretch, widest),
            )
            axes.append(log_axis("aspect", lower, upper, aspect, 0.5))
        if "shear" in free:
            steepest = min(math.asinh(_MAX_SHEAR), math.acosh(room))
            axes.append(Coordinate("shear", -steepest, steepest, 0.0, 0.5))
        return axes

    def _shape(self, point: dict[str, Any]) -> tuple[Precision, dict[str, Any]]:
        """The precision without ``tau``, and the parameters that shape it."""
        model = self.model
        if isinstance(model, Stencil):
            return precision_of(model), {}
        shape: dict[str, Any] = {
            name: np.exp(point[name]) for name in ("kappa", "kappa2", "aspect") if name in point
        }
        if "shear" in point:
            shape["shear"] = np.sinh(point["shear"])
        if "sum" in point:
            total, least = np.exp(point["sum"]), self._lowest**2
            # The geometric over the root mean square of the kappas: 1 where they are equal.
            uneven = 2 * np.sqrt(least * (total - least)) / total
            evenness = (1 - (1 - point["split"]) * (1 - np.sqrt(uneven))) ** 2
            product = (evenness * total / 2) ** 2
            coefficients = np.array([product, total, 1])
            larger = total.real / 2 * (1 + math.sqrt(max(1 - evenness.real**2, 0)))
            shape.update(
                kappa=math.sqrt(min(product.real / larger, larger)), kappa2=math.sqrt(larger)
            )
        else:
            names = (
                ["kappa", "kappa2"] if isinstance(model, TwoRange) else ["kappa"] * (model.nu + 1)
            )
            coefficients = polynomial(
                [shape.get(name, getattr(model, name)) ** 2 for name in names]
            )
        shear = None if is_five_point(model) else shape.get("shear", model.shear)
        return Precision.from_laplacian(
            coefficients, shape.get("aspect", model.aspect), shear
        ), shape

    def covariance(self, theta: Array) -> Covariance:
        """The covariance at a point, which may be complex."""
        model, point = self.model, dict(zip(self.names, theta, strict=True))
        precision = self._shape(point)[0]
        scale = (
            np.exp(point["scale"]) if model.tau is None else 1 / (model.tau**2 * precision.center)
        )
        nugget = np.exp(point["nugget"]) - _KNEE if model.sigma is None else model.sigma**2 / scale
        return Covariance(precision.normalized(), scale, nugget)

    def tangents(self, theta: Array) -> list[Covariance]:
        """One tangent for each coordinate."""
        return [self.covariance(theta + 1j * STEP * unit) for unit in np.eye(len(theta))]

    def parameters(self, theta: Array) -> dict[str, float]:
        """The model's free parameters at a point."""
        precision, values = self._shape(dict(zip(self.names, theta, strict=True)))
        covariance = self.covariance(theta)
        if self.model.tau is None:
            values["tau"] = (covariance.scale * precision.center) ** -0.5
        if self.model.sigma is None:
            values["sigma"] = math.sqrt(max(covariance.scale * covariance.nugget, 0))
        return {name: float(value) for name, value in values.items()}

    def model_at(self, theta: Array) -> Model:
        """The model with its covariance parameters held at a point; raises if it is impossible."""
        values: dict[str, Any] = self.parameters(theta)
        if isinstance(self.model, TwoRange):  # exp(log(bound)) may overshoot a held kappa
            if self.model.kappa is not None and "kappa2" in values:
                values["kappa2"] = max(values["kappa2"], self.model.kappa)
            if self.model.kappa2 is not None and "kappa" in values:
                values["kappa"] = min(values["kappa"], self.model.kappa2)
        return replace(self.model, **values)

    def at_bounds(self, theta: Array) -> set[str]:
        """The parameters that a bound of the search decides."""
        names = np.array(self.names, str)
        low, high = set(names[theta <= self.lower]), set(names[theta >= self.upper])
        bounded = (low | high) & {"kappa", "kappa2", "aspect", "shear"}
        if low & {"sum", "split"}:
            bounded.add("kappa")
        if high & {"sum", "split"} or "sum" in low:
            bounded.add("kappa2")
        if "nugget" in low | high:
            bounded.add("sigma")
        return {str(name) for name in bounded}

    def nugget_vanishes(self, theta: Array) -> bool:
        """Whether the nugget is free and at its floor."""
        if "nugget" not in self.names:
            return False
        k = self.names.index("nugget")
        return bool(theta[k] <= self.lower[k])
