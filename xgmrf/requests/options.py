"""The keywords that every verb takes. `xgmrf.arguments` describes them."""

import numbers
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import pandas as pd
import xarray as xr

from xgmrf.cuts.tiling import Tiling
from xgmrf.engines.choice import require_count
from xgmrf.errors import ModelError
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


class Options(TypedDict, total=False):
    """One that is absent has its value in `DEFAULTS`, or else None."""

    dims: Sequence[Hashable] | None
    periodic: PeriodicOption
    at: At
    resolution: Spacing | None  # Below `containers`, it has become the points' grid.
    covariates: CovariatesOption
    error_sd: xr.DataArray | float | None
    transform: Literal["log", "log1p", "sqrt", "logit"] | None
    bounds: tuple[float | None, float | None] | None
    climatology: str | float | Sequence[str | float] | Literal[False] | None
    robust: bool | None
    sphere: bool | None
    barrier: xr.DataArray | Literal[False] | None
    tile: int | None
    overlap: int | None
    method: str
    method_options: Mapping[str, int | str] | None
    solver: Literal["auto", "builtin", "cholmod"]
    progress: bool | None


DEFAULTS: dict[str, Any] = {"method": "auto", "solver": "auto"}


def require_known(options: Options) -> None:
    """Raise as Python would for a keyword that no verb takes."""
    if unknown := set(options) - set(known := list(Options.__annotations__)):
        raise TypeError(f"unexpected keyword {min(unknown)!r}; the shared keywords are {known}")


def has_barrier(options: Options) -> bool:
    """False goes without one, though a fit had it."""
    return options.get("barrier") is not None and options["barrier"] is not False


def read_tiling(options: Options) -> Tiling | None:
    """From ``tile=`` and ``overlap=``."""
    side, overlap = options.get("tile"), options.get("overlap")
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
