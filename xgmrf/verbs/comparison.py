"""Fit several models or methods, and tabulate them by their exact likelihood."""

from collections.abc import Mapping, Sequence
from functools import cache
from itertools import product
from typing import Any

import numpy as np
import xarray as xr

from xgmrf.engines.choice import EXACT_METHODS
from xgmrf.errors import ModelError
from xgmrf.models import FieldModel, Matern, Model
from xgmrf.verbs.estimate import fit, loglik
from xgmrf.verbs.options import Options
from xgmrf.verbs.saved_fit import DEFAULT_MODEL

Models = Model | Sequence[Model] | Mapping[str, Model] | None
Methods = str | Sequence[str | tuple[str, Mapping[str, Any]]] | None

# Columns that stand before and after those that are particular to a model.
_PLACES = {"mu": -2, "tau": -1, "sigma": 1, "aspect": 2, "shear": 3}
_LONG_NAMES = {
    "loglik": "exact log-likelihood at the estimates",
    "delta_loglik": "exact log-likelihood, less that of the best candidate",
    "seconds": "time taken by the fit",
}


def compare(da: xr.DataArray, models: Models, options: Options, *, methods: Methods) -> xr.Dataset:
    """See `DataArrayAccessor.compare`."""
    named_models, named_methods = _name_models(models), _name_methods(methods, options)
    if not named_models or not named_methods:
        raise ModelError("there is nothing to compare; give at least one model and one method.")
    if not all(isinstance(model, FieldModel) for _, model in named_models):
        raise ModelError(
            "SpaceTime is fitted by a composite likelihood, which cannot be ranked against exact "
            "ones. Judge it with cross_validate."
        )
    if da.chunks is None:
        _load_kernels()
    rows, labels = [], []
    for (model_name, model), (method_name, choice) in product(named_models, named_methods):
        result = fit(da, model, options | choice, timed=True)
        exact = result.loglik.variable
        if result.attrs["method"] not in EXACT_METHODS:
            exact = loglik(
                da, result, options | Options(method="auto", method_options=None)
            ).variable
        row = result[list(model.parameters())]
        aic = result.aic + 2 * (result.loglik - exact)
        rows.append(
            row.assign(loglik=exact, aic=aic, seconds=result.seconds, converged=result.converged)
        )
        parts = [model_name] * (len(named_models) > 1) + [method_name] * (len(named_methods) > 1)
        labels.append(", ".join(parts) or model_name)

    table = xr.concat(rows, "candidate", coords="minimal", compat="override", join="exact")
    table["delta_loglik"] = table.loglik - table.loglik.max("candidate")
    estimates = dict.fromkeys(name for _, model in named_models for name in model.parameters())
    table = table[
        [
            *sorted(estimates, key=lambda name: _PLACES.get(name, 0)),
            "loglik",
            "delta_loglik",
            "aic",
            "seconds",
            "converged",
        ]
    ]
    for name, long_name in _LONG_NAMES.items():
        table[name].attrs = {"long_name": long_name}
    table.attrs = {}
    unique = [
        f"{label} #{labels[:i].count(label) + 1}" if label in labels[:i] else label
        for i, label in enumerate(labels)
    ]
    return table.assign_coords(candidate=unique)


@cache
def _load_kernels() -> None:
    """Keep compiling and loading out of the first candidate's time."""
    values = xr.DataArray(np.sin(np.arange(30.0) ** 2).reshape(5, 6), dims=("y", "x"))
    fit(values, Matern(0, kappa=0.5, tau=1), Options(progress=False))


def _call(name: str, arguments: Mapping[str, Any]) -> str:
    return f"{name}({', '.join(f'{key}={value}' for key, value in arguments.items())})"


def _name_models(models: Models) -> list[tuple[str, Model]]:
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


def _name_methods(methods: Methods, options: Options) -> list[tuple[str, Options]]:
    if methods is None:
        return [(options.get("method", "auto"), Options())]
    if options.get("method", "auto") != "auto" or options.get("method_options"):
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
                Options(method=name, method_options=settings),
            )
        )
    return named
