"""The fits of several variables or bands as one Dataset, and each on its own again."""

import json
from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np
import xarray as xr

from xgmrf._types import Attributes
from xgmrf.errors import ModelError
from xgmrf.saved.format import BORROWED, IN_DATA_UNITS, OWN, VERSION, versioned

_COPY = "auto_attributes"  # of `OWN`, as a variable that ``sel(drop=True)`` does not drop
# What is not exact in a part is not in the whole.
_OF_ANY_PART = ("xgmrf_solution", "xgmrf_window", "xgmrf_covariates")


def shared_attributes(
    each: Sequence[Mapping[Hashable, object]], context: object = None
) -> Attributes:
    """Those that all have alike, as ``combine_attrs``. One that any lacks would misdescribe it."""
    texts = [_as_text(attrs) for attrs in each]
    shared = {k: v for k, v in each[0].items() if all(t.get(k) == texts[0][k] for t in texts)}
    return {key: attrs[key] for attrs in each for key in _OF_ANY_PART if key in attrs} | shared


def _as_text(attrs: Mapping[Hashable, object]) -> dict[Hashable, str]:
    return {key: _as_json(value) for key, value in attrs.items()}


def _as_json(value: object) -> str:
    return json.dumps(value, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


def combined(tables: Sequence[xr.Dataset], dim: Hashable) -> xr.Dataset:
    """Fits or other tables along one dimension, with what each does not share in coordinates."""
    tables = _with_own_units(_with_all_covariates(tables))
    shared = shared_attributes([table.attrs for table in tables])
    dims = list(dict.fromkeys(name for table in tables for name in table.dims if name != dim))
    # Where `Auto` chose different models, concat would turn the flags that some lack into objects.
    flags = {name for table in tables for name in table if table[name].dtype == bool}
    parts = []
    for table in tables:
        own = {k: v for k, v in table.attrs.items() if k not in shared}
        own.pop(VERSION, None)
        lacking = [str(name) for name in dims if name not in table.dims]
        notes = {
            OWN: _extended(table.get(OWN), "{}", partial(_with_attributes, own)),
            BORROWED: _extended(table.get(BORROWED), "", partial(_with_names, lacking)),
        }
        part = table.drop_vars([*notes, _COPY], errors="ignore").assign(notes)
        parts.append(part.assign(dict.fromkeys(flags - set(table), False)))
    result = xr.concat(
        parts,
        dim,
        data_vars="all",
        coords="minimal",
        compat="override",
        join="outer",  # Feature sizes differ from grid to grid.
        combine_attrs=shared_attributes,
    ).set_coords([OWN, BORROWED])
    if (result[OWN] == "{}").all():
        result = result.drop_vars(OWN)
    elif any("xgmrf_auto" in table.attrs for table in tables) or _COPY in tables[0]:
        result[_COPY] = result[OWN].variable
    if VERSION not in tables[0].attrs:
        return result
    return versioned(result.assign_attrs({VERSION: max(table.attrs[VERSION] for table in tables)}))


def _extended(texts: xr.DataArray | None, empty: str, extend: partial[str]) -> xr.Variable:
    """A table that was combined before has some already."""
    old = xr.Variable((), empty) if texts is None else texts.variable
    return xr.Variable(old.dims, np.reshape([extend(text) for text in old.values.flat], old.shape))


def _with_attributes(attrs: Attributes, text: str) -> str:
    return _as_json(attrs | json.loads(text))


def _with_names(names: Sequence[str], text: str) -> str:
    return ",".join(filter(None, [text, *names]))


def _with_all_covariates(tables: Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    """A linear trend is named after the dimensions, which may differ."""
    terms: list[list[str]]
    terms = [t["covariate"].values.tolist() if "covariate" in t.dims else [] for t in tables]
    if all(own == terms[0] for own in terms):
        return tables
    every = list(dict.fromkeys(term for own in terms for term in own))
    return [
        table.reindex(covariate=every).assign_attrs(covariates=own) if own else table
        for table, own in zip(tables, terms, strict=True)
    ]


def _with_own_units(tables: Sequence[xr.Dataset]) -> Sequence[xr.Dataset]:
    """Units that differ cannot stay on the variables of a fit."""
    units = [t["sigma"].attrs.get("units") if VERSION in t.attrs else None for t in tables]
    if len(set(map(str, units))) == 1:
        return tables
    return [t.assign_attrs(data_units=u) if u else t for t, u in zip(tables, units, strict=True)]


def variables_of(fit: xr.Dataset) -> list[str]:
    """Those that the fit of a Dataset covers. That of an array has none."""
    if "variable" not in fit.dims or "variable" in fit.attrs.get("band_dims", "").split(","):
        return []
    return list(fit.indexes["variable"]) if BORROWED in fit.variables else []


def for_variable(fit: xr.Dataset, name: Hashable) -> xr.Dataset:
    """Select along ``variable``, if it is the fit of a Dataset."""
    if not (names := variables_of(fit)):
        return fit
    if str(name) not in names:
        raise ModelError(
            f"the fit covers only {names}. Choose one with fit.sel(variable=...), or fit this "
            "variable."
        )
    own = fit.sel(variable=str(name))
    # Early files of version 2 give to every variable what `Auto` chose for only some.
    chosen = [[a.get("xgmrf_auto", "") for a in own_attributes(part)] for part in (fit, own)]
    in_any, in_own = (" ".join(words) for words in chosen)
    strays = [
        key for key in ("bounds", "sphere") if f"{key}=" in in_any and f"{key}=" not in in_own
    ]
    own.attrs = {key: value for key, value in own.attrs.items() if key not in strays}
    return own


def own_attributes(fit: xr.Dataset) -> list[Attributes]:
    """The attributes of each different model in a fit."""
    return [fit.attrs | json.loads(text) for text in np.unique(_texts(fit).values)]


def _texts(fit: xr.Dataset) -> xr.DataArray:
    # `get` would search for like names, for the message of a KeyError.
    return next((fit[name] for name in (OWN, _COPY) if name in fit), xr.DataArray("{}"))


def varying_dims(fit: xr.Dataset) -> tuple[Hashable, ...]:
    """Those along which its models differ."""
    return _texts(fit).dims if len(own_attributes(fit)) > 1 else ()


def as_if_alone(fit: xr.Dataset) -> xr.Dataset:
    """A selection with one model, with its own attributes, and no dimension that it borrowed."""
    if dims := varying_dims(fit):
        raise ModelError(
            f"the fit has different models along {dims}, and the data do not say which is theirs. "
            "Choose one with .sel() or .isel()."
        )
    borrowed = str(fit[BORROWED].values.flat[0]).split(",") if BORROWED in fit else []
    fit = fit.assign_attrs(own_attributes(fit)[0]).drop_vars(
        [OWN, BORROWED, _COPY], errors="ignore"
    )
    if "covariates" in fit.attrs and "covariate" in fit.dims:
        fit = fit.sel(covariate=fit.attrs["covariates"])
    if "data_units" in fit.attrs and "transform" not in fit.attrs:
        names = set(IN_DATA_UNITS) & set(fit)
        fit = fit.assign({n: fit[n].assign_attrs(units=fit.attrs["data_units"]) for n in names})
    return fit.isel({dim: 0 for dim in fit.dims if dim in borrowed}, drop=True)
