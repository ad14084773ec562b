"""What `Auto` chooses, and why."""

import math
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.errors import DataError, GridError, NumericalError
from xgmrf.grids.timeline import read_timeline, time_dims
from xgmrf.inference.evidence import slices_inform_each_other
from xgmrf.models import LaplacianModel, Model, SpaceTime, ThreeRange, TwoRange
from xgmrf.notices import collected, warn
from xgmrf.stacks.windows import slices_to_fit
from xgmrf.verbs import estimate
from xgmrf.verbs.narrowing import narrowed
from xgmrf.verbs.options import Options
from xgmrf.verbs.request import Request
from xgmrf.verbs.saved_fit import DEFAULT_MODEL, Source, read_source
from xgmrf.verbs.structure import with_one_value_at_poles

_LOOKED_AT, _IN_TIME = 8, 32  # slices
_GAIN = 3.0  # of log-likelihood, that a costlier candidate must show
_NEARLY_EQUAL = 3.0  # kappa2 over kappa


class Candidate(NamedTuple):
    """A model that was fitted to one slice, and what its fit warned of."""

    model: LaplacianModel
    sphere: bool
    fit: xr.Dataset
    warnings: list[str]


def choose(
    da: xr.DataArray,
    options: Options,
    *,
    in_time: bool = True,
    reuse_fit: bool = True,
    hidden: xr.DataArray | None = None,
) -> Source:
    """The model for these data less their ``hidden`` cells; or its fit, if that is done."""
    with collected():
        request = Request(da, None, options)
    if hidden is not None:
        request.maps["values"] = request.maps["values"].where(~request.mask(hidden, "holdout"))
    places, values = _fullest_slice(request)
    one = da.isel(places)
    if hidden is not None:
        one = one.where(xr.DataArray(values.notnull()))
        one.attrs, one.encoding = da.attrs, da.encoding
    one.load()

    timed = in_time and _informative_time(request, options, places)
    best = _best_of_one_slice(one, narrowed(options, da, places), request, spheres=not timed)
    model: Model = best.model if best else DEFAULT_MODEL
    sphere = best.sphere if best else bool(options.get("sphere"))
    if timed:
        smooth = isinstance(model, ThreeRange)
        model = SpaceTime(ThreeRange(aspect=None), static=ThreeRange()) if smooth else SpaceTime()

    attrs: dict[Hashable, Any] = {}
    words = [model.short_name(), *["sphere=True"] * sphere]
    if (
        options.get("bounds") is None
        and options.get("transform") != "logit"
        and (bounds := _declared_bounds(request, values.values))
    ):
        attrs["bounds"] = np.array(bounds)
        words.append(f"bounds={tuple(end if math.isfinite(end) else None for end in bounds)}")
    attrs["xgmrf_auto"] = ", ".join(words)
    if best and reuse_fit and not timed and request.alone and best.fit.n_obs == values.count():
        for message in best.warnings:
            warn(message)
        fit = best.fit.drop_vars(list(places), errors="ignore").assign_attrs(
            attrs, xgmrf_format_version=2
        )
        return replace(read_source(fit, da.name), estimated_here=True)
    return Source(model, None, attrs | {"sphere": int(sphere)})


def _fullest_slice(request: Request) -> tuple[dict[Hashable, int], xr.Variable]:
    """Among a few from all over the stack, the one with most values that are not all alike."""
    dims = sorted(request.stack_dims, key=str)
    shape, values = [request.sizes[dim] for dim in dims], request.maps["values"]
    count = math.prod(shape)
    numbers = (
        np.unique((count * (0.618 * np.arange(_LOOKED_AT) % 1)).astype(int))
        if count > _LOOKED_AT
        else range(count)
    )
    found = []
    for number in numbers:
        places = dict(zip(dims, map(int, np.unravel_index(number, shape)), strict=True))
        found.append((places, values.isel(places).compute()))

    def usable(entry: tuple[Any, xr.Variable]) -> int:
        known = entry[1].values[np.isfinite(entry[1].values)]
        return len(known) * bool(len(known) and np.ptp(1.0 * known))

    return max(found, key=usable)


def _informative_time(request: Request, options: Options, places: dict[Hashable, int]) -> bool:
    dims, grid = time_dims(request.da, request.grid.dims), request.grid
    if (
        len(dims) != 1
        or request.settings.method.name != "absorbing"
        or options.get("solver") == "cholmod"
    ):
        return False
    with suppress(GridError):
        order = read_timeline(request.da, dims[0], grid.dims).order
        chosen = order[slices_to_fit(len(order), grid.shape)[:_IN_TIME]]
        run = request.maps["values"].isel({**places, dims[0]: chosen})
        return slices_inform_each_other(run.transpose(dims[0], *grid.dims).values.astype(float))
    return False


def _best_of_one_slice(
    one: xr.DataArray, options: Options, request: Request, *, spheres: bool
) -> Candidate | None:
    """None if the slice cannot be fitted, which the verb will then report."""
    cells, asked = request.grid.cells, options.get("sphere")
    # Where cells are all alike, the sphere is the lattice.
    spheres &= asked is None and cells.on_earth and cells.variation_warning() is not None
    spheres &= (
        request.settings.method.name in ("absorbing", "finite_volume")
        and options.get("method", "auto") == "auto"
    )
    if spheres:
        one = with_one_value_at_poles(one, options)

    def tried(model: LaplacianModel, sphere: bool) -> Candidate | None:
        with collected() as said, suppress(DataError, GridError, NumericalError):
            fit = estimate.fit(
                one, Source(model, None, {"xgmrf_auto": ""}), options | Options(sphere=sphere)
            ).compute()
            return Candidate(model, sphere, fit, said) if fit.loglik.notnull() else None
        return None

    def better(old: Candidate, new: Candidate | None) -> Candidate:
        return new if new and new.fit.loglik > old.fit.loglik + _GAIN else old

    if not (best := tried(TwoRange(aspect=None), bool(asked))):
        return None
    if spheres:
        best = better(best, tried(best.model, True))
    # A third range changes the fill only where two have been pushed together.
    if best.fit.kappa2 < _NEARLY_EQUAL * best.fit.kappa:
        best = better(best, tried(ThreeRange(aspect=None), best.sphere))
    return best


def _declared_bounds(request: Request, values: Array) -> tuple[float, float] | None:
    """The valid range, unless the data show that it no longer applies."""
    known = values[np.isfinite(values)]
    valid = request.screen.likeliest_range(known) if request.screen else None
    return (valid.low, valid.high) if valid and valid.outside(known) <= len(known) / 2 else None
