"""Place the values of one coordinate on a lattice, whatever their order, repeats and skips."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from xgmrf._types import Array
from xgmrf.errors import GridError

_WIDEST_SEAM = 90.0  # degrees of longitude that may be missing from a grid that still wraps


@dataclass(frozen=True)
class Axis:
    """The caller's element ``i`` is cell ``index[i]`` of ``size``, in increasing coordinate."""

    index: Array
    size: int
    step: float = math.nan  # the mean, in the coordinate's units
    stretch: float = 1.0  # the longest step over the shortest
    start: float = math.nan
    periodic: bool = False
    copies: Array | None = None  # true at the caller's halo elements, which yield to the others

    @classmethod
    def by_position(cls, size: int) -> "Axis":
        """An axis without coordinates."""
        return cls(np.arange(size), size)


def read_axis(name: Hashable, values: Array, *, levels: bool = False) -> Axis:
    """The axis of a coordinate that does not wrap. Irregular ``levels`` follow each other."""
    distinct, inverse = _distinct(name, values)
    if len(distinct) == 1:
        return Axis(inverse, 1, start=distinct[0])
    gaps = np.diff(distinct)
    counts, stretch = _even_steps(gaps), 1.0
    if counts is None:
        # Levels often halve their step, which must not pass for a run of skipped ones.
        counts = np.ones(len(gaps)) if levels else _gradual_steps(name, gaps)
        stretch = float((gaps / counts).max() / (gaps / counts).min())
    positions = np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)
    size = int(positions[-1]) + 1
    return Axis(positions[inverse], size, float(gaps.sum()) / (size - 1), stretch, distinct[0])


def read_longitude(name: Hashable, values: Array, periodic: bool | None) -> Axis:
    """The axis of a longitude, cut at its widest gap. ``periodic=None`` sees whether it wraps."""
    _require_finite(name, values)
    circle = np.sort(values % 360)
    before = np.diff(circle, prepend=circle[-1] - 360)
    # A full circle has no widest gap; it is then cut where the caller's begins.
    descending = len(values) > 1 and (values[1] - values[0]) % 360 > 180
    first = np.searchsorted(circle, values[-1 if descending else 0] % 360 - 1e-3 * before.max())
    typical, rounding = np.median(before), 360 * np.finfo(np.float32).eps
    short = (before < 0.9 * typical - rounding) & (before > max(0.01 * typical, 2 * rounding))
    if short.sum() == 1 and before.max() < 1.1 * typical + rounding:
        first = short.argmax()  # The step does not divide 360, and this is the remainder.
    elif before[first] < 0.75 * before.max():
        first = before.argmax()
    origin = circle[first] - before[first] / 2
    axis = read_axis(name, origin + (values - origin) % 360)

    if periodic is False or axis.size <= 2:
        return axis
    around = 360 / axis.step
    size = axis.size if -1 < around - axis.size < 0.5 else round(around)
    if size != axis.size and not (
        abs(around - size) < 0.25 and 0 < (size - axis.size) * axis.step <= _WIDEST_SEAM
    ):
        return axis
    # Counting from the prime meridian gives every convention the same lattice. The odd fraction
    # keeps the usual offsets, 0 and 1/2, clear of the rounding.
    shift = math.floor(axis.start % 360 / axis.step + 0.123)
    start = axis.start % 360 - shift * axis.step
    return replace(axis, index=(axis.index + shift) % size, size=size, start=start, periodic=True)


def closed(axis: Axis, period: float) -> Axis:
    """A periodic axis, with empty cells for the part of its ``period`` that it lacks."""
    around = period / axis.step if axis.size > 1 else 1
    return replace(axis, size=max(round(around - 1e-3), axis.size), periodic=True)


def _require_finite(name: Hashable, values: Array) -> None:
    if not np.isfinite(values).all():
        raise GridError(
            f"the coordinate {name!r} has missing values. Drop those rows or columns with "
            f"da.where(da[{name!r}].notnull(), drop=True)."
        )


def _distinct(name: Hashable, values: Array) -> tuple[Array, Array]:
    """Like ``np.unique``, but values that differ only by rounding count as one."""
    _require_finite(name, values)
    order = np.argsort(values, kind="stable")
    gaps = np.diff(values[order])
    rounding = 4 * np.finfo(np.float32).eps * np.abs(values).max()
    # Single-precision rounding can be as large as a true step, if the steps are fine enough.
    typical = np.percentile(gaps, 75) if len(gaps) else 0
    new = np.concatenate(
        [[True], gaps > max(min(rounding, 0.1 * typical), 1e-4 * min(typical, 1e3 * rounding))]
    )
    inverse = np.empty(len(values), np.int64)
    inverse[order] = np.cumsum(new) - 1
    return values[order][new], inverse


def _even_steps(gaps: Array) -> Array | None:
    """How many cells each gap spans, if one step fits them all."""
    counts = np.round(gaps / gaps[gaps < 1.5 * gaps.min()].mean())
    drift = np.cumsum(gaps) * counts.sum() / gaps.sum() - np.cumsum(counts)
    if np.abs(drift).max() <= (0.3 if counts.max() == 1 else 0.12):
        return counts
    # Pointing noise leaves each value near its place, and the smallest gap says little.
    counts = np.round(gaps / np.median(gaps))
    if counts.min() < 1 or np.mean(counts == 1) < 0.8 or len(gaps) < 20:
        return None
    for _ in range(2):
        counts = np.round(gaps / gaps[counts == 1].mean())
    positions, places = np.append(0, np.cumsum(counts)), np.append(0, np.cumsum(gaps))
    offsets = np.polyval(np.polyfit(places, positions, 1), places) - positions
    return counts if np.abs(offsets).max() <= 0.4 and offsets.std() <= 0.15 else None


def _gradual_steps(name: Hashable, gaps: Array) -> Array:
    """The same for a step that changes gradually, as between Mercator rows."""
    from scipy.interpolate import PchipInterpolator  # slow to import, and seldom needed

    padded = np.pad(gaps, 3, mode="edge")
    single = gaps < 1.5 * np.lib.stride_tricks.sliding_window_view(padded, 7).min(axis=1)
    counts, edges = np.ones(len(gaps)), np.concatenate([[0], np.cumsum(gaps)])
    if 1 < single.sum() < len(gaps):
        # A skip holds as many cells as the density on either side of it leads one to expect.
        density = PchipInterpolator((edges[1:] - gaps / 2)[single], 1 / gaps[single])
        counts[~single] = np.diff(density.antiderivative()(edges))[~single].round().clip(1)
    changes = np.abs(np.diff(np.log(gaps / counts)))
    if single.mean() < 0.75 or (changes > 0.3 + 0.01 * (counts[1:] + counts[:-1] - 2)).any():
        raise GridError(
            f"the coordinate {name!r} is irregular: its steps run from {gaps.min():.4g} to "
            f"{gaps.max():.4g}, neither evenly nor gradually. Interpolate to a regular grid, or "
            f"use .drop_vars({name!r}) to treat the cells as evenly spaced."
        )
    return counts
