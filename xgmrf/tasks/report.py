"""Warn of what became of some slices, once for each call."""

import uuid
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import CovariateError, EmptyFieldError
from xgmrf.grids.grid import Grid
from xgmrf.grids.screening import Screen
from xgmrf.inference.fitting.doubts import Doubt
from xgmrf.inference.slices import Slices, Status
from xgmrf.notices import failures_tolerated, label, warn

_warned: set[tuple[str, object]] = set()  # what this process has said, by call and kind
_ALL_SUSPECT = (
    "robust=True set aside every value of a slice as suspect. Pass xgmrf.SpaceTime() to fill it "
    "from other times, or robust=False if its values are real."
)


@dataclass(frozen=True)
class Reporting:
    """What a job tells the user, and how."""

    name: Hashable
    screen: Screen | None  # what to look for in the values
    progress: bool | None
    alone: bool  # whether this is the call's only field, so that its failure is the call's
    conditional: bool  # whether fills follow the data, and keep them
    of_many: bool = False  # whether this is one of several chunks or pieces
    quiet: bool = False
    has_climatology: bool = False  # which then fills the slices that fail
    robust: bool = False  # whether suspect values have been made gaps
    call: str = field(default_factory=lambda: uuid.uuid4().hex)  # what they have in common

    def warn(self, kind: object, text: str) -> None:
        """Say something of the variable, unless another piece of the call has."""
        if not self.of_many:
            warn(f"{label(self.name)}{text}")
        elif (self.call, kind) not in _warned:
            _warned.add((self.call, kind))
            rest = "; the `status` of fit or predict covers them all" if kind == "status" else ""
            warn(f"{label(self.name)}{text} That is in one chunk{rest}.")

    def report(self, slices: Slices, grid: Grid, given: Sequence[Array], *, filling: bool) -> None:
        """On finished slices, whose values were ``given`` so."""
        if self.quiet:
            return
        filling &= self.conditional
        if self.screen:
            for kind, text in self.screen.findings(grid, given):
                self.warn(kind, f" {text}")
        for doubt, count in slices.doubts.items():
            if filling or doubt is not Doubt.ASPECT:  # A fit has `aspect_at_bound` to say so.
                share = f", in {count} of its fits" if len(slices.fields) > 1 else ""
                self.warn(doubt, f"{share}: {doubt.value}")
        if slices.has_news:
            all_failed = (slices.status > Status.NOT_CONVERGED).all()
            only_stack = not (self.of_many or failures_tolerated.get())
            if all_failed and only_stack and isinstance(slices.first_failure, CovariateError):
                raise slices.first_failure
            reason = str(slices.first_failure or "")
            if self.robust and isinstance(slices.first_failure, EmptyFieldError):
                empty = np.flatnonzero(slices.status == Status.EMPTY).tolist()
                reason = _ALL_SUSPECT if any(np.isfinite(given[k]).any() for k in empty) else reason
            tally = _tally(slices, reason, filling=filling, has_climatology=self.has_climatology)
            self.warn("status", f": {tally}")


def _tally(slices: Slices, reason: str, *, filling: bool, has_climatology: bool) -> str:
    counts = {status: int((slices.outcome == status).sum()) for status in list(Status)[1:]}
    tally = ", ".join(
        f"{count} {status.name.lower().replace('_', ' ')}"
        for status, count in counts.items()
        if count
    )
    message = f"of {len(slices.fields)} slices, {tally}."
    if counts[Status.NOT_CONVERGED]:
        message += " A search that did not converge keeps its best point; try holding a parameter."
    if counts[Status.CONSTANT] and filling:
        plus = ", added to its climatology" if has_climatology else ""
        message += f" The gaps of a constant slice get the constant{plus}."
    if reason:
        fate = "keep their values and their gaps" if filling else "are NaN"
        if filling and has_climatology:
            fate = "keep their values, and their gaps get the climatology"
        message += f" Slices that failed {fate}. The first reason: {reason}"
    return message
