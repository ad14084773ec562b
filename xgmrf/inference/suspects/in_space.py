"""How far each value of a slice stands out from the trusted values round it."""

import numpy as np
from scipy import ndimage

from xgmrf._types import Array
from xgmrf.inference.suspects.medians import local_median, spread, steps

NEIGHBORS = np.ones((3, 3), bool)
_ACCUSED = 3.0  # standard deviations
_CLEARED = 2.0  # as a score
_HEARINGS = 3
_TOUCHING = 1.5  # cells
_FEWEST = 12  # values


def scores(values: Array, doubted: Array, grain: float, width: float = np.inf) -> Array:
    """Signed, and zero for a value that is trusted.

    A value is accused if it is ``doubted``, or far from its local median. If the values depart from
    what is expected by about ``width``, so is one far from zero. Its score is its jump from the
    trusted values, over its distance from them.
    """
    seen, found = ~np.isnan(values), np.zeros(values.shape)
    if seen.sum() < _FEWEST:
        return found
    rough, far = values - local_median(values), np.abs(values) > _ACCUSED * width
    accused = far | (doubted & seen) | (np.abs(rough) > _ACCUSED * max(spread(rough), grain))
    if not accused.any() or accused.sum() == seen.sum():
        return found
    least_step = max(spread(steps(values)), grain)
    # A slope may run on with the distance. With cause for doubt, allow only a random walk.
    power = 0.5 if doubted.any() else 1
    for _ in range(_HEARINGS):
        # Each hearing clears a rim, so a steep slope is climbed where a cliff is not.
        trusted = seen & ~accused
        distance, nearest = ndimage.distance_transform_edt(~trusted, return_indices=True)
        jumps = _jumps(values, trusted, nearest, least_step)
        found = np.where(accused, jumps / np.maximum(distance, 1) ** power, 0)
        cleared = accused & (distance < _TOUCHING) & (np.abs(found) < _CLEARED)
        accused &= ~cleared
        if not cleared.any():
            break
    for sign in (-1, 1):
        patches = far & accused & (sign * values > 0)
        if patches.any():
            shared = _by_rim(patches, distance < _TOUCHING, sign * found, np.abs(values) / width)
            found = np.where(patches & (shared > sign * found), sign * shared, found)
    return found


def _jumps(values: Array, trusted: Array, nearest: Array, least_step: float) -> Array:
    """``(value - mean) / step``, by the mean and root mean square step of trusted values near by.

    Where there are none, the ``nearest`` is the mean.
    """
    known = np.where(trusted, values, np.nan)
    squares = np.full((2, *values.shape), np.nan)
    squares[0, 1:], squares[1, :, 1:] = (np.diff(known, axis=axis) ** 2 for axis in (0, 1))
    step = np.fmax(np.sqrt(_local_mean(squares, 2.0)), least_step)
    mean = _local_mean(known[None], 1.0)
    return np.asarray((values - np.where(np.isnan(mean), values[*nearest], mean)) / step)


def _local_mean(layers: Array, width: float) -> Array:
    """Of all that is known in some maps, with Gaussian weights."""
    sums, weights = (
        ndimage.gaussian_filter(
            part.sum(axis=0, dtype=float), width, mode="constant", truncate=6 / width
        )
        for part in (np.nan_to_num(layers), ~np.isnan(layers))
    )
    return np.asarray(sums / np.where(weights > 0, weights, np.nan))


def _by_rim(patches: Array, touching: Array, jumps: Array, sizes: Array) -> Array:
    """The inside of a patch has no trusted neighbour, so it takes the mean score of the rim.

    No value scores above its own size. An island among gaps has no rim, and scores half its size.
    """
    labels, count = ndimage.label(patches, NEIGHBORS)
    lengths = np.bincount(labels[touching], minlength=count + 1)
    cliffs = np.bincount(labels[touching], jumps[touching], count + 1) / np.maximum(lengths, 1)
    return np.where(lengths[labels] > 0, np.minimum(cliffs[labels], sizes), sizes / 2)
