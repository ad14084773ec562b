"""A box of cells in its frame of ladders, on which polynomials in ``A`` have known eigenvectors."""

import math
from collections.abc import Sequence

import numpy as np

from xgmrf._types import Array, Periodic, Shape
from xgmrf.lattice.ladder import TOLERANCE, framed_axis, ladder_length
from xgmrf.lattice.precision import Precision
from xgmrf.linalg.matrix import LatticeMatrix


def axis_weights(precision: Precision) -> Array:
    """The multiples of the second differences along y and x in the base stencil."""
    return -precision.base[[0, 1], [1, 0]]


class Frame:
    """Stands in for the infinite lattice for every ``kappa**2`` from ``lowest`` up."""

    def __init__(
        self,
        shape: Shape,
        periodic: Periodic,
        lowest: float,
        weights: Sequence[float] | Array,
        tolerance: float = TOLERANCE,
    ) -> None:
        self.y, self.x = y, x = [
            framed_axis(
                cells,
                0 if wraps else ladder_length(math.sqrt(lowest / weight), tolerance),
                tolerance,
            )
            for cells, wraps, weight in zip(shape, periodic, weights, strict=True)
        ]
        self.periodic, self.shape, self.size = periodic, (y.size, x.size), y.size * x.size
        self.box = slice(y.frame, y.frame + y.cells), slice(x.frame, x.frame + x.cells)

    def padded(self, values: Array) -> Array:
        """Fields on the box, as flattened fields on the whole frame."""
        result = np.zeros((*values.shape[:-2], *self.shape), values.dtype)
        result[..., *self.box] = values
        return result.reshape(*values.shape[:-2], self.size)

    def on_box(self, fields: Array) -> Array:
        """The reverse of `padded`."""
        return fields.reshape(*fields.shape[:-1], *self.shape)[..., *self.box]

    def eigenvalues(self, weights: Sequence[float] | Array) -> Array:
        """Of ``A``, by mode along y and along x."""
        return np.add.outer(weights[0] * self.y.eigenvalues, weights[1] * self.x.eigenvalues)

    def to_modes(self, fields: Array) -> Array:
        """The coefficients of flattened fields in the eigenbasis."""
        return self._turn(fields, self.y.eigenvectors.T, self.x.eigenvectors)

    def from_modes(self, modes: Array) -> Array:
        """The reverse of `to_modes`."""
        return self._turn(modes, self.y.eigenvectors, self.x.eigenvectors.T)

    def _turn(self, values: Array, left: Array, right: Array) -> Array:
        rows = values.reshape(-1, self.x.size) @ right
        return np.asarray(left @ rows.reshape(-1, *self.shape)).reshape(values.shape)

    def matrix(self, precision: Precision) -> LatticeMatrix:
        """The polynomial, expanded into products of powers of the two second differences."""
        degree, coefficients = precision.degree, precision.coefficients
        (rows, y_bands), (columns, x_bands) = self.y.power_bands(degree), self.x.power_bands(degree)
        # Each entry repeats along whole rows of cells, so its rounding error adds up: round once.
        kind = np.result_type(coefficients, precision.base)
        exact = kind if kind.kind == "c" else np.longdouble  # A derivative can bear it.
        y_weight, x_weight = axis_weights(precision).astype(exact)
        offsets = precision.offsets
        y_offsets, x_offsets = (offsets + degree).T
        powers = np.arange(degree + 1)
        shares = np.zeros((degree + 1, degree + 1), exact)  # of each product of two powers
        for i in powers:
            counts = [math.comb(i + j, i) for j in range(degree + 1 - i)]
            shares[i, : len(counts)] = coefficients[i:].astype(exact) * counts
        shares *= np.outer(y_weight**powers, x_weight**powers)
        # By offset: (class along y, power) @ (power, power) @ (power, class along x).
        y_bands, x_bands = y_bands.T[y_offsets].astype(exact), x_bands.T[x_offsets].astype(exact)
        table = (y_bands @ (shares @ x_bands.mT)).transpose(1, 2, 0)
        table = np.ascontiguousarray(table, kind)
        return LatticeMatrix(self.periodic, offsets, rows, columns, table)
