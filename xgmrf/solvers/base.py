"""The interface that the verbs call, and what goes in and out of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from xgmrf._types import Attributes
from xgmrf.tasks.job import SLOPE, Job
from xgmrf.tasks.mapping import Variables
from xgmrf.tasks.outputs import Output
from xgmrf.tasks.parts import PartsOf
from xgmrf.tasks.rereading import Reread, as_it_is


class Fitting(NamedTuple):
    """How to fit."""

    pooled: Sequence[Hashable] = ()  # the dimensions along which slices share their covariance
    for_ranking: bool = False  # by exact likelihoods, and with the ``seconds`` taken


class Fit(NamedTuple):
    """The variables of a saved fit, and what the solvers add to its attributes and coordinates."""

    variables: Variables
    attrs: Attributes
    coords: Variables


class Draws(NamedTuple):
    """Which to make."""

    dim: str
    size: int
    entropy: tuple[int, ...]
    conditional: bool


class Goal(NamedTuple):
    """What to fill the wanted cells with, besides their mean."""

    denoise: bool = False
    errors: bool = False
    interval: float | None = None
    draws: Draws | None = None

    @property
    def conditional(self) -> bool:
        """Whether the result is to follow the data."""
        return self.draws is None or self.draws.conditional

    @property
    def outputs(self) -> dict[str, Output]:
        """The maps of `Filled` that a solver must make."""
        outputs = {"mean": Output(on_grid=True)}
        if self.errors:
            outputs["standard_error"] = Output(on_grid=True)
        if self.draws:
            outputs["draws"] = Output(on_grid=True, extra=(self.draws.dim, self.draws.size))
        return outputs


class Holdout(NamedTuple):
    """The values that cross-validation hides, and how they are dealt into folds."""

    kind: str  # "loo", "blocks", "slices", "mask", or "groups" of places
    block_size: int
    folds: int
    groups: xr.Variable | None = None  # the fold of each place
    mask: xr.Variable | None = None  # the one fold that the caller gave


@dataclass(frozen=True)
class Filled:
    """Maps in the caller's layout, each slice's status, and how they were made."""

    mean: xr.Variable
    status: xr.Variable
    standard_error: xr.Variable | None = None
    draws: xr.Variable | None = None
    lower: xr.Variable | None = None
    upper: xr.Variable | None = None
    disagreement: xr.Variable | None = None  # of neighbouring tiles
    suspect: xr.Variable | None = None  # true at the values that were not believed
    residual: xr.Variable | None = None  # of a hidden value, standardised
    cell_scores: Variables = field(default_factory=dict)  # its part in each score
    exact: bool = True
    notes: Attributes = field(default_factory=dict)  # for every map
    error_notes: Attributes = field(default_factory=dict)  # besides, for errors and intervals
    reread: Reread = as_it_is  # gives any lazy input as it was read for these maps

    @property
    def maps(self) -> Variables:
        """Those that there are, by the names of their fields."""
        return {k: v for k, v in vars(self).items() if isinstance(v, xr.Variable) and k != "status"}

    def having(self, variables: Mapping[str, xr.Variable]) -> Self:
        """With these for the fields of their names."""
        return replace(self, **variables)  # type: ignore[arg-type]

    def mapped(self, function: Callable[[xr.Variable], xr.Variable]) -> Self:
        """With a function applied to each map, and to the status."""
        variables = self.maps | {"status": self.status}
        return self.having({name: function(values) for name, values in variables.items()})

    def noting(self, notes: Attributes) -> Self:
        """With more attributes for every map."""
        return replace(self, notes=self.notes | notes)


def filled_from(results: Variables) -> Filled:
    """The results of `map_slices`, for a goal's outputs."""
    return Filled(results["mean"], results["status"]).having(results)


class Solver(ABC):
    """Works on a job; lazy arrays give lazy results. The keyword ``solver=`` is another thing."""

    @abstractmethod
    def fit(self, job: Job, fitting: Fitting) -> Fit:
        """Estimate whatever is free."""

    @abstractmethod
    def loglik(self, job: Job) -> xr.Variable:
        """Of each field."""

    @abstractmethod
    def fill(self, job: Job, goal: Goal) -> Filled:
        """Krige the wanted cells, or draw them."""

    @abstractmethod
    def cross_validate(self, job: Job, holdout: Holdout) -> Filled:
        """The mean and the standard error of hidden values, known errors included."""

    def prepared(self, job: Job) -> Job:
        """The job as the model sees it, for `Auto` and the diagnostics to look at."""
        return job

    def reach(self, job: Job, dim: Hashable, place: int) -> xr.Variable | None:
        """True at the slices along ``dim`` that bear on the one at a place; None for no other."""
        return xr.Variable((), True) if dim in job.joined_dims else None


class PieceSolver(Solver):
    """One that a cut can wrap: it says what the pieces of a job must have in common."""

    @abstractmethod
    def hold(self, job: Job, goal: Goal) -> Job:
        """The job, with whatever its slices share estimated and held."""

    @abstractmethod
    def fit_parts(self, job: Job, parts_of: PartsOf, fitting: Fitting) -> Fit:
        """Like `fit`, for a grid that is too large to be in one place."""

    @abstractmethod
    def hold_parts(self, job: Job, parts_of: PartsOf, goal: Goal) -> Job:
        """Like `hold` for such a grid, with its mean held too."""


def fit_outputs(job: Job, bounded: Sequence[str]) -> dict[str, Output]:
    """The variables that every fit has."""
    outputs = dict.fromkeys(job.model.parameters(), Output())
    if job.maps.covariates:
        outputs["coefficient"] = Output(extra=(SLOPE, len(job.maps.covariates)))
    outputs |= {
        "n_obs": Output(dtype=np.int64),
        "converged": Output(dtype=bool),
        "n_evaluations": Output(dtype=np.int32),
    }
    return outputs | {f"{name}_at_bound": Output(dtype=bool) for name in bounded}
