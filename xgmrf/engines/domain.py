"""Plan the partition engine's work: which gaps become latent, and which proposition to use."""

from dataclasses import dataclass

import numpy as np
import scipy.ndimage

from xgmrf._types import Array
from xgmrf.engines.base import Problem
from xgmrf.lattice.neighbors import partially_neighbored
from xgmrf.linalg.matrix import LatticeMatrix
from xgmrf.linalg.memory import available_bytes, require_memory

# How many arrays the size of the ring's covariance are alive at once, at most.
_RING_ARRAYS = {2: 16, 3: 8}


@dataclass(frozen=True)
class Domain:
    """The observed cells together with the gaps that are treated as latent."""

    cells: Array  # a mask on the box
    ring: Array  # (row, column) of its partially neighboured cells
    outside: Array  # (row, column) of the wanted cells that it leaves out
    proposition: int


def plan_domain(problem: Problem, offsets: Array) -> Domain:
    """The cheapest domain whose dense arrays fit in memory, unless the options name one."""
    reach = int(np.abs(offsets).max())
    candidates = {
        "none": problem.observed,
        "holes": _filled(problem.observed, reach),
        "box": np.ones(problem.shape, bool),
    }
    if "latent" in problem.options:
        candidates = {"chosen": candidates[problem.options["latent"]]}
    leanest = problem.options.get("proposition", 3)
    memory = available_bytes()

    def rank(cells: Array) -> tuple[bool, float]:
        ring = float(partially_neighbored(cells, offsets, problem.periodic).sum())
        outside = float((problem.wanted & ~cells).sum())
        sparse = 20 * reach**3 * float(cells.sum()) ** 1.5 + 2e4 * cells.sum()
        dense = (3 * ring + 2 * outside) * ring**2
        return 8 * _RING_ARRAYS[leanest] * ring**2 > memory, dense + sparse

    cells = min(candidates.values(), key=rank)
    ring = np.argwhere(partially_neighbored(cells, offsets, problem.periodic))
    block = 8.0 * len(ring) ** 2
    purpose = f"A dense block for {len(ring):,} partially neighboured cells"
    require_memory(_RING_ARRAYS[leanest] * block, purpose)
    proposition = problem.options.get("proposition", 2 if _RING_ARRAYS[2] * block < memory else 3)
    # Going round the ring keeps the part of it in each front contiguous.
    ring = ring[np.argsort(_bearings(*(2 * ring - problem.shape).T), kind="stable")]
    return Domain(cells, ring, np.argwhere(problem.wanted & ~cells), proposition)


def _bearings(y: Array, x: Array) -> Array:
    """Numbers in the order of the angles of these integer offsets, and equal where those are.

    The last bit of ``arctan2`` depends on the processor. It would order the cells on one ray, and
    with them the noise of a draw.
    """
    return np.asarray(np.copysign(1 - x / np.maximum(np.abs(y) + np.abs(x), 1), y))


def _filled(observed: Array, reach: int) -> Array:
    """The shape with its narrow inlets closed and its holes filled."""
    width = 4 * reach + 1
    closed = scipy.ndimage.grey_closing(observed, size=width, mode="nearest") | observed
    return np.asarray(scipy.ndimage.binary_fill_holes(closed))


def beyond_ring(domain: Domain, matrix: LatticeMatrix) -> tuple[Array, Array, Array, Array]:
    """The cells just outside the domain, and each link to them: ring index, their index, offset."""
    neighbors = matrix.neighbors(domain.ring @ (matrix.shape[1], 1))
    rows, steps = np.nonzero((neighbors < 0) | ~domain.cells.ravel()[neighbors])
    cells, index = np.unique(domain.ring[rows] + matrix.offsets[steps], axis=0, return_inverse=True)
    return cells, rows, index.ravel(), steps
