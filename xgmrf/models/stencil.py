"""A field with any finite stencil."""

import math
from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from xgmrf.errors import ModelError
from xgmrf.lattice.embedding import Embedding
from xgmrf.lattice.precision import MAX_CONDITION, Precision, symbol_range
from xgmrf.models.base import RANGE_CORRELATION, Attributes, FieldModel


@dataclass(frozen=True)
class Stencil(FieldModel):
    """A field whose precision is ``tau**2`` times any finite stencil.

    Parameters
    ----------
    weights : 2-D array
        The precision between the central cell and each cell round it, with rows in order of
        increasing y and columns of increasing x. Both sides must be odd, the weights unchanged by
        a half turn, and their Fourier transform positive.
    tau, sigma, mu
        As for `Matern`.

    Examples
    --------
    >>> Stencil([[0, -1, 0], [-1, 4.1, -1], [0, -1, 0]]).weights[1]
    (-1.0, 4.1, -1.0)
    """

    weights: ArrayLike
    _: KW_ONLY
    tau: float | None = None
    sigma: float | None = None
    mu: float | None = None

    structure = ("weights",)

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", _checked_weights(self.weights))
        self._check_numbers()

    def precision(self) -> Precision:
        return Precision.from_weights(np.array(self.weights))

    def spread(self) -> tuple[float, float]:
        """The range is the radius of a disc as large as the well-correlated region."""
        lag = 16
        while True:
            table = Embedding(self.precision(), (lag, lag), (None, None), 1e-10).covariance
            near = np.abs(table) >= RANGE_CORRELATION * table[lag, lag]
            if near.sum() == near[4:-4, 4:-4].sum():
                return float(table[lag, lag]), math.sqrt(near.sum() / np.pi)
            lag *= 2

    def saved_attributes(self) -> dict[Hashable, object]:
        return {
            "stencil_weights": np.ravel(self.weights),
            "stencil_shape": np.array(np.shape(self.weights), np.int32),
        }

    @classmethod
    def from_saved(cls, attrs: Attributes) -> "Stencil":
        return cls(np.reshape(attrs["stencil_weights"], attrs["stencil_shape"]))


def _checked_weights(given: object) -> tuple[tuple[float, ...], ...]:
    try:
        weights = np.array(given, float)
    except (TypeError, ValueError):
        raise ModelError("Stencil weights must be a rectangular array of numbers.") from None
    if weights.ndim != 2 or weights.size % 2 == 0 or not np.isfinite(weights).all():
        raise ModelError(
            "Stencil weights must be a finite 2-D array with odd sides, centred on the cell "
            f"itself; these have shape {weights.shape}."
        )
    turned = weights[::-1, ::-1]
    if np.abs(weights - turned).max() > 1e-14 * np.abs(weights).max():
        raise ModelError(
            "Stencil weights must be symmetric, with equal weights at opposite offsets. Average "
            "them with weights[::-1, ::-1] if that is what you mean."
        )
    return _positive_weights(tuple(map(tuple, ((weights + turned) / 2).tolist())))


@lru_cache(maxsize=16)
def _positive_weights(weights: tuple[tuple[float, ...], ...]) -> tuple[tuple[float, ...], ...]:
    lowest, highest = symbol_range(Precision.from_weights(np.array(weights)))
    if lowest <= highest / MAX_CONDITION:
        raise ModelError(
            f"The stencil's spectrum is not positive: its Fourier transform falls to {lowest:.3g}, "
            "so no stationary field has this precision. Increase the central weight."
        )
    return weights
