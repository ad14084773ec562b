"""What is done in one way for a stack on a grid, and in another for one of scattered points."""

from collections.abc import Callable
from typing import Any, NamedTuple

from xgmrf._types import Array
from xgmrf.engines.points import PointMethod
from xgmrf.inference.fitting.estimation import Settings
from xgmrf.models import SpaceTime
from xgmrf.space_time.dense_likelihood import exact_loglik
from xgmrf.space_time.filling.predictor import StackPredictor
from xgmrf.space_time.filling.rehearsal import calibration
from xgmrf.space_time.fitting.layout import GridLayout, Layout
from xgmrf.space_time.run import Run
from xgmrf.space_time.scattered.fitting import PointLayout, point_loglik
from xgmrf.space_time.scattered.predictor import PointPredictor
from xgmrf.space_time.scattered.rehearsal import point_calibration

Predictor = StackPredictor | PointPredictor


class Algebra(NamedTuple):
    """``calibration`` takes what ``predictor`` makes."""

    layout: type[Layout]
    loglik: Callable[[Run, SpaceTime, Settings], float]
    predictor: type[Predictor]
    calibration: Callable[[Any], Callable[[Array], Array]]


def algebra_for(settings: Settings) -> Algebra:
    """That of a call."""
    if isinstance(settings.method, PointMethod):
        return Algebra(PointLayout, point_loglik, PointPredictor, point_calibration)
    return Algebra(GridLayout, _grid_loglik, StackPredictor, calibration)


def _grid_loglik(run: Run, model: SpaceTime, settings: Settings) -> float:
    return exact_loglik(run, model, settings.method.periodic)
