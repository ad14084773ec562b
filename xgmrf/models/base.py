"""What every model says about itself, so that no other code need know its type."""

import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping
from dataclasses import Field, fields, replace
from typing import Any, ClassVar, Self

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import ModelError
from xgmrf.lattice.precision import Precision
from xgmrf.models.search import Extent, ShapeSearch

Attributes = Mapping[Hashable, Any]  # as xarray reads them from a file
# The correlation of a Matern field with nu >= 1 at its customary range, sqrt(8 nu) / kappa.
RANGE_CORRELATION = 0.14


class Model(ABC):
    """A frozen dataclass, whose fields are its parameters and its ``structure``."""

    __dataclass_fields__: ClassVar[dict[str, Field[object]]]
    by_name: ClassVar[dict[str, type["Model"]]] = {}
    structure: ClassVar[tuple[str, ...]] = ()
    format_version: ClassVar[int] = 1  # the first that could save it
    long_names: ClassVar[dict[str, str]] = {}

    def __init_subclass__(cls) -> None:
        Model.by_name.setdefault(cls.__name__, cls)

    def parameters(self) -> dict[str, Any]:
        """Those that can be held or estimated, by name."""
        return {f.name: getattr(self, f.name) for f in fields(self) if f.name not in self.structure}

    def free_parameters(self) -> list[str]:
        """The covariance parameters that are left to be estimated."""
        return [name for name, value in self.parameters().items() if value is None and name != "mu"]

    def holding(self, values: Mapping[str, object]) -> Self:
        """The same model with these values for its parameters."""
        return replace(self, **values)

    def fitted(self, values: Mapping[str, float | Array]) -> Self | None:
        """`holding` one slice's estimates; None if its fit failed."""
        return None if any(map(np.isnan, values.values())) else self.holding(values)

    def on_grid(self, aspect: float | None) -> Self:
        """The same, with this in place of ``aspect="grid"``."""
        uses_grid = self.parameters().get("aspect") == "grid"
        return self.holding({"aspect": aspect}) if uses_grid else self

    @property
    def five_point(self) -> bool:
        """Whether it is built on the Laplacian without shear."""
        return False

    def describe(self, name: str) -> str | None:
        """What a parameter means."""
        return self.long_names.get(name)

    def explain_bound(self, name: str, values: Mapping[str, float]) -> str:
        """What it means that a parameter ended at a bound, in a fit with these values."""
        if name == "sigma":
            small = values["sigma"] * values["tau"] < 1
            return "no noise was found" if small else "nearly all is noise"
        return "at the limit of the search"

    def short_name(self) -> str:
        """The call that makes it, without the arguments that have their defaults."""
        shown = self._name_words() + [
            f"{field.name}={getattr(self, field.name)}"
            for field in fields(self)
            if field.name not in self.structure and getattr(self, field.name) != field.default
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _name_words(self) -> list[str]:
        return []

    @abstractmethod
    def saved_attributes(self) -> dict[Hashable, object]:
        """What a fit must record besides the parameters, in types that netCDF keeps."""

    @classmethod
    @abstractmethod
    def from_saved(cls, attrs: Attributes) -> "Model":
        """The model of a saved fit, with its parameters free. Raises KeyError if one is lacking."""

    def _check_numbers(self) -> None:
        for name, value in self.parameters().items():
            uses_grid = name == "aspect" and isinstance(value, str) and value == "grid"
            if value is not None and not uses_grid:
                object.__setattr__(self, name, checked_number(name, value))


class FieldModel(Model):
    """``mu + field + noise`` on a plane. The field's precision is ``tau**2`` times a stencil."""

    tau: float | None
    sigma: float | None
    mu: float | None
    slack: ClassVar[float] = 1.0  # times the usual shortfall, at which a search may stop
    long_names: ClassVar[dict[str, str]] = {
        "tau": "square root of the precision's scale",
        "sigma": "standard deviation of the nugget",
        "mu": "mean, where every covariate is zero",
    }

    @abstractmethod
    def precision(self) -> Precision:
        """Without ``tau``. The parameters that shape it must be numbers."""

    def neighbors(self) -> Array:
        """The offsets of the stencil, whatever values its free parameters take."""
        return self.precision().offsets

    def shape_search(self, extent: Extent) -> ShapeSearch:
        """The coordinates in which to search for the free parameters of `precision`."""
        return ShapeSearch(self.precision())

    @abstractmethod
    def spread(self) -> tuple[float, float]:
        """The variance at ``tau=1``, and the cells over which correlation falls to 0.14."""


def checked_number(name: str, value: object, *, may_vanish: bool = False) -> float:
    """A parameter's value as a float, or an error that says what it may be."""
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        also = ", 'grid'" if name == "aspect" else ""
        raise ModelError(
            f"{name} must be a finite number{also} or None (to estimate it), not {value!r}."
        )
    number, may_vanish = float(value), may_vanish or name == "sigma"
    if name not in ("mu", "shear") and (number < 0 or (number == 0 and not may_vanish)):
        least = "zero or positive" if may_vanish else "positive"
        raise ModelError(f"{name} must be {least}, not {number:g}. Pass None to estimate it.")
    if abs(number) > 1e100 or (name in ("tau", "aspect") and number < 1e-100):
        raise ModelError(f"{name}={number:g} would overflow double precision. Rescale the data.")
    return number
