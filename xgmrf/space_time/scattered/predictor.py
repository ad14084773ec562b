"""Kriged values, their standard errors and draws, for one run of slices at a list of places."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from xgmrf._caching import cached_property
from xgmrf._types import Array
from xgmrf.engines.shared_cells import Merger, Sharing
from xgmrf.linalg.memory import require_memory
from xgmrf.space_time.filling.draws import Ancestry
from xgmrf.space_time.filling.predictor import Task
from xgmrf.space_time.scattered.covariance import Cells, PointPrior, StackCovariance
from xgmrf.space_time.scattered.draws import drawn_cells, lattice_draws, place_noise
from xgmrf.space_time.scattered.places import placement_of
from xgmrf.space_time.scattered.posterior import CellPosterior

# Shares of each value's surprise: for a result, and for a draw or a rehearsal.
_TOLERANCE, _ROUGH = 0.01, 0.05
CELL_BYTES = 8 * 14  # for each cell of the lattice, in each slice of a solve
_COLUMN_SIZE = 10.0  # at which a column of the design is solved for, in standard deviations
SHORTER = "Give SpaceTime a smaller window=, or pass a coarser resolution=."


class PointPredictor:
    """Results are (slice, 1, place), and NaN where nothing is observed or wanted.

    A station, which is a place that has values, is read in the cell to which they were moved, and
    so keeps what is static there. Other places are interpolated. Nothing is ever cropped.
    """

    def __init__(self, task: Task, *, crop: bool = False, rough: bool = False) -> None:
        run, model, settings, surroundings = self.task = task
        places, self._tolerance = placement_of(settings), _ROUGH if rough else _TOLERANCE
        self._prior = prior = PointPrior(
            model, run.times, places.shape, places.periodic, surroundings
        )
        data = np.where(run.observed, run.residual - prior.level_mean[:, None, None], np.nan)[:, 0]
        noise, self._basis = run.error_variance[:, 0] + prior.nugget, run.basis()[:, :, 0]
        basis = self._basis
        if summary := prior.summary:
            data = np.vstack([summary.offsets, data])
            noise = np.vstack([summary.error_variance + prior.nugget / summary.slices, noise])
            basis = np.insert(basis, 0, 0, axis=1)
        self._seen = seen = ~np.isnan(data)
        self._data, self._noise, self._design = data[seen], noise[seen], basis[:, seen]
        require_memory(
            CELL_BYTES * len(data) * prior.frame.size + 6000 * len(self._data),
            f"Solving for {len(self._data):,} values in {len(run.times)} slices together",
            SHORTER,
        )

        _, numbers = np.unique(np.array([1, 1j]) @ places.positions.round(6), return_inverse=True)
        self.at_station = np.isin(numbers, numbers[seen.any(axis=0)])
        positions = np.where(self.at_station, np.floor(places.positions + 0.5), places.positions)
        self._places = replace(places, positions=positions)

        slices, self._owners = np.nonzero(seen)
        shape = len(data), *places.shape
        size = shape[1] * shape[2]
        sharing = Sharing(slices * size + places.cells[self._owners], len(data) * size)
        self._merger = Merger(sharing, self._noise)
        self._posterior = CellPosterior(
            StackCovariance(prior),
            _cells(sharing.occupied.reshape(shape)),
            self._merger.noise,
            settings.on_evaluation,
        )

    @property
    def converged(self) -> bool:
        """Whether every solve has."""
        return self._posterior.converged

    def _fields(self, weights: Array) -> Array:
        """Of the true slices, on the lattice."""
        posterior = self._posterior
        return posterior.covariance.fields(posterior.cells, weights)[self._prior.first :]

    @cached_property
    def _of_design(self) -> tuple[Array, Array]:
        """For the design ``X``: its cells' weights, and ``inv(X' inv(C) X)``."""
        means, _, scatter = self._merger.split(self._design)
        weights = np.zeros(means.shape)
        for own, column in zip(weights, means, strict=True):
            if size := self._posterior.size_of(column) / _COLUMN_SIZE:
                own[:] = size * self._posterior.weights(column / size, self._tolerance)
        return weights, np.linalg.inv(weights @ means.T + scatter)

    def _krige(self, values: Array, tolerance: float) -> tuple[Array, Array]:
        """The field on the lattice, and the mean by generalised least squares at the places."""
        of_design, inverse = self._of_design
        means, _, scatter = self._merger.split(np.vstack([self._design, values]))
        coefficients = inverse @ (of_design @ means[-1] + scatter[:-1, -1])
        weights = self._posterior.weights(means[-1] - coefficients @ means[:-1], tolerance)
        # The weights should leave nothing for the design; one more step makes up for the tolerance.
        left = means[:-1] @ weights + scatter[:-1, -1] - scatter[:-1, :-1] @ coefficients
        change = inverse.T @ left
        fields = self._fields(weights - change @ of_design)
        return fields, np.tensordot(coefficients + change, self._basis, 1)

    def _shown(self, values: Array, at_values: Array | float | None) -> Array:
        run, values = self.task.run, values[:, None]
        if at_values is not None:
            values = np.where(run.observed, at_values, values)
        return np.where(run.observed | run.wanted, values, np.nan)

    @cached_property
    def _kriged(self) -> Array:
        fields, mean = self._krige(self._data, self._tolerance)
        trend = self.task.run.trend[:, 0] + self._prior.level_mean[:, None]
        return np.asarray(self._places.interpolated(fields) + mean + trend)

    def mean(self, *, denoise: bool) -> Array:
        """The kriged slices."""
        return self._shown(self._kriged, None if denoise else self.task.run.values)

    def standard_error(self, *, denoise: bool) -> Array:
        """That of the field, of the mean, and of the nugget unless it is to be left out."""
        run, places = self.task.run, self._places
        asked = run.observed | run.wanted if denoise else run.wanted & ~run.observed
        needed = np.array([places.around(own) for own in asked])
        targets, maps = _cells(needed), np.zeros(needed.shape)
        maps[needed] = self._posterior.variances(
            targets._replace(slices=targets.slices + self._prior.first)
        )
        variances = places.interpolated(maps)
        of_design, inverse = self._of_design
        if len(of_design):
            missed = self._basis - [places.interpolated(self._fields(own)) for own in of_design]
            variances += np.einsum("itp,ij,jtp->tp", missed, inverse, missed)
        if denoise:
            return self._shown(np.sqrt(variances), None)
        return self._shown(np.sqrt(variances + self._prior.nugget), 0.0)

    def simulate(
        self, size: int, ancestry: Ancestry, seed: tuple[Sequence[int], int], *, denoise: bool
    ) -> Array:
        """Draws given the data, by time and draw: the mean, and the kriging errors of free ones."""
        run, prior, places = self.task.run, self._prior, self._places
        require_memory(8 * size * run.values.size, f"Making {size:,} draws", "Ask for fewer.")
        draws = np.empty((len(run.times), size, *run.values.shape[1:]))
        for number, (free, noise) in enumerate(lattice_draws(prior, ancestry, size, seed)):
            normal = place_noise(noise, ancestry, len(run.times), len(places.cells), prior.first)
            values = free[:, places.cells][self._seen] + np.sqrt(self._noise) * normal[self._seen]
            fields, mean = self._krige(values, _ROUGH)
            errors = free[prior.first :] - fields.reshape(len(fields), -1)
            draw = self._kriged + errors[:, drawn_cells(places, noise)] - mean
            if not denoise:
                draw += np.sqrt(prior.nugget) * normal[prior.first :]
            draws[:, number] = self._shown(draw, None if denoise else run.values)
        return draws


def _cells(mask: Array) -> Cells:
    return Cells(*(own.astype(np.int32) for own in np.nonzero(mask)))
