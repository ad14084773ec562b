"""Covariances and draws by FFT, on a torus large enough to pass for the infinite lattice."""

from collections.abc import Iterator

import numpy as np
import scipy.fft

from xgmrf._types import Array, Periodic, Shape
from xgmrf.errors import NumericalError
from xgmrf.lattice.precision import Precision
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.threads import parallel_map, thread_count, turn_at

TOLERANCE = 1e-14
_CHUNK = 1 << 18  # frequencies evaluated at a time
_LONGEST = 1 << 25

Periods = tuple[int | None, int | None]


def periods_of(shape: Shape, periodic: Periodic) -> Periods:
    """The length of each axis that wraps round, and None for the others."""
    return (shape[0] if periodic[0] else None, shape[1] if periodic[1] else None)


class Embedding:
    """A torus on which covariances up to ``lags`` are right to ``tolerance`` times the variance.

    Its sides double until the covariance has died away half-way round. Each frequency along y
    gets its own length along x: only the lowest few see long-range correlation, so the cost grows
    with the range and not with its square. An axis with a period keeps exactly that length.
    """

    def __init__(
        self, precision: Precision, lags: Shape, periods: Periods, tolerance: float = TOLERANCE
    ) -> None:
        self.precision, self.lags = precision, lags
        self._periods, self._tolerance = periods, tolerance
        self._height = periods[0] or _first_length(lags[0])
        rows, self._widths = self._adapt_rows(np.arange(self._height // 2 + 1))
        previous = np.inf
        while True:
            columns = self._along_y(rows)
            tail = np.abs(columns[_far_side(self._height)]).max() / columns[0, 0]
            if periods[0] or self._settled(tail, previous, self._height, lags[0]):
                break
            # Doubling keeps every frequency, and adds one between each pair.
            previous, self._height = tail, 2 * self._height
            between = np.arange(1, len(rows))
            new_rows, new_widths = self._adapt_rows(2 * between - 1)
            rows = np.insert(rows, between, new_rows, axis=0)
            self._widths = np.insert(self._widths, between, new_widths)
        self.covariance = self._by_lag(columns)
        self._changes: dict[Precision, Array] = {}

    def covariance_change(self, tangent: Precision) -> Array:
        """The derivative of `covariance` along a tangent."""
        with turn_at((self, tangent)):
            if tangent not in self._changes:
                self._changes[tangent] = self._change(tangent)
        return self._changes[tangent]

    def _change(self, tangent: Precision) -> Array:
        rows = np.empty((len(self._widths), self.lags[1] + 1), complex)

        def transform(chunk: tuple[Array, int]) -> None:
            change = tangent.density_change(*self._frequencies(*chunk))
            rows[chunk[0]] = self._leading_lags(scipy.fft.ihfft(change), chunk[1])

        parallel_map(transform, list(_chunks(self._widths)))
        return self._by_lag(self._along_y(rows))

    def _along_y(self, rows: Array) -> Array:
        return np.asarray(scipy.fft.irfft(rows, self._height, axis=0, workers=thread_count()))

    def draws(self, shape: Shape, rng: np.random.Generator) -> Iterator[Array]:
        """Independent fields on a box whose lags the torus covers (circulant embedding)."""
        index = np.arange(self._height)
        widths = self._widths[np.minimum(index, self._height - index)]
        while True:
            rows = np.empty((self._height, shape[1]), complex)
            for chosen, width in _chunks(widths):
                noise = rng.standard_normal((len(chosen), 2 * width)).view(complex)
                noise /= np.sqrt(self.precision.symbol(*self._frequencies(chosen, width)))
                rows[chosen] = scipy.fft.ifft(noise, norm="ortho")[:, : shape[1]]
            pair = scipy.fft.ifft(rows, axis=0, norm="ortho")[: shape[0]]
            yield pair.real
            yield pair.imag

    def _frequencies(self, rows: Array, width: int) -> tuple[Array, Array]:
        signed = np.where(2 * rows > self._height, rows - self._height, rows)
        return 2 * np.pi * signed / self._height, 2 * np.pi * scipy.fft.fftfreq(width)

    def _adapt_rows(self, frequencies: Array) -> tuple[Array, Array]:
        """The covariance along x at each frequency along y, and the length that it needed."""
        require_memory(48 * self._height * (self.lags[1] + 1), "The FFT of the covariance")
        rows = np.empty((len(frequencies), self.lags[1] + 1), complex)
        widths = np.full(len(rows), self._periods[1] or _first_length(self.lags[1]))
        tails, pending = np.full(len(rows), np.inf), np.ones(len(rows), bool)

        def transform(chunk: tuple[Array, int]) -> None:
            chosen, width = waiting[chunk[0]], chunk[1]
            symbol = self.precision.symbol(*self._frequencies(frequencies[chosen], width))
            along = scipy.fft.ihfft(1 / symbol)
            rows[chosen] = self._leading_lags(along, width)
            tail = np.abs(along[:, _far_side(width)]).max(axis=1) / along[:, 0].real
            if self._periods[1]:
                pending[chosen] = False
            else:
                pending[chosen] = ~self._settled(tail, tails[chosen], width, self.lags[1])
            tails[chosen] = tail

        while len(waiting := np.flatnonzero(pending)):
            parallel_map(transform, list(_chunks(widths[waiting])))
            widths[pending] *= 2
        return rows, widths

    def _settled(self, tail: Array, previous: Array | float, length: int, lag: int) -> Array:
        """Whether a covariance of ``tail`` half-way round is negligible after ``length - lag``."""
        if length > _LONGEST:
            raise NumericalError("The covariance does not decay; use a model with a shorter range.")
        # The decay is exponential. Where doubling no longer helps, only rounding error is left.
        enough = self._tolerance ** max(length / 2 / (length - lag), 0.75)
        return np.asarray((tail <= enough) | ((previous < 1e-7) & (tail > previous / 10)))

    def _leading_lags(self, along: Array, width: int) -> Array:
        """Lags 0 to ``lags[1]``, from the first half of a Hermitian sequence."""
        lags = np.arange(self.lags[1] + 1) % width
        if self.lags[1] <= width // 2:
            return along[:, : len(lags)]
        values = along[:, np.minimum(lags, width - lags)]
        return np.where(2 * lags > width, values.conj(), values)

    def _by_lag(self, columns: Array) -> Array:
        """Arrange by lag, from ``-lags`` to ``lags`` on both axes."""
        right = columns[np.arange(-self.lags[0], self.lags[0] + 1) % self._height]
        return np.hstack([right[::-1, :0:-1], right])


def _first_length(lag: int) -> int:
    return int(2 * scipy.fft.next_fast_len(lag + 24, real=True))


def _far_side(length: int) -> slice:
    """The lags just short of half-way round: several, in case the covariance oscillates."""
    return slice(max(length // 2 - length // 64 - 4, 0), length // 2 + 1)


def _chunks(widths: Array) -> Iterator[tuple[Array, int]]:
    """Groups of rows of one width, each small enough to stay in cache."""
    for width in np.unique(widths):
        rows, step = np.flatnonzero(widths == width), max(_CHUNK // width, 1)
        for start in range(0, len(rows), step):
            yield rows[start : start + step], int(width)


def _lag_index(shape: tuple[int, ...], first: Array, second: Array) -> Array:
    stride, middle = (shape[1], 1), shape[0] * shape[1] // 2
    return np.asarray((first @ stride + middle)[..., :, None] - (second @ stride)[..., None, :])


def sums_by_lag(weights: Array, shape: tuple[int, ...], first: Array, second: Array) -> Array:
    """The table whose product with another is that of ``weights`` with what `between` gives."""
    sums = np.zeros(shape[0] * shape[1])
    step = max(max(len(sums), _CHUNK) // max(len(second), 1), 1)
    for start in range(0, len(first), step):
        lags = _lag_index(shape, first[start : start + step], second)
        sums += np.bincount(lags.ravel(), weights[start : start + step].ravel(), len(sums))
    return sums.reshape(shape)


def between(table: Array, first: Array, second: Array) -> Array:
    """Look up a table by lag for every pair of cells, given as (..., count, 2) coordinates."""
    return np.asarray(table.ravel().take(_lag_index(table.shape, first, second)))


def convolve(table: Array, shape: Shape, fields: Array) -> Array:
    """Multiply flattened fields on a box by the matrix that a table by lag describes."""
    size = [scipy.fft.next_fast_len(length, real=True) for length in table.shape]
    spectrum = scipy.fft.rfft2(table, size)
    top, left = (length // 2 for length in table.shape)
    result = np.empty(fields.shape)
    for source, target in zip(fields, result, strict=True):
        product = scipy.fft.irfft2(scipy.fft.rfft2(source.reshape(shape), size) * spectrum, size)
        target[:] = product[top : top + shape[0], left : left + shape[1]].ravel()
    return result
