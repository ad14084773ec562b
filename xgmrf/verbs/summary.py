"""A fit as a short table."""

import numpy as np
import pandas as pd
import xarray as xr

from xgmrf.saved.combined import for_variable, variables_of, varying_dims
from xgmrf.saved.source import Source, read_source

_DERIVED = ("correlation_range", "marginal_sd", "loglik", "composite_loglik")


class Table(pd.DataFrame):
    """A DataFrame that prints whole, since its words matter as much as its numbers."""

    def __repr__(self) -> str:
        return str(self.to_string(float_format="{:.4g}".format, na_rep=""))


def summary(fit: xr.Dataset) -> pd.DataFrame:
    """See `DatasetAccessor.summary`."""
    if names := variables_of(fit):
        parts: dict[str, pd.DataFrame] = {}
        for name in names:
            parts |= _by_band(for_variable(fit, name), name)
        return Table(pd.concat(parts, names=["variable", ""]))
    if varying_dims(fit):
        return Table(pd.concat(_by_band(fit, ""), names=["band", ""]))
    source = read_source(fit.compute(), None)
    assert source.fit is not None
    fit, estimated, rows = source.fit, source.estimated, {}

    def row(values: xr.DataArray, errors: xr.DataArray | None, note: str) -> list[object]:
        return [_typical(values), _typical(errors), values.attrs.get("units", ""), note]

    for name in source.model.parameters():
        if name != "shear" or name in estimated or fit[name].any():
            note = _at_bound(source, name) if name in estimated else "held"
            rows[name] = row(fit[name], fit.get(f"{name}_standard_error"), note)
    for name in source.covariates:
        slope = fit.sel(covariate=name)
        rows[f"slope of {name}"] = row(
            slope.coefficient, slope.get("coefficient_standard_error"), ""
        )
    loose = "kappa" in estimated and bool(fit.kappa_at_bound.any())
    for name in (name for name in _DERIVED if name in fit and fit[name].notnull().any()):
        note = "not determined, since kappa is at a bound" if loose else ""
        if "loglik" in name:
            note = _share("the search did not converge", ~fit.converged)
        rows[name] = row(fit[name], None, note)
    if "feature_size" in fit.dims:
        for size in fit["lifetime"].dropna("feature_size", how="all")["feature_size"]:
            for name in ("lifetime", "static_share"):
                label = f"{name} at {size.item():.3g} {size.attrs.get('units', '')}"
                rows[label] = row(fit[name].sel(feature_size=size), None, "")

    table = pd.DataFrame.from_dict(
        rows, "index", columns=["estimate", "standard_error", "units", "note"]
    )
    title = source.attrs.get("xgmrf_auto", source.attrs["model"])
    if (slices := fit["sigma"].size) > 1:
        title += f", medians of {slices} fits"
    return Table(table.rename_axis(title))


def _by_band(fit: xr.Dataset, label: str) -> dict[str, pd.DataFrame]:
    """A table for each part that has a model of its own."""
    if not (dims := varying_dims(fit)):
        return {label: summary(fit)}
    parts: dict[str, pd.DataFrame] = {}
    for place, name in enumerate(fit[dims[0]].values):
        parts |= _by_band(fit.isel({dims[0]: place}), f"{label} {dims[0]}={name}".strip())
    return parts


def _typical(values: xr.DataArray | None) -> float:
    known = [] if values is None else values.values[np.isfinite(values.values)]
    return float(np.median(known)) if len(known) else np.nan


def _share(words: str, flags: xr.DataArray) -> str:
    if not flags.any():
        return ""
    return words if flags.all() else f"{words} ({int(flags.sum())} of {flags.size})"


def _at_bound(source: Source, name: str) -> str:
    """Plain words for a parameter that a bound decided."""
    assert source.fit is not None
    flags = source.fit.get(f"{name}_at_bound", xr.DataArray(False))
    if not flags.any():
        return ""
    typical = {key: _typical(source.fit[key].where(flags)) for key in source.model.parameters()}
    return _share(source.model.explain_bound(name, typical), flags)
