"""The composite likelihood of a stack: the sum of its blocks' exact log-likelihoods."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf, dtrtri

from xgmrf._types import Array
from xgmrf.lattice.embedding import Periods
from xgmrf.lattice.precision import STEP, derivative
from xgmrf.lattice.quadrature import Knots, axis_rule
from xgmrf.linalg.factor import indefinite
from xgmrf.space_time.fitting.blocks import SIDE, Block
from xgmrf.space_time.fitting.coordinates import StackSpace, Values

_CELLS = SIDE**2
_LONGEST_PERIOD = 720  # round a longer circle, no block can tell that it is one


@cache
def _lag_classes() -> tuple[Array, Array]:
    """The lag between each two cells of a block, as an index and as rows of zeros and ones."""
    rows, columns = np.divmod(np.arange(_CELLS), SIDE)
    classes = np.abs(rows[:, None] - rows) * SIDE + np.abs(columns[:, None] - columns)
    return classes, np.eye(_CELLS)[classes].reshape(_CELLS, -1)


def _entries(block: Block) -> Array:
    """Where each pair of its values stands in a table by slice, slice and lag in space."""
    slices = block.slots[:, None] * len(block.lags) + block.slots
    return slices * _CELLS + _lag_classes()[0][block.cells[:, None], block.cells]


class Derivatives(NamedTuple):
    """The likelihood, with the mean at its best."""

    value: float
    gradient: Array
    information: Array  # the average of the observed and the expected
    corrections: Array  # to the coefficients of the design's basis


class Composite:
    """The likelihood as a function on a search space."""

    def __init__(self, blocks: Sequence[Block], space: StackSpace, periods: Periods) -> None:
        self.blocks, self._space = blocks, space
        self._periods = [period if (period or 0) <= _LONGEST_PERIOD else None for period in periods]
        widest = max(space.aspects[1], 1 / space.aspects[0])
        self._knots = Knots(space.lowest**2 / 4, 4 * (widest + 1))
        self._lags = {
            stride: np.unique(np.hstack([b.lags.ravel() for b in blocks if b.stride == stride]))
            for stride in {block.stride for block in blocks}
        }
        self._entries = [_entries(block) for block in blocks]
        self._places = [np.searchsorted(self._lags[block.stride], block.lags) for block in blocks]

    def _tables(self, theta: Array) -> tuple[dict[int, Array], Array]:
        """Covariances by stride, lag ``d`` in time and lag ``h`` in space, and the nugget.

            sum(weights[k, h] * (changing[k] * exp(-d * rate[k]) + lasting[k]) for each knot k)
            + level_sd**2 * exp(-d / level_memory)

        Each has the value first, and then its derivative along each coordinate.
        """
        space, eigenvalues = self._space, self._knots.eigenvalues
        values = space.values(theta)
        tangents = [space.values(theta + 1j * STEP * unit) for unit in np.eye(len(theta))]

        def with_slopes(function: Callable[[Values], ArrayLike]) -> Array:
            return np.array([function(values), *(derivative(function(t)) for t in tangents)])

        modes = with_slopes(lambda at: np.array(space.model.spectra(eigenvalues, at)))
        changing, rate, lasting = np.moveaxis(modes, 1, 0)[:, :, None]
        stretch = with_slopes(lambda at: np.log(at["aspect"]))[1:, None, None]

        def table(stride: int) -> Array:
            y, x = (axis_rule(stride, SIDE, period, space.lowest, 5) for period in self._periods)
            weights, moved = self._knots.weights(y, x, values["aspect"])
            lags = self._lags[stride]
            kept = np.exp(-np.minimum(lags[:, None] * rate[0], 100))
            spectra = kept * changing + lasting
            spectra[1:] -= kept * lags[:, None] * changing[0] * rate[1:]
            flat = spectra.reshape(-1, len(eigenvalues))
            result = (flat @ weights).reshape(-1, len(lags), _CELLS)
            result[1:] += stretch * (spectra[0] @ moved)
            result[0] += values["level_sd"] ** 2 * np.exp(-lags[:, None] / values["level_memory"])
            return np.asarray(result)

        tables = dict(zip(self._lags, map(table, self._lags), strict=True))
        return tables, with_slopes(lambda at: at["sigma"] ** 2)

    def derivatives(self, theta: Array) -> Derivatives:
        """The gradient is the sum over blocks of ``(r' inv(C) u - trace(inv(C) dC)) / 2``.

        Here ``r`` is the residual, ``u = dC inv(C) r``, and the information is ``u' inv(C) u / 2``.
        """
        tables, nugget = self._tables(theta)

        def table_of(number: int, rows: slice) -> Array:
            places = self._places[number]
            table = tables[self.blocks[number].stride][rows].take(places, axis=1)
            slots = np.arange(len(places))
            table[:, slots, slots, 0] += nugget[rows, None]
            return np.asarray(table)

        def invert(number: int) -> tuple[Array, float, Array]:
            block = self.blocks[number]
            covariance = table_of(number, slice(1)).ravel().take(self._entries[number])
            covariance.flat[:: len(covariance) + 1] += block.error_variance
            # SciPy's checks would take as long as the factor of so small a matrix.
            lower, failed = dpotrf(covariance.T, lower=True, overwrite_a=True)
            if failed:
                raise indefinite()
            constant = 2 * np.log(lower.diagonal()).sum() + len(lower) * math.log(2 * math.pi)
            root = dtrtri(lower, lower=True, overwrite_c=True)[0]  # inv(C) = root' root
            white = block.columns @ root.T
            return root, constant, white @ white.T

        numbers = range(len(self.blocks))  # They are so small that threads would only wait in turn.
        roots, log_dets, grams = zip(*map(invert, numbers), strict=True)
        gram = np.sum(grams, axis=0)
        corrections = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0]
        mixture = np.append(-corrections, 1)

        def differentiate(number: int) -> tuple[Array, Array]:
            block, root = self.blocks[number], roots[number]
            inverse = root.T @ root
            depth, slopes = len(block.lags), table_of(number, slice(1, None))
            weights = np.zeros((depth, _CELLS))
            own = weights[block.slots, block.cells] = inverse @ (mixture @ block.columns)
            # For each cell, the weights of the others by their slice and their lag from it.
            by_lag = (weights @ _lag_classes()[1]).reshape(depth, _CELLS, _CELLS).swapaxes(1, 2)
            changes = slopes.reshape(-1, depth * _CELLS) @ by_lag.reshape(-1, _CELLS)
            changes = changes.reshape(len(theta), depth, _CELLS)[:, block.slots, block.cells]
            entries = self._entries[number].ravel()
            traces = np.bincount(entries, inverse.ravel("K"), depth**2 * _CELLS)
            gradient = changes @ own - slopes.reshape(len(theta), len(traces)) @ traces
            return gradient / 2, changes @ inverse @ changes.T / 2

        gradient, information = map(sum, zip(*map(differentiate, numbers), strict=True))
        value = -(sum(log_dets) + mixture @ gram @ mixture) / 2
        return Derivatives(float(value), np.asarray(gradient), np.asarray(information), corrections)
