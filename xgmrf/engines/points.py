"""Any engine, for values at a list of places.

The list is this engine's box, of one row. Each value is moved to its nearest cell, and the
likelihood of the moved values is exact. Results are interpolated back to the places.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgmrf._types import Array
from xgmrf.engines.base import Engine, ExactEngine
from xgmrf.engines.choice import Method
from xgmrf.engines.conditioned import Conditioned
from xgmrf.engines.few_cells import FewCellsEngine, has_few_cells
from xgmrf.engines.posterior import Terms
from xgmrf.engines.shared_cells import Merger, Sharing
from xgmrf.lattice.placement import Placement
from xgmrf.lattice.precision import Precision


@dataclass(frozen=True, kw_only=True)
class PointMethod(Method):
    """A method on the lattice, for masks that are by place."""

    placement: Placement

    @property
    def on_lattice(self) -> Method:
        return Method(self.name, self.solver, self.options, self.periodic, self.metric)

    def window(self, needed: Array) -> tuple[slice, slice]:
        return slice(0, 1), slice(0, needed.shape[1])

    def engine(self, observed: Array, wanted: Array, barrier: Array | None = None) -> Engine:
        """A barrier is the placement's, since it lies between the places too."""
        return PointEngine(self.on_lattice, self.placement, observed, wanted)


class PointEngine(ExactEngine):
    """It is as exact as the engine on the lattice."""

    def __init__(self, method: Method, places: Placement, observed: Array, wanted: Array) -> None:
        self.places = places
        self.sharing = Sharing(places.cells[observed.ravel()], int(np.prod(places.shape)))
        occupied = self.sharing.occupied.reshape(places.shape)
        needed = places.around(observed | wanted) | occupied
        self._window = window = method.window(needed)
        self._inner = method.engine(occupied[window], (needed & ~occupied)[window], places.barrier)
        built_in = method.name == "absorbing" and method.solver != "cholmod"
        if built_in and has_few_cells(occupied[window]):
            self._inner = FewCellsEngine(self._inner.problem)
        super().__init__(replace(self._inner.problem, observed=observed, wanted=wanted))

    @property
    def size(self) -> int:
        return max(self._inner.size, self.problem.observed.size)

    @property
    def depends_on_wanted(self) -> bool:
        return True

    def terms(self, precision: Precision, noise: Array, batches: Sequence[Array]) -> Terms:
        merger = Merger(self.sharing, noise)
        means, scatters = merger.split_all(batches)
        log_det, grams = self._inner.terms(precision, merger.noise, means)
        grams = [gram + scatter for gram, scatter in zip(grams, scatters, strict=True)]
        return Terms(log_det + merger.log_det, grams)

    def given(self, precision: Precision, noise: Array) -> Conditioned:
        assert isinstance(self._inner, ExactEngine)
        merger = Merger(self.sharing, noise)
        return _AtPoints(self, merger, self._inner.given(precision, merger.noise))

    def draws(self, precision: Precision, rng: np.random.Generator) -> Iterator[Array]:
        assert isinstance(self._inner, ExactEngine)
        for draw in self._inner.draws(precision, rng):
            yield self.places.sampled(self.as_maps(draw.reshape(1, -1)), rng)

    def as_maps(self, boxes: Array) -> Array:
        """Rows on the inner engine's flattened box, on the whole lattice."""
        maps = np.zeros((len(boxes), *self.places.shape))
        maps[:, *self._window] = boxes.reshape(-1, *self._inner.problem.shape)
        return maps


class _AtPoints(Conditioned):
    def __init__(self, engine: PointEngine, merger: Merger, cells: Conditioned) -> None:
        self._engine, self._merger, self._cells = engine, merger, cells
        self._owners = engine.sharing.owners

    @property
    def size(self) -> int:
        return max(self._cells.size, self._engine.size)

    @property
    def log_det(self) -> float:
        return self._cells.log_det + self._merger.log_det

    def smooth(self, columns: Array) -> tuple[Array, Array, Array]:
        means, own, scatter = self._merger.split(columns)
        fields, weights, gram = self._cells.smooth(means)
        return (
            fields,
            own + self._merger.shares * weights.take(self._owners, axis=1),
            gram + scatter,
        )

    def gram(self, columns: Array) -> Array:
        means, _, scatter = self._merger.split(columns)
        return np.asarray(self._cells.gram(means) + scatter)

    def noise_sensitivity(self) -> Array:
        return self._merger.diagonal(self._cells.noise_sensitivity())

    def leave_one_out_precision(self) -> Array:
        return self._merger.diagonal(self._cells.leave_one_out_precision())

    def covariance_changes(
        self, tangents: Sequence[Precision], fields: Array, weights: Array
    ) -> Array:
        of_cells = self._engine.sharing.sums(weights)
        return self._cells.covariance_changes(tangents, fields, of_cells).take(
            self._owners, axis=-1
        )

    def log_det_changes(self, tangents: Sequence[Precision]) -> Array:
        return self._cells.log_det_changes(tangents)

    def _interpolated(self, boxes: Array) -> Array:
        return self._engine.places.interpolated(self._engine.as_maps(boxes))

    def means(self, fields: Array) -> Array:
        return self._interpolated(self._cells.means(fields))

    def variances(self) -> Array:
        """Interpolated too: a place between cells is no better known than they are."""
        return np.asarray(self._interpolated(self._cells.variances()[None])[0])

    def errors(self, count: int, rng: np.random.Generator) -> Array:
        maps = self._engine.as_maps(self._cells.errors(count, rng))
        return self._engine.places.sampled(maps, rng)
