"""Warnings, progress bars, and the variable's name in errors."""

import sys
import warnings
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from xgmrf.errors import XgmrfError, XgmrfWarning

_PATIENCE = 3.0  # seconds before an unrequested progress bar appears
# Set while one field of several is at work: its failure then gives NaN, not an error.
failures_tolerated = ContextVar("xgmrf_tolerant", default=False)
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


def warn(message: str) -> None:
    """Warn at the caller's line, not at ours."""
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
    """Put the variable's name in front of any error of ours."""
    try:
        yield
    except XgmrfError as error:
        if not str(error).startswith(label(name)):
            error.args = (f"{label(name)}: {error}",)
        raise


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a file or a pipe."""
    in_notebook = type(sys.stderr).__module__.split(".")[0] in ("ipykernel", "marimo")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """Counts slices, or likelihood evaluations if there is only one slice."""

    def __init__(self, name: Hashable, slices: int, show: bool | None) -> None:
        from tqdm import tqdm

        self._single = slices == 1
        self._bar = tqdm(
            desc="xgmrf" if name is None else f"xgmrf {name}",
            total=None if self._single else slices,
            unit=" likelihoods" if self._single else " slices",
            delay=0 if show else _PATIENCE,
            disable=not (_is_watched() if show is None else show),
            leave=bool(show),
            miniters=0,
        )

    def evaluated(self) -> None:
        """Note one evaluation of the likelihood."""
        self._bar.update(int(self._single))

    def finished(self, slices: int) -> None:
        """Note that some slices are done."""
        self._bar.update(0 if self._single else slices)

    def close(self) -> None:
        """Take the bar down."""
        self._bar.close()
