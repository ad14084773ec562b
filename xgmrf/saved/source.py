"""Read the first argument of a verb: a model, or a saved fit."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import GridError, ModelError
from xgmrf.grids.grid import Grid
from xgmrf.grids.measures import degrees_in
from xgmrf.grids.recognition import grid_mapping, is_date
from xgmrf.grids.timeline import Timeline
from xgmrf.grids.units import differ_in_zero, spread_factor
from xgmrf.models import Model, TwoRange
from xgmrf.notices import label, warn
from xgmrf.saved.combined import as_if_alone, for_variable
from xgmrf.saved.format import FORMAT_VERSION, REQUIRED, VERSION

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
    start: Mapping[str, float] | None = None  # for the search; see `Settings`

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

    def in_own_time(self, da: xr.DataArray, timeline: Timeline) -> Timeline:
        """The times as the fit counted them, or else a warning that it counted others."""
        units, steps = (
            self.attrs.get("time_units", timeline.units),
            np.diff(np.unique(timeline.times)),
        )
        if units == timeline.units or not len(steps):
            return timeline
        if (
            units == "steps"
            and da[timeline.dim].dtype.kind in "OSUT"
            and not is_date(da[timeline.dim])
        ):
            # Early fits counted date objects, periods and text by position.
            return replace(timeline, times=timeline.times / np.median(steps), units=units)
        warn(
            f"{label(da.name)} counts time in {timeline.units!r}, and the fit was made in "
            f"{units!r}. Fit again unless these are the same scale."
        )
        return timeline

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
        conversion = np.nan_to_num(self.numbers("grid_metres") / grid.metres, nan=1)
        if any(grid.durations) and "grid_durations" not in self.attrs:
            # Early fits have durations in the resolution of their data: s, ms, us or ns.
            thousands = np.round(np.log10(grid.spacing / self.numbers("grid_spacing")) / 3)
            conversion = np.where(
                grid.durations, 1e3 ** np.nan_to_num(thousands).clip(0, 3), conversion
            )
        return np.asarray(conversion)

    def check_applies(self, da: xr.DataArray, grid: Grid) -> None:
        """Raise if the fit was made on cells of another size, and warn if on other units."""
        if self.differs_in_units(da):
            warn(
                f"{label(da.name)} is in {da.attrs['units']!r}, and the fit was made in "
                f"{self.data_units!r}. Fit again unless these are the same scale."
            )
        fitted = self.step_conversion(grid) * self.numbers("grid_spacing")
        ratios = grid.spacing / fitted
        if grid.kind == "curvilinear":  # Early fits took its radians or grads for degrees.
            factors = {degrees_in(c, grid_mapping(da)) for c in da.coords.values() if c.ndim == 2}
            if any((np.abs(np.log(ratios / factor)) < 1).all() for factor in factors - {1}):
                return
        if (np.abs(ratios - 1) > _SPACING_TOLERANCE).any():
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
    version = given.attrs.get(VERSION)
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
    given = as_if_alone(for_variable(given, name))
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
    if missing := sorted(REQUIRED - set(attrs)) + sorted(set(model.parameters()) - set(fit)):
        raise KeyError(missing[0])
    return model
