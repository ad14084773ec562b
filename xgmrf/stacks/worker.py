"""The function that works on one chunk of slices, and what it hands to a verb's work."""

import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.grids.grid import Grid
from xgmrf.grids.screening import Screen
from xgmrf.inference.by_slice import Emit
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.inference.samples import Field
from xgmrf.inference.scale import Scale
from xgmrf.inference.slices import Slices
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.threads import limit_threads, serial_blas
from xgmrf.models import Model
from xgmrf.notices import naming
from xgmrf.stacks.allocator import reusing_memory
from xgmrf.stacks.progress import Progress
from xgmrf.stacks.report import report

# Python objects travel in this, since xarray computes a lazy array of plain ones to look for dates.
BOXED = np.dtype([("object", object)])


class Output(NamedTuple):
    """One result for each slice: over the grid or not, after any ``extra`` dimension."""

    on_grid: bool = False
    dtype: type | np.dtype[Any] = float
    extra: tuple[str, int] | None = None
    # What observed cells get: the "data" or "zero" always, or the data as a "fallback" for NaN.
    observed: Literal["data", "zero", "fallback"] | None = None


class Block(NamedTuple):
    """What the work is given: some slices, and the job's other arrays by name and slice."""

    stack: Slices
    emit: Emit
    inputs: Mapping[str, Sequence[Array]]
    grid: Grid

    def objects(self, name: str) -> list[Any]:
        """An input that has one `BOXED` object for each slice."""
        return [item["object"] for item in self.inputs[name]]

    def mask(self, name: str, index: int) -> Array:
        """A boolean input on the lattice."""
        return _mask(self.grid, self.inputs[name][index])


def _mask(grid: Grid, values: Array) -> Array:
    return np.asarray(grid.to_lattice(np.where(values, 1.0, np.nan)) == 1)


