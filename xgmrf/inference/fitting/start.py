"""Starting values: match the mean squared differences of model and data, with no factorisation."""

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from xgmrf._types import Array
from xgmrf.engines.choice import Method
from xgmrf.engines.points import PointMethod
from xgmrf.errors import DataError
from xgmrf.inference.fitting.point_start import on_lattice, paired_differences
from xgmrf.inference.fitting.search_space import SearchSpace
from xgmrf.inference.samples import Field, Sample, prepare
from xgmrf.inference.variogram import expected_differences, squared_differences
from xgmrf.lattice.neighbors import bounding_box
from xgmrf.lattice.volumes import Metric

_LAGS = np.array([1, 2, 4, 8, 16])
_ORDERS = np.array([1, 2])
_TRUST = np.array([0.5, 1.0])
_SCATTERED = 0.1  # the share of the cells below which points seldom have neighbours in a row
_ROUNDING = 1e-20  # of a variance
_PATCH, _PATCH_SHARE, _MOST_PATCHES = 40, 12, 16  # cells a side; one square in so many


class Differences(NamedTuple):
    """What a start needs of one sample."""

    totals: Array  # sums and counts, by order, axis and lag
    known: float  # a typical variance of its known errors
    variance: float


def differences_of(sample: Sample) -> Differences:
    """Of its residuals."""
    observed = sample.observed[bounding_box(sample.observed, (False, False))]
    residuals = np.full(observed.shape, np.nan)
    residuals[observed] = sample.residual
    totals = np.stack([squared_differences(residuals, _LAGS, order) for order in _ORDERS], 1)
    known = 0 if sample.error_variance is None else np.median(sample.error_variance)
    return Differences(totals, float(known), float(sample.residual.var()))


def differences_under(method: Method, sample: Sample) -> Differences:
    """The same for a sample that may be of points."""
    mapped = on_lattice(sample, method)
    found = differences_of(mapped)
    if found.variance <= _ROUNDING * (variance := float(sample.residual.var())):
        # The points differ only within cells, and the cells' means have nothing to start from.
        found = Differences(np.zeros_like(found.totals), found.known, variance)
    cells = mapped.observed[bounding_box(mapped.observed, (False, False))]
    if isinstance(method, PointMethod) and cells.mean() < _SCATTERED:
        found.totals[:, 0] = paired_differences(sample, method.placement, _LAGS)
        found.totals[:, 1] = 0
    return found


def starting_point(
    samples: Sequence[Differences], space: SearchSpace, metric: Metric | None = None
) -> Array:
    """A point of ``space`` whose differences along each axis resemble those of the samples."""
    sums, counts = np.sum([sample.totals for sample in samples], axis=0)
    known = float(np.mean([sample.known for sample in samples]))
    usable = (counts >= 10) & (sums > 0)
    empirical = sums[usable] / counts[usable]
    # Like the likelihood, trust short lags most, and second differences, which see a narrow band.
    weights = (np.sqrt(counts / counts.max(initial=1)) * _TRUST[:, None, None] / _LAGS)[usable]

    theta = space.guess.copy()
    if "scale" in space.names:
        variance = np.mean([sample.variance for sample in samples])
        theta[-1] = np.log(np.min(empirical, initial=variance) / 8)
    if len(empirical) < len(theta):
        return theta

    def misfit(shift: Array) -> Array:
        fitted = expected_differences(space.covariance(theta + shift), known, _LAGS, _ORDERS)
        logs = np.log(fitted[usable] / empirical)
        # The last terms settle whatever the differences leave undecided.
        return np.concatenate([weights * logs, 1e-3 * shift / space.stride])

    reach = 15 * space.stride
    bounds = np.maximum(space.lower - theta, -reach), np.minimum(space.upper - theta, reach)
    # The solver sizes its first step by the start's distance from the origin, so start off it.
    first = np.clip(0.1 * space.stride, *(0.5 * bound for bound in bounds))
    shift = least_squares(misfit, first, bounds=bounds, ftol=1e-2, max_nfev=30).x
    # Rounding makes the start, and so the whole search, indifferent to the data's last digits.
    theta = theta + shift.round(2)
    nugget = np.isin(space.names, "nugget")
    theta = np.where(nugget & (theta < space.lower + 0.02), space.lower, theta)
    if metric:
        theta[np.isin(space.names, "aspect")] -= np.log(metric.aspect)
        # Crowded polar cells punish too small a nugget so hard that a search only creeps up.
        theta = np.where(nugget, np.maximum(theta, space.lower + 0.2), theta)
    return np.clip(theta, space.lower, space.upper)


def point_near(
    parameters: Mapping[str, float], space: SearchSpace, theta: Array, width: float
) -> Array:
    """The point of a fit on the plain lattice, for an engine that knows its cells' ``width``."""
    kappas = [name for name in parameters if name.startswith("kappa")]
    goal = {**parameters, **{name: parameters[name] / math.sqrt(width) for name in kappas}}
    goal["tau"] = parameters["tau"] * width ** ((len(kappas) - 1) / 2)
    goal["aspect"] = parameters["aspect"] / width

    offsets = {"sigma": 0.1 / goal["tau"]}  # A nugget may be zero.

    def misfit(point: Array) -> Array:
        found = space.parameters(point)
        return np.log(
            [(found[k] + offsets.get(k, 0)) / (goal[k] + offsets.get(k, 0)) for k in found]
        )

    nearest = least_squares(misfit, theta, bounds=(space.lower, space.upper)).x
    return np.asarray(np.clip(nearest.round(2), space.lower, space.upper))


def patches(sample: Sample, method: Method) -> tuple[list[Sample], Method]:
    """Squares from all over a large sample, whose fit is a cheap start for its own; and how."""
    method = replace(method, periodic=(False, False))
    values, errors = np.full(sample.observed.shape, np.nan), sample.field.error_sd
    values[sample.observed] = sample.residual
    squares, parts = _squares(on_lattice(sample, method).observed), []
    if isinstance(method, PointMethod):
        method = replace(method, placement=replace(method.placement, periodic=(False, False)))
        for square in squares:
            inside = np.zeros(method.placement.shape, bool)
            inside[square] = True
            parts.append((np.where(inside.take(method.placement.cells), values, np.nan), errors))
    else:
        parts = [(values[own], None if errors is None else errors[own]) for own in squares]
    found = []
    for part, known in parts:
        field = Field(part, np.zeros(part.shape, bool), np.empty((0, *part.shape)), (), known)
        with suppress(DataError):
            found.append(prepare(field, 0.0, {}))
    return [part for part in found if len(part.residual) > 20 and not part.is_constant], method


def _squares(observed: Array) -> list[tuple[slice, slice]]:
    rows, columns = (
        np.arange(box.start, box.stop - _PATCH + 1, _PATCH)
        for box in bounding_box(observed, (False, False))
    )
    squares = [np.s_[i : i + _PATCH, j : j + _PATCH] for i in rows for j in columns]
    counts = np.array([observed[square].sum() for square in squares])
    if (wanted := min(len(squares) // _PATCH_SHARE, _MOST_PATCHES)) < 3:
        return []
    # Evenly by the values that they hold, so that they stand for the whole.
    chosen = np.searchsorted(np.cumsum(counts), (np.arange(wanted) + 0.5) * counts.sum() / wanted)
    return [squares[k] for k in np.unique(chosen)]
