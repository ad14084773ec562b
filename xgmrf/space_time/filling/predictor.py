"""Kriged values, their standard errors and draws, for one run of slices."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from xgmrf._caching import cached_property
from xgmrf._types import Array
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.lattice.neighbors import bounding_box
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.threads import parallel_map, thread_count
from xgmrf.models import SpaceTime
from xgmrf.space_time.filling.draws import Ancestry, Batch, batches, draw_stack, seeded
from xgmrf.space_time.filling.empty_slices import EmptySlices
from xgmrf.space_time.filling.precision import StackPrecision
from xgmrf.space_time.filling.prior import StackPrior
from xgmrf.space_time.filling.seen_slices import SeenSlices
from xgmrf.space_time.filling.variances import variances
from xgmrf.space_time.run import Run
from xgmrf.space_time.surroundings import Surroundings

# Of the worst kriged value, in standard errors: for a small stack, and for a large one.
TOLERANCE = 0.01, 0.1
_LARGE = 50_000  # cells
_LADDERS = 1e-4  # their tolerance
_ERROR_CELLS = 600_000  # cells drawn for the standard errors
_FEWEST_DRAWS, _MOST_DRAWS = 8, 200
_MOST_REHEARSED = 8  # draws
_SHORTER = "Give SpaceTime a smaller window=, pass tile=256, or work on a smaller region (.sel)."


class Task(NamedTuple):
    """A run, and all that is held for it."""

    run: Run
    model: SpaceTime
    settings: Settings
    surroundings: Surroundings | None = None


class StackPredictor:
    """Results cover the whole lattice, and are NaN where nothing is observed or wanted.

    Runs whose draws must agree with each other keep the whole grid, and do not ``crop``. A
    ``rough`` one serves a rehearsal, whose many cells average its errors away.
    """

    def __init__(self, task: Task, *, crop: bool = True, rough: bool = False) -> None:
        run, model, settings, surroundings = self.task = task
        self._shown, self._rough = run.observed | run.wanted, rough
        periodic = settings.method.periodic
        needed = self._shown.any(axis=0) if crop else np.ones(self._shown.shape[1:], bool)
        self._window = bounding_box(needed, periodic)
        shape = needed[self._window].shape
        self._prior = prior = StackPrior(model, run.times, shape, periodic, surroundings, _LADDERS)
        self._cells = len(prior.times) * prior.frame.size
        require_memory(
            8 * self._cells * (16 + 3 * len(run.covariates)),
            f"Solving for {len(run.times)} slices together",
            _SHORTER,
        )
        data, errors, covariates, shown = self._framed()
        has_values = (errors < np.inf).any(axis=1)
        self._places = seen = np.flatnonzero(has_values) if has_values.any() else np.zeros(1, int)
        plain = StackPrecision(prior.at(seen), covariates[seen], intercept=run.intercept)
        self._empty = EmptySlices(prior, seen, plain, covariates)
        # An empty slice draws on whatever the others have at its cells.
        matter = shown[seen] | shown[self._empty.places].any(axis=0)
        self._seen = SeenSlices(
            plain, data[seen, None], errors[seen], matter, settings.on_evaluation
        )
        if model.learn:
            self._seen.learn(rough=rough)

    @property
    def converged(self) -> bool:
        """Whether every solve for a result has."""
        return self._seen.posterior.converged

    def _framed(self) -> tuple[Array, Array, Array, Array]:
        """The residuals, the variance with which each is seen, the covariates, and what to show."""
        run, prior = self.task.run, self._prior
        data = np.where(run.observed, run.residual - prior.level_mean[:, None, None], np.nan)
        known, covariates, shown = run.error_variance, run.slopes_basis(), self._shown
        if summary := prior.summary:
            data = np.concatenate([summary.offsets[None], data])
            known = np.concatenate([summary.error_variance[None], known])
            covariates, shown = (np.insert(own, 0, 0, axis=0) for own in (covariates, shown))
        observed, data, known, covariates = (
            prior.frame.padded(values[..., *self._window])
            for values in (~np.isnan(data), np.nan_to_num(data), known, covariates)
        )
        return data, np.where(observed, known, np.inf), covariates, shown[:, *self._window]

    def _maps(self, of_seen: Array, of_empty: Array) -> Array:
        """From boxes, by time and column."""
        result = np.full((len(self._prior.times), of_seen.shape[1], *self._shown.shape[1:]), np.nan)
        result[self._places, :, *self._window] = of_seen
        result[self._empty.places, :, *self._window] = of_empty
        return np.where(self._shown[:, None], result[self._prior.first :], np.nan)

    def _maps_of_fields(self, of_seen: Array, of_empty: Array) -> Array:
        return self._maps(self._prior.frame.on_box(of_seen), self._prior.frame.on_box(of_empty))

    @cached_property
    def _kriged(self) -> Array:
        tolerance = float(np.clip(TOLERANCE[1] * self._cells / _LARGE, *TOLERANCE))
        return self._seen.kriged(None if self._rough else tolerance)

    def mean(self, *, denoise: bool) -> Array:
        """The kriged slices."""
        kriged, of_empty = self._kriged, self._empty.given(self._kriged)
        if denoise:
            kriged = kriged - self._seen.posterior.precision.noise_in(kriged)
        trend = self.task.run.trend + self._prior.level_mean[:, None, None]
        return np.asarray(self._maps_of_fields(kriged, of_empty)[:, 0] + trend)

    def surprises(self) -> Array:
        """At each observed cell, roughly its standardised leave-one-out residual."""
        posterior = self._seen.posterior
        forces = posterior.precision.apply(self._kriged)
        forces /= np.sqrt(posterior.stand_ins.stiffnesses())[:, None, None]
        none = np.zeros((len(self._empty.places), *forces.shape[1:]))
        return np.where(self.task.run.observed, self._maps_of_fields(forces, none)[:, 0], np.nan)

    def standard_error(self, *, denoise: bool) -> Array:
        """From a fixed set of draws; see `variances`."""
        size = 8 * int(np.clip(_ERROR_CELLS // self._cells, _FEWEST_DRAWS, _MOST_DRAWS) // 8)
        rounds = self._rounds(min(size // 4, _MOST_REHEARSED) if self._rough else size)
        of_seen, of_empty = variances(self._seen, self._empty, rounds, denoise=denoise)
        return np.asarray(np.sqrt(self._maps(of_seen[:, None], of_empty[:, None])[:, 0]))

    def _rounds(self, size: int) -> list[list[Batch]]:
        """Batches, as many at a time as there are threads."""
        every, step = batches(self._prior, size), thread_count()
        width = len(every[0].draws) * min(step, len(every))
        require_memory(8 * 10 * self._cells * width, "Drawing the stack", _SHORTER)
        return [every[start : start + step] for start in range(0, len(every), step)]

    def simulate(
        self, size: int, ancestry: Ancestry, seed: tuple[Sequence[int], int], *, denoise: bool
    ) -> Array:
        """Draws given the data, by time and draw."""
        seen, empty, first = self._places, self._empty.places, self._prior.first

        def one(batch: Batch) -> None:
            noise = seeded(*seed, batch.number)

            def by_place(kind: int, place: int) -> np.random.Generator:
                """A slice's known errors are drawn alike in every run that has it."""
                if place < first:
                    return noise(kind)
                return noise(kind, ancestry.first + int(seen[place]) - first)

            modes, nuggets = draw_stack(self._prior, ancestry, len(batch.draws), noise)
            errors = self._seen.errors_of(modes[seen], nuggets[seen], by_place, denoise=denoise)
            of_empty = modes[:0]
            if len(empty):
                fields = self._prior.frame.from_modes(modes)
                missed = errors.noisy - fields[seen] - nuggets[seen]
                of_empty = fields[empty] + self._empty.given(missed)
            if errors.denoised is None:
                draws[:, batch.draws] += self._maps_of_fields(
                    errors.noisy, of_empty + nuggets[empty]
                )
            else:
                draws[:, batch.draws] += self._maps_of_fields(errors.denoised, of_empty)

        require_memory(8 * size * self._shown.size, f"Making {size:,} draws", "Ask for fewer.")
        draws = np.repeat(self.mean(denoise=denoise)[:, None], size, axis=1)
        for together in self._rounds(size):
            parallel_map(one, together)
        return draws
