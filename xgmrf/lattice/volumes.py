"""Cells of any size as finite volumes: areas ``M``, and a Laplacian ``G`` across their faces.

A ladder is such a grid too, with rungs that grow, so an open edge goes on as its last cells are.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from xgmrf._caching import cached_property
from xgmrf._types import Array, Periodic, Shape
from xgmrf.lattice.ladder import framed_axis
from xgmrf.linalg.matrix import LatticeMatrix

# A hard wall would give a hidden lake a huge variance, and ten times this leaks.
BARRIER = 0.01
_LARGEST_ROW = 3e10

Stencil = dict[tuple[int, int], Array]  # each cell's weight at each offset


@dataclass(frozen=True, eq=False)
class Metric:
    """Each cell's area, and each face's length over the distance between the centres beside it.

    The faces include those on the edges. An array of one column is the same in every column.
    """

    areas: Array  # (rows, columns)
    across_y: Array  # (rows + 1, columns); zero on an edge that is closed, as at a pole
    across_x: Array  # (rows, columns + 1)

    @classmethod
    def even(cls, rows: int) -> "Metric":
        """That of the lattice."""
        return cls(np.ones((rows, 1)), np.ones((rows + 1, 1)), np.ones((rows, 1)))

    @property
    def aspect(self) -> float:
        """A typical cell's width over its height."""
        return math.sqrt(np.median(self.across_y) / np.median(self.across_x)) or 1.0

    def within_rounding(self, degree: int, columns: int) -> "Metric":
        """The same, with the passage between very narrow cells, as near a pole, held down.

        A row's entries in a precision of this degree add up to ``columns * passage**degree /
        area**(degree - 1)``, and their rounding errors act as if they were data.
        """
        beside = self.areas
        if beside.shape[1] > 1:
            beside = np.minimum(beside, np.roll(beside, 1, axis=1))
            beside = np.hstack([beside, beside[:, :1]])
        most = (_LARGEST_ROW * beside ** (degree - 1) / columns) ** (1 / degree)
        return replace(self, across_x=np.minimum(self.across_x, most))

    def with_barrier(self, barrier: Array, periodic: Periodic) -> "Metric":
        """The same, with little room on these cells and little passage through them."""
        share = np.where(barrier, BARRIER, 1.0)
        y, x = (
            np.pad(values, ((1, 1), (0, 0)), "wrap" if wraps else "edge")
            for values, wraps in zip((share, share.T), periodic, strict=True)
        )
        across_y, across_x = np.minimum(y[1:], y[:-1]), np.minimum(x[1:], x[:-1]).T
        return Metric(self.areas * share, self.across_y * across_y, self.across_x * across_x)


class Mesh:
    """A metric on ``shape`` cells, with a ladder of ``frames`` rungs on each open edge."""

    def __init__(self, metric: Metric, shape: Shape, periodic: Periodic, frames: Shape) -> None:
        self.periodic, self.zonal = periodic, metric.areas.shape[1] == 1
        self.x = framed_axis(shape[1], frames[1])
        y_areas, y_faces = framed_axis(shape[0], frames[0]).volumes
        x_areas, x_faces = self.x.volumes
        south, north = (frames[0] if metric.across_y[end].any() else 0 for end in (0, -1))
        first, rows = frames[0] - south, south + shape[0] + north
        y_areas, y_faces = y_areas[first:][:rows, None], y_faces[first:][: rows + 1, None]
        self.shape = rows, self.x.size
        self.box = slice(south, south + shape[0]), slice(frames[1], frames[1] + shape[1])
        widths = (south, north), (0, 0) if self.zonal else (frames[1], frames[1])
        # Without the widths of the columns' rungs, which `x` has.
        self.by_row = Metric(
            np.pad(metric.areas, widths, "edge") * y_areas,
            np.pad(metric.across_y, widths, "edge") * y_faces,
            np.pad(metric.across_x, widths, "edge") * y_areas,
        )
        if self.zonal and periodic[1]:
            # Each entry repeats all round a row, so its rounding error adds up.
            x_areas, x_faces = np.ones(1, np.longdouble), np.ones(2, np.longdouble)
        self.areas = self.by_row.areas * x_areas
        y, x = self.by_row.across_y * x_areas, self.by_row.across_x * x_faces
        self.laplacians: tuple[Stencil, Stencil] = (
            {(-1, 0): -y[:-1], (0, 0): y[:-1] + y[1:], (1, 0): -y[1:]},
            {(0, -1): -x[:, :-1], (0, 0): x[:, :-1] + x[:, 1:], (0, 1): -x[:, 1:]},
        )
        self._words: dict[tuple[int, int], Stencil] = {(0, 0): {(0, 0): self.areas}}

    @cached_property
    def cell_areas(self) -> Array:
        """Of every cell, flattened."""
        return np.broadcast_to(self.areas, self.shape).astype(float).ravel()

    def word(self, ys: int, xs: int) -> Stencil:
        """The sum of ``G inv(M) G ...`` over every order of so many factors along y and along x."""
        if (ys, xs) not in self._words:
            total: Stencil = defaultdict(lambda: np.zeros_like(self.areas))
            for laplacian, rest in zip(self.laplacians, ((ys - 1, xs), (ys, xs - 1)), strict=True):
                if min(rest) < 0:
                    continue
                for (i, j), plane in self.word(*rest).items():
                    for (dy, dx), weights in laplacian.items():
                        total[i + dy, j + dx] += weights * self._shifted(plane / self.areas, dy, dx)
            self._words[ys, xs] = dict(total)
        return self._words[ys, xs]

    def _shifted(self, plane: Array, dy: int, dx: int) -> Array:
        """Each cell's neighbour's value."""
        result = np.roll(plane, (-dy, -dx), (0, 1))
        for view, step, wraps in zip((result, result.T), (dy, dx), self.periodic, strict=True):
            if step and not wraps:
                view[-1 if step > 0 else 0] = 0
        return result

    def matrix(self, multiples: dict[tuple[int, int], complex]) -> LatticeMatrix:
        """A sum of multiples of words."""
        offsets = sorted({offset for word in multiples for offset in self.word(*word)})
        planes = np.zeros((len(offsets), *self.areas.shape), self.areas.dtype)
        for word, multiple in multiples.items():
            for offset, plane in self.word(*word).items():
                planes[offsets.index(offset)] += multiple * plane
        rows, columns = np.arange(self.shape[0]), np.arange(self.shape[1]) % self.areas.shape[1]
        table = np.ascontiguousarray(np.moveaxis(planes, 0, -1), float)
        return LatticeMatrix(self.periodic, np.array(offsets), rows, columns, table)

    @cached_property
    def operators(self) -> list[LatticeMatrix]:
        """``G`` along y, and along x."""
        return [self.matrix({(1, 0): 1}), self.matrix({(0, 1): 1})]

    def traces(self, matrix: LatticeMatrix, entries: Array, words: list[tuple[int, int]]) -> Array:
        """The trace of each word times the inverse that has these entries on a matrix's stencil."""
        sums = matrix.class_sums(entries) if self.areas.size < len(entries) else entries
        offsets = map(tuple, matrix.offsets.tolist())
        planes = dict(zip(offsets, sums.reshape(self.areas.size, -1).T.copy(), strict=True))
        stencils = (self.word(*word).items() for word in words)
        traces = [sum(planes[at] @ plane.ravel() for at, plane in own) for own in stencils]
        return np.array(traces, float)
