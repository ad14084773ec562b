"""A field that changes from slice to slice, over a pattern that does not."""

import math
import numbers
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import ModelError
from xgmrf.models.base import Attributes, Model, checked_number
from xgmrf.models.laplacian import LaplacianModel
from xgmrf.models.two_range import TwoRange

Value = TypeVar("Value")

_OWN = ("memory", "fading", "power", "level_sd", "level_memory")
_SPACE, _STATIC = TwoRange(aspect=None), TwoRange()


class Spectra(NamedTuple):
    """The model at some eigenvalues of ``A``, each of which has a process of its own in time."""

    changing: Array  # the variance of what changes
    rate: Array  # at which that is forgotten
    lasting: Array  # the variance of what all slices share


@dataclass(frozen=True)
class SpaceTime(Model):
    """A stack whose slices inform each other: ``mu + level + static + changing + noise``.

    Each slice of the changing part is the ``space`` model, and two slices ``d`` apart have the
    correlation ``exp(-d * (1 / memory + fading * (kappa**2 + A)**power))``: large features last,
    and small ones fade. The level is one number for each slice, such as the day's weather.

    Its fit maximises a composite likelihood. Kriged values are solved iteratively, to a tenth of
    their standard error, and standard errors are estimated from a fixed set of draws.

    Parameters
    ----------
    space : Matern, TwoRange or ThreeRange
        What changes. It also holds the nugget, the mean and the aspect.
    static : Matern, TwoRange, ThreeRange or False
        The pattern that all slices share. Its ``sigma`` is a lasting offset for each cell, and it
        takes the aspect of ``space``.
    memory : float, optional
        The longest that a feature can last: in days for dates, else in the coordinate's units.
    fading, power : float, optional
        How much faster small features are forgotten. ``fading=0`` makes the model separable.
    level_sd, level_memory : float, optional
        The standard deviation of the level (0 for none), and the time over which it is forgotten.
    dim : str, optional
        The dimension along which the slices follow each other; by default, time.
    window : int, optional
        How many slices on either side each slice is sure to see. The default follows from the
        shape of the data, and is the whole stack where that is small.
    learn : bool
        Learn from the data in hand how alike each two slices are, at each size of feature. Two dry
        days may then inform each other a year apart, and a hazy scene none.
    """

    space: LaplacianModel = _SPACE
    _: KW_ONLY
    static: LaplacianModel | bool = _STATIC
    memory: float | None = None
    fading: float | None = None
    power: float | None = None
    level_sd: float | None = None
    level_memory: float | None = None
    dim: Hashable | None = None
    window: int | None = None
    learn: bool = False

    structure = ("space", "static", "dim", "window", "learn")
    format_version = 2

    def __post_init__(self) -> None:
        if self.static is True:
            object.__setattr__(self, "static", _STATIC)
        _require_five_point("space", self.space)
        if self.static is not False:
            _require_five_point("static", self.static, ", or False")
        if self.pattern and self.pattern.mu:
            raise ModelError("static has no mean of its own. Give mu to space instead.")
        for name in _OWN:
            if (value := getattr(self, name)) is not None:
                number = checked_number(name, value, may_vanish=name in ("fading", "level_sd"))
                object.__setattr__(self, name, number)
        if (window := self.window) is not None and (
            isinstance(window, bool) or not isinstance(window, numbers.Integral) or window < 1
        ):
            raise ModelError(f"window must be a positive integer or None, not {window!r}.")
        if not isinstance(self.learn, bool | np.bool_):
            raise ModelError(f"learn must be True or False, not {self.learn!r}.")

    @property
    def pattern(self) -> LaplacianModel | None:
        """``static``, if there is one."""
        return None if isinstance(self.static, bool) else self.static

    @property
    def parts(self) -> dict[str, LaplacianModel]:
        """``space`` and any `pattern`, by the prefix of their parameters."""
        return {"": self.space, "static_": self.pattern} if self.pattern else {"": self.space}

    @property
    def mu(self) -> float | None:
        """That of ``space``."""
        return self.space.mu

    @property
    def five_point(self) -> bool:
        return True

    def parameters(self) -> dict[str, Any]:
        values = {name: v for name, v in self.space.parameters().items() if name != "shear"}
        if self.pattern:
            for name, value in self.pattern.parameters().items():
                if name not in ("mu", "aspect", "shear"):
                    values[f"static_{name}"] = value
        return values | super().parameters()

    def holding(self, values: Mapping[str, Any]) -> Self:
        space = self.space.holding({n: values[n] for n in values.keys() & self.space.parameters()})
        static = self.pattern.holding(_under("static_", values)) if self.pattern else False
        own = {name: values[name] for name in _OWN if name in values}
        return replace(self, space=space, static=static, **own)

    def describe(self, name: str) -> str | None:
        if name.startswith("static_") and self.pattern:
            stem = name.removeprefix("static_")
            text = "standard deviation of each cell's own offset" if stem == "sigma" else None
            return f"static pattern: {text or self.pattern.describe(stem)}"
        return {
            "memory": "longest time for which a feature lasts",
            "fading": "how fast small features are forgotten",
            "power": "how that rate grows as features shrink",
            "level_sd": "standard deviation of each slice's level",
            "level_memory": "time over which the level is forgotten",
        }.get(name, self.space.describe(name))

    def explain_bound(self, name: str, values: Mapping[str, float]) -> str:
        if name in ("static_sigma", "level_sd"):
            return "none was found"
        if name.startswith("static_") and self.pattern:
            own = _under("static_", values)
            return self.pattern.explain_bound(name.removeprefix("static_"), own)
        if name.endswith("memory"):
            return "beyond what these times can show"
        return self.space.explain_bound(name, values)

    def spectra(self, eigenvalues: Array, values: Mapping[str, complex] | None = None) -> Spectra:
        """At the model's own parameters, or at other ``values``, which may be complex."""
        given = values or self.parameters()

        def density(part: LaplacianModel, prefix: str) -> Array:
            factors = (given[prefix + name] ** 2 + eigenvalues for name in part.range_names)
            return np.asarray(1 / math.prod(factors, start=given[f"{prefix}tau"] ** 2))

        lasting = np.zeros_like(eigenvalues)
        if self.pattern:
            lasting = density(self.pattern, "static_") + given["static_sigma"] ** 2
        fading = given["fading"] * (given["kappa"] ** 2 + eigenvalues) ** given["power"]
        return Spectra(density(self.space, ""), 1 / given["memory"] + fading, lasting)

    def _name_words(self) -> list[str]:
        words = [] if self.space == _SPACE else [self.space.short_name()]
        if self.static != _STATIC:
            words.append(f"static={self.pattern.short_name() if self.pattern else False}")
        given = {"dim": self.dim, "window": self.window, "learn": self.learn or None}
        return words + [f"{name}={value!r}" for name, value in given.items() if value is not None]

    def saved_attributes(self) -> dict[Hashable, object]:
        attrs: dict[Hashable, object] = {"time_dim": str(self.dim), "window": self.window or 0}
        if self.learn:
            attrs["learn"] = 1
        for prefix, part in (("space", self.space), ("static", self.pattern)):
            attrs[f"{prefix}_model"] = type(part).__name__ if part else "none"
            own = part.saved_attributes() if part else {}
            attrs |= {f"{prefix}_{key}": value for key, value in own.items() if key != "sheared"}
        return attrs

    @classmethod
    def from_saved(cls, attrs: Attributes) -> "SpaceTime":
        def part(prefix: str) -> Any:
            if (name := attrs[f"{prefix}model"]) == "none":
                return False
            return Model.by_name[name].from_saved(_under(prefix, attrs) | {"sheared": 0})

        return cls(
            part("space_"),
            static=part("static_"),
            dim=attrs["time_dim"],
            window=int(attrs["window"]) or None,
            learn=bool(attrs.get("learn")),
        )


def _require_five_point(name: str, part: object, also: str = "") -> None:
    if not (isinstance(part, LaplacianModel) and part.five_point):
        raise ModelError(
            f"{name} must be a Matern, TwoRange or ThreeRange without shear{also}; got {part!r}."
        )


def _under(prefix: str, entries: Mapping[Any, Value]) -> dict[Any, Value]:
    """The entries whose names have this prefix, without it."""
    return {str(k).removeprefix(prefix): v for k, v in entries.items() if str(k).startswith(prefix)}
