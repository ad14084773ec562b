"""Turn ``method=``, ``solver=`` and ``method_options=`` into an engine."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from xgmrf._types import Array, Periodic
from xgmrf.engines.absorbing import AbsorbingEngine
from xgmrf.engines.approximations.blocks import BlocksEngine
from xgmrf.engines.approximations.coarse import CoarseEngine
from xgmrf.engines.approximations.edges import PeriodicEngine, PrecisionEngine, UnadjustedEngine
from xgmrf.engines.approximations.vecchia import VecchiaEngine
from xgmrf.engines.base import Engine, ExactEngine, Problem
from xgmrf.engines.partition import PartitionEngine
from xgmrf.errors import ModelError
from xgmrf.linalg.cholmod import CholmodFactor, import_cholmod
from xgmrf.linalg.multifrontal import MultifrontalFactor

# Each method's engine and options. An option lists its values, or is None for a positive integer.
_METHODS: dict[str, tuple[type[Engine], dict[str, tuple[Any, ...] | None]]] = {
    "absorbing": (AbsorbingEngine, {}),
    "partition": (PartitionEngine, {"latent": ("none", "holes", "box"), "proposition": (2, 3)}),
    "unadjusted": (UnadjustedEngine, {}),
    "precision": (PrecisionEngine, {}),
    "periodic": (PeriodicEngine, {}),
    "blocks": (BlocksEngine, {"block_size": None}),
    "vecchia": (VecchiaEngine, {"neighbors": None}),
    "coarse": (CoarseEngine, {"spacing": None}),
}
EXACT_METHODS = {name for name, (engine, _) in _METHODS.items() if issubclass(engine, ExactEngine)}
_SOLVERS = {"auto": MultifrontalFactor, "builtin": MultifrontalFactor, "cholmod": CholmodFactor}


@dataclass(frozen=True)
class Method:
    """A checked choice of engine, for a grid with the given periodic axes."""

    name: str
    solver: str
    options: Mapping[str, Any]
    periodic: Periodic

    @property
    def exact(self) -> bool:
        """Whether it computes the model's own likelihood."""
        return self.name in EXACT_METHODS

    def engine(self, observed: Array, wanted: Array) -> Engine:
        """The engine for one mask."""
        problem = Problem(observed, wanted, self.periodic, _SOLVERS[self.solver], self.options)
        return _METHODS[self.name][0](problem)


def choose_method(
    name: str,
    solver: str,
    options: Mapping[str, Any] | None,
    periodic: Periodic,
    *,
    five_point: bool,
) -> Method:
    """Check the choice. ``five_point`` says that the model is built on the plain Laplacian."""
    _require_one_of("method", name, ("auto", *_METHODS))
    _require_one_of("solver", solver, tuple(_SOLVERS))
    if solver == "cholmod":
        import_cholmod()
    if name == "auto":
        name = "absorbing" if five_point else "partition"
    if name in ("absorbing", "coarse") and not five_point:
        raise ModelError(
            f"method={name!r} serves Matern, TwoRange and ThreeRange without shear. Use "
            "method='auto' or 'partition' for a Stencil or a sheared model."
        )
    known = _METHODS[name][1]
    if not isinstance(options, Mapping | None):
        raise ModelError(
            f"method_options must be a dict with keys among {list(known)}, not {options!r}."
        )
    for option, value in (options or {}).items():
        if option not in known:
            raise ModelError(
                f"method={name!r} has no option {option!r}. It takes: {', '.join(known) or 'none'}."
            )
        if (choices := known[option]) is not None:
            _require_one_of(option, value, choices)
        else:
            require_count(option, value)
    return Method(name, solver, dict(options or {}), periodic)


def require_count(name: str, value: Any) -> None:
    """Raise unless ``value`` is a positive integer."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ModelError(f"{name} must be a positive integer, not {value!r}.")


def _require_one_of(name: str, value: Any, choices: tuple[Any, ...]) -> None:
    if value not in choices:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
