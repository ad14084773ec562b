"""Warn of places of ``at`` that are far from every point, and leave out strays that cost much."""

import numpy as np
import pandas as pd

from xgmrf._types import Array
from xgmrf.grids.recognition import X
from xgmrf.notices import warn
from xgmrf.points.lattice import Lattice, longitude_span, near
from xgmrf.points.spacing import named_places

_CLEAR = 0.1  # of the points' span: the least gap for which a lost sign is suspected
_MIRRORED = 0.5  # the share of the shorter span that the two must then have in common
_FEW, _FEW_SHARE = 5, 0.1  # the most strays, as a number or as a share of the places
_BEYOND = 2.0  # times the span of the points and the other places, by which a stray lies beyond it
_GROWTH, _CHEAP_CELLS, _CHEAP_SIDE = 20, 250_000, 1500  # within which a lattice takes strays in


def warn_if_remote(lattice: Lattice, places: Array) -> None:
    """Warn if all the places are further from the points than the points extend, or mirror them."""
    points, places = (_finite(own) for own in (lattice.frame.flat, places))
    if not places.size:
        return
    ours, theirs = (_box(lattice, own) for own in (points, places))
    spans, gaps = np.ptp(ours, axis=1), -_common(ours, theirs).clip(max=0)
    if lattice.periodic[X]:
        gaps[X] = 0
    lengths = np.array(lattice.cells.size) / lattice.steps
    remote = np.hypot(*(gaps * lengths)) > np.hypot(*(spans * lengths)) > 0
    suspected = gaps > _CLEAR * spans
    if not (remote or suspected.any()):
        return
    mirrored = _box(lattice, places * np.where(suspected, -1, 1)[:, None])
    shorter = np.minimum(spans, np.ptp(mirrored, axis=1))
    lost_sign = suspected.any() and (_common(ours, mirrored) >= _MIRRORED * shorter).all()
    # A small target may lie just across zero from the points, and mirror them by chance.
    if not (remote or (lost_sign and (shorter >= _MIRRORED * spans)[suspected].all())):
        return
    names = lattice.frame.names
    seen = [
        " and ".join(
            f"{name} from {values.min():.6g} to {values.max():.6g}"
            for name, values in zip(names, own, strict=True)
        )
        for own in (points, places)
    ]
    remedy = "Check that both are in the same coordinates."
    if lost_sign:
        which = " and ".join(str(names[axis]) for axis in np.flatnonzero(suspected))
        remedy = f"They would meet if {which} had lost a minus sign in one of them; restore it."
    warn(
        f"All of at= lies far from the points, and may get little more than their mean: the "
        f"points have {seen[0]}, and at= has {seen[1]}. {remedy}"
    )


def without_strays(lattice: Lattice, places: Array) -> Array:
    """Return the places, with NaN for each stray that would make the lattice many times larger.

    A stray is one of a few places that lie far from the points and from all the other places.
    """
    positions, last = lattice.positions(places), lattice.sizes[:, None] - 1
    positions[np.array(lattice.periodic)] = 0
    beyond = np.maximum(-positions, positions - last).max(axis=0).clip(0)
    if not (strays := _strays(places, beyond, float(lattice.sizes.max()))).size:
        return places

    # The lattice as it grows to the other places, and then to each stray in turn.
    others = np.hstack([_finite(np.delete(positions, strays, axis=1)), 0 * last, last])
    reached = np.hstack([others.min(axis=1)[:, None], others.max(axis=1)[:, None]])
    reached = np.hstack([reached, positions[:, strays].clip(-1e12, 1e12)])
    sides = (np.maximum.accumulate(reached, 1) - np.minimum.accumulate(reached, 1) + 1)[:, 1:]
    cells, longest = sides.prod(axis=0), sides.max(axis=0)
    costly = cells[1:] > max(_GROWTH * cells[0], _CHEAP_CELLS)
    costly |= longest[1:] > max(2 * longest[0], _CHEAP_SIDE)

    opening = "In at=, {} far from every point and from the other places, at {}."
    if not costly.all():
        said = opening.format(*named_places(places[:, strays[~costly]], "place"))
        warn(f"{said} It may get little more than the mean. Check the coordinates.")
    if costly.any():
        said = opening.format(*named_places(places[:, strays[costly]], "place"))
        warn(
            f"{said} The result there is NaN, since the lattice would grow from "
            f"{cells[0]:,.0f} cells to {cells[-1]:.2g}. Check the coordinates; if they are right, "
            "pass a coarser resolution=."
        )
        places = places.copy()
        places[:, strays[costly]] = np.nan
    return places


def _strays(places: Array, beyond: Array, span: float) -> Array:
    """Their indices, from the nearest. ``beyond`` is how many cells each is off the lattice."""
    known = np.isfinite(beyond)
    candidates = np.flatnonzero(known & (beyond > _BEYOND * span))
    if not len(candidates):
        return candidates
    candidates = candidates[beyond[candidates].argsort(kind="stable")]
    nearer = beyond[known & (beyond <= _BEYOND * span)].max(initial=-np.inf)
    before = np.append(nearer, beyond[candidates[:-1]])
    apart = np.isfinite(before) & (beyond[candidates] - before > _BEYOND * (span + before))
    for first in np.flatnonzero(apart):
        y, x = places[:, candidates[first:]]
        if len(pd.unique(y + 1j * x)) <= max(_FEW, _FEW_SHARE * known.sum()):
            return np.asarray(candidates[first:])
    return candidates[:0]


def _finite(places: Array) -> Array:
    return places[:, np.isfinite(places).all(axis=0)]


def _box(lattice: Lattice, places: Array) -> Array:
    """The least and the greatest y, and the same of x."""
    box = np.stack([places.min(axis=1), places.max(axis=1)], axis=1)
    if lattice.spherical:
        center, width = longitude_span(pd.unique(places[X]))
        box[X] = near(np.array(center), lattice.center[X]) + np.array([-width, width]) / 2
    return box


def _common(first: Array, second: Array) -> Array:
    """The length that two boxes share along each axis, which is negative across a gap."""
    return np.asarray(np.minimum(first, second)[:, 1] - np.maximum(first, second)[:, 0])
