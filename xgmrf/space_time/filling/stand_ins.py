"""The preconditioner: a stand-in for each slice, and for each group of slices that move as one.

Slice by slice, nothing moves the cells that none of some like slices sees. So such slices have a
stand-in together, on those cells. Arrays are (time, column, cell).
"""

from typing import NamedTuple

import numpy as np
import scipy.ndimage

from xgmrf._types import Array
from xgmrf.linalg.threads import parallel_map, thread_count
from xgmrf.space_time.filling.precision import StackPrecision
from xgmrf.space_time.filling.proxy import Catalogue, Match, Proxy

_WORTHWHILE = 5.0  # times as far as its parts' stand-ins would move it, that a group must move
_CLOSE, _FAR = 0.2, 0.6  # root mean squares, of the log of one spectrum over another
_WORTH_THREADS = 6_000  # numbers in a slice


class StandIns:
    """``errors`` is as for `Proxy`, by time and cell."""

    def __init__(self, precision: StackPrecision, errors: Array) -> None:
        self._prior = prior = precision.prior
        self._errors, self._frame, self._catalogue = errors, prior.frame, Catalogue(prior)
        self._scales = self._catalogue.eigenvalues
        self._plain = prior.series(self._scales).matrices()
        shared = [g for g in _groups(self._plain, prior.first) if errors[g].min(axis=0).any()]
        self._groups = [slice(t, t + 1) for t in range(len(errors))] + shared

        covariance = prior.level_root @ prior.level_root.T
        size = covariance.max()
        of_levels = np.linalg.inv(covariance / (size or 1) + 1e-6 * np.eye(len(errors)))
        self._levels = size * self._given_the_rest(of_levels[None])[:, 0]
        self._spectra = self._given_the_rest(self._plain)
        self._matched, self._proxies = self._spectra.copy(), dict[int, Proxy]()
        self._factor(np.arange(len(self._groups)))

    def _given_the_rest(self, precisions: Array) -> Array:
        """The variance ``1 / (u' Q u)`` of what the slices ``u`` of each group have in common."""
        return np.array([1 / precisions[:, own, own].sum(axis=(1, 2)) for own in self._groups])

    def _factor(self, numbers: Array) -> None:
        def factor(case: tuple[int, Match]) -> None:
            number, match = case
            self._proxies.pop(number, None)  # Their factors are most of the memory.
            seen = self._errors[self._groups[number]].min(axis=0)
            self._proxies[number] = Proxy(match, seen, self._prior.constant, self._levels[number])

        self._matched[numbers] = self._spectra[numbers]
        matches = self._catalogue.matches(self._spectra[numbers])
        parallel_map(factor, list(zip(numbers.tolist(), matches, strict=True)))

    def follow(self, precision: StackPrecision, *, closely: bool) -> None:
        """Rescale each to what has been learned; or match it anew, if it would not be close."""
        self._spectra = self._given_the_rest(
            precision.resemblance.precisions(self._plain, self._scales)
        )
        changes = np.log(self._spectra / self._matched)
        for number, change in enumerate(changes.mean(axis=1)):
            self._proxies[number].rescale(np.exp(change))
            self._matched[number] *= np.exp(change)
        self._factor(np.flatnonzero(changes.std(axis=1) > (_CLOSE if closely else _FAR)))

    def apply(self, forces: Array) -> Array:
        """The sum of their responses."""
        result, count = np.empty(forces.shape), len(forces)
        threads = min(thread_count(), count) if forces[0].size > _WORTH_THREADS else 1

        def share(first: int) -> list[tuple[slice, Array]]:
            shared = []
            for number in range(first, len(self._groups), threads):
                proxy, group = self._proxies[number], self._groups[number]
                if number < count:
                    result[number] = proxy.apply(forces[number])
                else:
                    shared.append((group, proxy.apply(forces[group].sum(axis=0))))
            return shared

        responses = [pair for pairs in parallel_map(share, range(threads)) for pair in pairs]
        for group, response in sorted(responses, key=lambda pair: (pair[0].start, pair[0].stop)):
            result[group] += response
        return result

    def variances(self) -> Array:
        """The diagonal of `apply`, on the box."""
        each = parallel_map(
            lambda number: self._frame.on_box(self._proxies[number].variances()),
            range(len(self._groups)),
        )
        result = np.zeros((len(self._errors), *each[0].shape))
        for group, variances in zip(self._groups, each, strict=True):
            result[group] += variances
        return result

    def stiffnesses(self) -> Array:
        """For each slice, about the precision of a cell given all the others."""
        weights = np.gradient(self._scales)
        return np.asarray((1 / self._spectra[: len(self._errors)]) @ weights / weights.sum())

    def least_errors(self) -> Array:
        """Rough lower bounds on the standard errors, on the box, that need no inverse.

        A cell ``d`` from the nearest value has the variance of the modes with eigenvalues above
        ``4 / d**2``, of which there are ``1 / (4 pi)`` to a unit. For a thin plate that is the
        variance at the centre of a clamped disc.
        """
        scales, frame = self._scales, self._frame
        parts = self._spectra * np.gradient(scales) / (4 * np.pi)
        above = np.cumsum(parts[:, ::-1], axis=1)[:, ::-1]
        depths = np.arange(max(frame.shape) + 2)
        result = np.empty((len(self._errors), frame.y.cells, frame.x.cells))
        for own, errors, variances in zip(result, frame.on_box(self._errors), above, strict=False):
            # Beyond the edge there may be values, if the grid wraps round.
            gaps = np.pad(errors == np.inf, [(1, 1) if w else (0, 0) for w in frame.periodic])
            depth = scipy.ndimage.distance_transform_cdt(gaps)
            depth = depth[tuple(slice(1, -1) if w else slice(None) for w in frame.periodic)]
            table = np.interp(4 / np.maximum(depths, 1) ** 2, scales, variances)
            own[:] = np.sqrt(np.minimum(table[depth], np.where(errors > 0, errors, np.inf)))
        return result


