"""The function that works on one chunk: arrays in, `Slices` to the work, and its results out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.grids.grid import Grid
from xgmrf.grids.point_grid import PointGrid
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.inference.samples import Field, Record
from xgmrf.inference.slices import Slices
from xgmrf.linalg.memory import FOR_GRIDS, FOR_POINTS, FOR_SERIES, advising
from xgmrf.linalg.threads import limit_threads, serial_blas
from xgmrf.models import Model
from xgmrf.notices import naming
from xgmrf.tasks.allocator import reusing_memory
from xgmrf.tasks.job import Held, Maps
from xgmrf.tasks.outputs import Output, Results
from xgmrf.tasks.progress import showing
from xgmrf.tasks.report import Reporting

Work = Callable[..., None]  # of `Slices`, an `Emit`, and each argument's value for every slice


class Form(NamedTuple):
    """How an array arrives: the axes that it lacks, from the end, and the shape of one slice."""

    lacking: tuple[int, ...]
    own_shape: tuple[int, ...]

    def split(self, array: Array, shape: tuple[int, ...]) -> list[Array]:
        """Its part for each slice of a chunk of this shape."""
        spread = np.broadcast_to(np.expand_dims(array, self.lacking), shape + self.own_shape)
        return [spread[index] for index in np.ndindex(shape)]


@dataclass(frozen=True)
class Worker:
    """It holds no xarray object, so it pickles small."""

    work: Work
    outputs: Mapping[str, Output]
    grid: Grid
    model: Model
    settings: Settings
    reporting: Reporting
    maps: Maps[int]  # the place of each among the arrays
    held: Held[int]
    arguments: tuple[int, ...]  # the same for those of the work
    forms: tuple[Form, ...]
    counts_slices: bool  # or else steps, in the progress bar
    threads: int | None

    def __dask_tokenize__(self) -> object:
        from dask.base import normalize_token

        return normalize_token(vars(self) | {"reporting": replace(self.reporting, call="")})

    def __call__(self, *arrays: Array) -> tuple[Array, ...]:
        """The outputs, and each slice's status."""
        shape, reporting = arrays[self.maps.values].shape[:-2], self.reporting
        split = [form.split(array, shape) for form, array in zip(self.forms, arrays, strict=True)]
        by_slice = list(zip(*split, strict=True))
        maps = [self.maps.mapped(own.__getitem__) for own in by_slice]
        held = [self.held.mapped(own.__getitem__) for own in by_slice]
        total = len(maps) if self.counts_slices else 1
        with (
            naming(reporting.name),
            advising(_remedy(self.grid)),
            showing(reporting.name, reporting.progress) as progress,
        ):
            progress.count(total)
            results = Results(self.outputs, len(maps), self.grid, 3 + 2 * len(self.maps.covariates))
            slices = Slices(
                [_field(self.grid, *pair) for pair in zip(maps, held, strict=True)],
                [self.model.fitted(own.parameters) for own in held],
                replace(self.settings, on_evaluation=progress.evaluated),
                strict=reporting.alone,
                inherited=[0 if own.status is None else int(own.status) for own in held],
                on_done=progress.finished,
                on_stage=progress.stage,
            )
            with limit_threads(self.threads), serial_blas(), reusing_memory():
                self.work(slices, results.emit, *(split[place] for place in self.arguments))
            given = [own.values if own.given is None else own.given for own in maps]
            reporting.report(slices, self.grid, given, filling=self.maps.wanted is not None)
        found = *results.arrays.values(), slices.outcome
        return tuple(result.reshape(shape + result.shape[1:]) for result in found)


def _remedy(grid: Grid) -> str:
    """For a lack of memory. Only a grid can be cut into tiles."""
    if isinstance(grid, PointGrid):
        return FOR_POINTS
    return FOR_SERIES if min(grid.shape) == 1 else FOR_GRIDS


def _field(grid: Grid, maps: Maps[Array], held: Held[Array]) -> Field:
    """One slice on the lattice."""
    listed = [grid.to_lattice(values) for values in maps.covariates.values()]
    covariates = np.reshape(listed, (len(listed), *grid.shape))
    covariates[np.isinf(covariates)] = np.nan  # It fails its slice, and must not spoil the others.
    field = Field(
        grid.to_lattice(maps.values),
        np.zeros(grid.shape, bool) if maps.wanted is None else _mask(grid, maps.wanted),
        covariates,
        tuple(maps.covariates),
        error_sd=None if maps.error_sd is None else grid.to_lattice(maps.error_sd),
        barrier=None if maps.barrier is None else _mask(grid.without_poles(), maps.barrier),
        spare_mean=np.nan if held.spare_mean is None else float(held.spare_mean),
        record=None if held.levels is None else _record(grid, maps, held.levels),
    )
    return field.holding(held.slopes, held.mean_errors)


def _record(grid: Grid, maps: Maps[Array], levels: Array) -> Record:
    if maps.cell_sums is None or maps.cell_counts is None:
        return Record(levels, None, None)
    return Record(levels, grid.to_lattice(maps.cell_sums), grid.to_lattice(maps.cell_counts))


def _mask(grid: Grid, values: Array) -> Array:
    return np.asarray(grid.to_lattice(np.where(values, 1.0, np.nan)) == 1)
