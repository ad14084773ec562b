"""What ``learn=True`` learns: how alike each two slices are, in each band of scales.

The model gives a mode the covariance ``C = R R`` over the slices. Here it has ``R W R`` instead, as
it would if the slices were mixed by ``M = R sqrt(W) inv(R)``. Arrays are (time, column, mode).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.linalg.kalman import SeriesPrecision
from xgmrf.space_time.filling.prior import StackPrior

_STEP = 0.5  # from band to band, in the log of the eigenvalue
_WIDTH = 0.7  # of the Gaussian with which bands share their evidence
_ENOUGH = 0.4  # the share of a slice that must be seen, for all that is learned of it to count
_DOUBT = 2.5  # the modes, for each slice, that the model's own covariance counts for


class Band(NamedTuple):
    """``M`` and its inverse for some modes, whose eigenvalues are near ``center``."""

    modes: Array
    center: float
    mixing: Array
    unmixing: Array


@dataclass(frozen=True)
class Resemblance:
    """Modes that are in no band are as the model has them."""

    bands: Sequence[Band] = ()

    def mix(self, modes: Array) -> None:
        """Multiply by ``M``, in place."""
        for band in self.bands:
            modes[..., band.modes] = _times(band.mixing, modes.take(band.modes, axis=2))

    def unmix(self, modes: Array) -> None:
        """Multiply by its inverse, in place."""
        for band in self.bands:
            modes[..., band.modes] = _times(band.unmixing, modes.take(band.modes, axis=2))

    def product(self, series: SeriesPrecision, count: int) -> Callable[[Array], None]:
        """For the model's precision ``P`` of ``count`` modes: ``inv(M)' P inv(M)``, in place."""
        if not self.bands:
            return series.apply
        plain = np.setdiff1d(np.arange(count), np.concatenate([band.modes for band in self.bands]))
        of_plain, parts = series.part(plain), [(b, series.part(b.modes)) for b in self.bands]

        def multiply(modes: Array) -> None:
            of_plain.apply(values := modes.take(plain, axis=2))
            modes[..., plain] = values
            for band, own in parts:
                own.apply(values := _times(band.unmixing, modes.take(band.modes, axis=2)))
                modes[..., band.modes] = _times(band.unmixing.T, values)

        return multiply

    def precisions(self, plain: Array, eigenvalues: Array) -> Array:
        """The model's precisions over the slices at these eigenvalues, as they now are."""
        if not self.bands:
            return plain
        distances = np.abs(np.log(eigenvalues[:, None] / [band.center for band in self.bands]))
        result = plain.copy()
        for place in np.flatnonzero(distances.min(axis=1) < 2 * _STEP):
            unmixing = self.bands[distances[place].argmin()].unmixing
            result[place] = unmixing.T @ plain[place] @ unmixing
        return result


def _times(matrix: Array, modes: Array) -> Array:
    return np.asarray(matrix @ modes.reshape(len(modes), -1)).reshape(modes.shape)


class Learner:
    """Stochastic EM for ``W``. ``seen`` is the share of each slice that is.

    The ``fixed`` modes hold the level, and those larger than the box lie mostly outside it.
    """

    def __init__(self, prior: StackPrior, seen: Array, fixed: Array) -> None:
        smallest = (np.pi / max(prior.frame.y.cells, prior.frame.x.cells)) ** 2
        free = np.setdiff1d(np.flatnonzero(prior.eigenvalues > smallest), fixed)
        logs = np.log(prior.eigenvalues[free])
        numbers = ((logs - np.log(smallest)) // _STEP).astype(int)
        used = np.unique(numbers)
        self._modes = [free[numbers == number] for number in used]
        self._centers = np.exp([logs[numbers == number].mean() for number in used])
        self._trust = np.sqrt(np.minimum(seen / _ENOUGH, 1))

        values, vectors = np.linalg.eigh(prior.series(self._centers).matrices())
        values = np.maximum(values, 1e-14 * values[:, -1:])[:, None]
        self._whitening = (vectors * values**0.5) @ vectors.mT
        self._colouring = (vectors * values**-0.5) @ vectors.mT
        # Within a band the covariances differ mainly by a factor.
        self._sizes = []
        for own, whitening in zip(self._modes, self._whitening, strict=True):
            ends = np.geomspace(prior.eigenvalues[own].min(), prior.eigenvalues[own].max(), 2)
            covariances = np.linalg.inv(prior.series(ends).matrices())
            sizes = np.einsum("kst,st->k", covariances, whitening @ whitening) / len(seen)
            self._sizes.append(np.interp(np.log(prior.eigenvalues[own]), np.log(ends), sizes))

    def learn(self, modes: Array) -> Resemblance:
        """From the kriged stack and one kriging error, whose products sum to those of a draw.

        With ``S`` the sum of ``n`` whitened products, ``W = I + (S - n I) / (n + 2.5 T)``.
        """
        count = len(modes)
        sums = np.zeros((len(self._modes), count, count))
        for total, own, sizes, whitening in zip(
            sums, self._modes, self._sizes, self._whitening, strict=True
        ):
            values = (modes.take(own, axis=2) / np.sqrt(sizes)).reshape(count, -1)
            total += whitening @ (values @ values.T) @ whitening - len(own) * np.eye(count)
        logs = np.log(self._centers)
        shares = np.exp(-0.5 * ((logs[:, None] - logs) / _WIDTH) ** 2)
        totals = shares @ [len(own) for own in self._modes] + _DOUBT * count
        excess = np.tensordot(shares / totals[:, None], sums, 1)
        excess *= np.outer(self._trust, self._trust)
        values, vectors = np.linalg.eigh(np.eye(count) + excess)
        mixing, unmixing = (
            self._colouring @ (vectors * values[:, None] ** power) @ vectors.mT @ self._whitening
            for power in (0.5, -0.5)
        )
        return Resemblance(list(map(Band, self._modes, self._centers, mixing, unmixing)))
