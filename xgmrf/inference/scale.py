"""The scale on which the field is Gaussian, and the way from it to the user's values and back."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, logit, ndtr

from xgmrf._types import Array
from xgmrf.errors import DataError, ModelError

# Each transform's lowest value, whether that is allowed, and what to try if the data go below.
_DOMAINS = {
    "log": (0.0, False, "transform='log1p' or 'sqrt', which allow zeros"),
    "log1p": (-1.0, False, "no transform"),
    "sqrt": (0.0, True, "bounds= alone"),
    "logit": (0.0, False, "wider bounds=, or bounds= without the transform"),
}
_REACH = 7.5  # standard deviations over which a mapped distribution is integrated
_RULE = np.polynomial.legendre.leggauss(24)


@dataclass(frozen=True)
class Scale:
    """Values are a Gaussian, mapped back through ``transform`` and clipped to the bounds."""

    transform: str | None = None
    low: float = -math.inf
    high: float = math.inf
    strict: bool = field(default=True, compare=False)  # whether data beyond the bounds are an error

    @classmethod
    def of(cls, transform: object, bounds: Any) -> "Scale":
        """From the keywords."""
        if transform is not None and not (isinstance(transform, str) and transform in _DOMAINS):
            raise ModelError(f"transform must be one of {list(_DOMAINS)}, not {transform!r}.")
        if bounds is None:
            bounds = (0, 1) if transform == "logit" else (None, None)
        try:
            low, high = (
                sign * math.inf if end is None else float(end)
                for sign, end in zip((-1, 1), bounds, strict=True)
            )
        except (TypeError, ValueError):
            low = high = math.nan
        if not low < high:
            raise ModelError(
                f"bounds must be a lower and a higher number, either of which may be None, as in "
                f"bounds=(0, None); got {bounds!r}."
            )
        if transform == "logit" and math.isinf(high - low):
            raise ModelError("transform='logit' needs both bounds, as in bounds=(0, 100).")
        return cls(transform, low, high)

    @property
    def bounded(self) -> bool:
        """Whether there is a bound on either side."""
        return (self.low, self.high) != (-math.inf, math.inf)

    @property
    def plain(self) -> bool:
        """Whether the values are Gaussian as they are."""
        return self.transform is None and not self.bounded

    def check(self, values: Array) -> None:
        """Raise unless the data are within the bounds, and can be transformed."""
        values = values[np.isfinite(values)]
        slack = 1e-6 * np.abs(values)  # Single precision may round a value past its bound.
        beyond = (values + slack < self.low) | (values - slack > self.high)
        if self.strict and beyond.any():
            raise DataError(
                f"{beyond.sum():,} values lie outside bounds=({self.low:g}, {self.high:g}): the "
                f"data run from {values.min():g} to {values.max():g}. Mask them with .where(), "
                "move them with .clip(), or widen the bounds."
            )
        if self.transform:
            (lowest, allowed, other), highest = _DOMAINS[self.transform], math.inf
            if self.transform == "logit":
                lowest, highest = self.low, self.high
            too_low = values < lowest if allowed else values <= lowest
            if bad := np.count_nonzero(too_low | (values >= highest)):
                span = f"from {lowest:g}" if allowed else f"above {lowest:g}"
                if highest < math.inf:
                    span += f" and below {highest:g}"
                raise DataError(
                    f"transform={self.transform!r} needs values {span}, and {bad:,} are not. Mask "
                    f"them with .where(), or use {other}."
                )

    def forward(self, values: ArrayLike) -> Array:
        """The transform."""
        values = np.asarray(values, float)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.transform == "logit":
                return np.asarray(logit((values - self.low) / (self.high - self.low)))
            return getattr(np, self.transform)(values) if self.transform else values

    def backward(self, gaussian: Array) -> Array:
        """Its inverse, clipped."""
        values = gaussian
        with np.errstate(over="ignore"):
            if self.transform == "logit":
                values = self.low + (self.high - self.low) * expit(gaussian)
            elif self.transform == "sqrt":
                values = np.maximum(gaussian, 0) ** 2
            elif self.transform:
                values = (np.exp if self.transform == "log" else np.expm1)(gaussian)
        return np.clip(values, self.low, self.high)

    def slope(self, values: Array, step: Array | float = 0.0) -> Array:
        """Of the transform. A root's is taken over ``step``, since at zero it is infinite."""
        values = np.asarray(values, float)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.transform == "logit":
                return np.asarray(1 / (values - self.low) + 1 / (self.high - values))
            if self.transform == "sqrt":
                slopes = 1 / (np.sqrt(values + step) + np.sqrt(values))
                return np.where(np.isinf(slopes), 1, slopes)
            if self.transform:
                return 1 / (values + 1) if self.transform == "log1p" else 1 / values
            return np.ones(values.shape)

    def spread(self, mean: Array, error: Array) -> Array:
        """The standard deviation of the mapped distribution."""
        if self.plain:
            return error
        result, unsure = np.array(error, float), error > 0
        mean, error = mean[unsure], error[unsure]
        median = self.backward(mean)

        def moments(z: Array, value: Array) -> Array:
            return np.array([value - median, (value - median) ** 2])

        first, second = self._expect(moments, mean, error)
        result[unsure] = np.sqrt(np.maximum(second - first**2, 0))
        return result

    def crps(self, truth: Array, mean: Array, error: Array) -> Array:
        """Twice the mean loss over all quantiles of the mapped distribution."""
        result, unsure = np.abs(truth - self.backward(mean)), (error > 0) & ~np.isnan(truth)
        truth, mean, error = truth[unsure], mean[unsure], error[unsure]

        def loss(z: Array, value: Array) -> Array:
            return np.asarray(2 * ((truth < value) - ndtr(z)) * (value - truth))

        result[unsure] = self._expect(loss, mean, error, self.forward(truth))
        return np.asarray(result)

    def _expect(
        self, function: Callable[[Array, Array], Array], mean: Array, error: Array, *kinks: Array
    ) -> Array:
        """The mean of a function of a standard normal and its mapped value, piece by piece."""
        ends = [] if self.transform == "logit" else [self.low, self.high]
        if self.transform == "sqrt":
            ends.append(0.0)
        corners = [end for end in self.forward(ends) if np.isfinite(end)]
        zero = np.zeros(error.shape)
        top = zero + _REACH
        if self.transform in ("log", "log1p"):  # The weight of an exponential lies further out.
            top += 2 * np.minimum(error, 10)
        inner = [np.clip((kink - mean) / error, -_REACH, top) for kink in (*corners, *kinks)]
        total = zero
        for low, high in pairwise(np.sort([zero - _REACH, zero, top, *inner], axis=0)):
            for spot, weight in zip(*_RULE, strict=True):
                z = low + (high - low) * (spot + 1) / 2
                density = weight * (high - low) * np.exp(-(z**2) / 2) / math.sqrt(8 * math.pi)
                total = total + density * function(z, self.backward(mean + error * z))
        return np.asarray(total)
