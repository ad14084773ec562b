"""Where places fall among the cells of a grid: between which rows and columns, and how far on."""

from typing import NamedTuple

import numpy as np

from xgmrf._types import Array
from xgmrf.grids.cell_sizes import unit_vectors

_ROUNDING = 1e-9  # of a cell
_REACH = 0.5 + 1e-4  # cells beyond the outer centres, with room for single precision
_SEAM = 1.5  # a step of up to this many times the others closes a circle
_LONGEST_WALK = 30
_NEWTON_STEPS = 8


class Between(NamedTuple):
    """For each place, the rows or columns on either side of it."""

    before: Array
    after: Array
    share: Array  # of the one after; NaN for a place outside the grid


def _between(before: Array, after: Array, share: Array) -> Between:
    share = np.where(np.abs(share - 0.5) <= 0.5 + _REACH, share.clip(0, 1), np.nan)
    # A place at a cell's centre must not lean on the next cell by a rounding error.
    whole = share.round()
    return Between(before, after, np.where(np.abs(share - whole) < _ROUNDING, whole, share))


def on_axis(centers: Array, places: Array, *, longitude: bool = False) -> Between:
    """Along an axis in any order and with any spacing."""
    known = np.flatnonzero(np.isfinite(centers))
    values, first = np.unique(centers[known] % 360 if longitude else centers[known], True)
    index = known[first]
    if longitude and len(values):
        steps = np.diff(values, append=values[0] + 360)
        widest = int(steps.argmax())
        values = np.concatenate([values[widest + 1 :], values[: widest + 1] + 360])
        index = np.roll(index, -widest - 1)
        if len(values) > 1 and steps[widest] <= _SEAM * np.sort(steps)[-2]:
            values, index = np.append(values, values[0] + 360), np.append(index, index[0])
        west = (values[0] + values[-1]) / 2 - 180
        places = (places - west) % 360 + west
    if len(values) < 2:  # Nothing says how wide the cell is.
        on_it = np.isclose(places[:, None], values, rtol=2e-7, atol=0).any(axis=1)
        only = np.full(len(places), index.sum())
        return Between(only, only, np.where(on_it, 0, np.nan))
    left = (np.searchsorted(values, places) - 1).clip(0, len(values) - 2)
    return _between(index[left], index[left + 1], (places - values[left]) / np.diff(values)[left])


def on_mesh(centers: Array, places: Array, *, spherical: bool) -> tuple[Between, Between]:
    """Among cells with 2-D coordinates. Both arrays hold y, then x.

    Each place starts in the nearest quadrilateral of four centres, and walks to the one it is in.
    """
    from scipy.spatial import KDTree

    nodes, targets = (unit_vectors(*a) if spherical else a for a in (centers, places))
    rows, columns = _closed(nodes), _closed(nodes.swapaxes(1, 2))
    nodes = nodes[:, rows][:, :, columns]
    middles = (nodes[:, :-1, :-1] + nodes[:, 1:, :-1] + nodes[:, :-1, 1:] + nodes[:, 1:, 1:]) / 4
    whole = np.isfinite(middles).all(axis=0)
    found, shares = np.zeros(places.shape, int), np.full(places.shape, np.nan)
    if whole.any():
        active = np.flatnonzero(np.isfinite(targets).all(axis=0))
        tree = KDTree(middles[:, whole].T, balanced_tree=False, compact_nodes=False)
        at = np.array(np.nonzero(whole))[:, tree.query(targets[:, active].T)[1]]
        least = np.full(places.shape[1], np.inf)
        for _ in range(_LONGEST_WALK):
            corners = [nodes[:, at[0] + i, at[1] + j] for i in (0, 1) for j in (0, 1)]
            own = _shares([_seen_from(targets[:, active], corner) for corner in corners])
            off_center = np.abs(own - 0.5).max(axis=0)
            closer = off_center < least[active]
            active, at, own = active[closer], at[:, closer], own[:, closer]
            found[:, active], shares[:, active], least[active] = at, own, off_center[closer]
            to = (at + np.floor(own).clip(-1, 1).astype(int)).T.clip(0, np.array(whole.shape) - 1).T
            moves = (to != at).any(axis=0) & whole[to[0], to[1]]
            active, at = active[moves], to[:, moves]
            if not len(active):
                break
    down, across = (
        _between(index[cell], index[np.minimum(cell + 1, len(index) - 1)], share)
        for index, cell, share in zip((rows, columns), found, shares, strict=True)
    )
    return down, across


def _closed(nodes: Array) -> Array:
    """The numbers of the rows, with the first again if it is the last one's neighbour."""
    index = np.arange(nodes.shape[1])
    if len(index) > 3:
        seam, beside = (np.linalg.norm(nodes[:, 0] - nodes[:, row], axis=0) for row in (-1, 1))
        if np.mean(np.abs(seam - beside) < 0.3 * beside) > 0.6:
            return np.append(index, 0)
    return index


def _seen_from(places: Array, nodes: Array) -> Array:
    """The nodes as complex numbers, on the plane that touches each place and has it as origin."""
    if len(places) == 2:
        return np.asarray(nodes[0] - places[0] + 1j * (nodes[1] - places[1]))
    longitude = np.arctan2(places[1], places[0])
    cosine, sine = np.cos(longitude), np.sin(longitude)
    east = cosine * nodes[1] - sine * nodes[0]
    north = np.hypot(*places[:2]) * nodes[2] - places[2] * (cosine * nodes[0] + sine * nodes[1])
    return np.where((places * nodes).sum(axis=0) > 0, east + 1j * north, np.nan)


def _shares(corners: list[Array]) -> Array:
    """Invert the bilinear map of a quadrilateral at the origin; NaN where that has no answer."""
    first, right, below, last = corners
    down, across, twist = below - first, right - first, last - below - right + first
    u, v = np.full((2, len(first)), 0.5)
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            by_u, by_v = down + twist * v, across + twist * u
            miss, area = first + by_u * u + across * v, (by_u.conj() * by_v).imag
            steps = np.stack([(miss.conj() * by_v).imag, (by_u.conj() * miss).imag]) / area
            u, v = u - steps[0], v - steps[1]
            if not (np.abs(steps) > _ROUNDING).any():
                break
    return np.where(np.abs(steps).max(axis=0) < 1e-3, np.stack([u, v]), np.nan)
