"""Turn ``method=``, ``solver=`` and ``method_options=`` into an engine."""

import numbers
from collections.abc import Mapping
from dataclasses import dataclass

from xgmrf._types import Array, Periodic
from xgmrf.engines.absorbing import AbsorbingEngine
from xgmrf.engines.approximations.blocks import BlocksEngine
from xgmrf.engines.approximations.coarse import CoarseEngine
from xgmrf.engines.approximations.edges import PeriodicEngine, PrecisionEngine, UnadjustedEngine
from xgmrf.engines.approximations.vecchia import VecchiaEngine
from xgmrf.engines.base import Engine, ExactEngine, Options, Problem
from xgmrf.engines.finite_volume import FiniteVolumeEngine
from xgmrf.engines.partition import PartitionEngine
from xgmrf.errors import ModelError
from xgmrf.lattice.neighbors import bounding_box
from xgmrf.lattice.volumes import Metric
from xgmrf.linalg.cholmod import CholmodFactor, import_cholmod
from xgmrf.linalg.multifrontal import MultifrontalFactor

# Each method's engine and options. An option lists its values, or is None for a positive integer.
_METHODS: dict[str, tuple[type[Engine], dict[str, tuple[object, ...] | None]]] = {
    "absorbing": (AbsorbingEngine, {}),
    "partition": (PartitionEngine, {"latent": ("none", "holes", "box"), "proposition": (2, 3)}),
    "finite_volume": (FiniteVolumeEngine, {}),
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
    options: Options
    periodic: Periodic
    metric: Metric | None = None  # on the sphere

    @property
    def exact(self) -> bool:
        """Whether it computes the model's own likelihood."""
        return self.name in EXACT_METHODS

    @property
    def on_lattice(self) -> "Method":
        """The one for masks that are maps."""
        return self

    @property
    def cell_aspect(self) -> float:
        """A typical cell's width over its height, where the engine allows for that itself."""
        return self.metric.aspect if self.metric else 1.0

    def window(self, needed: Array) -> tuple[slice, slice]:
        """The part of the grid that an engine must see, for results at the ``needed`` cells."""
        if self.name == "finite_volume":  # Its field depends on the whole grid.
            return slice(0, needed.shape[0]), slice(0, needed.shape[1])
        return bounding_box(needed, self.periodic)

    def engine(self, observed: Array, wanted: Array, barrier: Array | None = None) -> Engine:
        """The engine for one mask, on its `window`."""
        metric = None
        if self.name == "finite_volume":
            metric = self.metric or Metric.even(len(observed))
            if barrier is not None and barrier.any():
                metric = metric.with_barrier(barrier, self.periodic)
        solver = _SOLVERS[self.solver]
        problem = Problem(observed, wanted, self.periodic, solver, self.options, metric)
        return _METHODS[self.name][0](problem)


def choose_method(
    name: str,
    solver: str,
    options: Options | None,
    periodic: Periodic,
    *,
    five_point: bool,
    metric: Metric | None = None,
    barrier: bool = False,
) -> Method:
    """Check the choice. ``five_point`` says that the model is built on the plain Laplacian."""
    _require_one_of("method", name, ("auto", *_METHODS))
    _require_one_of("solver", solver, tuple(_SOLVERS))
    if solver == "cholmod":
        import_cholmod()
    if metric or barrier:
        if not five_point or name not in ("auto", "finite_volume"):
            raise ModelError(
                "sphere= and barrier= serve Matern, TwoRange and ThreeRange without shear, with "
                "method='auto'. Use one of those, or leave both out."
            )
        name = "finite_volume"
    if name == "auto":
        name = "absorbing" if five_point else "partition"
    if name in ("absorbing", "finite_volume", "coarse") and not five_point:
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
    return Method(name, solver, dict(options or {}), periodic, metric)


def require_count(name: str, value: object) -> None:
    """Raise unless ``value`` is a positive integer."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < 1:
        raise ModelError(f"{name} must be a positive integer, not {value!r}.")


def _require_one_of(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, choices))}, not {value!r}.")
