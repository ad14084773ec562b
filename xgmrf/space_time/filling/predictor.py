"""Kriged values, their standard errors and draws, for one run of slices."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import scipy.ndimage

from xgmrf._caching import cached_property
from xgmrf._types import Array
from xgmrf.inference.filling.calibration import Rehearsal, calibration
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.lattice.neighbors import bounding_box
from xgmrf.linalg.memory import require_memory
from xgmrf.linalg.threads import parallel_map, thread_count
from xgmrf.models import SpaceTime
from xgmrf.space_time.filling.draws import Ancestry, Noise, draw_stack
from xgmrf.space_time.filling.posterior import StackPosterior
from xgmrf.space_time.filling.precision import StackPrecision, StackPrior
from xgmrf.space_time.run import Run

# Of a kriged value, in standard errors: for a small stack, and for a large one. It is a bound that
# a large stack is far from, since its error is spread over many cells.
TOLERANCE = 0.01, 0.1
_DRAW_TOLERANCE = 0.003  # the same for a draw, as a root mean square over the unknown cells
_BATCH_CELLS = 6_000_000
_ERROR_CELLS = 6_000_000  # cells drawn for the standard errors
_FEWEST_DRAWS, _MOST_DRAWS = 16, 400
_REHEARSAL_DRAWS = 32  # Calibration averages their noise away.
_MANY_DRAWS = 128  # Fewer are smoothed, and are too noisy to repay a close solve.
_SHORTER = "Give SpaceTime a smaller window=, pass tile=256, or work on a smaller region (.sel)."


def draws_for_errors(cells: int) -> int:
    """How many draws give the standard errors of a run with this many cells."""
    return 8 * int(np.clip(_ERROR_CELLS // cells, _FEWEST_DRAWS, _MOST_DRAWS) // 8)


def seeded(entropy: Sequence[int], *key: int) -> Noise:
    """Independent streams for one batch of draws."""
    return lambda *more: np.random.default_rng(
        np.random.SeedSequence(entropy, spawn_key=key + more)
    )


def batches(prior: StackPrior, size: int) -> list[slice]:
    """Groups of draws, which depend on the shape of the work alone."""
    cells = prior.frame.size * len(prior.times)
    step = int(np.clip(_BATCH_CELLS // cells, 1, max(min(size // 2, 200), 1)))
    return [slice(start, min(start + step, size)) for start in range(0, size, step)]


class StackPredictor:
    """Results cover the whole lattice, and are NaN where nothing is observed or wanted.

    Runs whose draws must agree with each other keep the whole grid, and do not ``crop``.
    """

    def __init__(
        self, run: Run, model: SpaceTime, settings: Settings, *, crop: bool = True
    ) -> None:
        self.times, self._run, self._shown = run.times, run, run.observed | run.wanted
        self._model, self._settings = model, settings
        periodic, self._on_solve = settings.method.periodic, settings.on_evaluation
        needed = self._shown.any(axis=0) if crop else np.ones(self._shown.shape[1:], bool)
        self._window = bounding_box(needed, periodic)
        observed = run.observed[:, *self._window]
        self._prior = prior = StackPrior(model, run.times, observed.shape[1:], periodic)
        self._cells = len(observed) * prior.frame.size
        require_memory(
            8 * self._cells * (16 + 3 * len(run.covariates)),
            f"Solving for {len(observed)} slices together",
            _SHORTER,
        )
        self._observed = self._framed(run.observed)
        errors = np.where(self._observed[:, 0], self._framed(run.error_variance)[:, 0], np.inf)
        basis = prior.frame.padded(run.slopes_basis()[..., *self._window])
        precision = StackPrecision(prior, basis, intercept=run.intercept)
        self._posterior = StackPosterior(prior, precision, errors)
        self.converged = True

    def _framed(self, values: Array) -> Array:
        return self._prior.frame.padded(values[:, None, *self._window])

    def _maps(self, fields: Array) -> Array:
        result = np.full((*fields.shape[:2], *self._shown.shape[1:]), np.nan)
        result[..., *self._window] = self._prior.frame.on_box(fields)
        return np.where(self._shown[:, None], result, np.nan)

    def _solve(self, forces: Array, tolerance: float) -> Array:
        solution, converged = self._posterior.solve(forces, tolerance)
        if not converged:
            self.converged = False
        self._on_solve()
        return solution

    @cached_property
    def _kriged(self) -> Array:
        residual = self._framed(self._run.residual)
        levels = residual.sum(axis=2) / np.maximum(self._observed.sum(axis=2), 1)
        guess = np.where(self._observed, residual, levels[..., None] * self._prior.constant)
        tolerance = float(np.clip(1e-4 * np.sqrt(self._cells), *TOLERANCE))
        return np.asarray(guess + self._solve(-self._posterior.precision.apply(guess), tolerance))

    def mean(self, *, denoise: bool) -> Array:
        """The kriged slices."""
        kriged = self._kriged
        if denoise:
            kriged = kriged - self._prior.nugget * self._posterior.precision.apply(kriged)
        return np.asarray(self._maps(kriged)[:, 0] + self._run.trend)

    def surprises(self) -> Array:
        """At each observed cell, something in proportion to its leave-one-out residual."""
        forces = self._maps(self._posterior.precision.apply(self._kriged))[:, 0]
        return np.where(self._run.observed, forces, np.nan)

    def calibration(self) -> Callable[[Array], Array]:
        """The function from standard errors to their factors; see `calibration`."""
        run = self._run

        def rehearse(hidden: Array) -> Rehearsal:
            fields = [
                replace(field, values=np.where(cells, np.nan, field.values), wanted=cells)
                for field, cells in zip(run.fields, hidden, strict=True)
            ]
            rest = Run(fields, run.times, None if run.intercept else run.offset)
            predictor = StackPredictor(rest, self._model, self._settings)
            misses = np.where(hidden, run.values - predictor.mean(denoise=False), np.nan)
            errors = predictor.standard_error(denoise=False, most_draws=_REHEARSAL_DRAWS)
            errors = np.sqrt(errors**2 + run.error_variance)
            return Rehearsal(misses, errors, predictor.surprises())

        gaps, periodic = run.wanted & ~run.observed, self._settings.method.periodic
        return calibration(self.surprises(), gaps, rehearse, periodic, most_rounds=2)

    def _errors(
        self,
        ancestry: Ancestry,
        count: int,
        noise: Noise,
        denoise: bool,
        tolerance: float = _DRAW_TOLERANCE,
    ) -> tuple[Array, Array, Array | None]:
        """For stacks from the model: their forces, and kriging errors with noise and without."""
        posterior, nugget = self._posterior, self._prior.nugget
        fields, nuggets = draw_stack(self._prior, ancestry, count, noise)
        fields += nuggets
        forces = posterior.precision.apply(fields)
        del fields
        unseen = nugget * forces - nuggets if denoise else None
        del nuggets
        if posterior.weights is not None:
            for t, (force, weights) in enumerate(zip(forces, posterior.weights, strict=True)):
                force += np.sqrt(weights) * noise(3, ancestry.first + t).standard_normal(
                    force.shape
                )
        errors = self._solve(forces, max(0.1, tolerance * np.sqrt(posterior.unknown.sum())))
        if unseen is not None:
            unseen += errors - nugget * posterior.precision.apply(errors)
        return forces, errors, unseen

    def _rounds(self, size: int) -> Iterator[list[tuple[int, slice]]]:
        """Numbered batches, as many at a time as there are threads."""
        numbered, step = list(enumerate(batches(self._prior, size))), thread_count()
        width = numbered[0][1].stop * min(step, len(numbered))
        require_memory(8 * 10 * self._cells * width, "Drawing the stack", _SHORTER)
        return (numbered[start : start + step] for start in range(0, len(numbered), step))

    def simulate(
        self, size: int, ancestry: Ancestry, seed: tuple[Sequence[int], int], *, denoise: bool
    ) -> Array:
        """Draws given the data, by time and draw."""

        def one(batch: tuple[int, slice]) -> None:
            number, part = batch
            noise = seeded(*seed, number)
            _, errors, clean = self._errors(ancestry, part.stop - part.start, noise, denoise)
            draws[:, part] += self._maps(errors if clean is None else clean)

        require_memory(8 * size * self._shown.size, f"Making {size:,} draws", "Ask for fewer.")
        draws = np.repeat(self.mean(denoise=denoise)[:, None], size, axis=1)
        for together in self._rounds(size):
            parallel_map(one, together)
        return draws

    def standard_error(self, *, denoise: bool, most_draws: int = _MOST_DRAWS) -> Array:
        """From draws of the kriging error, of which the stand-ins explain the greater part.

        An error is ``z + m``, where ``z`` is its slice's own response. Its covariance with ``z`` is
        the stand-in's exact variance ``v``, so its variance is ``v + E[z m] + E[m**2]``. The middle
        term is small, and is pooled over cells of like ``v``.
        """
        posterior, size = self._posterior, min(draws_for_errors(self._cells), most_draws)
        ancestry = Ancestry.of(self._run.times, 0, len(self._run.times))
        tolerance = _DRAW_TOLERANCE if size >= _MANY_DRAWS else 3 * _DRAW_TOLERANCE

        def squares(batch: tuple[int, slice]) -> Array:
            number, part = batch
            count, noise = part.stop - part.start, seeded([0], number)
            forces, errors, clean = self._errors(ancestry, count, noise, denoise, tolerance)
            own = posterior.by_slice(forces)
            errors -= own
            pairs = [(own, errors), (errors, errors)]
            if clean is not None:
                pairs.append((clean, clean))
            return np.array([np.einsum("tdn,tdn->tn", *pair) for pair in pairs])

        sums = sum(sum(parallel_map(squares, together)) for together in self._rounds(size))
        frame, means = self._prior.frame, self._prior.frame.on_box(np.asarray(sums) / size)
        shown, observed = self._shown[:, *self._window], self._run.observed[:, *self._window]
        width = 0 if size >= _MANY_DRAWS else 0.7

        def variance(t: int) -> Array:
            exact = frame.on_box(posterior.variances(t))
            cross, rest, *clean = means[:, t]
            gaps, result = shown[t] & ~observed[t], np.zeros(exact.shape)
            if np.count_nonzero(self.times == self.times[t]) > 1:
                # A granule has two stand-ins, and its middle term is neither small nor even.
                cross, rest = np.zeros(exact.shape), rest + cross
            pooled = _pooled(exact[gaps], cross[gaps] / exact[gaps], size)
            result[gaps] = exact[gaps] * (1 + pooled) + _smoothed(rest, exact, gaps, width)[gaps]
            # The nugget is independent of the data wherever there is no value.
            result[gaps] = np.maximum(result - self._prior.nugget, exact / 20)[gaps]
            if not denoise:
                return np.asarray(result + gaps * self._prior.nugget)
            scale = self._prior.nugget + exact
            return np.where(observed[t], _smoothed(clean[0], scale, observed[t], 2 * width), result)

        variances = np.array(parallel_map(variance, range(len(shown))))
        return np.asarray(np.sqrt(self._maps(frame.padded(variances)[:, None])[:, 0]))


def _pooled(keys: Array, values: Array, draws: int) -> Array:
    """The mean of the values among cells whose keys are of a like size."""
    if not len(keys):
        return values
    count = int(np.clip(len(keys) * draws // 2000, 1, 12))
    groups = np.searchsorted(np.quantile(keys, np.arange(1, count) / count), keys)
    means = np.bincount(groups, values) / np.maximum(np.bincount(groups), 1)
    return np.asarray(means[groups])


def _smoothed(values: Array, scale: Array, cells: Array, width: float) -> Array:
    """Values on ``cells``, as a smooth multiple of ``scale``."""
    cells = cells & (scale > 0)
    ratio = np.divide(values, scale, out=np.zeros(values.shape), where=cells)
    total, weight = (scipy.ndimage.gaussian_filter(part, width) for part in (ratio, 1.0 * cells))
    return np.asarray(scale * np.divide(total, weight, out=ratio, where=cells))
