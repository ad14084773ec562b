"""Small dense covariance matrices, whose entries are looked up in a table."""

from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.linalg.dense import factor_panel, invert_columns
from xgmrf.linalg.factor import indefinite
from xgmrf.linalg.jit import ZERO, kernel
from xgmrf.linalg.native import SLACK, address_of


class Inverted(NamedTuple):
    """What a likelihood and its gradient need of a covariance ``C``."""

    log_det: float
    inverse: Array
    white: Array  # the columns, one to a row, divided by the Cholesky factor
    slopes: Array  # of `log_det`, by each entry of the table


def invert_tabulated(table: Array, entries: Array, diagonal: Array, columns: Array) -> Inverted:
    """For ``C = table[entries] + diag(diagonal)``. Only the upper half of ``entries`` is read.

    LAPACK takes twice as long at this size, and holds the GIL.
    """
    size = len(entries)
    shape = size, size + len(columns)  # The factor's further rows are the whitened columns.
    panel, inverse = (np.empty(size * shape[1] + SLACK) for _ in range(2))
    square, result = panel[:-SLACK].reshape(shape), inverse[:-SLACK].reshape(shape)
    square[:, size:], slopes = columns.T, np.zeros(len(table))
    log_det = _invert(
        table, entries, diagonal, square, address_of(panel), result, address_of(inverse), slopes
    )
    if not np.isfinite(log_det):
        raise indefinite()
    return Inverted(log_det, result[:, :size], square[:, size:].T.copy(), slopes)


@kernel
def _invert(
    table: Array,
    entries: Array,
    diagonal: Array,
    panel: Array,
    panel_address: int,
    inverse: Array,
    inverse_address: int,
    slopes: Array,
) -> float:
    size, stride = panel.shape
    for j in range(size):
        for i in range(j):
            panel[j, i] = 0
        for i in range(j, size):
            panel[j, i] = table[entries[j, i]]
        panel[j, j] += diagonal[j]
    log_det = factor_panel(panel_address, stride, size)
    invert_columns(inverse_address, panel_address, stride, size, size, ZERO)
    for j in range(size):
        slopes[entries[j, j]] += inverse[j, j]
        for i in range(j + 1, size):
            slopes[entries[j, i]] += 2 * inverse[j, i]
    return log_det
