"""Exact Gaussian Markov random fields for gridded data with gaps.

Importing xgmrf adds the ``.gmrf`` accessor to xarray's DataArray, Dataset and DataTree.
"""

from xgmrf.accessor import DataArrayAccessor, DatasetAccessor, DataTreeAccessor
from xgmrf.errors import (
    CovariateError,
    DataError,
    GridError,
    MemoryLimitError,
    ModelError,
    NumericalError,
    XgmrfError,
    XgmrfWarning,
)
from xgmrf.models import Auto, Matern, SpaceTime, Stencil, ThreeRange, TwoRange
from xgmrf.tables.canonical import from_table
from xgmrf.verbs.structure import covariance

__version__ = "0.1.0"

__all__ = [
    "Auto",
    "CovariateError",
    "DataArrayAccessor",
    "DataError",
    "DataTreeAccessor",
    "DatasetAccessor",
    "GridError",
    "Matern",
    "MemoryLimitError",
    "ModelError",
    "NumericalError",
    "SpaceTime",
    "Stencil",
    "ThreeRange",
    "TwoRange",
    "XgmrfError",
    "XgmrfWarning",
    "covariance",
    "from_table",
]
