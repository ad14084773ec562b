"""The one description of the verbs' arguments, from which their signatures and help are made."""

import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, cast

from xgmrf.requests.config import Config, Options

Verb = TypeVar("Verb", bound=Callable[..., Any])

_DESCRIPTIONS = {
    "model": "model or fit, optional\n`Auto()` chooses one. "
    "The default is ``TwoRange(aspect=None)``."
    " A parameter that "
    "is a number is held, and one that is ``None`` is estimated.",
    "models": "model, list of models or dict of them by name, optional\nThe candidates.",
    "methods": "list, optional\nNames of methods, or ``(name, method_options)`` pairs.",
    "pool": "str or list of str, optional\nDimensions whose slices share one set of covariance "
    "parameters. Each slice keeps its own mask and mean.",
    "reml": "bool\nMaximise the restricted likelihood, which allows for estimating the mean.",
    "where": "boolean DataArray, optional\nThe gaps to fill; the others stay NaN. Every value is "
    "used as data regardless.",
    "denoise": "bool\nEstimate the field without its nugget, at the observed cells too. Otherwise "
    "those keep their values.",
    "size": "int\nThe number of draws.",
    "rng": "int or numpy.random.Generator, optional\nThe seed. Slices get independent streams, "
    "which do not depend on dask's chunks.",
    "conditional": "bool\nIf false, draw from the model alone, about the mean that it or its fit "
    "holds.",
    "holdout": '"loo", "blocks", "slices", "stations" or boolean DataArray\nHide each value in '
    "turn, square blocks in turn, whole slices in turn (for `SpaceTime`), groups of points at all "
    "their times, or the cells where the mask is true.",
    "block_size": "int, optional\nThe side of a block in cells; by default a sixteenth of the "
    "grid's longer side, or an eighth of the points'.",
    "folds": "int\nThe number of groups that the blocks, slices or stations are dealt into.",
    "projection": "cartopy.crs.Projection or False, optional\nBy default it is chosen from the "
    "grid. False gives plain axes.",
    "cmap": "str or Colormap, optional\nThe colours of the values.",
    "sel": "dict, optional\nThe slice of a stack to show, by its labels.",
    "isel": "dict, optional\nThe same, by its positions.",
    "vmin": "float, optional\nThe value at the bottom of that scale.",
    "vmax": "float, optional\nThe value at its top.",
    "dims": "(str, str) or str, optional\nThe y and x dimensions, if they cannot be recognised; or "
    "one dimension, for a series.",
    "periodic": "bool, str or list of str, optional\nWhether x wraps round, or the dimensions that "
    "do. By default a global longitude does, and so does a whole cycle of months, days of the "
    "year or hours.",
    "at": "DataArray, Dataset, DataFrame or float, optional\nFor points: the grid or points at "
    "which to predict, or the step of a regular grid over them. Points with times of their own "
    "go to its nearest time. By default the points' own gaps are filled.",
    "resolution": "float or (float, float), optional\nFor points: the step in y and x of the "
    "lattice to whose cells they are moved, in their coordinates' units. A fit remembers this.",
    "covariates": "DataArray, str, or a list, dict or Dataset of them, optional\nTerms of the "
    'mean, whose coefficients are estimated. "linear" is a trend in the coordinates. One on '
    "another grid is interpolated, and gaps are kriged first; standard errors take it as known. "
    "Among points, a name is that of a coordinate which ``at`` has too.",
    "error_sd": "DataArray or float, optional\nThe known standard deviation of each value's error, "
    "on top of the nugget.",
    "transform": '{"log", "log1p", "sqrt", "logit"}, optional\nThe scale on which the field is '
    'Gaussian; "logit" works between the bounds. Results are mapped back, and kriged values are '
    "then medians. A fit remembers this.",
    "bounds": "(float or None, float or None), optional\nThe least and the greatest possible "
    "value. Results, intervals and draws are clipped to them.",
    "climatology": '"mean", "year", "day", a number or a list of them, optional\nTake out what the '
    "whole record says of each cell, and put it back after: its lasting offset and, with a period, "
    "its cycle. A number is a period in the unit of time, which is days for dates. A fit remembers "
    "this, and False keeps `Auto` from choosing one.",
    "robust": "bool, optional\nTreat suspect values, such as missed clouds, as gaps while filling. "
    "They come back unchanged, and marked in ``<name>_suspect``. A fit remembers this.",
    "calibrate": "bool, optional\nRescale the standard errors and the draws' spread to the local "
    "roughness, by as much as filling some hidden values bears out. It is the default with `Auto`.",
    "interval": "float, optional\nAdd ``<name>_lower`` and ``<name>_upper``, which hold this share "
    "of the probability between them.",
    "max_distance": "float, optional\nThe furthest that a cell may be from a value, in cells. "
    "For points it is a distance.",
    "max_cells": "int, optional\nThe most cells that its hole may have.",
    "enclosed": "bool\nWhether its hole must touch no open edge of the grid.",
    "sphere": "bool, optional\nUse each cell's true size on the globe. A fit remembers this. "
    "`compare` also takes ``[False, True]``.",
    "barrier": "boolean DataArray, optional\nCells through which the field hardly passes, such as "
    "land for a field at sea. They stay empty unless ``where`` asks for them. `compare` also takes "
    "``[None, land]``.",
    "tile": "int, optional\nWork on squares of at most this many cells a side, each from its own "
    "data and an overlap, and blend them. It serves any size of grid, and is not exact.",
    "overlap": "int, optional\nThe cells that a tile sees beyond each side: at most half of "
    "``tile``, and by default a quarter, up to 128.",
    "method": 'str\n"auto", "absorbing" and "partition" are exact. For `fit` and `loglik` there '
    'are also the approximations "unadjusted", "precision", "periodic", "blocks", "vecchia" and '
    '"coarse".',
    "method_options": 'dict, optional\nSettings of that method, such as ``{"neighbors": 20}`` for '
    '"vecchia".',
    "solver": '{"auto", "builtin", "cholmod"}\nThe sparse Cholesky factorisation. "auto" is the '
    "built-in one.",
    "progress": "bool, optional\nShow a progress bar. By default one appears after three seconds, "
    "in a terminal or a notebook.",
}


def described(verb: Verb) -> Verb:
    """Spell out ``**options`` in a verb's signature, and list every argument in its docstring."""
    signature = inspect.signature(verb)
    own = [item for item in signature.parameters.values() if item.kind != item.VAR_KEYWORD]
    shared = [
        inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=getattr(Config, name), annotation=kind
        )
        for name, kind in Options.__annotations__.items()
        if len(own) < len(signature.parameters)
    ]
    cast(Any, verb).__signature__ = signature.replace(parameters=own + shared)
    entries = []
    for item in own[1:] + shared:
        kind, text = _DESCRIPTIONS[item.name].split("\n")
        entries.append(f"{item.name} : {kind}\n{textwrap.indent(textwrap.fill(text, 88), '    ')}")
    if verb.__doc__:  # `python -OO` strips it.
        paragraphs = inspect.cleandoc(verb.__doc__).split("\n\n")
        place = next((i for i, text in enumerate(paragraphs) if "\n---" in text), len(paragraphs))
        paragraphs.insert(place, "\n".join(["Parameters", "----------", *entries]))
        verb.__doc__ = "\n\n".join(paragraphs)
    return verb
