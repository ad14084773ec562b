"""Continue a map into its holes, roughly and at little cost."""

import numpy as np

from xgmrf._types import Array


def continued(values: Array) -> Array:
    """(..., y, x) maps whose holes are filled from ever coarser means. It is linear in them."""
    known = np.isfinite(values)
    if (known.all(axis=(-2, -1)) | ~known.any(axis=(-2, -1))).all():
        return values
    with np.errstate(invalid="ignore"):
        coarse = continued(_halved(np.where(known, values, 0)) / _halved(known.astype(float)))
    fine = _doubled(_doubled(coarse).swapaxes(-1, -2)).swapaxes(-1, -2)
    return np.where(known, values, fine[..., : values.shape[-2], : values.shape[-1]])


def _halved(values: Array) -> Array:
    """Sums of two by two cells."""
    for axis in (-2, -1):
        values = np.add.reduceat(values, np.arange(0, values.shape[axis], 2), axis=axis)
    return values


def _doubled(values: Array) -> Array:
    """By linear interpolation, along the last axis."""
    places = np.arange(2 * values.shape[-1])
    others = np.clip(places // 2 + 2 * (places % 2) - 1, 0, values.shape[-1] - 1)
    return np.asarray(0.75 * values[..., places // 2] + 0.25 * values[..., others])
