"""What the models whose precision is a product of ``kappa**2 + A`` have in common."""

import math
from abc import abstractmethod
from collections.abc import Hashable, Mapping
from itertools import pairwise
from typing import ClassVar, Literal, TypeAlias

import numpy as np
from scipy.optimize import brentq
from scipy.special import k0, kv

from xgmrf._types import Array
from xgmrf.errors import ModelError
from xgmrf.lattice.precision import MAX_CONDITION, Precision, laplacian_bound, polynomial
from xgmrf.lattice.quadrature import graded_quadrature
from xgmrf.models.base import RANGE_CORRELATION, Attributes, FieldModel
from xgmrf.models.ranges import Factors, Pair, RangeSearch, Separate
from xgmrf.models.search import Coordinate, Extent, Point, ShapeSearch

Aspect: TypeAlias = float | Literal["grid"] | None
_MIN_KAPPA, _MAX_SHEAR = 1e-5, 10.0


class LaplacianModel(FieldModel):
    """A subclass is a dataclass with its kappas and these parameters, and `range_names`."""

    aspect: Aspect
    shear: float | None
    long_names: ClassVar[dict[str, str]] = FieldModel.long_names | {
        "kappa": "inverse range, per cell",
        "aspect": "cell width over height, as the field sees them",
        "shear": "tilt of the correlation ellipse",
    }

    @property
    @abstractmethod
    def range_names(self) -> tuple[str, ...]:
        """The parameter that is the kappa of each factor, smallest first."""

    @property
    def factors(self) -> Factors:
        """Each factor's name and kappa."""
        return [(name, getattr(self, name)) for name in self.range_names]

    @property
    def kappas(self) -> Array:
        """Those that are held, one for each factor."""
        return np.array([kappa for _, kappa in self.factors if kappa is not None])

    @property
    def five_point(self) -> bool:
        return self.shear == 0

    def __post_init__(self) -> None:
        self._check_numbers()
        kappas, aspect = self.kappas, self.aspect if isinstance(self.aspect, float) else 1.0
        condition = np.prod(1 + laplacian_bound(aspect, self.shear or 0) / kappas**2)
        if (kappas < _MIN_KAPPA).any() or condition > MAX_CONDITION:
            raise ModelError(
                f"kappa={kappas.min():g} is too small for double precision at this smoothness and "
                f"aspect: kappa must be at least {_MIN_KAPPA:g}, and the condition number at most "
                f"{MAX_CONDITION:g}. Use a larger kappa, a smaller nu or a coarser grid."
            )
        held = [(name, kappa) for name, kappa in self.factors if kappa is not None]
        for (name, kappa), (later, larger) in pairwise(held):
            if kappa > larger:
                raise ModelError(
                    f"{name} ({kappa:g}) must not exceed {later} ({larger:g}); swap them."
                )

    def explain_bound(self, name: str, values: Mapping[str, float]) -> str:
        if name not in self.range_names:
            return super().explain_bound(name, values)
        if not (place := self.range_names.index(name)):
            return "the range exceeds the grid" if values[name] < 1 else "the range is under a cell"
        before = self.range_names[place - 1]
        if values[name] < 1.01 * values[before]:
            return f"equals {before}: as smooth as the model allows"
        return "so large that this range plays no part"

    def precision(self) -> Precision:
        assert isinstance(self.aspect, float)
        shear = None if self.five_point else self.shear
        return Precision.from_laplacian(polynomial(self.kappas**2), self.aspect, shear)

    def neighbors(self) -> Array:
        ones = np.ones(len(self.factors) + 1)
        return Precision.from_laplacian(ones, 1, None if self.five_point else 1).offsets

    def shape_search(self, extent: Extent) -> ShapeSearch:
        return _Search(self, extent)

    def range_search(self, limits: "RangeLimits") -> RangeSearch:
        """The coordinates of the free kappas."""
        free = [name if kappa is None else None for name, kappa in self.factors]
        meet = any(a and b and a != b for a, b in pairwise(free))
        return (Pair if meet else Separate)(self.factors, limits.lowest)

    def spread(self) -> tuple[float, float]:
        """The variance is the mean of ``1 / symbol`` over all frequencies."""
        kappas = self.kappas
        top = laplacian_bound(float(self.aspect or 1), self.shear or 0)
        nodes, weights = graded_quadrature(kappas[0] / math.sqrt(top), 10)
        density = 1 / self.precision().symbol(nodes, np.concatenate([nodes, -nodes]))
        variance = float(weights @ density @ np.tile(weights, 2)) / (2 * np.pi**2)

        def excess(log_distance: float) -> float:
            return _covariance(kappas, math.exp(log_distance)) - RANGE_CORRELATION * variance

        return variance, math.exp(brentq(excess, -30, math.log(50 / kappas[0])))

    def saved_attributes(self) -> dict[Hashable, object]:
        attrs: dict[Hashable, object] = {name: getattr(self, name) for name in self.structure}
        return attrs | {"sheared": int(not self.five_point)}

    @classmethod
    def from_saved(cls, attrs: Attributes) -> "LaplacianModel":
        arguments: dict[str, object] = {name: int(attrs[name]) for name in cls.structure}
        return cls(**arguments | {"aspect": None, "shear": None if attrs["sheared"] else 0})


