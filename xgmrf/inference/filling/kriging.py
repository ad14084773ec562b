"""Universal kriging, draws and leave-one-out, for slices that share a factorisation."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.engines.base import ExactEngine
from xgmrf.engines.choice import Method
from xgmrf.inference.covariance import Covariance
from xgmrf.inference.likelihood import Regression
from xgmrf.inference.samples import Field, Group, Sample, too_few
from xgmrf.linalg.memory import require_memory

_DRAW_CELLS = 8_000_000


class Prediction(NamedTuple):
    """Maps over the whole lattice, NaN where nothing was asked for."""

    mean: Array
    standard_error: Array


@dataclass(frozen=True)
class _Kriged:
    """A sample's kriged field at ``cells``, the mask of those that are observed or wanted."""

    index: int
    sample: Sample
    cells: Array
    in_window: Array  # the same cells, as indices into the engine's box
    mean: Array
    mean_errors: Array  # its response to each independent error in the estimated mean

    @property
    def observed(self) -> Array:
        return np.asarray(self.sample.observed[self.cells])


def _on_map(cells: Array, values: Array) -> Array:
    result = np.full(cells.shape, np.nan)
    result[cells] = values
    return result


def _blank_draws(size: int, cells: Array, at_a_time: int) -> Array:
    """Room for the draws, if they fit with their copy in the caller's layout and the work space."""
    require_memory(
        8 * (2 * size * cells.size + 5 * at_a_time),
        f"Making {size:,} draws of {cells.size:,} cells",
        "Ask for fewer at a time, with another rng for each call.",
    )
    return np.full((size, *cells.shape), np.nan)


class Predictor:
    """One factorisation, applied to each member of a group."""

    def __init__(self, group: Group, covariance: Covariance) -> None:
        assert isinstance(group.engine, ExactEngine)
        self.group, self.covariance = group, covariance
        self._posterior = group.factored or group.engine.given(
            covariance.precision, covariance.noise(group.size, group.error_variance)
        )

    def _krige(self, denoise: bool) -> Iterator[_Kriged]:
        for batch in self.group.batches():
            fields, _, gram = self._posterior.smooth(batch.columns())
            regression = Regression(batch, gram)
            design, residuals = regression.split(self._posterior.means(fields))
            for row, (index, sample) in enumerate(zip(batch.indices, batch.samples, strict=True)):
                cells = sample.observed | sample.field.wanted
                in_window = np.flatnonzero(cells[self.group.window])
                basis = batch.design.at(sample.field.covariates_at(cells))
                trend = (sample.coefficients + regression.corrections[row]) @ basis
                mean = sample.offset + (trend + residuals[row, in_window])
                mean += np.broadcast_to(sample.field.trend, cells.shape)[cells]
                if not denoise:
                    mean[sample.observed[cells]] = sample.field.values[sample.observed]
                errors = regression.whitening @ basis - design[:, in_window]
                if (held := sample.field.mean_errors) is not None and held.any():
                    held = held / np.sqrt(self.covariance.scale)
                    seen = self._posterior.means(
                        self._posterior.smooth(held[:, sample.observed])[0]
                    )
                    errors = np.vstack([errors, held[:, cells] - seen[:, in_window]])
                yield _Kriged(index, sample, cells, in_window, mean, errors)

    def predict(self, *, denoise: bool, errors: bool) -> Iterator[tuple[int, Prediction]]:
        """Each member's kriged map, and its standard error if ``errors`` is set."""
        covariance = self.covariance
        latent = self._posterior.variances() if errors else None
        for kriged in self._krige(denoise):
            error = np.broadcast_to(np.nan, kriged.cells.shape)
            if latent is not None:
                variance = latent[kriged.in_window] + (kriged.mean_errors**2).sum(axis=0)
                if not denoise:
                    variance = np.where(kriged.observed, 0, variance + covariance.nugget)
                error = _on_map(kriged.cells, np.sqrt(covariance.scale * variance))
            yield kriged.index, Prediction(_on_map(kriged.cells, kriged.mean), error)

    def simulate(
        self, size: int, generators: list[np.random.Generator], *, denoise: bool
    ) -> Iterator[tuple[int, Array]]:
        """Each member's conditional draws, from the generator at its index."""
        covariance = self.covariance
        step = max(_DRAW_CELLS // self._posterior.size, 1)
        for kriged in self._krige(denoise):
            rng = generators[kriged.index]
            draws = _blank_draws(size, kriged.cells, min(step, size) * self._posterior.size)
            for part in np.split(draws, range(step, size, step)):
                errors = self._posterior.errors(len(part), rng)[:, kriged.in_window]
                errors += (
                    rng.standard_normal((len(part), len(kriged.mean_errors))) @ kriged.mean_errors
                )
                if not denoise:
                    errors += np.sqrt(covariance.nugget) * rng.standard_normal(errors.shape)
                    errors[:, kriged.observed] = 0
                part[:, kriged.cells] = kriged.mean + np.sqrt(covariance.scale) * errors
            yield kriged.index, draws

    def leave_one_out(self) -> Iterator[tuple[int, Prediction]]:
        """Each observation predicted from all the others, the mean re-estimated each time."""
        diagonal = self._posterior.leave_one_out_precision()
        for batch in self.group.batches():
            if self.group.size <= (rank := len(batch.design.basis)):
                raise too_few(self.group.size, rank + 1)
            _, weights, gram = self._posterior.smooth(batch.columns())
            design, residuals = Regression(batch, gram).split(weights)
            precision = diagonal - (design**2).sum(axis=0)
            # A cell that alone determines a coefficient cannot be predicted without itself.
            precision[precision <= 1e-10 * diagonal] = np.nan
            for index, sample, residual in zip(
                batch.indices, batch.samples, residuals, strict=True
            ):
                mean = sample.field.values - _on_map(sample.observed, residual / precision)
                error = _on_map(sample.observed, np.sqrt(self.covariance.scale / precision))
                yield index, Prediction(mean, error)


def unconditional_draws(
    field: Field,
    covariance: Covariance,
    method: Method,
    size: int,
    rng: np.random.Generator,
    *,
    denoise: bool,
) -> Array:
    """Draws from the model alone, about zero."""
    window = method.window(field.wanted)
    wanted = field.wanted[window]
    engine = method.engine(np.zeros_like(wanted), wanted, field.barrier)
    assert isinstance(engine, ExactEngine)
    draws = _blank_draws(size, field.wanted, wanted.size)
    for draw, latent in zip(draws, engine.draws(covariance.precision, rng), strict=False):
        noise = 0 if denoise else np.sqrt(covariance.nugget) * rng.standard_normal(wanted.sum())
        draw[field.wanted] = np.sqrt(covariance.scale) * (latent[wanted] + noise)
    return draws
