"""The progress bar. A call has one, however many fits, windows and tiles it takes."""

import sys
from collections.abc import Hashable, Iterator
from contextlib import closing, contextmanager
from contextvars import ContextVar
from typing import Any

from xgmrf._caching import cached_property

_PATIENCE = 3.0  # seconds before an unrequested progress bar appears


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a file or a pipe."""
    in_notebook = type(sys.stderr).__module__.split(".")[0] in ("ipykernel", "marimo")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """Names the stage, and counts its slices; or its likelihoods and steps, if it has but one."""

    def __init__(self, name: Hashable, show: bool | None) -> None:
        self._title, self._show = "xgmrf" if name is None else f"xgmrf {name}", show
        self._slices, self.pieces = 1, list[str]()

    @cached_property
    def _bar(self) -> Any:
        """It opens with the first work, which a lazy call may leave altogether for later."""
        from tqdm import tqdm

        return tqdm(
            desc=self._title,
            unit=" steps",
            delay=0 if self._show else _PATIENCE,
            disable=not (_is_watched() if self._show is None else self._show),
            leave=bool(self._show),
            miniters=0,
        )

    def count(self, slices: int) -> None:
        """Begin work on this many slices."""
        if slices > 1 or self._slices > 1:
            self._bar.n = self._bar.last_print_n = 0
        self._slices = slices
        self._bar.total, self._bar.unit = (slices, " slices") if slices > 1 else (None, " steps")

    def stage(self, name: str) -> None:
        """Say what is being done."""
        self._bar.set_description_str(", ".join([self._title, *self.pieces, name]), refresh=False)
        self._bar.update(0)

    def evaluated(self) -> None:
        """Note one evaluation of the likelihood, or one step of a solve."""
        self._bar.update(1 if self._slices == 1 else 0)

    def finished(self, slices: int) -> None:
        """Note that some slices are done."""
        self._bar.update(0 if self._slices == 1 else slices)

    def close(self) -> None:
        """Take the bar down."""
        if "_bar" in vars(self):
            self._bar.close()


_open: ContextVar[Progress | None] = ContextVar("xgmrf_progress", default=None)


@contextmanager
def showing(name: Hashable, show: bool | None) -> Iterator[Progress]:
    """The bar of the call that is under way, or else a new one."""
    if (bar := _open.get()) and show is not False:
        yield bar
        return
    with closing(Progress(name, show)) as bar:
        token = _open.set(bar)
        try:
            yield bar
        finally:
            _open.reset(token)


@contextmanager
def piece(kind: str, number: int, count: int) -> Iterator[None]:
    """Name a window or a tile beside the stage."""
    pieces = bar.pieces if (bar := _open.get()) else []
    pieces.append(f"{kind} {number} of {count}")
    try:
        yield
    finally:
        pieces.pop()
