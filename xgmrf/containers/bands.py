"""Give each band of an array the model that it would have alone.

A band is one place along every dimension but those of the grid, of time and of a pool. The models
of bands differ only where `Auto` chooses them, or has chosen them in a fit.
"""

import math
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from xgmrf._types import Attributes
from xgmrf.auto.choice import Terms, choose
from xgmrf.errors import GridError
from xgmrf.grids.dimensions import find_dims
from xgmrf.grids.recognition import as_names
from xgmrf.grids.timeline import time_dims
from xgmrf.models import Auto
from xgmrf.notices import one_call
from xgmrf.requests.config import Config, Given
from xgmrf.requests.narrowing import narrowed
from xgmrf.saved import combined
from xgmrf.saved.format import BORROWED, versioned
from xgmrf.saved.source import Source
from xgmrf.verbs import estimate
from xgmrf.verbs.compare import compare, named_models

Verb = Callable[..., Any]
Band = Mapping[Hashable, slice]
_MOST_BANDS = 128  # Choosing reads each at once, so more than these share one choice.


def over_bands(verb: Verb, da: xr.DataArray, model: Any, config: Config, **arguments: Any) -> Any:
    """One call of the verb if the bands agree, and otherwise one for each."""
    if verb is compare:
        arguments["choose"] = _choose_candidate
        has_auto = any(isinstance(candidate, Auto) for _, candidate in named_models(model))
        dims = band_dims(da, Auto() if has_auto else None, config, arguments["pool"])
        models = [model for _ in _bands(da, dims)]
    else:
        dims, terms = band_dims(da, model, config, arguments.get("pool")), _terms(verb, arguments)
        models = [model_of(da, band, model, config, terms) for band in _bands(da, dims)]
    choices = [own.attrs["xgmrf_auto"] for own in models if isinstance(own, Source)]
    if not dims or len(set(choices)) == 1:
        return verb(da, models[0], config, **arguments)

    with one_call(several_fields=True):
        parts = [
            verb(da.isel(band), own, narrowed(config, da, band), **narrowed(arguments, da, band))
            for band, own in zip(_bands(da, dims), models, strict=True)
        ]
    shape = [da.sizes[dim] for dim in dims]
    if isinstance(parts[0], xr.Dataset):
        return _joined(parts, dims, shape)
    fullest = max(parts, key=lambda part: part.ndim)
    result = _joined([_spread(part, fullest).to_dataset(name="_") for part in parts], dims, shape)
    return result["_"].rename(parts[0].name)


def _bands(da: xr.DataArray, dims: Sequence[Hashable]) -> Iterator[Band]:
    for place in np.ndindex(*(da.sizes[dim] for dim in dims)):
        yield {dim: slice(k, k + 1) for dim, k in zip(dims, place, strict=True)}


def band_dims(
    da: xr.DataArray, model: Given, config: Config, pool: object = None
) -> list[Hashable]:
    """Those along which the model may differ."""
    if isinstance(model, xr.Dataset):
        dims = combined.varying_dims(combined.for_variable(model, da.name))
        return [dim for dim in da.dims if dim in dims]
    if not isinstance(model, Auto):
        return []
    plane = find_dims(da, config.dims)
    others = {*plane, *time_dims(da, plane), *as_names(pool)}
    found = [dim for dim, size in da.sizes.items() if size > 1 and dim not in others]
    return found if math.prod(da.sizes[dim] for dim in found) <= _MOST_BANDS else []


def model_of(da: xr.DataArray, band: Band, model: Given, config: Config, terms: Terms) -> Given:
    """What `Auto` chooses for a band, or its part of a fit, or else the model as it is."""
    part = da.isel(band)
    if isinstance(model, Auto):
        hidden = narrowed(terms.hidden, da, band)
        terms = terms._replace(reuse_fit=terms.reuse_fit and not band, hidden=hidden)
        return choose(part, narrowed(config, da, band), terms)
    if not isinstance(model, xr.Dataset):
        return model
    fit = narrowed(combined.for_variable(model, da.name), da, band)
    for dim in set(combined.varying_dims(fit)) & set(fit.coords) & set(da.coords):
        if not np.isin(label := np.atleast_1d(part[dim].values), fit[dim].values).all():
            raise GridError(f"the fit is misaligned: it lacks {dim}={label[0]}. Fit these data.")
        fit = fit.sel({dim: label})
    own: xr.Dataset = fit
    return own


def _terms(verb: Verb, arguments: Mapping[str, Any]) -> Terms:
    """`Auto` chooses among the models that this call can use."""
    holdout = arguments.get("holdout")
    if arguments.get("pool") or arguments.get("reml"):
        return Terms(in_time=False, reuse_fit=False, may_hold=False)
    if not isinstance(holdout, str):
        return Terms(in_time=False) if verb is estimate.loglik else Terms(hidden=holdout)
    in_time = {"loo": False, "slices": True}.get(holdout)
    return Terms(in_time, reuse_fit=holdout == "loo")


def _choose_candidate(da: xr.DataArray, config: Config) -> Source:
    """In `compare` the geography is a choice of its own."""
    fixed = replace(config, sphere=bool(config.sphere))
    return choose(da, fixed, Terms(in_time=False, reuse_fit=False, may_hold=False))


def _spread(part: xr.DataArray, fullest: xr.DataArray) -> xr.DataArray:
    """The likelihood of a whole stack stands at its first slice, so that sums come out right."""
    for dim in set(fullest.dims) - set(part.dims):
        part = part.where(fullest[dim].copy(data=np.arange(fullest.sizes[dim]) == 0))
    return part.transpose(*fullest.dims)


def _joined(parts: list[xr.Dataset], dims: Sequence[Hashable], shape: Sequence[int]) -> xr.Dataset:
    """The bands' results, whose ``xgmrf_auto`` then says how to repeat them all."""
    runs = parts
    for dim, size in zip(dims[::-1], shape[::-1], strict=True):
        runs = [combined.combined(runs[k : k + size], dim) for k in range(0, len(runs), size)]
    result = runs[0]
    if "model" in parts[0].attrs:
        result = versioned(result.assign_attrs(band_dims=",".join(map(str, dims))))
    else:
        result = result.drop_vars(BORROWED)
    _note_choices(result.attrs, [part.attrs for part in parts])
    for name, values in result.items():
        _note_choices(values.attrs, [part[name].attrs for part in parts if name in part])
    return result


def _note_choices(attrs: Attributes, of_bands: list[Attributes]) -> None:
    choices = [own["xgmrf_auto"] for own in of_bands if "xgmrf_auto" in own]
    if len(set(choices)) > 1:
        attrs["xgmrf_auto"] = "Auto()"
        attrs["xgmrf_auto_bands"] = "; ".join(choices)
