"""The fit as a Dataset: the saved format, written and read."""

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
from xgmrf.grids.units import spread_factor
from xgmrf.inference.scale import Scale
from xgmrf.models import Model, TwoRange
from xgmrf.notices import label, warn

FORMAT_VERSION = 2  # the newest. A fit is written in the oldest version that can hold it.
DEFAULT_MODEL = TwoRange(aspect=None)

_SPACING_TOLERANCE = 0.02
_SINCE_VERSION_2 = {"sphere", "barrier", "bounds", "transform", "xgmrf_auto"}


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

    def numbers(self, name: str) -> Array:
        """An attribute with a number for y and for x. JSON, and so zarr, may spell NaN as text."""
        return np.array(self.attrs.get(name, [np.nan] * 2), float)

    def dims_in(self, da: xr.DataArray) -> tuple[Hashable, Hashable] | None:
        """The fit's horizontal dimensions, if ``da`` has them."""
        dims = self.attrs.get("y_dim"), self.attrs.get("x_dim")
        return dims if self.fit is not None and set(dims) <= set(da.dims) else None

    def on_sphere(self, asked: Any) -> bool:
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
    def chosen(self) -> bool:
        """Whether `Auto` chose it."""
        return "xgmrf_auto" in self.attrs

    def scale(self, transform: Any, bounds: Any) -> Scale:
        """The one that the keywords ask for, or else the fit's."""
        fitted = Scale.of(
            self.attrs.get("transform"), self.attrs.get("bounds"), strict=not self.chosen
        )
        if transform is None and bounds is None:
            return fitted
        asked = Scale.of(
            fitted.transform if transform is None else transform,
            self.attrs.get("bounds") if bounds is None else bounds,
            strict=bounds is not None or fitted.strict,
        )
        moved = asked.transform == "logit" and (asked.low, asked.high) != (fitted.low, fitted.high)
        if self.fit is not None and (asked.transform != fitted.transform or moved):
            raise ModelError(
                f"the fit was made with transform={fitted.transform!r} and its own bounds, and its "
                "parameters describe that scale. Leave both keywords out, or fit again."
            )
        return asked

    def check_times(self, da: xr.DataArray, timeline: Timeline) -> None:
        """Warn if the fit measured time in other units."""
        if (units := self.attrs.get("time_units", timeline.units)) != timeline.units:
            warn(
                f"{label(da.name)} counts time in {timeline.units!r}, and the fit was made in "
                f"{units!r}. Fit again unless these are the same scale."
            )

    def check_applies(self, da: xr.DataArray, grid: Grid) -> None:
        """Raise if the fit was made on cells of another size, and warn if on other units."""
        if self.fit is None:
            return
        units = (
            self.attrs.get("data_units", self.fit["sigma"].attrs.get("units")),
            da.attrs.get("units"),
        )
        if all(units) and spread_factor(*units) != 1:
            warn(
                f"{label(da.name)} is in {units[1]!r}, and the fit was made in {units[0]!r}. Fit "
                "again unless these are the same scale."
            )
        conversion = np.nan_to_num(self.numbers("grid_metres") / grid.metres, nan=1)
        fitted = conversion * self.numbers("grid_spacing")
        if (np.abs(grid.spacing / fitted - 1) > _SPACING_TOLERANCE).any():
            raise GridError(
                f"the fit was made on a grid with spacing {fitted[0]:.6g} by {fitted[1]:.6g}, and "
                f"this one has {grid.spacing[0]:.6g} by {grid.spacing[1]:.6g}. Its parameters are "
                "per cell and do not carry over; fit again on this grid."
            )


def format_attributes(
    model: Model,
    grid: Grid,
    *,
    estimated: list[str],
    method: str,
    reml: bool,
    trend_origin: Array,
    known_errors: bool,
) -> dict[Hashable, Any]:
    """What a fit records, besides its variables. Every value survives netCDF unchanged."""
    attrs: dict[Hashable, Any] = {
        "xgmrf_format_version": model.format_version,
        "model": type(model).__name__,
        "estimated": " ".join(estimated) or "none",
        "method": method,
        "reml": int(reml),
        "trend_origin": trend_origin,
        "known_errors": int(known_errors),
        "y_dim": str(grid.dims[0]),
        "x_dim": str(grid.dims[1]),
        "grid_spacing": grid.spacing,
        "grid_metres": np.array(grid.metres),
        "grid_sizes": np.array([len(axis.index) for axis in grid.axes], np.int32),
        "periodic": np.array(grid.periodic, np.int32),
    }
    return attrs | model.saved_attributes()


def versioned(fit: xr.Dataset) -> xr.Dataset:
    """The same, in version 2 if it has anything that a reader of version 1 would overlook."""
    if _SINCE_VERSION_2.isdisjoint(fit.attrs) and "own_attributes" not in fit.coords:
        return fit
    return fit.assign_attrs(xgmrf_format_version=max(fit.attrs.get("xgmrf_format_version", 1), 2))


def read_source(given: Any, name: Hashable) -> Source:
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
    needed = {
        "estimated",
        "grid_spacing",
        "grid_metres",
        "grid_sizes",
        "periodic",
        "trend_origin",
        "known_errors",
        "y_dim",
        "x_dim",
    }
    for missing in sorted(needed - set(attrs)) + sorted(set(model.parameters()) - set(fit)):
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
