"""Rehearse the filling of a stack, with its model held, to calibrate its standard errors.

The gaps of one part of the record are laid over another, so that they are as deep and last as long
as the real ones. Slices that are wholly empty get a rule of their own. Arrays are (slice, y, x).
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import DataError
from xgmrf.inference.filling.calibration import (
    FEWEST_VALUES,
    Rehearsal,
    Rule,
    best_rule_given,
    local_roughness,
    patches,
    typical_depth,
)
from xgmrf.inference.filling.skill import HALF_WIDTH
from xgmrf.space_time.filling.predictor import StackPredictor, Task
from xgmrf.space_time.run import Run

_FEWEST_CELLS, _MOST_CELLS = 100_000, 600_000  # that are rehearsed; between these, half of all
_MOST_HIDDEN = 1 / 3  # of the values, in gaps within their slices
_MOST_EMPTIED = 1 / 4  # of the slices that have values
# A size is doubted by this much, since rehearsed gaps are not the real ones; and by so many of its
# standard errors, which come from groups of slices.
_LEAST_DOUBT, _CHANCES, _GROUPS = 0.28, 2.5, 12
_NARROWEST = math.log(0.5)  # for empty slices, of which a rehearsal has only a few


def calibration(predictor: StackPredictor) -> Callable[[Array], Array]:
    """The function from standard errors to their factors."""
    run, periodic = predictor.task.run, predictor.task.settings.method.periodic
    kept = run.observed & _part_to_rehearse(run.observed)
    if kept.sum() < FEWEST_VALUES:
        return np.ones_like
    is_empty = ~run.observed.any(axis=(1, 2))
    gaps = run.wanted & ~run.observed
    depth = typical_depth(run.observed, gaps)
    hidden = _borrowed(kept, gaps & run.observed.any(axis=0), is_empty)
    if hidden.sum() < kept.sum() / 100:
        hidden = next(patches(kept, depth, periodic))
    emptied = _outages(kept.any(axis=(1, 2)), is_empty & gaps.any(axis=(1, 2)))
    hidden[emptied] = kept[emptied]
    found = _rehearse(predictor.task, kept, hidden)

    within = found._replace(misses=np.where(emptied[:, None, None], np.nan, found.misses))
    rehearsed_roughness = local_roughness(found.residuals, periodic)
    local = best_rule_given([(within, rehearsed_roughness)], depth)
    # Half of it keeps most of the gain, and little of the loss where the real gaps are otherwise.
    local = Rule(local.width, local.power / 2)
    of_gaps = _sized(local, found, ~emptied, rehearsed_roughness)
    outages = emptied if emptied.any() else ~emptied
    size = _sized(Rule(), found, outages, rehearsed_roughness).log_size
    of_empty = np.exp(np.full(len(is_empty), size))[:, None, None]
    if size < 0:  # A short outage that was easy says nothing of a long one, or of a forecast.
        left = (kept & ~hidden).any(axis=(1, 2))
        rehearsed = _depths(run.times, left)[emptied]
        reach = rehearsed[np.isfinite(rehearsed)].max(initial=0)
        depths = _depths(run.times, ~is_empty)
        shares = np.divide(reach, depths, out=np.ones(len(depths)), where=depths > reach) ** 2
        of_empty = np.exp(max(size, _NARROWEST) * shares)[:, None, None]
    roughness = np.zeros((1, 1, 1, 1))
    if of_gaps.power:
        roughness = local_roughness(predictor.surprises(), periodic)
    return lambda errors: np.where(
        is_empty[:, None, None], of_empty, of_gaps.factor(roughness, errors)
    )


def _depths(times: Array, has_values: Array) -> Array:
    """The time from each slice to the nearest with values; infinite beyond the first and last."""
    seen = times[has_values]
    depths = np.abs(times[:, None] - seen).min(axis=1, initial=np.inf)
    between = (times >= seen.min(initial=np.inf)) & (times <= seen.max(initial=-np.inf))
    return np.where(between, depths, np.inf)


def _sized(rule: Rule, found: Rehearsal, slices: Array, roughness: Array) -> Rule:
    """With the size that would cover 95 % of these slices' misses, if that is clearly not one.

    The errors of a slice rise and fall together, so a rehearsal holds few independent ones. The
    log size ``c`` therefore counts as ``c**3 / (c**2 + doubt**2)``.
    """
    cells = np.isfinite(found.misses) & (found.errors > 0) & slices[:, None, None]
    if not np.abs(found.misses[cells]).any():
        return Rule()
    errors, local = found.errors[cells], np.ones(1)
    if rule.power:
        local = rule.factor(roughness[:, cells], errors)
    shares = np.abs(found.misses[cells]) / (HALF_WIDTH * errors * local / local.mean())
    size, chance = _log_size(shares, np.nonzero(cells)[0])
    doubt = math.hypot(_LEAST_DOUBT, _CHANCES * chance)
    return rule._replace(log_size=size**3 / (size**2 + doubt**2) - math.log(local.mean()))


def _log_size(shares: Array, slices: Array) -> tuple[float, float]:
    """The log of their 95th percentile, and its standard error by a jackknife over the slices."""

    def of(values: Array) -> float:
        return math.log(max(float(np.quantile(values, 0.95)), 1e-3))

    groups = np.unique(slices, return_inverse=True)[1] % _GROUPS
    if not (last := int(groups.max())):
        return of(shares), _LEAST_DOUBT
    without = [of(shares[groups != group]) for group in range(last + 1)]
    return of(shares), float(np.std(without)) * math.sqrt(last)


def _part_to_rehearse(observed: Array) -> Array:
    """True on the whole grid, or if that is large on the block of it that has the most values."""
    counts, part = observed.sum(axis=0), np.zeros(observed.shape[1:], bool)
    slices = max(int(observed.any(axis=(1, 2)).sum()), 1)
    cells = min(max(_FEWEST_CELLS // slices, counts.size // 2), _MOST_CELLS // slices)
    rows = min(len(counts), max(math.isqrt(cells), cells // counts.shape[1]))
    columns = min(counts.shape[1], max(cells // rows, 1))
    tops = np.linspace(0, len(counts) - rows, 5).astype(int)
    lefts = np.linspace(0, counts.shape[1] - columns, 5).astype(int)
    blocks = [np.s_[top : top + rows, left : left + columns] for top in tops for left in lefts]
    part[max(blocks, key=lambda block: counts[block].sum())] = True
    return part


def _borrowed(observed: Array, gaps: Array, is_empty: Array) -> Array:
    """The values under the gaps from half a record away, in as many short runs as can be spared."""
    slices = np.flatnonzero(~is_empty)
    hidden = np.zeros_like(observed)
    hidden[slices] = observed[slices] & gaps[np.roll(slices, len(slices) // 2)]
    hidden[(hidden == observed).all(axis=(1, 2))] = False
    share = _MOST_HIDDEN * observed.sum() / max(hidden.sum(), 1)
    length = int(np.clip(len(slices) // 12, 1, 4))
    hidden[slices[(np.arange(len(slices)) // length * share) % 1 >= share]] = False
    return hidden


def _outages(has_values: Array, is_empty: Array) -> Array:
    """Slices to hide whole: runs as long as those that are empty, with values on either side."""
    edges = np.flatnonzero(np.diff(is_empty, prepend=False, append=False))
    lengths, slices = edges[1::2] - edges[::2], np.flatnonzero(has_values)
    emptied = np.zeros(len(has_values), bool)
    if not len(lengths):
        return emptied
    lengths = np.minimum(lengths, max(len(slices) // 6, 1))
    place, number = 0, 0
    while True:
        length = int(lengths[number % len(lengths)])
        between = math.ceil(length * (1 / _MOST_EMPTIED - 1))
        place += between if number else (between + 1) // 2
        if place + length >= len(slices):
            return emptied
        emptied[slices[place : place + length]] = True
        place, number = place + length, number + 1


def task_without(task: Task, left: Array, hidden: Array) -> Task | None:
    """That of filling the hidden cells from those left; None if these cannot tell the mean."""
    run, around = task.run, task.surroundings
    fields = [
        replace(field, values=np.where(own, field.values, np.nan), wanted=cells)
        for field, own, cells in zip(run.fields, left, hidden, strict=True)
    ]
    try:
        rest = Run(fields, run.times, None if run.intercept else run.offset)
    except DataError:
        return None
    if around:
        around = around.without(run.times[hidden.any(axis=(1, 2)) & ~left.any(axis=(1, 2))])
    return Task(rest, task.model, task.settings, around)


def _rehearse(task: Task, kept: Array, hidden: Array) -> Rehearsal:
    run, left = task.run, kept & ~hidden
    if (rest := task_without(task, left, hidden)) is None:
        nothing = np.full(hidden.shape, np.nan)
        return Rehearsal(nothing, nothing, nothing)
    predictor = StackPredictor(rest, rough=True)
    misses = np.where(hidden, run.values - predictor.mean(denoise=False), np.nan)
    errors = np.sqrt(predictor.standard_error(denoise=False) ** 2 + run.error_variance)
    return Rehearsal(misses, errors, predictor.surprises())
