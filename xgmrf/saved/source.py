"""Read the first argument of a verb: a model, or a saved fit."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError, ModelError
from xgmrf.grids.grid import Grid
from xgmrf.grids.timeline import Timeline
from xgmrf.grids.units import differ_in_zero, spread_factor
from xgmrf.models import Model, TwoRange
from xgmrf.notices import label, warn
from xgmrf.saved.format import FORMAT_VERSION, REQUIRED

DEFAULT_MODEL = TwoRange(aspect=None)

_SPACING_TOLERANCE = 0.02


@dataclass(frozen=True)
class Source:
    """The first argument of a verb: a model, or a fit with parameters for each slice.

    For a fit, ``model`` is a template, whose parameters are filled in slice by slice.
    """

    model: Model
    fit: xr.Dataset | None = None
    attrs: Mapping[Hashable, Any] = field(default_factory=dict)
    estimated_here: bool = False  # whether the fit was just made, on the data in hand

    @property
    def covariates(self) -> list[str]:
        """The names of the fit's covariates."""
        if self.fit is None or "covariate" not in self.fit.dims:
            return []
        return [str(name) for name in self.fit["covariate"].values]

    @property
    def estimated(self) -> list[str]:
        """The names of the parameters that the fit estimated."""
        return str(self.attrs.get("estimated", "")).split()

    def numbers(self, name: str) -> Array:
        """An attribute with a number for y and for x. JSON, and so zarr, may spell NaN as text."""
        return np.array(self.attrs.get(name, [np.nan] * 2), float)

    def dims_in(self, da: xr.DataArray) -> tuple[Hashable, Hashable] | None:
        """The fit's horizontal dimensions, if ``da`` has them."""
        dims = self.attrs.get("y_dim"), self.attrs.get("x_dim")
        return dims if self.fit is not None and set(dims) <= set(da.dims) else None

    def other_wrapping(self, grid: Grid) -> list[Hashable] | None:
        """The dimensions that wrapped round, if the fit had this grid and it wrapped otherwise."""
        sizes = [len(axis.index) for axis in grid.axes]
        if self.fit is None or list(self.attrs["grid_sizes"]) != sizes:
            return None
        if (periodic := tuple(self.attrs["periodic"])) == grid.periodic:
            return None
        return [dim for dim, wraps in zip(grid.dims, periodic, strict=True) if wraps]

    def on_sphere(self, asked: object) -> bool:
        """Whether to work on the sphere. A fit has decided that."""
        if not isinstance(asked, bool | np.bool_ | None):
            raise ModelError(f"sphere must be True or False, not {asked!r}.")
        fitted = bool(self.attrs.get("sphere"))
        if self.fit is None:
            return bool(asked) or fitted
        if asked is not None and asked != fitted:
            raise ModelError(
                f"the fit was made with sphere={fitted}, and its parameters mean something else "
                "otherwise. Leave sphere= out, or fit again."
            )
        return fitted

    @property
    def is_saved(self) -> bool:
        """Whether it is a fit from an earlier call, and so perhaps from other data."""
        return self.fit is not None and not self.estimated_here

    @property
    def chosen(self) -> bool:
        """Whether `Auto` chose it."""
        return "xgmrf_auto" in self.attrs

    def check_times(self, da: xr.DataArray, timeline: Timeline) -> None:
        """Warn if the fit measured time in other units."""
        units = self.attrs.get("time_units", timeline.units)
        if units != timeline.units and len(timeline.times) > 1:
            warn(
                f"{label(da.name)} counts time in {timeline.units!r}, and the fit was made in "
                f"{units!r}. Fit again unless these are the same scale."
            )

    @property
    def data_units(self) -> object:
        """Those that the fit was made in, if they are known."""
        own = None if self.fit is None else self.fit["sigma"].attrs.get("units")
        return self.attrs.get("data_units", own)

    def differs_in_units(self, da: xr.DataArray) -> bool:
        """In a way that matters: kelvin serves for Celsius, unless the fit holds a level."""
        if not all(units := (self.data_units, da.attrs.get("units"))):
            return False
        holds_level = "mu" not in self.estimated or {"bounds", "transform"} & set(self.attrs)
        return spread_factor(*units) != 1 or bool(holds_level and differ_in_zero(*units))

    def step_conversion(self, grid: Grid) -> Array:
        """For y and x, the coordinate's units in one of those that the fit was made with."""
        return np.asarray(np.nan_to_num(self.numbers("grid_metres") / grid.metres, nan=1))

    def check_applies(self, da: xr.DataArray, grid: Grid) -> None:
        """Raise if the fit was made on cells of another size, and warn if on other units."""
        if self.differs_in_units(da):
            warn(
                f"{label(da.name)} is in {da.attrs['units']!r}, and the fit was made in "
                f"{self.data_units!r}. Fit again unless these are the same scale."
            )
        fitted = self.step_conversion(grid) * self.numbers("grid_spacing")
        if (np.abs(grid.spacing / fitted - 1) > _SPACING_TOLERANCE).any():
            raise GridError(
                f"the fit was made on a grid with spacing {fitted[0]:.6g} by {fitted[1]:.6g}, and "
                f"this one has {grid.spacing[0]:.6g} by {grid.spacing[1]:.6g}. Its parameters are "
                "per cell and do not carry over; fit again on this grid."
            )


