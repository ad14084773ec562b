"""Many independent series at once, each an exponential process plus noise plus a constant."""

from copy import copy

import numpy as np

from xgmrf._types import Array
from xgmrf.linalg.jit import kernel
from xgmrf.linalg.native import (
    LANES,
    add_product,
    address_of,
    load,
    splat,
    store,
    subtract_multiple,
)

_CHUNK = 256  # series that are filtered together, so that their state stays in cache


class SeriesPrecision:
    """The inverse of ``variance * exp(-rate * |t - s|) + nugget * I + lasting``, for each series.

    It is applied through the Kalman filter's innovations and their adjoint, which stay accurate
    where the tridiagonal inverse of the exponential would not: as two times come together. The
    first time may be infinitely early, and then has the variance ``first`` in place of the process
    and its noise.
    """

    def __init__(
        self,
        times: Array,
        variance: Array,
        rate: Array,
        nugget: float,
        lasting: Array,
        first: Array | None = None,
    ) -> None:
        self._steps = np.zeros((3, len(times), len(variance)))
        kept, learned, weight = self._steps
        unknown = variance
        for t, elapsed in enumerate(np.diff(times, append=np.inf)):
            weight[t] = 1 / (unknown + nugget)
            kept[t] = np.exp(-np.minimum(rate * elapsed, 200))
            learned[t] = kept[t] * unknown * weight[t]
            unknown = kept[t] * learned[t] * nugget - variance * np.expm1(-2 * rate * elapsed)
        if first is not None:
            weight[0] = 1 / first
        # Sherman and Morrison: the constant takes `outer(shared, shared)` off the inverse.
        ones = np.ones((len(times), 1, len(variance)))
        self._shared = np.zeros(kept.shape)
        self.apply(ones)
        self._shared = ones[:, 0] * np.sqrt(lasting / (1 + lasting * ones[:, 0].sum(axis=0)))

    def part(self, series: Array) -> "SeriesPrecision":
        """That of some of the series."""
        part = copy(self)
        part._steps, part._shared = self._steps.take(series, 2), self._shared.take(series, 1)
        return part

    def apply(self, values: Array) -> None:
        """Multiply a contiguous (time, column, series) array, in place."""
        assert values.flags.c_contiguous and values.shape[::2] == self._shared.shape
        state = np.empty(2 * _CHUNK)
        times, columns, series = values.shape
        _filter(
            address_of(values), times, columns, series, address_of(self._steps),
            address_of(self._shared), address_of(state),
        )  # fmt: skip

    def matrices(self) -> Array:
        """By series, time and time."""
        identity = np.eye(len(self._shared))[..., None]
        columns = np.repeat(identity, self._shared[0].size, axis=2)
        self.apply(columns)
        return np.ascontiguousarray(columns.T)


@kernel
def _filter(
    values: int, times: int, columns: int, series: int, steps: int, shared: int, state: int
) -> None:
    zero, plane, totals = splat(0.0), times * series, state + _CHUNK
    for first in range(0, series, _CHUNK):
        width = min(_CHUNK, series - first)
        for column in range(columns):
            for i in range(0, 2 * _CHUNK, LANES):
                store(state + i, LANES, zero)
            for t in range(times):
                row, step = values + (t * columns + column) * series + first, t * series + first
                for i in range(0, width, LANES):
                    n, at = width - i, steps + step + i
                    value, expected = load(row + i, n), load(state + i, LANES)
                    total = add_product(load(totals + i, LANES), value, load(shared + step + i, n))
                    store(totals + i, LANES, total)
                    surprise = subtract_multiple(value, expected, 1.0)
                    expected = add_product(zero, expected, load(at, n))
                    store(state + i, LANES, add_product(expected, surprise, load(at + plane, n)))
                    store(row + i, n, add_product(zero, surprise, load(at + 2 * plane, n)))
            for i in range(0, _CHUNK, LANES):
                store(state + i, LANES, zero)
            for t in range(times - 1, -1, -1):
                row, step = values + (t * columns + column) * series + first, t * series + first
                for i in range(0, width, LANES):
                    n, at = width - i, steps + step + i
                    owed = load(state + i, LANES)
                    result = add_product(load(row + i, n), owed, load(at + plane, n))
                    owed = subtract_multiple(add_product(zero, owed, load(at, n)), result, 1.0)
                    store(state + i, LANES, owed)
                    common = add_product(zero, load(totals + i, LANES), load(shared + step + i, n))
                    store(row + i, n, subtract_multiple(result, common, 1.0))
