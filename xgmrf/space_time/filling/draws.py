"""Unconditional draws of any run of slices, which agree with those of every other run.

A record is drawn by halving: first its two ends, then each middle slice given the ends round it,
each with noise of its own. A run thus needs only its own slices and a few ancestors.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.space_time.filling.prior import StackPrior

Noise = Callable[..., np.random.Generator]  # by kind and by slice
_BATCH_CELLS = 6_000_000
_TOGETHER = 8  # draws, which are solved for at little more than the cost of four
_MOST_TOGETHER = 200


def seeded(entropy: Sequence[int], *key: int) -> Noise:
    """Independent streams for one batch of draws."""
    return lambda *more: np.random.default_rng(
        np.random.SeedSequence(entropy, spawn_key=key + more)
    )


class Batch(NamedTuple):
    """Draws that are made together, from the streams of this ``number``."""

    number: int
    draws: range


def batches(prior: StackPrior, size: int) -> list[Batch]:
    """They depend on the shape of the work alone."""
    cells = prior.frame.size * len(prior.times)
    step = min(_BATCH_CELLS // cells, max(size // 2, _TOGETHER), _MOST_TOGETHER)
    step = step - step % _TOGETHER if step > _TOGETHER else 2 ** int(np.log2(max(step, 2)))
    starts = enumerate(range(0, size, step))
    return [Batch(k, range(start, min(start + step, size))) for k, start in starts]


class Ancestry(NamedTuple):
    """The slices to draw for the run from ``first``, each after the two that it lies between."""

    first: int
    steps: Array  # slice, earlier, later; -1 where there is none
    lags: Array  # the time to each of those two

    @classmethod
    def of(cls, times: Array, first: int, stop: int) -> "Ancestry":
        """For slices ``first:stop`` of a record at these times."""
        if not len(times):
            return cls(first, np.empty((0, 3), int), np.empty((0, 2)))
        last = len(times) - 1
        steps, pending = [(0, -1, -1)], [(0, last)]
        if last > 0:
            steps.append((last, 0, -1))
        while pending:
            low, high = pending.pop()
            if high - low > 1 and low + 1 < stop and high > first:
                middle = (low + high) // 2
                steps.append((middle, low, high))
                pending += [(middle, high), (low, middle)]
        table = np.array(steps)
        lags = np.where(table[:, 1:] < 0, np.inf, np.abs(times[table[:, 1:]] - times[table[:, :1]]))
        return cls(first, table, lags)


def draw_stack(
    prior: StackPrior, ancestry: Ancestry, count: int, noise: Noise
) -> tuple[Array, Array]:
    """The modes of zero-mean stacks without their nugget, and the nugget on the cells.

    Each is by time and draw.

    Given ``x`` and ``y`` on either side, with correlations ``a`` and ``b``, a unit series has mean
    ``(a (1 - b**2) x + b (1 - a**2) y) / c`` and variance ``(1 - a**2) (1 - b**2) / c``, where
    ``c = 1 - (a b)**2``.
    """
    values, size = prior.model.parameters(), prior.frame.size
    changing, rate, lasting = prior.spectra(prior.eigenvalues)
    rate = np.append(rate, 1 / values["level_memory"])  # The level is one more series.

    def white(kind: int, index: int) -> Array:
        # Drawn on the cells, so that the draw does not depend on the choice of eigenvectors.
        numbers = noise(kind, index).standard_normal((count, size + 1))
        numbers[:, :-1] = prior.frame.to_modes(numbers[:, :-1])
        return numbers

    drawn = {-1: np.zeros(1)}
    for (index, earlier, later), lags in zip(ancestry.steps.tolist(), ancestry.lags, strict=True):
        decay = np.clip(lags[:, None] * rate, 1e-15, 200)
        kept, lost = np.exp(-decay), -np.expm1(-2 * decay)
        both = -np.expm1(-2 * decay.sum(axis=0))
        fresh = white(0, index) * np.sqrt(lost.prod(axis=0) / both)
        fresh += kept[0] * lost[1] / both * drawn[earlier]
        drawn[index] = fresh + kept[1] * lost[0] / both * drawn[later]

    shared = np.sqrt(lasting) * white(1, 0)[:, :-1]
    modes, nuggets = np.zeros((2, len(prior.times), count, size))
    indices = range(ancestry.first, ancestry.first + len(prior.times) - prior.first)
    levels = np.zeros((len(prior.times), count))
    for place, index in enumerate(indices, prior.first):
        series = drawn.pop(index)
        modes[place] = np.sqrt(changing) * series[:, :-1] + shared
        levels[place] = values["level_sd"] * series[:, -1]
        nuggets[place] = np.sqrt(prior.nugget) * noise(2, index).standard_normal((count, size))
    if (variance := prior.summary_variance(prior.eigenvalues)) is not None:
        modes[0] = np.sqrt(variance) * white(4, 0)[:, :-1] + shared
    if prior.is_surrounded:  # Its levels are no longer the model's series.
        each = range(ancestry.first, ancestry.first + prior.level_root.shape[1])
        levels = prior.level_root @ [noise(5, index).standard_normal(count) for index in each]
    modes += levels[..., None] * prior.constant_modes
    return modes, nuggets
