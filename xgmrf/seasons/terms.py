"""What a climatology is made of, and which slices it may learn from. Times alone decide both."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from xgmrf._types import Array
from xgmrf.linalg.signs import fix_signs

_LEVEL_HARMONICS, _CELL_HARMONICS = 4, 3
_KNOTS_OF_A_CYCLE, _KNOTS_OF_A_MEAN = 12, 24
_RESOLVED = 0.15  # the least root mean square of what is new in a wave; a whole one has 0.71
_FEWEST_CYCLES = 1.95  # two, but for months and years of uneven length


@dataclass(frozen=True)
class Terms:
    """A constant and some waves at each time, and the knots at which they are fitted.

    Knots cut the record into segments. Each knot is fitted without the segments on either side of
    it, and a slice blends the two knots round it. So its climatology has seen neither the slice nor
    those near it, and changes smoothly from one slice to the next.
    """

    basis: Array  # (time, term)
    harmonics: Array  # (term,): 0 for the constant, 1 for a whole period, 2 for half of one
    waves: Array  # (term,): a number that the cosine and the sine of one harmonic share
    segments: Array  # (time,)
    blend: Array  # (time, knot)
    kept: Array  # (knot, segment): whether the knot learns from it

    @property
    def of_cells(self) -> "Terms":
        """A cell has fewer harmonics than the level, which all cells inform."""
        own = self.harmonics <= _CELL_HARMONICS
        return replace(
            self, basis=self.basis[:, own], harmonics=self.harmonics[own], waves=self.waves[own]
        )


def terms_at(times: Array, periods: Sequence[float]) -> Terms:
    """For times in any order, of which at least two differ."""
    return Terms(*_basis(times, periods), *_knots(times, periods))


def cycles_in(times: Array, period: float) -> float:
    """How many periods the record lasts, its last step included."""
    distinct = np.unique(times)
    step = np.median(np.diff(distinct)) if len(distinct) > 1 else 0
    return float((np.ptp(distinct) + step) / period)


def is_long_enough(times: Array, period: float) -> bool:
    """Whether a cycle is left to learn from, when one is left out."""
    return cycles_in(times, period) >= _FEWEST_CYCLES


def is_resolved(times: Array, period: float) -> bool:
    """Whether the slices fall at different phases of it."""
    return 1 in _basis(times, [period])[1]


def _basis(times: Array, periods: Sequence[float]) -> tuple[Array, Array, Array]:
    """Less any wave that looks, at these times, like the constant or like slower harmonics."""
    basis, harmonics, waves = np.ones((len(times), 1)), [0], [0]
    for harmonic in range(1, _LEVEL_HARMONICS + 1):
        for period in periods:
            angles = 2 * np.pi * harmonic * (times - times.min()) / period
            pair = np.stack([np.cos(angles), np.sin(angles)], axis=1)
            pair -= pair.mean(axis=0)
            new = pair - basis @ np.linalg.lstsq(basis, pair, rcond=None)[0]
            squares, phases = np.linalg.eigh(new.T @ new / len(times))
            resolved = squares >= _RESOLVED**2
            # Over whole cycles the eigenvalues are equal, and rounding would choose the phases.
            columns = pair if resolved.all() else pair @ fix_signs(phases[:, resolved])
            basis = np.hstack([basis, columns])
            harmonics += [harmonic] * columns.shape[1]
            waves += [waves[-1] + 1] * columns.shape[1]
    return basis, np.array(harmonics), np.array(waves)


def _knots(times: Array, periods: Sequence[float]) -> tuple[Array, Array, Array]:
    """Every half period, or evenly by rank. Those of a long record repeat, which bounds memory."""
    distinct, ranks = np.unique(times, return_inverse=True)
    if not periods and len(distinct) <= _KNOTS_OF_A_MEAN:
        own = np.eye(len(distinct))
        return ranks, own[ranks], own == 0
    if periods:
        places = 2 * (times - distinct[0]) / max(periods)
        count = min(int(places.max()) + 2, _KNOTS_OF_A_CYCLE)
    else:
        places, count = ranks * (_KNOTS_OF_A_MEAN - 1) / len(distinct), _KNOTS_OF_A_MEAN
    own = np.eye(count)
    following = np.roll(own, 1, axis=1)
    segments, onward = places.astype(int) % count, places[:, None] % 1
    blend = (1 - onward) * own[segments] + onward * following[segments]
    return segments, blend, (own + following).T == 0
