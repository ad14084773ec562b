"""The errors and warnings that xgmrf raises."""

from typing import Any


class XgmrfError(Exception):
    """Base class of every error raised by xgmrf."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Without this, tblib (which dask imports) rebuilds a MemoryError in a way that Python bans.
        return type(self), self.args, self.__dict__


class ModelError(XgmrfError, ValueError):
    """A model, a saved fit or an option is impossible, or does not apply."""


class DataError(XgmrfError, ValueError):
    """The values cannot be used: none, too few, constant or infinite."""


class GridError(XgmrfError, ValueError):
    """The coordinates do not describe a lattice, or two arrays are on different ones."""


class CovariateError(DataError):
    """Covariates are collinear, misaligned, or missing where they are needed."""


class NumericalError(XgmrfError, ArithmeticError):
    """Rounding error made a matrix indefinite. xgmrf stops rather than add jitter."""


class MemoryLimitError(XgmrfError, MemoryError):
    """The work would need more memory than is available."""


class XgmrfWarning(UserWarning):
    """A result was returned, but something about it needs attention."""


class EmptyFieldError(DataError):
    """A field has no values. Stacks record it as a status of its own."""


class ConstantFieldError(DataError):
    """A field does not vary about its mean. Stacks record it as a status of its own."""
