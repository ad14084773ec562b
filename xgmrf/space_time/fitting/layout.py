"""What the search for a stack's model must know of where its values lie."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from xgmrf._types import Array, Shape
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.inference.fitting.start import Differences
from xgmrf.inference.variogram import squared_differences
from xgmrf.lattice.embedding import periods_of
from xgmrf.space_time.fitting.blocks import choose_blocks
from xgmrf.space_time.fitting.composite import Composite, Derivatives
from xgmrf.space_time.fitting.coordinates import StackSpace
from xgmrf.space_time.fitting.scenes import some_cells
from xgmrf.space_time.run import Run

Likelihood = Callable[[Array], Derivatives]  # at a point of a search space


class Layout(ABC):
    """It chooses blocks of the ``trusted`` values."""

    def __init__(self, run: Run, trusted: Array, settings: Settings) -> None:
        self.run, self.trusted, self.settings = run, trusted, settings

    @property
    @abstractmethod
    def shape(self) -> Shape:
        """Of the box of cells, which limits the ranges."""

    @abstractmethod
    def __len__(self) -> int:
        """The number of blocks."""

    @abstractmethod
    def between_neighbours(self, differences: Sequence[Differences]) -> Array:
        """The sum and the number of squared differences a cell apart, from some slices' own."""

    def by_site(self, residual: Array) -> Array:
        """The trusted values by slice and site, where a site has an offset that slices share."""
        return some_cells(residual, self.trusted)

    @abstractmethod
    def likelihood(self, space: StackSpace, count: int) -> Likelihood:
        """The composite one of the first few blocks."""


class GridLayout(Layout):
    """Each value has a cell."""

    def __init__(self, run: Run, trusted: Array, settings: Settings) -> None:
        super().__init__(run, trusted, settings)
        self._blocks = choose_blocks(run, trusted, settings.part_rows)

    @property
    def shape(self) -> Shape:
        return self.trusted.shape[1], self.trusted.shape[2]

    def __len__(self) -> int:
        return len(self._blocks)

    def between_neighbours(self, differences: Sequence[Differences]) -> Array:
        residuals = np.where(self.trusted, self.run.residual, np.nan)
        totals = [squared_differences(own, np.array([1])) for own in residuals]
        return np.asarray(np.sum(totals, axis=(0, 2, 3)))

    def likelihood(self, space: StackSpace, count: int) -> Likelihood:
        shape = self.settings.part_rows or self.shape[0], self.shape[1]
        periods = periods_of(shape, self.settings.method.periodic)
        return Composite(self._blocks[:count], space, periods).derivatives
