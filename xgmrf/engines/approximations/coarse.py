"""The SPDE approximation: the field on a coarser mesh, interpolated to the data."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np
import scipy.sparse

from xgmrf._types import Array
from xgmrf.engines.absorbing import FramedPrior
from xgmrf.engines.base import Engine
from xgmrf.engines.posterior import Terms
from xgmrf.errors import ModelError
from xgmrf.lattice.precision import Precision
from xgmrf.linalg.matrix import offset_index

_CORNERS = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


class CoarseEngine(Engine):
    """Nodes every ``spacing`` cells, bilinear between them, and the same differential operator."""

    def _mesh(self, precision: Precision, spacing: int) -> FramedPrior:
        problem = self.problem
        if any(period % spacing for period in problem.periods if period):
            raise ModelError(
                f"method='coarse' needs a spacing that divides the periodic axis; {spacing} does "
                "not. Choose another in method_options, or pass periodic=False."
            )
        intervals = (np.array(problem.shape) - 1) // spacing + 1
        nodes = np.ones(np.where(problem.periodic, intervals, intervals + 1), bool)
        # Each second difference is spacing**2 times larger, and each node covers spacing**2 cells.
        scaling = float(spacing) ** (2 - 2 * np.arange(precision.degree + 1))
        coarse = replace(precision, coefficients=precision.coefficients * scaling)
        return FramedPrior(replace(problem, observed=nodes), coarse)

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        """Of ``C = B inv(Q) B' + diag(noise)``, where ``B`` interpolates from the nodes."""
        if not (noise > 0).all():
            raise ModelError(
                "method='coarse' needs a nugget, since its mesh cannot pass through every value. "
                "Leave sigma=None, or use method='auto'."
            )
        spacing = self.problem.options.get("spacing", 2)
        mesh = self._mesh(precision, spacing)
        shape, size = mesh.matrix.shape, mesh.matrix.size
        whole, part = np.divmod(np.argwhere(self.problem.observed), spacing)
        whole += (mesh.box[0].start, mesh.box[1].start)
        nodes = (whole + _CORNERS[:, None]) % shape @ (shape[1], 1)
        shares = np.where(_CORNERS[:, None], part / spacing, 1 - part / spacing).prod(axis=2)

        steps = np.array(list(product((-1, 0, 1), repeat=2)))
        matrix = mesh.matrix.widened(np.unique(np.vstack([mesh.matrix.offsets, steps]), axis=0))
        table = matrix.weights(np.arange(size))
        for a, b in product(range(4), repeat=2):
            k = offset_index(matrix.offsets, _CORNERS[b] - _CORNERS[a])
            table[:, k] += np.bincount(nodes[a], shares[a] * shares[b] / noise, size)
        rows, columns, table = np.arange(shape[0]), np.arange(shape[1]), table.reshape(*shape, -1)
        matrix = replace(matrix, row_class=rows, column_class=columns, table=table)
        factor = mesh.factor(matrix, mesh.domain)

        observations = np.tile(np.arange(len(noise)), 4)
        interpolate = scipy.sparse.csr_matrix(
            (shares.ravel(), (observations, nodes.ravel())), (len(noise), size)
        )
        grams = []
        for batch in batches:
            fields = factor.solve((batch / noise) @ interpolate)
            misfit = batch - fields @ interpolate.T
            grams.append(fields @ mesh.matrix.apply(fields).T + (misfit / noise) @ misfit.T)
        return Terms(factor.log_det - mesh.log_det + float(np.log(noise).sum()), grams)
