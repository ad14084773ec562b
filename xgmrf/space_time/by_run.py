"""Each verb's work on a `Slices` that holds one run of slices after another."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import DataError
from xgmrf.inference.by_slice import Emit
from xgmrf.inference.samples import known_variance
from xgmrf.inference.slices import Slices, Status, allowing_constant
from xgmrf.linalg.memory import require_memory
from xgmrf.models import SpaceTime
from xgmrf.space_time.dense_likelihood import exact_loglik, readable
from xgmrf.space_time.filling.draws import Ancestry, draw_stack
from xgmrf.space_time.filling.precision import StackPrior
from xgmrf.space_time.filling.predictor import StackPredictor, batches, seeded
from xgmrf.space_time.fitting.search import estimate_stack
from xgmrf.space_time.run import Run


@dataclass(frozen=True)
class Runs:
    """The runs of a stack, all at the same ``times``, and the mean of each where it has no data."""

    stack: Slices
    emit: Emit
    times: Array
    fallback_means: Sequence[float] | None = None

    def __iter__(self) -> Iterator[range]:
        length = len(self.times)
        return (range(start, start + length) for start in range(0, len(self.stack.fields), length))

    def model(self, indices: range) -> SpaceTime:
        """A run's model; raises if its fit failed."""
        if not isinstance(model := self.stack.models[indices[0]], SpaceTime):
            raise DataError("the fit has no parameters for this stack; see its `status`.")
        if model.space.sigma == 0 and not np.diff(self.times).all():
            raise DataError(
                "two slices have the same time, and with sigma=0 they could not differ. Leave "
                "sigma free, or average them with .groupby(...).mean()."
            )
        return model

    def checked(self, indices: range, mu: float | None) -> Run:
        """A run, without the data of those slices that cannot be used."""
        fields = []
        for index in indices:
            field = self.stack.fields[index]
            usable = replace(field, values=np.nan * field.wanted, wanted=field.wanted & False)
            with self.stack.attempt([index]):
                seen = ~np.isnan(field.values)
                known_variance(field, seen)
                field.covariates_at(seen | field.wanted)
                usable = field
            fields.append(usable)
        if mu is None and self.fallback_means and all(np.isnan(f.values).all() for f in fields):
            mu = None if np.isnan(mean := self.fallback_means[indices[0]]) else mean
        return Run(fields, self.times, mu)


def fit(runs: Runs, *, for_filling: bool) -> None:
    """Estimate each run's model. A constant one has none, which need not stop its being filled."""
    stack = runs.stack
    for indices in runs:
        began = time.perf_counter()
        with stack.attempt(indices), allowing_constant(for_filling):
            model = runs.model(indices)
            run = runs.checked(indices, model.mu)
            result = estimate_stack(run, model, stack.settings)
            stack.status[list(indices)] = Status.OK if result.converged else Status.NOT_CONVERGED
            runs.emit(
                indices[0],
                **result.model.parameters() | {"mu": result.coefficients[0]},
                **{f"{name}_at_bound": True for name in result.at_bounds},
                **readable(result.model),
                coefficient=result.coefficients[1:],
                composite_loglik=result.loglik,
                n_obs=run.observed.sum(),
                converged=result.converged,
                n_evaluations=result.evaluations,
                seconds=time.perf_counter() - began,
            )


def loglik(runs: Runs) -> None:
    """The exact log-likelihood of each run."""
    for indices in runs:
        with runs.stack.attempt(indices):
            model, periodic = runs.model(indices), runs.stack.settings.method.periodic
            runs.emit(
                indices[0], loglik=exact_loglik(runs.checked(indices, model.mu), model, periodic)
            )


def fill(
    runs: Runs,
    work: Callable[[StackPredictor, range], dict[str, Array]],
    *,
    denoise: bool,
    crop: bool,
) -> None:
    """Emit, slice by slice, what ``work`` makes of each run that has something to fill."""
    stack = runs.stack
    for indices in runs:
        with stack.attempt(indices):
            held = stack.models[indices[0]]
            run = runs.checked(indices, held.parameters()["mu"] if held else None)
            if held is None and run.is_constant:
                stack.status[list(indices)] = Status.CONSTANT
                flat = np.where(
                    run.wanted | run.observed, run.trend + run.residual[run.observed][0], np.nan
                )
                results = {"mean": flat, "draws": flat, "standard_error": np.abs(0 * flat)}
            elif denoise or (run.wanted & ~run.observed).any():
                predictor = StackPredictor(run, runs.model(indices), stack.settings, crop=crop)
                results = work(predictor, indices)
                if not predictor.converged:
                    stack.status[list(indices)] = stack.status[list(indices)].clip(
                        Status.NOT_CONVERGED
                    )
            else:
                continue
            for place, index in enumerate(indices):
                runs.emit(index, **{name: values[place] for name, values in results.items()})


def simulate_unconditionally(
    runs: Runs,
    size: int,
    ancestry: Ancestry,
    seed_of: Callable[[range], tuple[Sequence[int], int]],
    slopes: Array,
    *,
    denoise: bool,
) -> None:
    """Draws from each run's model, about its mean and these slopes for each slice."""
    stack = runs.stack
    for indices in runs:
        with stack.attempt(indices):
            model, shape = runs.model(indices), stack.fields[0].values.shape
            prior = StackPrior(model, runs.times, shape, stack.settings.method.periodic)
            groups = batches(prior, size)
            cells = size * shape[0] * shape[1] + 4 * groups[0].stop * prior.frame.size
            require_memory(8 * len(indices) * cells, f"Making {size:,} draws", "Ask for fewer.")
            draws = np.empty((len(indices), size, *shape))
            for number, part in enumerate(groups):
                noise = seeded(*seed_of(indices), number)
                fields, nuggets = draw_stack(prior, ancestry, part.stop - part.start, noise)
                draws[:, part] = prior.frame.on_box(fields if denoise else fields + nuggets)
            for index, values in zip(indices, draws, strict=True):
                field, mean = stack.fields[index], np.full(shape, np.nan)
                mean[field.wanted] = model.mu + slopes[index] @ field.covariates_at(field.wanted)
                runs.emit(index, draws=values + mean, mean=mean)
