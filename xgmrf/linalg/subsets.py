"""Choose a few items from all over a sequence, in the same way on every machine."""

import numpy as np

from xgmrf._types import Array

GOLDEN = 0.618034  # the fractional part of the golden ratio


def spread_subset(items: Array, most: int) -> Array:
    """Return all the items, or else at most so many of them, in their order.

    Their positions are a low-discrepancy (Kronecker) sequence, ``k * GOLDEN mod 1``. Unlike every
    n-th item, they cannot all fall in one season or in one column of a grid.
    """
    if len(items) <= most:
        return items
    return items[np.unique((len(items) * (GOLDEN * np.arange(most) % 1)).astype(int))]