def read_source(given: object, name: Hashable) -> Source:
    """Interpret a verb's first argument, for the variable called ``name``."""
    if given is None:
        return Source(DEFAULT_MODEL)
    if isinstance(given, Source):
        return given
    if isinstance(given, Model):
        return Source(given)
    if not isinstance(given, xr.Dataset):
        found = repr(given) if isinstance(given, type | str) else f"a {type(given).__name__}"
        raise ModelError(
            "the first argument must be a model, such as xgmrf.Matern(nu=1), or a Dataset from "
            f".gmrf.fit(); got {found}."
        )
    version = given.attrs.get("xgmrf_format_version")
    if not isinstance(version, int | np.integer) or version < 1:
        raise ModelError(
            "this Dataset is not an xgmrf fit: it has no valid xgmrf_format_version attribute. "
            "Pass the result of .gmrf.fit(), with its attributes kept."
        )
    if version > FORMAT_VERSION:
        raise ModelError(
            f"the fit has format version {version}, newer than the {FORMAT_VERSION} that this "
            "release reads. Upgrade xgmrf."
        )
    given = _for_variable(given, name)
    try:
        model = _template(given)
    except KeyError as error:
        raise ModelError(
            f"the fit is incomplete or damaged: {error} is missing or unknown. Fit again."
        ) from None
    return Source(model, given, given.attrs)


def _template(fit: xr.Dataset) -> Model:
    attrs = fit.attrs
    model = Model.by_name[attrs["model"]].from_saved(attrs)
    for missing in sorted(REQUIRED - set(attrs)) + sorted(set(model.parameters()) - set(fit)):
        raise KeyError(missing)
    return model


def _for_variable(fit: xr.Dataset, name: Hashable) -> xr.Dataset:
    """One variable's part of a Dataset's fit, without dimensions that it only borrowed."""
    if "borrowed_dims" not in fit.coords:
        return fit
    if "variable" in fit.dims:
        if name not in fit.indexes["variable"]:
            raise ModelError(
                f"the fit covers only {list(fit.indexes['variable'])}. Choose one with "
                "fit.sel(variable=...), or fit this variable."
            )
        fit = fit.sel(variable=name)
    if "own_attributes" in fit.coords:
        fit = fit.assign_attrs(json.loads(fit["own_attributes"].values.item()))
        if "covariates" in fit.attrs:
            fit = fit.sel(covariate=fit.attrs["covariates"])
    borrowed = fit["borrowed_dims"].values.item().split(",")
    return fit.isel({dim: 0 for dim in fit.dims if dim in borrowed}, drop=True)
