"""The composite likelihood of a stack: the sum of its blocks' exact log-likelihoods."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from xgmrf._types import Array
from xgmrf.lattice.embedding import Periods
from xgmrf.lattice.precision import STEP, derivative
from xgmrf.lattice.quadrature import Knots, axis_rule
from xgmrf.linalg.tabulated import Inverted, invert_tabulated
from xgmrf.linalg.threads import parallel_map, thread_count
from xgmrf.space_time.fitting.blocks import SIDE, Block
from xgmrf.space_time.fitting.coordinates import StackSpace, Values

_CELLS = SIDE**2
_WORTH_THREADS = 300_000  # entries of the blocks' covariances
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
    lags = _lag_classes()[0].take(block.cells, 0).take(block.cells, 1)
    return np.asarray(slices * _CELLS + lags, np.uint16)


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
        self._places = [np.searchsorted(self._lags[block.stride], block.lags) for block in blocks]
        self._entries = [_entries(block) for block in blocks]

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

        def invert(number: int) -> Inverted:
            block = self.blocks[number]
            table = tables[block.stride][0].take(self._places[number], axis=0).ravel()
            noise = block.error_variance + nugget[0]
            return invert_tabulated(table, self._entries[number], noise, block.columns)

        large = sum(entries.size for entries in self._entries) > _WORTH_THREADS
        shares = np.array_split(np.arange(len(self.blocks)), thread_count() if large else 1)
        found = list(chain(*parallel_map(lambda share: list(map(invert, share)), shares)))
        white = np.hstack([own.white for own in found])
        gram = white @ white.T
        corrections = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0]
        mixture = np.append(-corrections, 1)

        size = len(theta)
        gradient, information = np.zeros(size), np.zeros((size, size))
        for block, places, own in zip(self.blocks, self._places, found, strict=True):
            depth, slopes = len(places), tables[block.stride][1:].take(places, axis=1)
            weights = np.zeros((depth, _CELLS))
            pulls = weights[block.slots, block.cells] = own.inverse @ (mixture @ block.columns)
            # For each cell, the weights of the others by their slice and their lag from it.
            by_lag = (weights @ _lag_classes()[1]).reshape(depth, _CELLS, _CELLS).swapaxes(1, 2)
            changes = slopes.reshape(-1, depth * _CELLS) @ by_lag.reshape(-1, _CELLS)
            changes = changes.reshape(size, depth * _CELLS).take(
                block.slots * _CELLS + block.cells, axis=1
            )
            changes += nugget[1:, None] * pulls
            gradient += changes @ pulls - nugget[1:] * own.inverse.trace()
            gradient -= slopes.reshape(size, len(own.slopes)) @ own.slopes
            information += changes @ own.inverse @ changes.T

        constant = sum(own.log_det for own in found) + white.shape[1] * math.log(2 * math.pi)
        value = -(constant + mixture @ gram @ mixture) / 2
        return Derivatives(float(value), gradient / 2, information / 2, corrections)
