"""Warnings, and the variable's name in errors."""

import sys
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from xgmrf.errors import MemoryLimitError, XgmrfError, XgmrfWarning

# Set while one field of several is at work: its failure then gives NaN, not an error.
failures_tolerated = ContextVar("xgmrf_tolerant", default=False)
_kept: ContextVar[list[str] | None] = ContextVar("xgmrf_kept", default=None)
_said: ContextVar[set[str] | None] = ContextVar("xgmrf_warnings", default=None)


@contextmanager
def one_call(*, several_fields: bool = False) -> Iterator[None]:
    """Give each warning at most once within the block."""
    said = _said.get()
    token = _said.set(set() if said is None else said)
    tolerance = failures_tolerated.set(several_fields or failures_tolerated.get())
    try:
        yield
    finally:
        _said.reset(token)
        failures_tolerated.reset(tolerance)


@contextmanager
def collected() -> Iterator[list[str]]:
    """Keep the warnings of the block in a list, and do not give them."""
    messages: list[str] = []
    token = _kept.set(messages)
    try:
        yield messages
    finally:
        _kept.reset(token)


def warn(message: str) -> None:
    """Warn at the caller's line, not at ours."""
    if (kept := _kept.get()) is not None:
        kept.append(message)
        return
    if (said := _said.get()) is not None:
        if message in said:
            return
        said.add(message)
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").split(".")[0] in (
        "xgmrf",
        "xarray",
        "contextlib",
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, XgmrfWarning, stacklevel=level)


def label(name: Hashable) -> str:
    """How messages refer to a variable."""
    return "The unnamed variable" if name is None else f"Variable {name!r}"


@contextmanager
def naming(name: Hashable) -> Iterator[None]:
    """Put the variable's name in front of any error of ours. A failed allocation becomes one."""
    try:
        yield
    except XgmrfError as error:
        if not str(error).startswith(label(name)):
            error.args = (f"{label(name)}: {error}",)
        raise
    except MemoryError as error:
        raise MemoryLimitError(
            f"{label(name)}: the work ran out of memory. Ask for fewer slices, places or draws, or "
            "work on a few slices at a time with .chunk()."
        ) from error
