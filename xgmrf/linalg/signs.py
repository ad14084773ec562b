"""A sign convention for eigenvectors, whose signs LAPACK leaves to rounding."""

import numpy as np

from xgmrf._types import Array


def fix_signs(vectors: Array) -> Array:
    """Give each column a positive inner product with a fixed chirp, in place, and return them.

    A chirp has a flat spectrum and no symmetry, so that product is far from zero beside rounding.
    A single entry would not do: the first may be tiny, and an odd vector's largest two are tied.
    """
    chirp = np.cos(np.arange(len(vectors), dtype=float) ** 2)
    vectors *= np.where(chirp @ vectors < 0, -1.0, 1.0)
    return vectors
