"""Which values of a (slice, y, x) stack are suspect. Its slices are in order of time."""

import numpy as np
from scipy.ndimage import binary_dilation

from xgmrf._types import Array
from xgmrf.inference.suspects.in_space import NEIGHBORS, scores
from xgmrf.inference.suspects.in_time import departures, spoilt_scenes
from xgmrf.inference.suspects.medians import grains, spread

# The scores of a suspect anywhere, of an outlier that is counted, and of a suspect among a crowd.
_ANYWHERE, _OUTLIER, _IN_A_CROWD = 6.0, 4.0, 2.0
_CROWD_RATIO, _BY_CHANCE = 5.0, 3
_SHARE_OF_STACK, _SHARE_OF_SLICE = 0.02, 0.125  # of the edges, that make a crowd
_FEWEST_TO_TELL_LAND = 5  # slices


def suspects(stack: Array) -> Array:
    """True at whole scenes, patches and single values. Far less is asked where outliers crowd."""
    stack = np.where(np.isfinite(stack), stack.astype(float), np.nan)
    spoilt = spoilt_scenes(stack, 0.5)[:, None, None] & ~np.isnan(stack)
    stack[spoilt] = np.nan
    edges, departed = gap_edges(stack), departures(stack)
    found = _scores(stack, departed, np.zeros_like(edges))
    result = spoilt | (np.abs(found) > _ANYWHERE)
    signs = np.full(len(stack), _crowding(found, edges, _SHARE_OF_STACK))
    if not signs.any():
        signs[:] = [_crowding(*own, _SHARE_OF_SLICE) for own in zip(found, edges, strict=True)]
    if signs.any():
        # Outliers along an edge vouch for each other, so judge them again from the inside alone.
        signs = signs[:, None, None]
        again = _scores(stack, departed, edges & (signs != 0))
        result |= _of_crowd(np.where(edges, np.maximum(signs * found, signs * again), np.nan))
    return np.asarray(result)


def _of_crowd(found: Array) -> Array:
    """From the scores at edges. A slice with few high ones does not answer for the others."""
    likely, every = (cells.sum(axis=(1, 2)) for cells in (found > _IN_A_CROWD, ~np.isnan(found)))
    least = np.where(likely > _SHARE_OF_SLICE * every, _IN_A_CROWD, _OUTLIER)
    return np.asarray(found > least[:, None, None])


def crowding(stack: Array) -> int:
    """-1 if low outliers crowd along the edges of gaps, 1 if high ones do, and otherwise 0."""
    edges = gap_edges(stack)
    return _crowding(
        _scores(stack, departures(stack), np.zeros_like(edges)), edges, _SHARE_OF_STACK
    )


def gap_edges(stack: Array) -> Array:
    """True at the values that touch a gap. What a whole stack lacks is land, and no gap."""
    seen = ~np.isnan(stack)
    gaps = ~seen & seen.any(axis=0) if len(stack) >= _FEWEST_TO_TELL_LAND else ~seen
    return np.asarray(seen & binary_dilation(gaps, NEIGHBORS[None]))


def _scores(stack: Array, departed: Array, doubted: Array) -> Array:
    """Of each value's departure from the other slices, or its own where they say nothing."""
    found = np.full(stack.shape, np.nan)
    each = zip(found, stack, departed, doubted, grains(stack), strict=True)
    for own, values, departure, doubts, least in each:
        witnessed = ~np.isnan(departure)
        width = max(spread(departure, 0.5), least)
        own[witnessed] = scores(departure, doubts, least, width)[witnessed]
        if (rest := ~np.isnan(values) & ~witnessed).any():
            own[rest] = scores(values, doubts, least)[rest]
    return found


def _crowding(found: Array, edges: Array, share: float) -> int:
    """Outliers of one sign crowd if the edges have far more than the inside, and than of the other.

    The first allows for a field that is skewed, and the second for one that is rough at its edges.
    """
    outer, inner = found[edges], found[~edges & ~np.isnan(found)]
    for sign in (-1, 1):
        count, opposite = (np.count_nonzero(side * outer > _OUTLIER) for side in (sign, -sign))
        as_inside = np.count_nonzero(sign * inner > _OUTLIER) * len(outer) / max(len(inner), 1)
        expected = max(as_inside, opposite) + _BY_CHANCE
        if count > max(_CROWD_RATIO * expected, share * len(outer)):
            return sign
    return 0
