"""Rescale standard errors to the roughness nearby, by as much as a rehearsal bears out.

The factor is ``c * v**(g / 2) * error**b``. ``v`` is the local mean square of the leave-one-out
residuals over a width ``h``, and ``b`` lets deep gaps differ from shallow ones. All arrays are
(slice, y, x).
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import islice, product
from typing import NamedTuple

import numpy as np
import scipy.ndimage

from xgmrf._types import Array, Periodic
from xgmrf.inference.filling.skill import HALF_WIDTH

WIDTHS = (2, 4, 8, 16)  # cells
_POWERS, _TILTS = (0.25, 0.5, 0.75, 1.0), (-0.3, -0.15, 0.15, 0.3, 0.45)
FEWEST_VALUES = 40  # Fewer cannot be rehearsed, and keep their standard errors.
_REHEARSED_VALUES = 60_000  # Small fields are rehearsed more often, to see about this many.
_MOST_ROUNDS = 6
_SCORED = 40_000
_PRIOR_VALUES = 2.0  # what the next wider mean counts for, where values are thin
_PRIOR_SPREAD = 0.15  # of log(c)
_SMALL_SIDE = 100  # cells
_CALMEST = 1e-3  # the least v


class Rehearsal(NamedTuple):
    """What came of hiding some values."""

    misses: Array  # value less prediction at the hidden cells, NaN elsewhere
    errors: Array  # their standard errors
    residuals: Array  # standardised, at the cells that were left, NaN elsewhere


class Rule(NamedTuple):
    """The factor's settings. ``width`` is a place in `WIDTHS`."""

    width: int = 0
    power: float = 0.0
    tilt: float = 0.0
    log_size: float = 0.0
    log_errors: tuple[float, float] = (0.0, 0.0)  # the range rehearsed, beyond which no tilt

    def factor(self, roughness: Array, errors: Array) -> Array:
        """From `local_roughness` at some cells, and their standard errors."""
        depth = np.clip(np.log(np.fmax(errors, 1e-300)), *self.log_errors)
        logs = self.log_size + self.power / 2 * roughness[self.width] + self.tilt * depth
        return np.asarray(np.exp(logs))


def calibration(
    residuals: Array,
    gaps: Array,
    rehearse: Callable[[Array], Rehearsal],
    periodic: Periodic,
) -> Callable[[Array], Array]:
    """The function from standard errors to their factors, for filling these ``gaps``."""
    observed = ~np.isnan(residuals)
    depth = typical_depth(observed, gaps)
    hidden = islice(patches(observed, depth, periodic), _MOST_ROUNDS)
    rule = best_rule(list(map(rehearse, hidden)), depth, periodic)
    roughness = local_roughness(residuals, periodic)
    return lambda errors: rule.factor(roughness, errors)


