"""The models. A parameter that is a number is held; one that is ``None`` is estimated."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
from functools import lru_cache
from typing import Any, Literal, TypeAlias

import numpy as np

from xgmrf.errors import ModelError
from xgmrf.lattice.precision import (
    MAX_CONDITION,
    MIN_KAPPA,
    Precision,
    condition_number,
    symbol_range,
)

Aspect: TypeAlias = float | Literal["grid"] | None


@dataclass(frozen=True)
class Matern:
    """The lattice Matérn field, with precision ``tau**2 * (kappa**2 + A)**(nu + 1)``.

    The data are ``mu + field + noise``, where the field is stationary on the infinite lattice and
    ``A`` is its negative Laplacian. A number holds a parameter, and ``None`` estimates it.

    Parameters
    ----------
    nu : {0, 1, 2}
        Smoothness.
    kappa : float, optional
        Inverse range, per cell.
    tau : float, optional
        Square root of the precision's scale. The field's spread is proportional to ``1 / tau``.
    sigma : float, optional
        Standard deviation of the independent noise (the nugget); 0 for none.
    mu : float, optional
        The mean.
    aspect : float, "grid" or None
        Cell width over cell height, as the field sees them. "grid" reads it from the coordinates.
    shear : float or None
        Tilts the correlation ellipse. Anything but 0 needs the slower partition engine.

    Examples
    --------
    >>> Matern(nu=1, sigma=0)
    Matern(nu=1, kappa=None, tau=None, sigma=0.0, mu=None, aspect='grid', shear=0.0)
    """

    nu: int = 1
    _: KW_ONLY
    kappa: float | None = None
    tau: float | None = None
    sigma: float | None = None
    mu: float | None = None
    aspect: Aspect = "grid"
    shear: float | None = 0

    def __post_init__(self) -> None:
        if isinstance(self.nu, bool) or np.ndim(self.nu) or self.nu not in (0, 1, 2):
            raise ModelError(
                f"nu must be 0, 1 or 2, not {self.nu!r}. TwoRange covers the roughness between "
                "0 and 1."
            )
        object.__setattr__(self, "nu", int(self.nu))
        _check_parameters(self)


@dataclass(frozen=True, kw_only=True)
class TwoRange:
    """A field with precision ``tau**2 * (kappa**2 + A) * (kappa2**2 + A)``.

    It is ``Matern(nu=1)`` when the two kappas are equal and tends to ``Matern(nu=0)`` as
    ``kappa2`` grows, so it covers the roughness between them at the cost of ``nu=1``.

    Parameters
    ----------
    kappa : float, optional
        Inverse of the long range, per cell, beyond which correlation dies away.
    kappa2 : float, optional
        Inverse of the short range, below which the field is smooth. At least ``kappa``.
    tau, sigma, mu, aspect, shear
        As for `Matern`.
    """

    kappa: float | None = None
    kappa2: float | None = None
    tau: float | None = None
    sigma: float | None = None
    mu: float | None = None
    aspect: Aspect = "grid"
    shear: float | None = 0

    def __post_init__(self) -> None:
        _check_parameters(self)
        if self.kappa is not None and self.kappa2 is not None and self.kappa > self.kappa2:
            raise ModelError(
                f"kappa ({self.kappa:g}) must not exceed kappa2 ({self.kappa2:g}); swap them."
            )


@dataclass(frozen=True)
class Stencil:
    """A field whose precision is ``tau**2`` times any finite stencil.

    Parameters
    ----------
    weights : 2-D array
        The precision between the central cell and each cell round it, with rows in order of
        increasing y and columns of increasing x. Both sides must be odd, the weights unchanged by
        a half turn, and their Fourier transform positive.
    tau, sigma, mu
        As for `Matern`.

    Examples
    --------
    >>> Stencil([[0, -1, 0], [-1, 4.1, -1], [0, -1, 0]]).weights[1]
    (-1.0, 4.1, -1.0)
    """

    weights: Any
    _: KW_ONLY
    tau: float | None = None
    sigma: float | None = None
    mu: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", _checked_weights(self.weights))
        _check_parameters(self)


Model: TypeAlias = Matern | TwoRange | Stencil


def parameters_of(model: Model) -> dict[str, Any]:
    """The parameters that can be held or estimated, by name."""
    names = [field.name for field in fields(model) if field.name not in ("nu", "weights")]
    return {name: getattr(model, name) for name in names}


def free_parameters(model: Model) -> list[str]:
    """The covariance parameters that are left to be estimated."""
    return [name for name, value in parameters_of(model).items() if value is None and name != "mu"]


def is_five_point(model: Model) -> bool:
    """Whether the precision is a polynomial in the Laplacian without shear."""
    return not isinstance(model, Stencil) and model.shear == 0


def kappas_of(model: Matern | TwoRange) -> list[float | None]:
    """One kappa for each factor of the precision."""
    if isinstance(model, Matern):
        return [model.kappa] * (model.nu + 1)
    return [model.kappa, model.kappa2]


def _check_parameters(model: Model) -> None:
    for name, value in parameters_of(model).items():
        if value is not None and not (
            name == "aspect" and isinstance(value, str) and value == "grid"
        ):
            object.__setattr__(model, name, _checked_number(name, value))
    if isinstance(model, Stencil):
        return
    kappas = np.array([kappa for kappa in kappas_of(model) if kappa is not None])
    aspect = model.aspect if isinstance(model.aspect, float) else 1.0
    if (kappas < MIN_KAPPA).any() or condition_number(
        kappas, aspect, model.shear or 0
    ) > MAX_CONDITION:
        raise ModelError(
            f"kappa={kappas.min():g} is too small for double precision at this smoothness and "
            f"aspect: kappa must be at least {MIN_KAPPA:g}, and the condition number at most "
            f"{MAX_CONDITION:g}. Use a larger kappa, a smaller nu or a coarser grid."
        )


def _checked_number(name: str, value: Any) -> float:
    if getattr(value, "shape", None) == ():
        value = np.asarray(value).item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        also = ", 'grid'" if name == "aspect" else ""
        raise ModelError(
            f"{name} must be a finite number{also} or None (to estimate it), not {value!r}."
        )
    number = float(value)
    if name not in ("mu", "shear") and (number < 0 or (number == 0 and name != "sigma")):
        least = "zero or positive" if name == "sigma" else "positive"
        raise ModelError(f"{name} must be {least}, not {number:g}. Pass None to estimate it.")
    if abs(number) > 1e100 or (name in ("tau", "aspect") and number < 1e-100):
        raise ModelError(f"{name}={number:g} would overflow double precision. Rescale the data.")
    return number


def _checked_weights(given: Any) -> tuple[tuple[float, ...], ...]:
    try:
        weights = np.array(given, float)
    except (TypeError, ValueError):
        raise ModelError("Stencil weights must be a rectangular array of numbers.") from None
    if weights.ndim != 2 or weights.size % 2 == 0 or not np.isfinite(weights).all():
        raise ModelError(
            "Stencil weights must be a finite 2-D array with odd sides, centred on the cell "
            f"itself; these have shape {weights.shape}."
        )
    turned = weights[::-1, ::-1]
    if np.abs(weights - turned).max() > 1e-14 * np.abs(weights).max():
        raise ModelError(
            "Stencil weights must be symmetric, with equal weights at opposite offsets. Average "
            "them with weights[::-1, ::-1] if that is what you mean."
        )
    return _positive_weights(tuple(map(tuple, ((weights + turned) / 2).tolist())))


@lru_cache(maxsize=16)
def _positive_weights(weights: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    lowest, highest = symbol_range(Precision.from_weights(np.array(weights)))
    if lowest <= highest / MAX_CONDITION:
        raise ModelError(
            f"The stencil's spectrum is not positive: its Fourier transform falls to {lowest:.3g}, "
            "so no stationary field has this precision. Increase the central weight."
        )
    return weights


def held(model: Model, values: Mapping[str, Any]) -> Model | None:
    """The template with one slice's fitted values; None if that slice's fit failed."""
    if any(np.isnan(value) for value in values.values()):
        return None
    return replace(model, **values)
