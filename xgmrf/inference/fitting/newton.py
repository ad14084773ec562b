"""A trust-region Newton search in a box, for functions that are costly to evaluate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np
from scipy.optimize import lsq_linear

from xgmrf._types import Array
from xgmrf.errors import ModelError, NumericalError

Detail = TypeVar("Detail")

MAX_STEPS = 60
# A step of more strides than this says little about the curvature at its end. Steps of exactly a
# half are common, and rounding must not decide their side.
_LOCAL = 0.499


@dataclass(frozen=True)
class Point(Generic[Detail]):
    """An evaluation. ``information`` approximates minus the Hessian."""

    position: Array
    value: float
    gradient: Array
    information: Array
    detail: Detail


def maximize(
    evaluate: Callable[[Array], Point[Detail]],
    point: Point[Detail],
    bounds: tuple[Array, Array],
    stride: Array,
    tolerance: float,
    interrupt: Callable[[Point[Detail], Array], bool] | None = None,
    learned: Array | None = None,
) -> tuple[Point[Detail], bool]:
    """Climb until no step promises more than ``tolerance``; also says whether that happened.

    ``interrupt`` sees each point with the goal of the next step, and may stop the search there.
    ``learned`` is what a like search added to the information. It is updated in place.
    """
    lower, upper = bounds
    radius, correction = 1.0, np.zeros_like(point.information) if learned is None else learned

    def propose(curvature: Array, radius: float) -> tuple[Array, float]:
        low = np.maximum(lower, point.position - radius * stride)
        high = np.minimum(upper, point.position + radius * stride)
        return _best_in_box(point, curvature, low, high, stride)

    for _ in range(MAX_STEPS):
        curvature = _corrected(point.information, correction, stride)
        goal, promise = propose(curvature, 1.0)
        if promise <= tolerance:
            return point, True
        if interrupt and interrupt(point, goal):
            return point, False
        target, gain = (goal, promise) if radius == 1 else propose(curvature, radius)
        if gain <= tolerance / 10:
            # Steps this small fail only where rounding hides the slope, or at a forbidden model.
            return point, promise <= 1000 * tolerance
        step = target - point.position
        length = float(np.abs(step / stride).max())
        try:
            trial = evaluate(target)
        except (NumericalError, ModelError):
            radius = length / 4
            continue

        achieved = (trial.value - point.value) / gain
        if achieved < 0.25:
            radius = length / (2 if achieved > 0 else 4)
        elif achieved > 0.5:
            radius = min(max(radius, 2 * length), 1.0)
        if length < _LOCAL:
            correction[:] = _secant_update(correction, point, trial, step)
        else:
            correction[:] = 0
        if achieved > 0:
            point = trial
    return point, False


def _secant_update(correction: Array, old: Point[Detail], new: Point[Detail], step: Array) -> Array:
    """Learn how the Hessian differs from the information, as it does when the model is wrong.

    Without this the search would converge only linearly on real data. It is the update of Dennis,
    Gay and Welsch for least squares with large residuals.
    """
    change = old.gradient - new.gradient
    wanted = change - (old.information + new.information) @ step / 2
    if (bend := change @ step) <= 0:
        change = new.information @ step
        bend = change @ step
    if bend <= 0:
        return correction
    if (claimed := abs(step @ correction @ step)) > 0:
        correction = correction * min(1.0, abs(step @ wanted) / claimed)
    miss = wanted - correction @ step
    update = np.outer(miss, change) / bend
    return correction + update + update.T - (miss @ step) * np.outer(change, change) / bend**2


def _positive(matrix: Array, stride: Array) -> tuple[Array, Array]:
    """A root ``R`` of the nearest positive definite matrix, and the inverse of that root."""
    values, vectors = np.linalg.eigh(matrix * np.outer(stride, stride))
    roots = np.sqrt(np.maximum(np.abs(values), 1e-13 * np.abs(values).max(initial=1e3)))
    return (vectors * roots).T / stride, stride[:, None] * vectors / roots


def _corrected(information: Array, correction: Array, stride: Array) -> Array:
    """A root of the sum, kept within ten times the information in every direction."""
    root, inverse = _positive(information, stride)
    values, vectors = np.linalg.eigh(inverse.T @ correction @ inverse)
    return np.asarray((vectors * np.sqrt(np.clip(1 + values, 0.1, 10))).T @ root)


def _best_in_box(
    point: Point[Detail], root: Array, low: Array, high: Array, stride: Array
) -> tuple[Array, float]:
    """Where the quadratic model is highest, and how much it gains there."""
    here = point.position
    if not len(here):
        return here, 0.0
    bounds = (low - here) / stride, (high - here) / stride
    goal = np.linalg.solve(root.T, point.gradient)
    target = here + np.linalg.solve(root, goal)
    if not ((low < target) & (target < high)).all():
        solution = lsq_linear(root * stride, goal, bounds, method="bvls", tol=1e-14, max_iter=100)
        target, held = np.clip(here + solution.x * stride, low, high), solution.active_mask
        target = np.where(held < 0, low, np.where(held > 0, high, target))
    step = target - here
    return target, float(point.gradient @ step - np.sum((root @ step) ** 2) / 2)
