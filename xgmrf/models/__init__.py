"""The models, one to a file. A parameter that is a number is held; ``None`` is estimated."""

from xgmrf.models.auto import Auto
from xgmrf.models.base import FieldModel, Model
from xgmrf.models.laplacian import LaplacianModel
from xgmrf.models.matern import Matern
from xgmrf.models.space_time import SpaceTime
from xgmrf.models.stencil import Stencil
from xgmrf.models.three_range import ThreeRange
from xgmrf.models.two_range import TwoRange

__all__ = [
    "Auto",
    "FieldModel",
    "LaplacianModel",
    "Matern",
    "Model",
    "SpaceTime",
    "Stencil",
    "ThreeRange",
    "TwoRange",
]
