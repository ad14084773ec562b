"""Take a verb to a DataArray, to each field of a Dataset, or to each node of a tree."""

from collections.abc import Callable
from typing import Any

import xarray as xr

from xgmrf.auto.choice import choose
from xgmrf.containers import datasets, gathering, trees
from xgmrf.grids.quantities import in_units_of, plain, quantified_like
from xgmrf.grids.series import ROW, series_dim
from xgmrf.models import Auto
from xgmrf.notices import naming, one_call
from xgmrf.requests.options import Options
from xgmrf.saved.source import Source
from xgmrf.verbs import estimate
from xgmrf.verbs.compare import compare
from xgmrf.verbs.cross_validate import cross_validate

_TABLES = (estimate.fit, cross_validate, compare)
Verb = Callable[..., Any]


def on_array(data: xr.DataArray, verb: Verb, model: Any, options: Any, **arguments: Any) -> Any:
    """With pint's units taken off, a series made a grid, and `Auto` resolved."""
    if "error_sd" in options:
        options = options | {"error_sd": in_units_of(options["error_sd"], data)}
    da, options, arguments = plain(data), plain(options), plain(arguments)
    with one_call(), naming(da.name):
        if (along := series_dim(da, options.get("dims"), model)) is not None:
            da, options = da.expand_dims(ROW), options | {"dims": (ROW, along)}
            da.encoding = data.encoding
        if verb is compare:
            arguments["choose"] = lambda da, o: choose(
                da, o | Options(sphere=bool(o.get("sphere"))), in_time=False, reuse_fit=False
            )
        elif isinstance(model, Auto):
            model = _chosen(verb, da, options, arguments)
        result: Any = verb(da, model, options, **arguments)
    if set(da.dims) <= set(getattr(result, "dims", ())):
        return quantified_like(data, result.isel({ROW: 0}, missing_dims="ignore"))
    return result


def on_dataset(data: xr.Dataset, verb: Verb, model: Any, options: Any, **arguments: Any) -> Any:
    """Tables are stacked along ``variable``, and maps take the place of their fields."""
    fields, own_dims = datasets.select(data, {**options, **arguments}, model)
    with one_call(several_fields=len(fields) > 1):
        results = {
            name: on_array(
                da,
                verb,
                model,
                options | {"dims": own_dims[name]} if name in own_dims else options,
                **arguments,
            )
            for name, da in fields.items()
        }
        if verb in _TABLES:
            return gathering.along_variable(results)
        if verb is estimate.loglik:
            return gathering.side_by_side(results)
        return gathering.in_place_of(data, results)


def on_tree(data: xr.DataTree, verb: Verb, model: Any, options: Any, **arguments: Any) -> Any:
    """Each node is a Dataset."""
    with one_call(several_fields=sum(node.has_data for node in data.subtree) > 1):
        return trees.map_nodes(
            data,
            lambda ds, own: on_dataset(ds, verb, own, options, **arguments),
            lambda ds: datasets.has_fields(ds, {**options, **arguments}),
            model,
            keeps_rest=verb not in (*_TABLES, estimate.loglik),
        )


def _chosen(
    verb: Callable[..., Any], da: xr.DataArray, options: Options, arguments: dict[str, Any]
) -> Source:
    """What `Auto` chooses, among the models that this call can use."""
    holdout = arguments.get("holdout")
    kind = holdout if isinstance(holdout, str) else None
    several = bool(arguments.get("pool") or arguments.get("reml"))
    by_slice = several or kind == "loo" or verb is estimate.loglik
    return choose(
        da,
        options,
        in_time=False if by_slice else True if kind == "slices" else None,
        reuse_fit=not several and kind in (None, "loo"),
        hidden=None if kind else holdout,
    )
