"""The progress bar."""

import sys
from collections.abc import Hashable

_PATIENCE = 3.0  # seconds before an unrequested progress bar appears


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and not a file or a pipe."""
    in_notebook = type(sys.stderr).__module__.split(".")[0] in ("ipykernel", "marimo")
    return in_notebook or bool(getattr(sys.stderr, "isatty", bool)())


class Progress:
    """Counts slices, or likelihoods and solves if there is only one slice."""

    def __init__(self, name: Hashable, slices: int, show: bool | None) -> None:
        from tqdm import tqdm

        self._single = slices == 1
        self._bar = tqdm(
            desc="xgmrf" if name is None else f"xgmrf {name}",
            total=None if self._single else slices,
            unit=" steps" if self._single else " slices",
            delay=0 if show else _PATIENCE,
            disable=not (_is_watched() if show is None else show),
            leave=bool(show),
            miniters=0,
        )

    def evaluated(self) -> None:
        """Note one evaluation of the likelihood."""
        self._bar.update(1 if self._single else 0)

    def finished(self, slices: int) -> None:
        """Note that some slices are done."""
        self._bar.update(0 if self._single else slices)

    def close(self) -> None:
        """Take the bar down."""
        self._bar.close()
