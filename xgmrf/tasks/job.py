"""A model and the arrays that it is to work on."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Generic, Self, TypeVar

import numpy as np
import xarray as xr

from xgmrf._types import Array
from xgmrf.grids.grid import Grid
from xgmrf.grids.timeline import Timeline
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.models import Model
from xgmrf.tasks.report import Reporting

# A job has Variables. A worker has their places among its arguments, and then one slice of each.
Item = TypeVar("Item")
Other = TypeVar("Other")
SLOPE = "_slope"  # the dimension along which those of the covariates lie


@dataclass(frozen=True)
class Maps(Generic[Item]):
    """What may vary over the grid, in the caller's layout."""

    values: Item
    covariates: Mapping[str, Item] = field(default_factory=dict)
    error_sd: Item | None = None
    barrier: Item | None = None
    wanted: Item | None = None  # the cells to fill
    given: Item | None = None  # the caller's values, once a step has changed them
    cell_sums: Item | None = None  # for a window, those of the whole record; see `Record`
    cell_counts: Item | None = None

    def mapped(self, function: Callable[[Item], Other]) -> "Maps[Other]":
        """With a function applied to each array."""
        optional = (
            self.error_sd,
            self.barrier,
            self.wanted,
            self.given,
            self.cell_sums,
            self.cell_counts,
        )
        return Maps(
            function(self.values),
            {name: function(item) for name, item in self.covariates.items()},
            *(None if item is None else function(item) for item in optional),
        )


@dataclass(frozen=True)
class Held(Generic[Item]):
    """What a fit has settled for each slice. Arrays may end in a dimension of their own."""

    parameters: Mapping[str, Item] = field(default_factory=dict)
    slopes: Item | None = None  # by covariate
    spare_mean: Item | None = None  # for a piece whose own data cannot give one
    mean_errors: Item | None = None  # for a tile; see `Field.holding`
    status: Item | None = None  # of a fit that this call has made
    learned: Item | None = None  # by a step, from the data; a second pass over them waits for it
    levels: Item | None = None  # for a window or a tile, those of every slice; see `Record`

    def mapped(self, function: Callable[[Item], Other]) -> "Held[Other]":
        """With a function applied to each array."""
        optional = (
            self.slopes,
            self.spare_mean,
            self.mean_errors,
            self.status,
            self.learned,
            self.levels,
        )
        return Held(
            {name: function(item) for name, item in self.parameters.items()},
            *(None if item is None else function(item) for item in optional),
        )


def arrays_in(bundle: Maps[Item] | Held[Item]) -> list[Item]:
    """All that it has."""
    found: list[Item] = []
    bundle.mapped(found.append)
    return found


@dataclass(frozen=True)
class Job:
    """Steps and cuts make new jobs from it. Its arrays may be lazy."""

    grid: Grid
    timeline: Timeline | None  # along which the slices inform each other
    model: Model
    settings: Settings
    reporting: Reporting
    maps: Maps[xr.Variable]
    held: Held[xr.Variable]

    @property
    def sizes(self) -> Mapping[Hashable, int]:
        """Those of the values."""
        return self.maps.values.sizes

    @property
    def stack_dims(self) -> list[Hashable]:
        """The dimensions beside the grid's."""
        return [dim for dim in self.sizes if dim not in self.grid.dims]

    @property
    def joined_dims(self) -> list[Hashable]:
        """Those among them whose slices are not independent."""
        return [self.timeline.dim] if self.timeline else []

    @property
    def field_dims(self) -> list[Hashable]:
        """The dimensions of one field: the grid's, and those joined to them."""
        return [*self.joined_dims, *self.grid.dims]

    @property
    def free_parameters(self) -> list[str]:
        """The covariance parameters that neither the model nor a fit holds."""
        return [name for name in self.model.free_parameters() if name not in self.held.parameters]

    @property
    def holds_mu(self) -> bool:
        """Whether the model or a fit does."""
        return self.model.parameters()["mu"] is not None or "mu" in self.held.parameters

    @property
    def holds_mean(self) -> bool:
        """Whether ``mu`` and every slope are held."""
        return self.holds_mu and (self.held.slopes is not None or not self.maps.covariates)

    @property
    def findings(self) -> list[xr.Variable]:
        """What earlier passes over the data have found, for which a later one must wait."""
        sums = [own for own in (self.maps.cell_sums, self.maps.cell_counts) if own is not None]
        return arrays_in(self.held) + sums

    def with_maps(self, **changes: xr.Variable | None) -> Self:
        """The same, but for these `Maps`."""
        return replace(self, maps=replace(self.maps, **changes))  # type: ignore[arg-type]

    def holding(self, fit: Mapping[str, xr.Variable], names: Iterable[str]) -> Self:
        """With these variables of a fit held, and its status. ``coefficient`` has the slopes."""
        found = {name: fit[name] for name in names if name in fit}
        slopes = found.pop("coefficient", self.held.slopes)
        parameters = {**self.held.parameters, **found}
        held = replace(self.held, parameters=parameters, slopes=slopes, status=fit["status"])
        return replace(self, held=held)

    def piece(self, indices: Mapping[Hashable, Array]) -> Self:
        """With only these elements along some dimensions."""
        cuts = {dim: as_slice(chosen) for dim, chosen in indices.items()}

        def cut(array: xr.Variable) -> xr.Variable:
            return array.isel(cuts, missing_dims="ignore")

        return replace(self, maps=self.maps.mapped(cut), held=self.held.mapped(cut))

    def at_times(self, chosen: Array) -> Self:
        """With only these of its slices, which are counted and put in order of time."""
        assert self.timeline
        piece = self.piece({self.timeline.dim: self.timeline.order[chosen]})
        return replace(piece, timeline=self.timeline.at(chosen))

    def as_one_of_many(self) -> Self:
        """For a window or a tile, whose failure is not the call's."""
        return replace(self, reporting=replace(self.reporting, alone=False, of_many=True))

    def silenced(self) -> Self:
        """For work on slices that other work will warn of."""
        return replace(self, reporting=replace(self.reporting, alone=False, quiet=True))


def as_slice(indices: Array) -> Array | slice:
    """A slice where one will do, since it copies nothing."""
    for step in (1, -1):
        if (np.diff(indices) == step).all():
            stop = int(indices[-1]) + step
            return slice(int(indices[0]), None if stop < 0 else stop, step)
    return indices
