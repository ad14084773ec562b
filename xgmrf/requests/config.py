"""The keywords that every verb takes, as one frozen `Config`. `xgmrf.arguments` describes them."""

import numbers
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Self, TypeAlias, TypedDict

import pandas as pd
import xarray as xr

from xgmrf.cuts.tiling import Tiling
from xgmrf.engines.choice import require_count
from xgmrf.errors import ModelError
from xgmrf.grids.point_grid import PointGrid
from xgmrf.grids.reading import PeriodicOption
from xgmrf.models import Model
from xgmrf.saved.source import Source

ModelOrFit: TypeAlias = Model | xr.Dataset | xr.DataTree | None
Given: TypeAlias = ModelOrFit | Source  # `Auto` has become what it chose
Pool: TypeAlias = Hashable | Iterable[Hashable] | None
Covariate: TypeAlias = xr.DataArray | str
Spacing: TypeAlias = float | tuple[float, float]
At: TypeAlias = xr.DataArray | xr.Dataset | pd.DataFrame | pd.Series | Spacing | None
CovariatesOption: TypeAlias = (
    Covariate | Sequence[Covariate] | Mapping[Any, Covariate] | xr.Dataset | None
)
Transform: TypeAlias = Literal["log", "log1p", "sqrt", "logit"] | None
Bounds: TypeAlias = tuple[float | None, float | None] | None
Cycles: TypeAlias = str | float | Sequence[str | float] | Literal[False] | None


class Options(TypedDict, total=False):
    """The types of the shared keywords, as callers pass them."""

    dims: Sequence[Hashable] | None
    periodic: PeriodicOption
    at: At
    resolution: Spacing | None
    covariates: CovariatesOption
    error_sd: xr.DataArray | float | None
    transform: Transform
    bounds: Bounds
    climatology: Cycles
    robust: bool | None
    sphere: bool | None
    barrier: xr.DataArray | Literal[False] | None
    tile: int | None
    overlap: int | None
    method: str
    method_options: Mapping[str, int | str] | None
    solver: Literal["auto", "builtin", "cholmod"]
    progress: bool | None


@dataclass(frozen=True, eq=False)
class Config:
    """The shared keywords of one call, with their defaults.

    For points, `containers` replaces ``at`` and ``resolution`` with the ``geometry`` that they
    describe, and lays every array along that. A grid's geometry is read from its coordinates.
    """

    dims: Sequence[Hashable] | None = None
    periodic: PeriodicOption = None
    at: At = None
    resolution: Spacing | None = None
    covariates: CovariatesOption = None
    error_sd: xr.DataArray | float | None = None
    transform: Transform = None
    bounds: Bounds = None
    climatology: Cycles = None
    robust: bool | None = None
    sphere: bool | None = None
    barrier: xr.DataArray | Literal[False] | None = None
    tile: int | None = None
    overlap: int | None = None
    method: str = "auto"
    method_options: Mapping[str, int | str] | None = None
    solver: Literal["auto", "builtin", "cholmod"] = "auto"
    progress: bool | None = None
    geometry: PointGrid | None = None

    @classmethod
    def of(cls, options: Options) -> Self:
        """Read a caller's keywords, and raise as Python would for one that no verb takes."""
        if unknown := set(options) - set(known := list(Options.__annotations__)):
            raise TypeError(f"unexpected keyword {min(unknown)!r}; the shared keywords are {known}")
        return cls(**options)

    def mapped(self, function: Callable[[Any], Any]) -> Self:
        """Return a copy in which a function has been applied to the value of each keyword."""
        return replace(self, **{key: function(vars(self)[key]) for key in Options.__annotations__})

    @property
    def has_barrier(self) -> bool:
        """Whether there is a barrier. ``barrier=False`` goes without one, though a fit had it."""
        return self.barrier is not None and self.barrier is not False

    @property
    def tiling(self) -> Tiling | None:
        """The tiles that ``tile=`` and ``overlap=`` ask for, once those are checked."""
        side, overlap = self.tile, self.overlap
        if side is None:
            if overlap is not None:
                raise ModelError("overlap= applies to tiles only; pass tile= too.")
            return None
        require_count("tile", side)
        overlap = min(side // 4, 128) if overlap is None else overlap
        if side < 8 or not (isinstance(overlap, numbers.Integral) and 0 <= overlap <= side // 2):
            raise ModelError(
                f"tile must be at least 8, and overlap a whole number from 0 to half of "
                f"that; got {side} and {overlap!r}."
            )
        return Tiling(int(side), int(overlap))
