"""Where the values of a run of points lie on the lattice."""

import numpy as np

from xgmrf._types import Array, Shape
from xgmrf.engines.points import PointMethod
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.lattice.neighbors import bounding_box
from xgmrf.lattice.placement import Placement


def placement_of(settings: Settings) -> Placement:
    """That of a call on points."""
    assert isinstance(settings.method, PointMethod)
    return settings.method.placement


def in_their_box(observed: Array, places: Placement) -> tuple[Shape, Array, Array, Array]:
    """The shape of the box round the values, and the slice, row and column of each in it."""
    slices, _, owners = np.nonzero(observed)
    rows, columns = np.divmod(places.cells[owners], places.shape[1])
    held = np.zeros(places.shape, bool)
    held[rows, columns] = True
    box = bounding_box(held, places.periodic)
    return held[box].shape, slices, rows - box[0].start, columns - box[1].start
