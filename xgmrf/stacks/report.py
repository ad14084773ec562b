"""Warn of what became of some slices, once for each call."""

from collections.abc import Hashable, Mapping

import numpy as np

from xgmrf.errors import CovariateError
from xgmrf.inference.fitting.doubts import Doubt
from xgmrf.inference.slices import Slices, Status
from xgmrf.notices import label, warn

_warned: set[tuple[str, object]] = set()  # what this process has said, by lazy call and kind


def report(
    stack: Slices,
    name: Hashable,
    shared_call: str | None,
    findings: Mapping[str, str],
    filling: bool,
) -> None:
    """``shared_call`` is what this chunk has in common with the call's others, if there are any."""
    subject = label(name)
    messages: dict[object, str] = {kind: f"{subject} {text}" for kind, text in findings.items()}
    for doubt, count in stack.doubts.items():
        if filling or doubt is not Doubt.ASPECT:  # A fit has `aspect_at_bound` to say so.
            share = f", in {count} of its fits" if len(stack.fields) > 1 else ""
            messages[doubt] = f"{subject}{share}: {doubt.value}"
    if np.delete(stack.status, list(stack.needless)).any():
        if (
            shared_call is None
            and isinstance(stack.first_failure, CovariateError)
            and (stack.status > Status.NOT_CONVERGED).all()
        ):
            raise stack.first_failure
        messages["status"] = f"{subject}: {_tally(stack, filling=filling)}"
    for kind, message in messages.items():
        if shared_call is None:
            warn(message)
        elif (shared_call, kind) not in _warned:
            _warned.add((shared_call, kind))
            rest = "; the `status` of fit or predict covers them all" * (kind == "status")
            warn(f"{message} That is in one chunk{rest}.")


def _tally(stack: Slices, *, filling: bool) -> str:
    counts = {status: int((stack.status == status).sum()) for status in list(Status)[1:]}
    tally = ", ".join(
        f"{count} {status.name.lower().replace('_', ' ')}"
        for status, count in counts.items()
        if count
    )
    message = f"of {len(stack.status)} slices, {tally}."
    if counts[Status.NOT_CONVERGED]:
        message += " A search that did not converge keeps its best point; try holding a parameter."
    if counts[Status.CONSTANT] and filling:
        message += " The gaps of a constant slice get the constant."
    if stack.first_failure:
        fate = "keep their values and their gaps" if filling else "are NaN"
        message += f" Slices that failed {fate}. The first reason: {stack.first_failure}"
    return message
