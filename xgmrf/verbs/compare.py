"""Fit several models, methods or geographies, and tabulate them by their exact likelihood."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xgmrf.engines.choice import EXACT_METHODS
from xgmrf.errors import ModelError, XgmrfError
from xgmrf.grids.recognition import as_names
from xgmrf.models import Auto, Matern, Model
from xgmrf.notices import label, warn
from xgmrf.requests.config import Config, Pool
from xgmrf.saved.source import DEFAULT_MODEL, Source
from xgmrf.steps.covariates import NOTE
from xgmrf.verbs.estimate import fit, loglik
from xgmrf.verbs.structure import with_one_value_at_poles

Models = Model | Sequence[Model] | Mapping[str, Model] | None
Chooser = Callable[[xr.DataArray, Config], Source]  # what `Auto` stands for
Methods = str | Sequence[str | tuple[str, Mapping[str, Any]]] | None

# Columns that stand before and after those that are particular to a model.
_PLACES = {"mu": -2, "tau": -1, "sigma": 1, "aspect": 2, "shear": 3}
_OF_THE_DATA = (NOTE, "xgmrf_resolution", "xgmrf_moved")  # how they were read, for every candidate
_LONG_NAMES = {
    "loglik": "exact log-likelihood at the estimates",
    "delta_loglik": "exact log-likelihood, less that of the best candidate",
    "seconds": "time taken by the fit",
}


def compare(
    da: xr.DataArray,
    models: Models,
    config: Config,
    *,
    methods: Methods,
    pool: Pool,
    reml: bool,
    choose: Chooser,
) -> xr.Dataset:
    """See `DataArrayAccessor.compare`."""
    lists: list[Any] = [
        named_models(models),
        _name_methods(methods, config),
        *_name_geographies(config),
    ]
    if not all(lists):
        raise ModelError("there is nothing to compare; give at least one model and one method.")
    if da.chunks is None:
        _load_kernels()
    if any(choice["sphere"] for _, choice in lists[2]):
        da = with_one_value_at_poles(da, config)
    rows: list[xr.Dataset | XgmrfError] = []
    labels = []
    for candidate in product(*lists):
        (model_name, model), *choices = candidate
        parts = [name for (name, _), among in zip(candidate, lists, strict=True) if len(among) > 1]
        labels.append(", ".join(parts) or model_name)
        chosen = {key: value for _, choice in choices for key, value in choice.items()}
        try:
            own = replace(config, **chosen)
            given = choose(da, own) if isinstance(model, Auto) else Source(model)
            rows.append(_row(da, given, own, pool, reml))
        except XgmrfError as error:
            rows.append(error.with_traceback(None))
    labels = [
        f"{name} #{labels[:i].count(name) + 1}" if name in labels[:i] else name
        for i, name in enumerate(labels)
    ]
    return _table(da.name, dict(zip(labels, rows, strict=True)))


def _row(da: xr.DataArray, given: Source, config: Config, pool: Pool, reml: bool) -> xr.Dataset:
    result = fit(da, given, config, pool=pool, reml=reml, for_ranking=True)
    exact = result.loglik.variable
    if result.attrs["method"] not in EXACT_METHODS:
        exact = loglik(da, result, replace(config, method="auto", method_options=None)).variable
        exact = exact.sum(as_names(pool), min_count=1) if as_names(pool) else exact
    aic = result.aic + 2 * (result.loglik - exact)
    row = result[[name for name in given.model.parameters() if name != "mu" or not as_names(pool)]]
    return row.assign(loglik=exact, aic=aic, seconds=result.seconds, converged=result.converged)


def _table(name: Hashable, rows: dict[str, xr.Dataset | XgmrfError]) -> xr.Dataset:
    failures = {key: row for key, row in rows.items() if isinstance(row, XgmrfError)}
    fitted = {key: row for key, row in rows.items() if isinstance(row, xr.Dataset)}
    if not fitted:
        raise next(iter(failures.values()))
    for key, error in failures.items():
        warn(f"{label(name)}: the candidate {key} has an empty row: {error}")
    table = xr.concat(
        list(fitted.values()), "candidate", coords="minimal", compat="override", join="exact"
    )
    table = table.assign_coords(candidate=list(fitted))
    table = table.reindex(candidate=list(rows), fill_value={"converged": False})
    table["delta_loglik"] = table.loglik - table.loglik.max("candidate")
    scores = ["loglik", "delta_loglik", "aic", "seconds", "converged"]
    estimates = sorted(
        map(str, set(table) - set(scores)), key=lambda key: (_PLACES.get(key, 0), key)
    )
    table = table[estimates + scores]
    for key, long_name in _LONG_NAMES.items():
        table[key].attrs = {"long_name": long_name}
    table.attrs = {key: table.attrs[key] for key in _OF_THE_DATA if key in table.attrs}
    return table


@cache
def _load_kernels() -> None:
    """Keep compiling and loading out of the first candidate's time."""
    values = xr.DataArray(np.sin(np.arange(30.0) ** 2).reshape(5, 6), dims=("y", "x"))
    fit(values, Matern(0, kappa=0.5, tau=1), Config(progress=False))


def _call(name: str, arguments: Mapping[str, Any]) -> str:
    return f"{name}({', '.join(f'{key}={value}' for key, value in arguments.items())})"


def named_models(models: Models) -> list[tuple[str, Model]]:
    """Each with its label."""
    if isinstance(models, Mapping):
        named = [(str(name), model) for name, model in models.items()]
    else:
        listed = models if isinstance(models, Sequence) else [models or DEFAULT_MODEL]
        named = [("", model) for model in listed]
    if not all(isinstance(model, Model) for _, model in named):
        raise ModelError(
            "compare takes models, such as [xgmrf.Matern(nu=0), xgmrf.Matern(nu=1)], not fits."
        )
    return [(name or model.short_name(), model) for name, model in named]


def _name_methods(methods: Methods, config: Config) -> list[tuple[str, dict[str, Any]]]:
    if methods is None:
        return [(config.method, {})]
    if config.method != "auto" or config.method_options:
        raise ModelError(
            "give either methods= or method=, not both. An entry of methods= may be a (name, "
            "options) pair."
        )
    named = []
    for entry in [methods] if isinstance(methods, str) else methods:
        name, settings = (
            entry if isinstance(entry, tuple | list) and len(entry) == 2 else (entry, {})
        )
        if not isinstance(name, str) or not isinstance(settings, Mapping):
            raise ModelError(
                f"each of methods= must be a name or a (name, dict) pair, not {entry!r}."
            )
        named.append(
            (
                _call(name, settings) if settings else name,
                {"method": name, "method_options": settings},
            )
        )
    return named


def _name_geographies(config: Config) -> list[list[tuple[str, dict[str, Any]]]]:
    def listed(name: str) -> list[Any]:
        given = getattr(config, name)
        return list(given) if isinstance(given, list | tuple) else [given]

    return [
        [("sphere" if value else "lattice", {"sphere": value}) for value in listed("sphere")],
        [
            ("barrier" if isinstance(value, xr.DataArray) else "no barrier", {"barrier": value})
            for value in listed("barrier")
        ],
    ]
