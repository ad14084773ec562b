"""The keywords that every verb takes. `xgmrf.arguments` describes them."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Literal, TypeAlias, TypedDict

import xarray as xr

from xgmrf.grids.reading import PeriodicOption
from xgmrf.models import Model
from xgmrf.verbs.saved_fit import Source

ModelOrFit: TypeAlias = Model | xr.Dataset | xr.DataTree | None
Given: TypeAlias = ModelOrFit | Source  # `Auto` has become what it chose
Covariate: TypeAlias = xr.DataArray | Literal["linear"]
CovariatesOption: TypeAlias = (
    Covariate | Sequence[Covariate] | Mapping[Any, Covariate] | xr.Dataset | None
)


class Options(TypedDict, total=False):
    """One that is absent has its value in `DEFAULTS`, or else None."""

    dims: Sequence[Hashable] | None
    periodic: PeriodicOption
    covariates: CovariatesOption
    error_sd: xr.DataArray | float | None
    transform: Literal["log", "log1p", "sqrt", "logit"] | None
    bounds: tuple[float | None, float | None] | None
    sphere: bool | None
    barrier: xr.DataArray | Literal[False] | None
    tile: int | None
    overlap: int | None
    method: str
    method_options: Mapping[str, int | str] | None
    solver: Literal["auto", "builtin", "cholmod"]
    progress: bool | None


DEFAULTS: dict[str, Any] = {"method": "auto", "solver": "auto"}
