"""Choose gaps by their depth, their size, and whether data enclose them."""

import numpy as np
import scipy.ndimage
import scipy.sparse
from scipy.sparse.csgraph import connected_components

from xgmrf._types import Array, Periodic


def chosen_gaps(
    missing: Array,
    periodic: Periodic,
    max_distance: float | None,
    max_cells: int | None,
    enclosed: bool,
) -> Array:
    """The missing cells that meet every condition. Cells of one hole share a side."""
    result = missing.copy()
    if max_distance is not None:
        if missing.all():
            return np.zeros_like(missing)
        reach = [
            min(int(max_distance) + 1, n) if wraps else 0
            for n, wraps in zip(missing.shape, periodic, strict=True)
        ]
        padded = np.pad(missing, np.array(reach)[:, None], "wrap")
        depth = scipy.ndimage.distance_transform_edt(padded)[reach[0] :, reach[1] :]
        result &= depth[: missing.shape[0], : missing.shape[1]] <= max_distance
    if max_cells is not None or enclosed:
        holes = _holes(missing, periodic)
        kept = np.bincount(holes.ravel()) <= (max_cells or missing.size)
        for lines, wraps in zip((holes, holes.T), periodic, strict=True):
            # A series is one row, with nothing but its two ends for edges.
            if enclosed and not wraps and len(lines) > 1:
                kept[lines[[0, -1]]] = False
        result &= kept[holes]
    return result


def _holes(missing: Array, periodic: Periodic) -> Array:
    """A number for each hole, the same on both sides of a seam."""
    labels, count = scipy.ndimage.label(missing)
    seams = [
        lines[[0, -1]] for lines, wraps in zip((labels, labels.T), periodic, strict=True) if wraps
    ]
    pairs = np.hstack([np.zeros((2, 0), int), *seams])
    pairs = pairs[:, pairs.all(axis=0)]
    links = scipy.sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), (count + 1,) * 2)
    return np.asarray(connected_components(links, directed=False)[1][labels])