def _covariance(kappas: Array, distance: float) -> float:
    """The covariance of the continuous field, which the lattice's approaches within a few cells."""
    low, high, nu = kappas[0], kappas[-1], len(kappas) - 1
    # A divided difference of K0 in kappa**2, or its limit where the kappas meet.
    if high > low * (1 + 1e-6 ** (1 / max(nu, 1))):
        difference = _covariance(kappas[:-1], distance) - _covariance(kappas[1:], distance)
        return float(difference / (high**2 - low**2))
    middle = kappas.mean()
    bessel = kv(nu, middle * distance) if nu else k0(middle * distance)
    return float((distance / (2 * middle)) ** nu * bessel) / (2 * np.pi * math.factorial(nu))


class RangeLimits:
    """How small the free kappas may be, for the grid's size and for rounding."""

    def __init__(self, model: LaplacianModel, extent: Extent, aspect: float) -> None:
        self.top = laplacian_bound(aspect, model.shear or 0)
        self.allowance = MAX_CONDITION / (100 if None in (model.aspect, model.shear) else 10)
        self.longest_range = max(extent.longest_side, 100)
        held = math.prod(1 + self.top / model.kappas**2)
        free = len(model.factors) - len(model.kappas)
        each = max(self.allowance / held, 1.01) ** (1 / max(free, 1))
        self.lowest = max(1 / self.longest_range, math.sqrt(self.top / (each - 1)))


class _Search(ShapeSearch):
    def __init__(self, model: LaplacianModel, extent: Extent) -> None:
        aspect = model.aspect if isinstance(model.aspect, float) else extent.aspect
        limits = RangeLimits(model, extent, aspect)
        self._model, self._aspect, self._ranges = model, aspect, model.range_search(limits)
        self.axes = list(self._ranges.axes)

        # Stretching raises the condition number, and held kappas leave only so much room for that.
        room = math.inf
        if not self.axes:
            squares = model.kappas**2
            ceiling = (0.99 * MAX_CONDITION * squares.prod()) ** (1 / len(squares)) - squares.max()
            both = model.aspect is None and model.shear is None
            room = max(ceiling / limits.top, 1.0001) ** (0.5 if both else 1)
        if model.aspect is None:
            widest = math.exp(math.acosh(room * (aspect + 1 / aspect) / 2))
            lower = max(aspect / extent.stretch, 1 / widest)
            upper = min(aspect * extent.stretch, widest)
            self.axes.append(Coordinate.log("aspect", lower, upper, aspect, 0.5))
        if model.shear is None:
            steepest = min(math.asinh(_MAX_SHEAR), math.acosh(room))
            self.axes.append(Coordinate("shear", -steepest, steepest, 0.0, 0.5))

    def at(self, point: Point) -> tuple[Precision, dict[str, complex]]:
        model, (coefficients, values) = self._model, self._ranges.at(point)
        if "aspect" in point:
            values["aspect"] = np.exp(point["aspect"])
        if "shear" in point:
            values["shear"] = np.sinh(point["shear"])
        shear = None if model.five_point else values.get("shear", model.shear)
        aspect = values.get("aspect", self._aspect)
        return Precision.from_laplacian(coefficients, aspect, shear), values

    def at_bounds(self, low: set[str], high: set[str]) -> set[str]:
        return self._ranges.at_bounds(low, high) | ((low | high) & {"aspect", "shear"})
