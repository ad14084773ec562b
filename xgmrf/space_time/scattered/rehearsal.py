"""Rehearse the filling of a stack of points, with its model held, to calibrate its errors.

A gap in a station's record, a place that has no station, and an empty slice are each rehearsed by
hiding their like, and each gets one factor. Arrays are (slice, 1, place).
"""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from xgmrf._types import Array
from xgmrf.inference.filling.calibration import FEWEST_VALUES, shrunk
from xgmrf.inference.filling.skill import HALF_WIDTH
from xgmrf.lattice.placement import Placement
from xgmrf.space_time.filling.predictor import Task
from xgmrf.space_time.filling.rehearsal import task_without
from xgmrf.space_time.scattered.places import placement_of
from xgmrf.space_time.scattered.predictor import PointPredictor

_FOLDS = 6
_ENOUGH = 400  # squares, after which no more folds are rehearsed
_MOST_ROUNDS, _FEWEST_SQUARES = 3, 30


def point_calibration(predictor: PointPredictor) -> Callable[[Array], Array]:
    """The function from standard errors to their factors."""
    task = predictor.task
    observed, factors = task.run.observed, np.ones(task.run.observed.shape)
    if observed.sum() < FEWEST_VALUES:
        return np.ones_like
    gaps, has_values = task.run.wanted & ~observed, observed.any(axis=(1, 2))
    empty = gaps & ~has_values[:, None, None]
    at_stations, elsewhere = (
        gaps & ~empty & own for own in (predictor.at_station, ~predictor.at_station)
    )

    places = placement_of(task.settings)
    if elsewhere.any():
        squares = _squares_as_deep(places, observed, elsewhere)
        rounds = min(math.ceil(_ENOUGH * _FOLDS / (squares.max() + 1)), _MOST_ROUNDS)
        hidden = [observed & (squares % _FOLDS == k) for k in range(rounds)]
        factors[elsewhere] = _factor(task, hidden, squares)
    if at_stations.any():
        folds = _squares(places, observed, 1)
        turns = np.arange(len(observed))[:, None, None] // _gap_length(at_stations)
        factors[at_stations] = _factor(task, [observed & ((folds + turns) % _FOLDS == 0)], None)
    if empty.any():
        turns = (np.cumsum(has_values) - 1)[:, None, None] // _gap_length(empty)
        # A short outage that was easy says nothing of a long one, or of a forecast.
        factors[empty] = max(_factor(task, [observed & (turns % _FOLDS == 1)], None), 1)
    return lambda _: factors


def _squares(places: Placement, observed: Array, side: int) -> Array:
    """For each place with values a random number, shared within squares of so many cells a side."""
    used = observed.any(axis=(0, 1))
    cells = np.array(np.divmod(places.cells[used], places.shape[1]))
    rows, columns = (cells - cells.min(axis=1, keepdims=True)) // side
    squares, owners = np.unique(rows * places.shape[1] + columns, return_inverse=True)
    numbers = np.zeros(len(places.cells), int)
    numbers[used] = np.random.default_rng(0).permutation(len(squares))[owners]
    return numbers


def _squares_as_deep(places: Placement, observed: Array, wanted: Array) -> Array:
    """The smallest whose values, once hidden, lie as far from the others as the wanted places do.

    A value on a track has the next beside it, and alone would be far easier than a map.
    """

    def depth(chosen: Array, known: Array) -> float:
        slices = np.flatnonzero(chosen.any(axis=(1, 2)) & known.any(axis=(1, 2)))
        distances = [
            KDTree(places.positions.T[known[t, 0]]).query(places.positions.T[chosen[t, 0]])[0]
            for t in slices[:: len(slices) // 8 + 1]
        ]
        return float(np.median(np.concatenate(distances))) if distances else math.inf

    goal, side, squares = depth(wanted, observed), 1, _squares(places, observed, 1)
    while depth(hidden := observed & (squares % _FOLDS == 0), observed & ~hidden) < goal:
        side = math.ceil(1.5 * side)
        if (wider := _squares(places, observed, side)).max() < _FEWEST_SQUARES:
            break
        squares = wider
    return squares


def _gap_length(gaps: Array) -> int:
    """The mean number of slices that one lasts, as far as the record can spare them."""
    starts = gaps & ~np.insert(gaps[:-1], 0, False, axis=0)
    return int(np.clip(gaps.sum() // starts.sum(), 1, max(len(gaps) // _FOLDS, 1)))


def _factor(task: Task, rounds: list[Array], squares: Array | None) -> float:
    """That which would cover 95 % of the misses, drawn towards one if they are few.

    The misses in one of the hidden ``squares`` rise and fall together, and count as a few.
    """
    shares = np.concatenate([_misses(task, hidden) for hidden in rounds]) / HALF_WIDTH
    if not shares.any():
        return 1.0
    independent = len(shares)
    if squares is not None:
        hidden = np.unique(squares[np.any(rounds, axis=(0, 1, 2))])
        independent = min(independent, 2 * len(hidden))
    size = math.log(max(float(np.quantile(shares, 0.95)), 1e-3))
    return math.exp(shrunk(size, independent))


def _misses(task: Task, hidden: Array) -> Array:
    """Those of the hidden values, in standard errors."""
    run, left = task.run, task.run.observed & ~hidden
    if not hidden.any() or (rest := task_without(task, left, hidden)) is None:
        return np.empty(0)
    if (around := rest.surroundings) and (summary := around.summary):
        gone = hidden.any(axis=0) & ~left.any(axis=0)  # A hidden station is hidden at all times.
        summary = summary._replace(offsets=np.where(gone, np.nan, summary.offsets))
        rest = rest._replace(surroundings=replace(around, summary=summary))
    predictor = PointPredictor(rest, rough=True)
    misses = np.abs(run.values - predictor.mean(denoise=False))[hidden]
    errors = np.sqrt(predictor.standard_error(denoise=False) ** 2 + run.error_variance)[hidden]
    return np.asarray(misses[errors > 0] / errors[errors > 0])
