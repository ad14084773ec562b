"""Which cells have all of their neighbours."""

import numpy as np

from xgmrf._types import Array, Periodic
from xgmrf.linalg.matrix import pad


def partially_neighbored(present: Array, offsets: Array, periodic: Periodic) -> Array:
    """The ``present`` cells with a neighbour that is absent or beyond the edge.

    Only between two such cells does the precision of the present cells differ from the stencil
    (Lemma 1 of Guinness and Ipsen).
    """
    reach = np.abs(offsets).max(axis=0)
    padded, (rows, columns) = pad(present, reach, periodic), present.shape
    complete = present.copy()
    for i, j in offsets + reach:
        complete &= padded[i : i + rows, j : j + columns]
    return np.asarray(present & ~complete)


def bounding_box(present: Array, periodic: Periodic) -> tuple[slice, slice]:
    """The smallest box round the ``present`` cells that keeps periodic axes whole."""

    def span(axis: int) -> slice:
        occupied = np.flatnonzero(present.any(axis=1 - axis))
        if periodic[axis] or not len(occupied):
            return slice(0, present.shape[axis])
        return slice(int(occupied[0]), int(occupied[-1]) + 1)

    return span(0), span(1)
