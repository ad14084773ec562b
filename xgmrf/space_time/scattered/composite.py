"""The composite likelihood of blocks of points, whose offsets follow no pattern.

Each spectrum is expanded as ``sum(c[j] * exp(-s[j] * eigenvalue))``. Such a term is a product of
one factor for each axis, and so is its covariance, which is then cheap at any offset.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from xgmrf._types import Array
from xgmrf.lattice.embedding import Periods
from xgmrf.lattice.precision import STEP, derivative
from xgmrf.lattice.quadrature import axis_rule
from xgmrf.linalg.factor import indefinite
from xgmrf.space_time.fitting.composite import Derivatives
from xgmrf.space_time.fitting.coordinates import StackSpace, Values
from xgmrf.space_time.scattered.blocks import PointBlock

_APART = 0.36  # the logs of two ``s``; spectra then come out to about 0.1 % or better
_NEGLIGIBLE = 1e-11  # a singular value of the expansion, as a share of the largest


class _Expansion(NamedTuple):
    """At one point of the search. Slopes are along its coordinates."""

    values: Values
    weights: Array  # ``c``, by term and lag in time
    slopes: Array  # theirs, by term, lag and coordinate
    factors: list[Array]  # for each axis, by offset and term; and their slopes by log(aspect)
    stretch: Array  # the slopes of log(aspect)
    nugget: Array  # those of its variance


class PointComposite:
    """The likelihood as a function on a search space."""

    def __init__(self, blocks: Sequence[PointBlock], space: StackSpace, periods: Periods) -> None:
        self.blocks, self._space = blocks, space
        self._lags = np.unique(np.hstack([block.lags for block in blocks]))
        self._places = [np.searchsorted(self._lags, block.lags) for block in blocks]
        reach = np.max([block.offsets.max(axis=1) for block in blocks], axis=0)
        self._rules = [
            axis_rule(1, int(cells) + 1, period, space.lowest / 8, 7)
            for cells, period in zip(reach, periods, strict=True)
        ]

    def _expansion(self, theta: Array) -> _Expansion:
        space = self._space
        values = space.values(theta)
        tangents = [space.values(theta + 1j * STEP * unit) for unit in np.eye(len(theta))]
        aspect = values["aspect"]
        lowest = min(values["kappa"], values.get("static_kappa", 1), 1) ** 2
        highest = 4 * (aspect + 1 / aspect)
        s = np.append(0, np.exp(np.arange(math.log(0.1 / highest), math.log(25 / lowest), _APART)))
        eigenvalues = lowest / 20 * np.expm1(
            np.linspace(0, math.log1p(20 * highest / lowest), 3 * len(s))
        )  # fmt: skip
        terms = np.exp(-np.minimum(eigenvalues[:, None] * s, 100))

        def expanded(spectra: Array, size: Array) -> Array:
            """By least squares, with errors counted as shares of ``size``."""
            design = terms / size[:, None]
            lengths = np.linalg.norm(design, axis=0)
            left, singular, right = np.linalg.svd(design / lengths, full_matrices=False)
            kept = singular > _NEGLIGIBLE * singular[0]
            along = (spectra / size) @ left[:, kept] / singular[kept]
            return np.asarray(along @ right[kept] / lengths)

        modes = [np.array(space.model.spectra(eigenvalues, at)) for at in (values, *tangents)]
        modes[1:] = map(derivative, modes[1:])
        changing, rate, lasting = np.moveaxis(np.array(modes), 1, 0)[:, :, None]
        kept = np.exp(-np.minimum(self._lags[:, None] * rate[0], 100))
        spectra = kept * changing
        spectra[1:] -= kept * self._lags[:, None] * changing[0] * rate[1:]
        weights = expanded(spectra, changing[0, 0])
        if space.model.pattern:
            weights += expanded(lasting, lasting[0, 0])

        factors = []
        for (own, cosines), power in zip(self._rules, (1, -1), strict=True):
            decay = np.minimum(own[:, None] * (s * aspect**power), 100)
            factors.append(cosines.T @ np.array([np.exp(-decay), -power * decay * np.exp(-decay)]))
        return _Expansion(
            values,
            weights[0].T,
            np.ascontiguousarray(weights[1:].T),
            factors,
            np.array([derivative(np.log(at["aspect"])) for at in tangents]),
            np.array([derivative(at["sigma"] ** 2) for at in tangents]),
        )

    def derivatives(self, theta: Array) -> Derivatives:
        """As `Composite.derivatives`."""
        found, size = self._expansion(theta), len(theta)
        values, (y, x) = found.values, found.factors
        level = values["level_sd"] ** 2 * np.exp(-self._lags / values["level_memory"])

        roots, constant, gram = [], 0.0, np.zeros(1)
        for block, lags in zip(self.blocks, self._places, strict=True):
            down, across = block.offsets
            table = (y[0, down] * x[0, across]) @ found.weights[:, lags] + level[lags]
            covariance = table.take(block.entries)
            covariance.flat[:: len(covariance) + 1] += block.error_variance + values["sigma"] ** 2
            lower, failed = dpotrf(covariance.T, lower=True, overwrite_a=True)
            if failed:
                raise indefinite()
            constant += 2 * np.log(lower.diagonal()).sum() + len(lower) * math.log(2 * math.pi)
            roots.append(dtrtri(lower, lower=True, overwrite_c=True)[0])  # inv(C) = root' root
            white = block.columns @ roots[-1].T
            gram = gram + white @ white.T
        corrections = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1])[0]
        mixture = np.append(-corrections, 1)

        gradient, information = np.zeros(size), np.zeros((size, size))
        for block, lags, root in zip(
            self.blocks, self._places, roots if size else [], strict=False
        ):
            (y0, y1), (x0, x1) = y[:, block.offsets[0]], x[:, block.offsets[1]]
            slopes = ((y0 * x0) @ found.slopes[:, lags].reshape(y0.shape[1], -1)).reshape(-1, size)
            moved = ((y1 * x0 + y0 * x1) @ found.weights[:, lags]).ravel()
            inverse = root.T @ root
            pulls = inverse @ (mixture @ block.columns)
            changes = pulls @ slopes.take(block.entries, axis=0)
            changes += np.outer(moved.take(block.entries) @ pulls, found.stretch)
            changes += np.outer(pulls, found.nugget)
            sums = np.bincount(block.entries.ravel(), inverse.ravel(), len(slopes))
            traces = sums @ slopes + sums @ moved * found.stretch + inverse.trace() * found.nugget
            gradient += pulls @ changes - traces
            information += changes.T @ inverse @ changes
        value = -(constant + mixture @ gram @ mixture) / 2
        return Derivatives(float(value), gradient / 2, information / 2, corrections)
