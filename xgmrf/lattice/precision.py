"""The precision operator of a stationary field: a polynomial in one small stencil.

Every method here is analytic in the coefficients and the stencil. A `Precision` whose parameters
carry the imaginary part ``STEP`` is a *tangent*: `derivative` of anything computed from it is the
derivative of that thing, exact to rounding (the complex-step method).
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from xgmrf._caching import cached_property
from xgmrf._types import Array

STEP = 1e-20
# Rounding errors grow with the ratio of the largest to the smallest value of the spectrum.
MAX_CONDITION = 1e15


def derivative(values: ArrayLike) -> Any:
    """The derivative carried by something computed from a tangent."""
    return np.imag(values) / STEP


@dataclass(frozen=True, eq=False)
class Precision:
    """``sum(coefficients[k] * base**k)``, where powers are convolutions.

    ``footprint`` marks the entries of ``base`` that may be nonzero, whatever their values now.
    """

    coefficients: Array
    base: Array
    footprint: Array

    @classmethod
    def from_laplacian(
        cls, coefficients: Array, aspect: complex, shear: complex | None = None
    ) -> Self:
        """A polynomial in the anisotropic Laplacian ``A``; no ``shear`` means five points."""
        tilt = 0.0 if shear is None else shear
        stretch = np.sqrt(1 + tilt**2)
        y, x, corner = stretch * aspect, stretch / aspect, tilt / 2
        base = np.array([[corner, -y, -corner], [-x, 2 * (x + y), -x], [-corner, -y, corner]])
        footprint = np.ones((3, 3), bool)
        footprint[::2, ::2] = shear is not None
        return cls(coefficients, base, footprint)

    @classmethod
    def from_weights(cls, weights: Array) -> Self:
        """The stencil with the given weights."""
        return cls(np.array([0.0, 1.0]), weights, weights != 0)

    @property
    def degree(self) -> int:
        """The degree of the polynomial."""
        return len(self.coefficients) - 1

    @property
    def _pattern(self) -> tuple[Array, Array]:
        return _pattern_of(self.degree, self.footprint.shape, self.footprint.tobytes())

    @property
    def offsets(self) -> Array:
        """The offsets of a cell's neighbours and of the cell itself, sorted."""
        return self._pattern[1].copy()

    @cached_property
    def weights(self) -> Array:
        """The precision between cells at each of the `offsets`."""
        return _stencil_of(self.coefficients, self.base)[self._pattern[0]]

    @property
    def center(self) -> Any:
        """The precision of a cell given all the others."""
        return self.weights[len(self.weights) // 2]

    def normalized(self) -> Self:
        """The multiple of this precision whose `center` is one."""
        return type(self)(self.coefficients / self.center, self.base, self.footprint)

    def of_eigenvalues(self, eigenvalues: Array) -> Array:
        """The eigenvalues of the precision, given those of its base stencil."""
        return _horner(self.coefficients, eigenvalues)

    def symbol(self, y_frequencies: Array, x_frequencies: Array) -> Array:
        """The reciprocal of the spectral density, on a grid of frequencies."""
        left, right = self._base_symbol(y_frequencies, x_frequencies)
        return self.of_eigenvalues(left @ right)

    def density_change(self, y_frequencies: Array, x_frequencies: Array) -> Array:
        """The `derivative` of a tangent's spectral density, without its slow complex numbers."""
        left, right = self._base_symbol(y_frequencies, x_frequencies)
        eigenvalues, coefficients = left.real @ right, self.coefficients.real
        change = _horner(-derivative(self.coefficients), eigenvalues)
        if np.iscomplexobj(left) and left.imag.any():
            slopes = (coefficients * np.arange(len(coefficients)))[1:]
            change -= _horner(slopes, eigenvalues) * (derivative(left) @ right)
        return np.asarray(change / _horner(coefficients, eigenvalues) ** 2)

    def _base_symbol(self, y_frequencies: Array, x_frequencies: Array) -> tuple[Array, Array]:
        """Two thin matrices, whose product is the symbol of the base stencil."""
        base, (rows, columns) = self.base, self.base.shape
        y = _waves(np.asarray(y_frequencies, float).tobytes(), rows)
        x = _waves(np.asarray(x_frequencies, float).tobytes(), columns)
        flat, mixing = base.ravel(), np.zeros((y.shape[1], x.shape[1]), base.dtype)
        imaginary = 1j * math.fsum(flat.imag) if base.dtype.kind == "c" else 0
        mixing[0, 0] = math.fsum(flat.real) + imaginary
        mixing[0, 1 : columns + 1], mixing[1 : rows + 1, 0] = -base.sum(axis=0), -base.sum(axis=1)
        mixing[1 : rows + 1, 1 : columns + 1], mixing[rows + 1 :, columns + 1 :] = base, -base
        return y @ mixing, x.T

    def curvature(self) -> Array:
        """The matrix ``M``, in (y, x) order, with base symbol ``constant + w' M w`` near zero."""
        lags = np.indices(self.base.shape) - np.array(self.base.shape)[:, None, None] // 2
        return np.asarray(-np.einsum("aij,bij,ij->ab", lags, lags, self.base) / 2)


@lru_cache(maxsize=32)
def _pattern_of(degree: int, shape: tuple[int, ...], footprint: bytes) -> tuple[Array, Array]:
    """Where a polynomial's stencil may be nonzero, as a mask and as offsets."""
    base = np.frombuffer(footprint, bool).reshape(shape).astype(float)
    support = _stencil_of(np.ones(degree + 1), base) > 0
    return support, np.argwhere(support) - np.array(support.shape) // 2


@lru_cache(maxsize=8)
def _waves(frequencies: bytes, size: int) -> Array:
    """By frequency: one; and for the lags of a stencil of this size, ``1 - cos``, then ``sin``."""
    angles = np.outer(np.frombuffer(frequencies), np.arange(size) - size // 2)
    # Working with 1 - cos keeps the low frequencies, where the symbol is tiny, accurate.
    return np.hstack([np.ones((len(angles), 1)), 2 * np.sin(angles / 2) ** 2, np.sin(angles)])


def _horner(coefficients: Array, values: Array) -> Array:
    """A polynomial, lowest coefficient first, at each of the values."""
    if len(coefficients) == 1:
        return np.full(values.shape, coefficients[0])
    result: Array = values * coefficients[-1] + coefficients[-2]
    for coefficient in coefficients[-3::-1]:
        result *= values
        result += coefficient
    return result


def _stencil_of(coefficients: Array, base: Array) -> Array:
    """Horner's rule, with convolution as the product."""
    rows, columns = ((len(coefficients) - 1) * (side - 1) + 1 for side in base.shape)
    # With rows as long as those of the result, a 2-D convolution is a 1-D one.
    padded = np.zeros((len(base), columns), base.dtype)
    padded[:, : base.shape[1]] = base
    kernel, result = padded.ravel()[: padded.size - columns + base.shape[1]], coefficients[-1:]
    for coefficient in coefficients[-2::-1]:
        result = np.convolve(result, kernel)
        result[len(result) // 2] += coefficient
    return result.reshape(rows, columns)


def polynomial(squares: Iterable[complex]) -> Array:
    """The coefficients, lowest first, of the product of ``square + A``."""
    coefficients: Array = np.ones(1)
    for square in squares:
        coefficients = np.convolve(coefficients, [square, 1])
    return coefficients


def laplacian_bound(aspect: float, shear: float) -> float:
    """The largest eigenvalue of ``A``."""
    return 4 * math.hypot(1, shear) * (aspect + 1 / aspect)


def symbol_range(precision: Precision) -> tuple[float, float]:
    """The smallest and largest values of the symbol, found by zooming in on its lowest dips."""
    size = 64 * max(precision.base.shape)
    frequencies = 2 * np.pi * np.arange(size) / size
    values = precision.symbol(frequencies, frequencies)
    dips = np.ones(values.shape, bool)
    for shift in ((0, 1), (1, 0), (0, -1), (-1, 0)):
        dips &= values <= np.roll(values, shift, (0, 1))
    lowest = values.min()
    for start in np.argwhere(dips)[np.argsort(values[dips])[:16]]:
        point = frequencies[start]
        for width in frequencies[1] * 0.5 ** np.arange(30):
            axes = point[:, None] + width * np.linspace(-2, 2, 9)
            patch = precision.symbol(*axes)
            point = axes[[0, 1], np.unravel_index(patch.argmin(), patch.shape)]
        lowest = min(lowest, patch.min())
    return float(lowest), float(values.max())
