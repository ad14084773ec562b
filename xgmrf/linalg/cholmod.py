"""The optional solver: CHOLMOD, through scikit-sparse 0.4 or 0.5.

CHOLMOD has no selected inverse. It is therefore given the built-in ordering, so that its factor
fits the same panels and the built-in solves and Takahashi recursion run on it.
"""

import importlib
from types import ModuleType

import numpy as np
import scipy.sparse

from xgmrf._types import Array
from xgmrf.errors import ModelError
from xgmrf.linalg.factor import indefinite
from xgmrf.linalg.jit import kernel
from xgmrf.linalg.matrix import LatticeMatrix
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.multifrontal import MultifrontalFactor
from xgmrf.linalg.native import poke
from xgmrf.linalg.tree import Tree


def import_cholmod() -> ModuleType:
    """The ``sksparse.cholmod`` module, or an error that says how to get it."""
    try:
        return importlib.import_module("sksparse.cholmod")
    except ImportError as error:
        raise ModelError(
            "solver='cholmod' needs scikit-sparse. Run `conda install -c conda-forge "
            "scikit-sparse`, or `apt install libsuitesparse-dev libopenblas-dev` and then "
            "`pip install scikit-sparse` (version 0.4.16 if SuiteSparse is older than 7.4). "
            "solver='builtin' needs neither."
        ) from error


def _cholesky(matrix: scipy.sparse.csc_matrix) -> tuple[scipy.sparse.csc_matrix, Array]:
    """The lower factor, and the permutation that CHOLMOD applied (at most a postorder)."""
    cholmod = import_cholmod()
    try:
        if hasattr(cholmod, "cho_factor"):
            return cholmod.cholesky(scipy.sparse.csc_array(matrix), lower=True, order="postordered")
        factor = cholmod.cholesky(matrix, mode="supernodal", ordering_method="natural")
        return factor.L(), factor.P()
    except cholmod.CholmodNotPositiveDefiniteError:
        raise indefinite() from None


class CholmodFactor(MultifrontalFactor):
    """A factor computed by CHOLMOD."""

    def _decompose(self, matrix: LatticeMatrix) -> float:
        order = self.tree.order
        if not len(order):
            return 0.0
        require_memory(4 * self._storage.nbytes, "CHOLMOD's factor")
        sparse = matrix.sparse_block(order, order)
        if (block := matrix.active_border_block(self.active)).size:
            before = scipy.sparse.csr_matrix((len(order) - len(block),) * 2)
            sparse = sparse + scipy.sparse.block_diag([before, block])
        lower, permutation = _cholesky(sparse.tocsc())
        self._storage[:] = 0
        _fill_panels(
            self.tree, self._panels, lower.indptr.astype(np.int64), order[permutation],
            lower.indices, lower.data, np.argsort(permutation), np.empty(matrix.size, np.int64),
        )  # fmt: skip
        return 2 * float(np.log(lower.diagonal()).sum())


@kernel
def _fill_panels(
    tree: Tree,
    panels: Array,
    pointers: Array,
    cells: Array,
    indices: Array,
    values: Array,
    columns: Array,
    local: Array,
) -> None:
    for front in range(len(panels)):
        size = tree.sizes[front]
        for i in range(size):
            local[tree.rows[tree.row_start[front] + i]] = i
        for j in range(tree.pivots[front]):
            column = columns[tree.pivot_start[front] + j]
            for entry in range(pointers[column], pointers[column + 1]):
                # CHOLMOD pads its supernodes with zeros that may lie outside our fronts.
                if values[entry] != 0:
                    poke(panels[front] + j * size + local[cells[indices[entry]]], values[entry])