def typical_depth(observed: Array, gaps: Array) -> float:
    """How far a cell to be filled is from the nearest value in its slice."""
    slices = np.flatnonzero(observed.any(axis=(1, 2)) & gaps.any(axis=(1, 2)))
    chosen = slices[:: len(slices) // 16 + 1]
    depths = [scipy.ndimage.distance_transform_edt(~observed[t])[gaps[t]] for t in chosen]
    return float(np.median(np.concatenate(depths))) if depths else 1.0


def patches(observed: Array, depth: float, periodic: Periodic) -> Iterator[Array]:
    """Quarters of the values, in patches of about this depth: the peaks of noise, then its pits."""
    rng, count = np.random.default_rng(0), int(observed.sum())
    side = math.sqrt(count / max(observed.any(axis=(1, 2)).sum(), 1))
    width = min(2 * depth if depth > 1.2 else 1.0, max(side / 14, 1.0))
    rounds = max(round(_REHEARSED_VALUES / count), 1) if count >= FEWEST_VALUES else 0
    for number in range(rounds):
        if number % 2 == 0:
            noise = _smooth(rng.standard_normal(observed.shape), width, periodic)
        noise = -noise
        yield observed & (noise > np.quantile(noise[observed], 0.75))


def _smooth(values: Array, width: float, periodic: Periodic) -> Array:
    """Three passes of a box, whose cost does not grow with its width, make nearly a Gaussian."""
    side = 2 * round(width - 0.3) + 1
    if max(values.shape[1:]) <= _SMALL_SIDE:  # Two products cost less than six calls of a filter.
        down, across = map(_passes, values.shape[1:], (side, side), periodic)
        return np.asarray(down @ values @ across.T)
    modes = ["constant", *("wrap" if wraps else "constant" for wraps in periodic)]
    for _ in range(3):
        values = scipy.ndimage.uniform_filter(values, (1, side, side), mode=modes)
    return values


@lru_cache(maxsize=128)
def _passes(size: int, side: int, wraps: bool) -> Array:
    """The three passes along one axis, as a matrix."""
    box = scipy.ndimage.uniform_filter1d(
        np.eye(size), side, 0, mode="wrap" if wraps else "constant"
    )
    return np.asarray(box @ box @ box)


def local_roughness(residuals: Array, periodic: Periodic) -> Array:
    """``log v`` for each of the `WIDTHS`. Each is shrunk to wider ones, and to the other slices."""
    seen = ~np.isnan(residuals)
    return roughness_of(np.where(seen, residuals, 0) ** 2, seen, periodic)


def roughness_of(squares: Array, seen: Array, periodic: Periodic) -> Array:
    """The same, from the sum of the squared residuals in each cell, and their number."""
    squares = squares / (squares.sum() / max(seen.sum(), 1) or 1)
    means, wider, shared = [], np.ones(1), np.ones(1)
    for width in (*(WIDTHS[-1] * 2 ** np.array([2, 1])), *WIDTHS[::-1]):
        total, count = (
            4 * np.pi * width**2 * _smooth(part, width, periodic).clip(0)
            for part in (squares, seen.astype(float))
        )
        if len(seen) > 1:
            pooled = total.sum(axis=0) + _PRIOR_VALUES * shared
            finer = pooled / (count.sum(axis=0) + _PRIOR_VALUES)
            wider, shared = wider * finer / np.maximum(shared, 1e-12), finer
        wider = (total + _PRIOR_VALUES * wider) / (count + _PRIOR_VALUES)
        means.append(np.log(wider + _CALMEST, dtype=np.float32))
    return np.array(means[::-1][: len(WIDTHS)])


def best_rule(rehearsals: Sequence[Rehearsal], depth: float, periodic: Periodic) -> Rule:
    """The one that these bear out, for gaps of this depth."""
    maps = (local_roughness(rehearsal.residuals, periodic) for rehearsal in rehearsals)
    return best_rule_given(zip(rehearsals, maps, strict=True), depth)


def best_rule_given(rehearsals: Iterable[tuple[Rehearsal, Array]], depth: float) -> Rule:
    """The same, from each rehearsal with its `local_roughness`."""
    columns = []
    for (misses, errors, _), maps in rehearsals:
        cells = np.isfinite(misses) & (errors > 0)
        columns.append(np.vstack([np.abs(misses[cells]), errors[cells], maps[:, cells]]))
    return rule_for(np.hstack(columns) if columns else np.empty((2, 0)), depth)


def rule_for(table: Array, depth: float) -> Rule:
    """The best interval score at 95 % coverage, where each step from no change must pay.

    The table's rows are the sizes of some misses, their standard errors, and their roughness.
    """
    if not table.size or not table[0].any():
        return Rule()
    independent = table.shape[1] / (1 + depth**2)
    table = table[:, :: table.shape[1] // _SCORED + 1]
    misses, errors, roughness = table[0], table[1], table[2:]
    low, high = np.log(np.quantile(errors, [0, 0.98]))

    def scored(rule: Rule) -> tuple[float, Rule]:
        halves = HALF_WIDTH * errors * rule.factor(roughness, errors)
        size = max(float(np.quantile(misses / halves, 0.95)), 1e-3)
        score = np.mean(size * halves + 20 * np.maximum(misses - size * halves, 0))
        return float(score), rule._replace(log_size=rule.log_size + math.log(size))

    best, margin = scored(Rule(log_errors=(low, high))), 1 + 0.005 + 0.4 / math.sqrt(independent)
    choices = product(range(len(WIDTHS)), _POWERS)
    local = min(scored(best[1]._replace(width=k, power=g)) for k, g in choices)
    best = local if local[0] * margin < best[0] else best
    tilted = min(scored(best[1]._replace(tilt=tilt)) for tilt in _TILTS)
    rule = (tilted if tilted[0] * margin < best[0] else best)[1]
    if rule.power or rule.tilt:
        return rule
    return rule._replace(log_size=shrunk(rule.log_size, independent))


def shrunk(log_size: float, independent: float) -> float:
    """The log of a factor from so many misses, drawn towards zero if they are few."""
    # The 95th percentile of n values has a relative error of about 1 / sqrt(n).
    return log_size / (1 + 1 / (independent * _PRIOR_SPREAD**2))
