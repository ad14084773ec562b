"""Check that the places of ``at`` can be meant for these points."""

import math

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import GridError
from xgmrf.grids.recognition import SPHERICAL, X
from xgmrf.grids.sites import Sites
from xgmrf.points.lattice import Lattice, near

_UNIT_RATIOS = (1000.0, 1 / 0.3048, 1000 / 0.3048, 180 / math.pi)  # km, feet and radians
_MOST = 0.7  # of the places


def require_alike(frame: Sites, sites: Sites, lattice: Lattice, *, units_known: bool) -> None:
    """Raise if the places would lie over the points only once swapped, or in other units."""
    points, places = (own.flat[:, np.isfinite(own.flat).all(axis=0)] for own in (frame, sites))
    if places.shape[1] < 4:
        return

    def overlap(others: Array) -> float:
        """The area that the two boxes share, over that which they cover."""
        boxes = []
        for y, x in (points, others):
            own = np.stack([y, near(x, lattice.center[X]) if lattice.spherical else x])
            boxes.append((own.min(axis=1) - lattice.steps, own.max(axis=1) + lattice.steps))
        (low, high), (other_low, other_high) = boxes
        shared = (np.minimum(high, other_high) - np.maximum(low, other_low)).clip(0).prod()
        return float(shared / ((high - low).prod() + (other_high - other_low).prod() - shared))

    enough = max(0.15, 8 * overlap(places))
    if enough >= 1:
        return
    # A few strays stretch the box of places that otherwise lie over the points.
    among = ((places >= points.min(axis=1)[:, None]) & (places <= points.max(axis=1)[:, None])).all(
        0
    )
    if among.mean() >= _MOST and 8 * overlap(places[:, among]) >= 1:
        return
    spans = [
        " and ".join(
            f"{name} from {values.min():.6g} to {values.max():.6g}"
            for name, values in zip(frame.names, own, strict=True)
        )
        for own in (points, places)
    ]
    seen = f"the points have {spans[0]}, and at= has {spans[1]}"
    if overlap(places[::-1]) > enough:
        raise GridError(f"{seen}, so the two coordinates look swapped in one of them. Rename them.")
    for ratio in () if units_known else _UNIT_RATIOS:
        for factor in (ratio, 1 / ratio):
            if (frame.kind in SPHERICAL) == (ratio == 180 / math.pi) and overlap(
                factor * places
            ) > enough:
                raise GridError(
                    f"{seen}, so they look to be in other units, by a factor of {ratio:.4g}. Give "
                    "the coordinates of both a units attribute, such as 'm', 'km' or 'radians'."
                )