@dataclass(frozen=True)
class Worker:
    """The function applied to each chunk. It holds no xarray object, so it pickles small."""

    work: Callable[[Block], None]
    name: Hashable
    grid: Grid
    screen: Screen | None
    scale: Scale
    model: Model
    settings: Settings
    covariate_names: tuple[str, ...]
    inputs: dict[str, int]  # with the number of axes that one slice of it has
    outputs: dict[str, Output]
    strict: bool
    shared_call: str | None  # what the chunks of one call have in common
    progress: bool | None
    threads: int | None
    by_slice: bool
    mean_held: bool
    quiet: bool

    def __dask_tokenize__(self) -> object:
        from dask.base import normalize_token

        return normalize_token(vars(self) | {"shared_call": None})

    def __call__(self, *arrays: Array) -> tuple[Array, ...]:
        shape, layout = arrays[0].shape[:-2], arrays[0].shape[-2:]
        inputs = {}
        for (name, axes), array in zip(self.inputs.items(), arrays, strict=True):
            spread = np.broadcast_to(array, shape + layout[:axes])
            inputs[name] = [spread[index] for index in np.ndindex(shape)]
        count = math.prod(shape)

        with (
            naming(self.name),
            closing(Progress(self.name, count if self.by_slice else 1, self.progress)) as progress,
        ):
            results, given = self._allocate(count, layout), inputs["values"]
            inputs |= self._gaussian(inputs)
            gaussian, trends = inputs["values"], self._trends(inputs)
            if trends:
                inputs["values"] = [a - b for a, b in zip(gaussian, trends, strict=True)]

            def emit(index: int, **values: Any) -> None:
                for name in values.keys() & results.keys():
                    target, value = results[name], values[name]
                    value = self.grid.from_lattice(value) if self.outputs[name].on_grid else value
                    (target["object"] if target.dtype == BOXED else target)[index] = value

            fitted = inputs.keys() & self.model.parameters().keys()
            stack = Slices(
                [self._field(inputs, index) for index in range(count)],
                [
                    self.model.fitted({name: inputs[name][index] for name in fitted})
                    for index in range(count)
                ],
                replace(self.settings, on_evaluation=progress.evaluated),
                strict=self.strict,
                on_done=progress.finished,
            )
            with limit_threads(self.threads), serial_blas(), reusing_memory():
                self.work(Block(stack, emit, inputs, self.grid))
            for name in results.keys() & {"mean", "draws"} if trends else ():
                for result, trend in zip(results[name], trends, strict=True):
                    result += trend
            self._keep_observed(results, gaussian)
            if not self.quiet:
                report(stack, self.name, self.shared_call, *self._findings(results, given))
        return tuple(
            result.reshape(shape + result.shape[1:]) for result in (*results.values(), stack.status)
        )

    def _gaussian(self, inputs: Mapping[str, list[Array]]) -> dict[str, list[Array]]:
        """The values and their known errors, on the scale of the model."""
        scale, given = self.scale, inputs["values"]
        for values in given if not scale.plain else ():
            scale.check(values)
        if not scale.transform:
            return {}
        result = {"values": [scale.forward(values) for values in given]}
        if "error_sd" in inputs:
            pairs = zip(given, inputs["error_sd"], strict=True)
            result["error_sd"] = [sd * scale.slope(values, sd) for values, sd in pairs]
        return result

    def _trends(self, inputs: Mapping[str, list[Array]]) -> list[Array]:
        """The covariates' part of each slice, where their slopes are held."""
        if not (self.mean_held and self.covariate_names):
            return []
        trends = []
        for index, values in enumerate(inputs["values"]):
            terms = np.array([inputs[f"covariate {name}"][index] for name in self.covariate_names])
            needed = ~np.isnan(values) | (inputs["where"][index] if "where" in inputs else False)
            Field(values, needed, terms, self.covariate_names, None).covariates_at(needed)
            slopes = [inputs[f"slope {name}"][index] for name in self.covariate_names]
            trends.append(np.tensordot(slopes, terms, 1))
        return trends

    def _allocate(self, count: int, layout: tuple[int, ...]) -> dict[str, Array]:
        shapes = {
            name: (count, *(output.extra or ())[1:], *(layout if output.on_grid else ()))
            for name, output in self.outputs.items()
        }
        cells = count * math.prod(self.grid.shape)
        require_memory(
            8
            * (sum(map(math.prod, shapes.values())) + (3 + 2 * len(self.covariate_names)) * cells),
            f"Holding {count:,} slices and their results at once",
            "Work on fewer slices or draws, or on a few slices at a time with .chunk().",
        )
        return {
            name: np.full(shapes[name], np.nan if output.dtype is float else 0, output.dtype)
            for name, output in self.outputs.items()
        }

    def _field(self, inputs: Mapping[str, Sequence[Array]], index: int) -> Field:
        grid, values = self.grid, inputs["values"][index]
        where = inputs["where"][index] if "where" in inputs else np.zeros(values.shape, bool)
        names = () if self.mean_held else self.covariate_names
        covariates = [grid.to_lattice(inputs[f"covariate {name}"][index]) for name in names]
        return Field(
            grid.to_lattice(values),
            _mask(grid, where),
            np.reshape(covariates, (len(covariates), *grid.shape)),
            names,
            grid.to_lattice(inputs["error_sd"][index]) if "error_sd" in inputs else None,
            _mask(grid.without_poles(), inputs["barrier"][index]) if "barrier" in inputs else None,
        )

    def _keep_observed(self, results: dict[str, Array], slices: Sequence[Array]) -> None:
        for name, output in self.outputs.items():
            for result, values in (
                zip(results[name], slices, strict=True) if output.observed else ()
            ):
                cells = np.isnan(result) if output.observed == "fallback" else ~np.isnan(values)
                np.copyto(result, 0 if output.observed == "zero" else values, where=cells)

    def _findings(
        self, results: dict[str, Array], given: Sequence[Array]
    ) -> tuple[dict[str, str], bool]:
        """What is doubtful about the values, and whether they were being filled."""
        kinds = ("data", "fallback")
        filled = [
            results[name] for name, output in self.outputs.items() if output.observed in kinds
        ]
        if not self.screen:
            return {}, bool(filled)
        mapped = self.scale.backward(filled[0]) if filled and self.screen.ranges else None
        return dict(self.screen.findings(self.grid, given, mapped)), bool(filled)
