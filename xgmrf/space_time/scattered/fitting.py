"""The fit and the exact likelihood of a stack of points."""

from collections.abc import Sequence

import numpy as np

from xgmrf._types import Array, Shape
from xgmrf.engines.shared_cells import Merger, Sharing
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.inference.fitting.start import Differences
from xgmrf.lattice.embedding import periods_of
from xgmrf.models import SpaceTime
from xgmrf.space_time.dense_likelihood import loglik_in_box
from xgmrf.space_time.fitting.coordinates import StackSpace
from xgmrf.space_time.fitting.layout import Layout, Likelihood
from xgmrf.space_time.run import Run
from xgmrf.space_time.scattered.blocks import choose_point_blocks
from xgmrf.space_time.scattered.composite import PointComposite
from xgmrf.space_time.scattered.places import in_their_box, placement_of

_VISITS = 6  # slices that have a value at a site, on average


class PointLayout(Layout):
    """Neighbours are found by distance, and not by row and column."""

    def __init__(self, run: Run, trusted: Array, settings: Settings) -> None:
        super().__init__(run, trusted, settings)
        self._places = places = placement_of(settings)
        self._shape = in_their_box(run.observed, places)[0]
        self._blocks = choose_point_blocks(run, trusted, places)

    @property
    def shape(self) -> Shape:
        return self._shape

    def __len__(self) -> int:
        return len(self._blocks)

    def between_neighbours(self, differences: Sequence[Differences]) -> Array:
        return sum((own.totals[:, 0, :, 0].sum(axis=1) for own in differences), np.zeros(2))

    def by_site(self, residual: Array) -> Array:
        """A track never returns to a place, so its sites are squares to which several slices do.

        Otherwise where a slice happens to look would pass for its level.
        """
        slices, _, owners = np.nonzero(self.trusted)
        visits = min(_VISITS, len(np.unique(slices)) / 2)
        if len(slices) >= visits * len(np.unique(owners)) / 2:
            return super().by_site(residual)
        rows, columns = np.divmod(self._places.cells[owners], self._places.shape[1])
        rows, columns, count = rows - rows.min(), columns - columns.min(), len(residual)
        for side in 2 ** np.arange(int(np.log2(max(self._shape))) + 2):
            squares = rows // side * self._places.shape[1] + columns // side
            sites = np.unique(squares, return_inverse=True)[1]
            entries, size = sites * count + slices, (sites.max() + 1) * count
            counts = np.bincount(entries, minlength=size)
            if np.count_nonzero(counts) >= visits * size / count:
                break
        means = np.bincount(entries, residual[self.trusted], size) / np.where(
            counts, counts, np.nan
        )
        return np.asarray(means.reshape(-1, count).T)

    def likelihood(self, space: StackSpace, count: int) -> Likelihood:
        periods = periods_of(self._shape, self._places.periodic)
        return PointComposite(self._blocks[:count], space, periods).derivatives


def point_loglik(run: Run, model: SpaceTime, settings: Settings) -> float:
    """Exact for the values at their nearest cells, however many share one."""
    places = placement_of(settings)
    shape, *cells = in_their_box(run.observed, places)
    occupied, numbers = np.unique(np.array(cells), axis=1, return_inverse=True)
    noise = model.parameters()["sigma"] ** 2 + run.error_variance[run.observed]
    Merger(Sharing(numbers.ravel(), occupied.shape[1]), noise)  # It refuses those with no noise.
    return loglik_in_box(run, model, shape, places.periodic, cells)
