"""Parts of a grid that stand for the whole of it in a fit."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace

import xarray as xr

from xgmrf.grids.axis import Axis
from xgmrf.tasks.job import Job, arrays_in

PART = "_part"  # the dimension along which they are stacked


@dataclass(frozen=True)
class Parts:
    """Jobs of one shape, which count as independent of each other."""

    jobs: Sequence[Job]

    def stacked(self) -> Job:
        """One job, in which each part is a slice along `PART`."""
        return self._joined(PART)

    def patchwork(self) -> Job:
        """One job on a tall grid, in which each part lies below the one before."""
        job = self._joined(self.jobs[0].grid.dims[0])
        y, x = job.grid.axes
        return replace(
            job,
            grid=replace(job.grid, axes=(Axis.by_position(y.size * len(self.jobs)), x)),
            settings=replace(job.settings, part_rows=y.size),
        )

    def _joined(self, dim: Hashable) -> Job:
        first = self.jobs[0]
        each = zip(*(arrays_in(job.maps) for job in self.jobs), strict=True)

        def joined(own: xr.Variable) -> xr.Variable:
            arrays = next(each)
            if not any(set(first.grid.dims) & set(array.dims) for array in arrays):
                return own
            return xr.Variable.concat([first.over_grid(array) for array in arrays], dim)

        return replace(first, maps=first.maps.mapped(joined))


PartsOf = Callable[[Job, int], Parts]  # with about this many cells in one slice of them all