class _Group(NamedTuple):
    """By scale: its true stiffness ``u'Qu``, and that which the stand-ins so far give it."""

    slices: slice
    true: Array
    given: Array


def _groups(matrices: Array, first: int) -> list[slice]:
    """Pair neighbours, then pairs and so on, the most alike first; keep the groups that pay."""

    def joined(earlier: _Group, later: _Group) -> _Group:
        between = matrices[:, earlier.slices, later.slices].sum(axis=(1, 2))
        true = np.maximum(earlier.true + later.true + 2 * between, 1e-12 * later.true)
        return _Group(
            slice(earlier.slices.start, later.slices.stop), true, earlier.given + later.given
        )

    def gain(top: Array, bottom: Array) -> float:
        return float(np.exp(np.log(top / bottom).mean()))

    own = matrices.diagonal(axis1=1, axis2=2).T
    every = [_Group(slice(t, t + 1), own[t], own[t]) for t in range(len(own))]
    line, kept = every[first:], []
    while len(line) > 1:
        pairs = [joined(line[k], line[k + 1]) for k in range(len(line) - 1)]
        gains = [gain(line[k].true + line[k + 1].true, p.true) for k, p in enumerate(pairs)]
        merged: dict[int, _Group | None] = {}
        for k in np.argsort(-np.round(np.log(gains), 1), kind="stable").tolist():
            # A slice waits for the next round, if its far better partner is taken.
            if {k, k + 1} & merged.keys() or 2 * gains[k] < max(gains[max(k - 1, 0) : k + 2]):
                continue
            pair = pairs[k]
            if gain(pair.given, pair.true) > (_WORTHWHILE if len(line) > 2 else 1.5):
                kept.append(pair.slices)
                pair = pair._replace(given=1 / (1 / pair.true + 1 / pair.given))
            merged[k], merged[k + 1] = pair, None
        line = [group for k, old in enumerate(line) if (group := merged.get(k, old))]
    if first and line:
        kept.append(slice(0, len(own)))
    return kept
